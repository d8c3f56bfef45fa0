"""Chromosomes, alleles and families that two files spell differently."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, fit_linear, read_plink
from fastoda.genetics.chromosomes import chromosome_names
from tests.genetics.plink_files import with_gaps, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CALLS, Y = with_gaps(40, 4, 0)


def read(folder, name="set", calls=CALLS, **properties):
    return read_plink(write(folder, calls, name, **properties))


def test_each_human_code_has_one_name():
    given = ["chr1", "01", 1, 1.0, 23, "x", "chrX", 24, 25, "par1", 26, "chrM", "scaffold_1"]
    expected = [*"1111XXXY", "XY", "PAR1", "MT", "MT", "scaffold_1"]
    assert chromosome_names(given).tolist() == expected
    assert chromosome_names(pd.Series([None, 2], [7, 8])).isna().to_dict() == {7: True, 8: False}


@pytest.mark.parametrize("codes", ["1 2 22 23", "1 2 22 X", "chr1 chr2 chr22 chrM", "01 02 22 u_1"])
def test_one_selection_of_chromosomes_works_on_every_file(codes, tmp_path):
    G = read(tmp_path, chromosome=codes.split())
    for markers in (G.markers, pickle.loads(pickle.dumps(G[:5, :])).markers.copy()):
        column = markers["chromosome"]
        for code in (22, "22", "chr22", 22.0):
            for found in (column == code, ~(column != code), column.isin([code])):
                assert found.tolist() == [False, False, True, False]
            assert (column.to_numpy() == code).tolist() == [False, False, True, False]
            assert column.map({code: 5}).sum() == 5
        for found in (column < 23, column.between(1, 22), column.isin(range(23))):
            assert found.tolist() == [True, True, True, False]
        assert markers.query("chromosome == 2").index.tolist() == ["rs1"]
        assert markers.groupby("chromosome", observed=True).get_group(2).index.tolist() == ["rs1"]
        assert column[:3].astype(int).tolist() == sorted(column)[:3] == [1, 2, 22]
        assert (column == codes.split()).all()


def test_23_is_not_taken_for_x_in_another_species(tmp_path):
    same = {"sid": ["."] * 4, "bp_position": [5] * 4}
    dog = read(tmp_path, chromosome=["1", "23", "38", "X"], **same)
    assert dog.markers.index.tolist() == ["1:5:A:G", "23:5:A:G", "38:5:A:G", "X:5:A:G"]
    assert [(dog.markers["chromosome"] == code).sum() for code in (23, "X")] == [1, 1]
    assert dog.markers["chromosome"].str.isdigit().tolist() == [True, True, True, False]
    with pytest.raises(InputError, match="no marker 'X:5:A:G'"):
        fit_linear(dog[:, [0, 3]], Y).predict(dog[:, :3])


def test_markers_with_no_id_are_matched_whichever_plink_wrote_them(tmp_path):
    one = read(tmp_path, "a", sid=["."] * 4, chromosome=[1, 23, 25, 26], allele_1=[*"A0AA"])
    two = read(
        tmp_path, "b", sid=["."] * 4, chromosome=["chr1", "X", "PAR1", "chrM"], allele_1=[*"A.AA"]
    )
    for fitted, other in ((one, two), (two, one)):
        fit = fit_linear(fitted, Y, seed=1)
        np.testing.assert_allclose(fit.predict(other[:, ::-1]), fit.predict(CALLS))
        np.testing.assert_allclose(fit.resume(other, Y).pip, fit.pip)


@pytest.mark.parametrize("alleles", ["12", "01", "TF", ".G"])
def test_any_alleles_are_counted_as_they_were_fitted(alleles, tmp_path):
    first, second = ([each] * 4 for each in alleles)
    G = read(tmp_path, allele_1=first, allele_2=second)
    swapped = read(tmp_path, "swapped", 2 - CALLS, allele_1=second, allele_2=first)
    fit = fit_linear(G, Y)
    for each in (G, swapped):
        np.testing.assert_allclose(fit.predict(each), fit.predict(CALLS))


def test_a_negative_position_leaves_a_marker_out_unless_a_fit_has_it(tmp_path):
    stem = write(tmp_path, CALLS, bp_position=[5, -9, 0, 7])
    with pytest.warns(UserWarning, match="1 of the 4 markers.*'rs1'"):
        G = read_plink(stem)
    np.testing.assert_array_equal(G, CALLS[:, [0, 2, 3]])
    np.testing.assert_array_equal(G[:, ["rs3", "rs1"]], CALLS[:, [3, 1]])
    fit_linear(read_plink(stem, keep_unplaced=True), Y, seed=1).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(fit.predict(G[:9]), fit.predict(CALLS[:9]))
    np.testing.assert_allclose(fit.resume(G, Y).pip, fit.pip)
    with pytest.raises(InputError, match="not the data"):
        fit.resume(G[:, ::-1], Y)


def test_a_last_sample_may_be_a_reference_strain(tmp_path):
    calls = with_gaps(43, 300, 0)[0].copy()
    calls[-1] = 2
    with pytest.warns(UserWarning, match="reference strain"):
        np.testing.assert_array_equal(read(tmp_path, calls=calls), calls)


def test_families_are_ignored_only_where_one_side_has_none(tmp_path):
    ids, real = [f"s{row}" for row in range(40)], [f"f{row // 2}" for row in range(40)]
    table = pd.DataFrame({"IID": ids, "y": Y})
    for own, theirs in [(["0"] * 40, ids), (ids, 0), (real, 0), (real, ids), (["0"] * 40, real)]:
        found = read(tmp_path, fid=own).match(table.assign(FID=theirs)[::-1])
        np.testing.assert_array_equal(found["y"], Y)
    G = read(tmp_path, fid=real)
    with pytest.raises(InputError, match=r"another FID.*'s0' is in family 'f19' there"):
        G.match(table.assign(FID=real[::-1]))
    with pytest.warns(UserWarning, match="another FID .* for 1 of"):
        assert G.match(table.assign(FID=["other", *real[1:]]))["y"].isna().sum() == 1
