"""How `fine_map` matches statistics with a panel. A stand-in for the fit shows what it is given."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError
from fastoda.mapping import running
from fastoda.mapping.reasons import WORDS
from tests.genetics.mapping_data import COUNT, Study

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EVERY, THIRD = slice(None), np.arange(0, COUNT, 3)


@pytest.fixture(autouse=True)
def echo(monkeypatch):
    """Give back the aligned z as each marker's PIP."""

    def fit_locus(z, genotypes, n, rng, **options):
        return SimpleNamespace(
            panel_size=100.0,
            noise_inflation=1.0,
            suspects=[],
            names=list(genotypes.markers.index),
            pip=z,
            pip_mcse=n,
            converged=True,
            credible_sets=lambda *_, **__: [],
        )

    monkeypatch.setattr(running, "fit_locus", fit_locus)


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    study.z = study.table.set_index("id")["z"].copy()
    return study


def check(study, result, dropped=None):
    """Every row is accounted for, and every z that was used counts the panel's first allele."""
    assert result.dropped["reason"].to_dict() == (dropped or {})
    assert len(result.markers) + len(result.dropped) == len(study.table)
    used = result.markers
    np.testing.assert_array_equal(used["pip"], study.z[used["panel_id"]])
    np.testing.assert_array_equal(used["pip"], np.where(used["swapped"], -used["z"], used["z"]))


def without(*names):
    return lambda study: setattr(study, "table", study.table.drop(columns=list(names)))


def changed(**columns):
    return lambda study: setattr(study, "table", study.table.assign(**columns))


def place_ids(study):
    parts = study.table[["position", "other_allele", "effect_allele"]].astype(str)
    study.table["id"] = ("chr" + study.table["chromosome"]).str.cat(parts, ":")
    without("chromosome", "position", "other_allele")(study)


def numeric_panel(study):
    study.bim = study.bim.replace({"A": "1", "C": "2", "G": "3", "T": "4"})


