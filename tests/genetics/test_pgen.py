"""A .pgen set against the .bed set of the same calls."""

import pickle
import sys

import numpy as np
import pandas as pd
import pgenlib
import pyarrow as pa
import pytest

from fastoda import InputError, fit_linear, read_plink
from fastoda.genetics import pgen_calls
from tests.genetics.plink_files import with_gaps, write
from tests.harness import quietly

CALLS, Y = with_gaps(51, 30)


def write_texts(stem, rows, others):
    lines = (
        f"{1 + 2 * j // len(others)}\t{1000 + 10 * j}\trs{j}\tG\t{alleles}\tA=b c\n"
        for j, alleles in enumerate(others)
    )
    header = '##INFO=<Description="a>\n#CHROM\tPOS\tID\tREF\tALT\tINFO\n'
    stem.with_suffix(".pvar").write_text(header + "".join(lines))
    stem.with_suffix(".psam").write_text(
        "#IID\tSEX\n" + "".join(f"s{i}\tNA\n" for i in range(rows))
    )
    return stem


def write_pgen(folder, calls=CALLS):
    with pgenlib.PgenWriter(bytes(folder / "new.pgen"), *calls.shape) as writer:
        writer.append_biallelic_batch(np.nan_to_num(calls, nan=-9).T.astype(np.int8, order="C"))
    return write_texts(folder / "new", len(calls), ["A"] * calls.shape[1])


@pytest.mark.parametrize("texts", ["pvar", "pvar.zst", "bim"])
def test_a_pgen_is_read_as_its_bed_is(texts, tmp_path, monkeypatch):
    monkeypatch.setattr(pgen_calls, "_BLOCK_CALLS", 200)
    stem, bed = write_pgen(tmp_path), read_plink(write(tmp_path, CALLS))
    if texts == "pvar.zst":
        with pa.CompressedOutputStream(f"{stem}.pvar.zst", "zstd") as file:
            file.write(stem.with_suffix(".pvar").read_bytes())
    elif texts == "bim":
        stem.with_suffix(".psam").unlink()
        for ending in (".bim", ".fam"):
            (tmp_path / f"set{ending}").rename(stem.with_suffix(ending))
    if texts != "pvar":
        stem.with_suffix(".pvar").unlink()
    G = read_plink(f"{stem}.{texts}")
    pd.testing.assert_frame_equal(G.markers, bed.markers)
    pd.testing.assert_frame_equal(G.samples, bed.samples)
    np.testing.assert_array_equal(G, CALLS)
    np.testing.assert_array_equal(G["s2", :], CALLS[2])
    rows, columns = [9, 2, 2, 50, 7], [29, 3, 3, 0]
    part = pickle.loads(pickle.dumps(G[rows, columns]))
    for found in (part, part._calls.packed()[:, :]):
        np.testing.assert_array_equal(found, CALLS[rows][:, columns])
    assert np.asarray(G[:0]).shape == (0, 30)


@pytest.mark.filterwarnings("ignore:Filled")
def test_a_fit_to_a_pgen_is_the_fit_to_its_bed(tmp_path):
    both = [read_plink(stem) for stem in (write_pgen(tmp_path), write(tmp_path, CALLS))]
    new, old = (G.with_covariates(np.arange(51) % 3)[:2:-1, 5:15] for G in both)
    fits = [quietly(fit_linear, X, Y[:2:-1], missing="mean", seed=1) for X in (new, old)]
    np.testing.assert_allclose(fits[0].pip, fits[1].pip)
    np.testing.assert_allclose(fits[1].predict(new), fits[0].predict(old))


def test_calls_stay_in_the_file_until_a_fit_needs_them(tmp_path, monkeypatch):
    G = read_plink(write_pgen(tmp_path, np.zeros((2000, 2000))))
    assert len(pickle.dumps(G)) < 2000 * 2000 / 8
    monkeypatch.setattr("fastoda.runtime.memory.usable_bytes", lambda: 10**6)
    assert not np.asarray(G[:, 5:9]).any()
    with pytest.raises(InputError, match="Holding 2,000 markers"):
        fit_linear(G, np.arange(2000.0))


def test_a_psam_is_read_by_its_header(tmp_path):
    stem = write_pgen(tmp_path, CALLS[:2])
    stem.with_suffix(".psam").write_text("#FID IID SID y SEX z\nf a 1 2 F 0.5\nf b 1 1 1 NA\n")
    assert read_plink(stem).samples.loc["a"].tolist() == ["f", "a", "0", "0", 2, 2, 0.5]


def test_multi_allelic_markers_are_left_out_with_a_warning(tmp_path):
    alleles = np.random.default_rng(0).integers(2, size=(500, 2), dtype=np.int32)
    third = alleles.copy()
    third[:3] = [[0, 2], [1, 2], [2, 2]]  # so alike that the next is stored as changes to it
    with pgenlib.PgenWriter(bytes(tmp_path / "m.pgen"), 500, 4, allele_ct_limit=3) as writer:
        for each in (third, alleles, 1 - alleles, third):
            writer.append_alleles(each.ravel(), allele_ct=each.max() + 1)
    with pytest.warns(UserWarning, match="2 multi-allelic.*'rs0', 'rs3'"):
        G = read_plink(write_texts(tmp_path / "m", 500, ["A,T", "A", "A", "A,C"]))
    assert G.markers.index.tolist() == ["rs1", "rs2"]
    np.testing.assert_array_equal(G, np.c_[alleles.sum(axis=1), 2 - alleles.sum(axis=1)])


def test_dosages_are_read_as_hard_calls_with_a_warning(tmp_path):
    with pgenlib.PgenWriter(bytes(tmp_path / "d.pgen"), 3, 2, dosage_present=True) as writer:
        writer.append_biallelic(np.array([0, 1, 2], np.int8))
        writer.append_dosages(np.array([0.05, 0.5, 1.95]))
    with pytest.warns(UserWarning, match="dosages for 1 of its 2"):
        G = read_plink(write_texts(tmp_path / "d", 3, "AA"))
    np.testing.assert_array_equal(G, [[0, 0], [1, np.nan], [2, 2]])


@pytest.mark.parametrize(
    ("ending", "damage", "cause"),
    [
        (".pgen", lambda content: content[:-3], "cut off"),
        (".pgen", lambda content: content[:22], "cut off"),
        (".pgen", lambda content: content[:5], "cut off"),
        (".pgen", lambda content: b"no" + content, "magic"),
        (".psam", lambda content: content + b"t\tNA\n", "51 samples, but new.psam has 52"),
        (".pvar", lambda content: content[: content.rindex(b"2\t1290")], "30 markers"),
        (".pvar", lambda content: content.replace(b"ALT", b"A1"), "no column ALT"),
    ],
)
def test_a_damaged_set_is_refused(ending, damage, cause, tmp_path):
    path = write_pgen(tmp_path).with_suffix(ending)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_plink(path)


def test_a_changed_file_and_a_missing_library_are_named(tmp_path, monkeypatch):
    G = read_plink(write_pgen(tmp_path))
    stem = write_pgen(tmp_path, CALLS[:, :9])
    with pytest.raises(InputError, match="has changed"):
        np.asarray(G)
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    with pytest.raises(ImportError, match="pip install pgenlib"):
        read_plink(stem)