FORMS = {
    "plain": lambda study: None,
    "some strands": lambda study: study.flip(THIRD[::2] + 1),
    "all strands": lambda study: study.flip(EVERY),
    "no ids": without("id"),
    "gaps for ids": changed(id=np.nan),
    "dots for ids": changed(id="."),
    "no positions": without("chromosome", "position"),
    "no chromosomes": changed(chromosome=None),
    "one allele": without("other_allele"),
    "ids of places": place_ids,
    "numeric panel": numeric_panel,
    "lower case": changed(effect_allele=lambda table: table["effect_allele"].str.lower()),
    "chr": changed(id=None, chromosome=lambda table: "chr" + table["chromosome"]),
    "numbers": changed(id=None, chromosome=lambda table: table["chromosome"].astype(float)),
    "categories": lambda study: setattr(study, "table", study.table.astype("category")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_spelling_gives_the_fit_the_same_z(study, form):
    study.swap(THIRD)
    FORMS[form](study)
    study.table = study.table.sample(frac=1, random_state=1)
    result = study.map()
    check(study, result)
    assert result.loci["chromosome"].tolist() == ["2", "10"]
    assert result.markers["id"].is_unique and result.markers["id"].notna().all()


def test_another_build_is_matched_by_id(study):
    study.table["position"] = study.table["position"].shift(1, fill_value=5)
    with pytest.warns(UserWarning, match="genome builds seem to differ"):
        result = study.map(["2", "10"])
    check(study, result)
    assert result.markers["position"].tolist() == study.table["position"].tolist()
    without("id")(study)
    with pytest.raises(InputError, match="genome builds seem to differ"):
        study.map()
    study.table["position"] += 1
    with pytest.raises(InputError, match=r"None of the 120 .*not in the panel: 120"):
        study.map()


def test_made_up_ids_give_way_to_positions(study):
    study.table["id"] = np.roll(study.table["id"], 1)
    with pytest.warns(UserWarning, match="IDs are ignored"):
        check(study, study.map())


def test_each_reason_of_a_plain_row(study):
    table = study.table
    table.loc[0, "z"] = np.nan
    table.loc[[1, 2], "n"] = np.nan, 20
    table.loc[3, ["id", "position"]] = "new", 1_000_001
    table.loc[4, "other_allele"] = "ACC"
    study.calls[:, 5] = 1
    study.calls[100:, 6] = np.nan
    study.add_frequencies()
    table.loc[7, "effect_allele_frequency"] = 0.9
    study.bim.loc[8, "position"] = table.loc[8, "position"] = 0
    table.loc[9, "position"] = study.bim.loc[9, "position"] = 90_000_000
    study.add_row(10)
    study.add_row(11, z=3.0)
    study.add_row(12, z=3.0, n=300.0)
    expected = {
        0: "no statistic",
        1: "no sample size",
        2: "sample size too small",
        3: "not in the panel",
        4: "alleles do not match",
        5: "constant in the panel",
        6: "mostly missing in the panel",
        7: "frequency disagrees",
        8: "no position",
        9: "outside the loci",
        11: "conflicting duplicates",
        120: "duplicate",
        121: "conflicting duplicates",
        122: "duplicate",
    }
    result = study.map()
    check(study, result, expected)
    assert result.dropped["locus"].isna().to_numpy().nonzero()[0].tolist() == [8, 9]
    assert result.loci["dropped"].tolist() == [12, 0]


def test_the_manual_explains_every_reason(request):
    page = (request.config.rootpath / "docs" / "fine_mapping.md").read_text()
    assert [word for word in WORDS[1:] if f"| `{word}` |" not in page] == []


@pytest.mark.parametrize("flipped", [[], EVERY])
def test_palindromes_follow_the_other_markers_strand(study, flipped):
    study.set_alleles(20, "A", "T")
    study.set_alleles(21, "G", "C")
    study.swap([21])
    study.flip(flipped)
    check(study, study.map())


def test_on_mixed_strands_palindromes_need_frequencies(study):
    for row in 20, 21, 22, 23:
        study.set_alleles(row, "A", "T")
    study.flip(THIRD)
    study.swap([22])
    with pytest.warns(UserWarning, match=r"strongest marker, rs20 .*\(ambiguous strand\)"):
        check(study, study.map(), dict.fromkeys([20, 21, 22, 23], "ambiguous strand"))
    study.swap([22])
    study.add_frequencies()
    study.swap([22])
    study.table.loc[23, "effect_allele_frequency"] = 0.45
    check(study, study.map(), {23: "ambiguous strand"})


@pytest.mark.parametrize("whose", ["minor", "other"])
def test_frequencies_of_the_wrong_allele_drop_nothing(study, whose):
    study.swap(THIRD)
    own = study.calls.mean(axis=0) / 2
    study.table["effect_allele_frequency"] = (
        own if whose == "minor" else np.where(np.arange(COUNT) % 3, 1 - own, own)
    )
    with pytest.warns(UserWarning, match=f"those of the {whose} allele"):
        check(study, study.map())


def test_indels_in_codes(study):
    for row, (ours, theirs) in enumerate(
        [("ID", ("AT", "A")), ("DI", ("CGG", "C")), (("-", "T"), ("A", "AT")), (("AT", "A"), "ID")]
    ):
        study.table.loc[row, ["effect_allele", "other_allele"]] = tuple(ours)
        study.bim.loc[row, ["effect_allele", "other_allele"]] = tuple(theirs)
    study.table.loc[1, "z"] *= -1
    study.table.loc[4, ["effect_allele", "other_allele"]] = "I", "D"
    check(study, study.map(), {4: "alleles do not match"})


@pytest.mark.parametrize("told_by", ["id", "order", None])
def test_an_insertion_and_a_deletion_that_are_each_others_swap(study, told_by):
    study.set_alleles(0, "AT", "A")
    study.add_marker(0, study.calls[::-1, 0], id="twin", effect_allele="A", other_allele="AT")
    study.add_row(0, id="twin", effect_allele="A", other_allele="AT", z=0.5)
    study.z["twin"] = 0.5
    if told_by != "order":
        study.swap(THIRD[1:])
    if told_by != "id":
        without("id")(study)
    check(study, study.map(), None if told_by else dict.fromkeys([0, 120], "ambiguous indel"))


def test_the_only_marker_out_of_order_is_another_indel(study):
    study.set_alleles(0, "AT", "A")
    study.swap([0])
    check(study, study.map())
    without("id")(study)
    check(study, study.map(), {0: "ambiguous indel"})


def test_a_site_with_three_alleles(study):
    study.set_alleles(0, "G", "A")
    study.add_marker(0, study.calls[::-1, 0], effect_allele="C")
    study.add_row(0, effect_allele="A", other_allele="C", z=0.5)
    result = study.map()
    assert result.dropped.empty
    assert result.markers["pip"][:2].tolist() == [study.z["rs0"], -0.5]
    study.table.loc[0, "other_allele"] = "A,C"
    study.table.loc[120, "other_allele"] = None
    assert study.map().dropped["reason"].to_dict() == {120: "several matches in the panel"}


def test_of_a_marker_that_the_panel_repeats_the_fuller_copy_is_used(study):
    study.add_marker(0, study.calls[:, 0], id="copy")
    study.calls[:50, 0] = np.nan
    study.z["copy"] = study.z["rs0"]
    without("id")(study)
    result = study.map()
    check(study, result)
    assert result.markers["panel_id"][0] == "copy"


def test_an_allele_that_the_panel_does_not_know(study):
    study.bim.loc[0, "effect_allele"] = "0"
    study.bim.loc[1, ["effect_allele", "other_allele"]] = "0"
    check(study, study.map(), {1: "alleles do not match"})


def test_losing_most_markers_or_a_hit_is_reported(study):
    study.bim.loc[15:100, "id"] += "x"
    study.bim.loc[15:100, "position"] += 1
    with pytest.warns(UserWarning, match="Most of its markers were dropped, 45 of 60"):
        study.map()
    without("position")(study)
    with pytest.warns(UserWarning) as caught:
        study.map()
    said = " ".join(str(each.message) for each in caught)
    assert "The strongest is rs90" in said and "Most markers were dropped, 86 of 120" in said


def test_windows_merge_and_never_span_chromosomes(study):
    study.table["z"] = 0.0
    study.table.loc[[5, 10, 59, 60], "z"] = 5.46
    study.table.loc[30, "z"] = 5.45
    at = study.table["position"]
    assert study.map(window=5000).loci[["chromosome", "start", "end"]].values.tolist() == [
        ["2", at[5] - 5000, at[10] + 5000],
        ["2", at[59] - 5000, at[59] + 5000],
        ["10", at[60] - 5000, at[60] + 5000],
    ]
    assert len(study.map(window=5000, threshold=1e-7).loci) == 4


def test_a_locus_in_anothers_shadow_is_reported(study):
    at = study.table["position"]
    with pytest.warns(UserWarning, match="in LD .* with rs20, which is outside it"):
        study.map(("2", at[21], at[40]))
    with pytest.warns(UserWarning, match="overlaps another locus"):
        result = study.map([("2", at[0], at[30]), ("2", at[10], at[59])])
    assert result.loci["markers"].tolist() == [31, 50]


def test_every_form_of_a_region(study, tmp_path):
    start, end = study.table["position"][[10, 30]]
    bed = tmp_path / "regions.bed"
    bed.write_text(f"track name=x\n# a remark\nchr2\t{start - 1}\t{end}\tname\n")
    panel = fastoda.read_plink(study.panel())
    for regions in [
        f"2:{start}-{end}",
        [f"chr2:{start:,}-{end:,}"] * 2,
        (2, start, end),
        [["2", float(start), float(end)]],
        pd.DataFrame({"CHR": [2], "start": [start], "end": [end]}),
        bed,
        str(bed),
    ]:
        loci = fastoda.fine_map(study.table, panel, regions).loci
        assert loci[["chromosome", "start", "end", "markers"]].values.tolist() == [
            ["2", start, end, 21]
        ]
    for regions in "chr10", 10, ["10"]:
        loci = fastoda.fine_map(study.table, panel, regions).loci
        assert loci[["end", "markers"]].values.tolist() == [[study.table["position"].max(), 60]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": "2:5-1"}, "to a later one"),
        ({"regions": "2:5"}, "cannot be read"),
        ({"regions": ("2", 1_000_000)}, "cannot be read"),
        ({"regions": []}, "empty"),
        ({"regions": "absent.bed"}, "no file of regions"),
        ({"regions": "2:1-2"}, "no marker in any"),
        ({"regions": pd.DataFrame({"chr": [1]})}, "needs the columns"),
        ({"level": 95}, "level"),
        ({"statistic": "t"}, "statistic"),
        ({"inclusion": [0.1, 0.2]}, "inclusion"),
        ({"slab": 1.0}, "slab"),
        ({"n": 1}, "number of people"),
        ({"seed": "one"}, "seed"),
    ],
)
def test_bad_arguments(study, options, message):
    with pytest.raises(InputError, match=message):
        study.map(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (without("z"), "no column 'z'"),
        (without("n"), "no sample size"),
        (without("id", "position"), "no id, nor"),
        (changed(z="high"), "must hold numbers"),
        (changed(z=np.nan), "no z"),
        (changed(effect_allele_frequency=20.0), "between 0 and 1"),
        (changed(effect_allele="1", other_allele="2"), "alleles do not match: 120.*1/2"),
    ],
)
def test_bad_tables(study, change, message):
    change(study)
    with pytest.raises(InputError, match=message):
        study.map()
