"""The summary of a study and its plot, against direct computations."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fastoda
from fastoda import InputError, plot, run_study, summarize_study

GRID = {"n": [20, 5], "shift": [0.0, 1.0]}
LASSO = {"method": "lasso"}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def trial(rng, n, shift, fails=0.0):
    common = 5 * rng.standard_normal()
    rows = [
        {"method": name, "error": common + rng.normal(gap, n**-0.5), "hit": rng.random() < 0.5}
        | {"vector": np.zeros(2), "note": "text"}
        for name, gap in (("ours", shift), ("lasso", 0), ("ridge", 2))
    ]
    if rng.random() < (fails if n == 5 else 0):
        raise ValueError("on purpose")
    return rows


def study(trial=trial, grid=GRID, replicates=12, **shared):
    with warnings.catch_warnings(action="ignore"):
        return run_study(trial, grid, replicates=replicates, shared=shared, seed=1)


@pytest.fixture(scope="module")
def table():
    return study()


@pytest.mark.parametrize("by", [["n", "shift", "method"], ["method", "n"], "method"])
def test_means_and_errors(table, by):
    summary, groups = summarize_study(table, by), table.groupby(by)[["error", "hit"]]
    assert list(summary)[:4] == ["error", "error_mcse", "hit", "hit_mcse"]
    assert_frame_equal(summary[["error", "hit"]], groups.mean())
    np.testing.assert_allclose(summary[["error_mcse", "hit_mcse"]], groups.sem())
    assert list(summary["replicates"]) == list(groups.size())
    assert not summary[["failures", "unconverged"]].any(axis=None)


def test_the_rows_of_one_trial_are_one_replicate(table):
    by_trial = table.groupby(["n", "shift", "replicate"])["error"].mean()
    summary = summarize_study(table, ["n", "shift"])
    np.testing.assert_allclose(summary["error_mcse"], by_trial.groupby(["n", "shift"]).sem())
    assert set(summary["replicates"]) == {12}
    assert summarize_study(table)["error_mcse"].item() == pytest.approx(by_trial.sem())


@pytest.mark.parametrize("by", [["n", "shift", "method"], ["method"]])
def test_paired_differences_whatever_the_order_of_rows(table, by):
    wide = table.pivot(index=["n", "shift", "replicate"], columns="method", values="error")
    gaps = wide[["ours", "ridge"]].sub(wide["lasso"], axis=0).stack().groupby(by)
    summary = summarize_study(table.sample(frac=1, random_state=1), by, LASSO)
    assert summary.index.equals(gaps.mean().index)
    np.testing.assert_allclose(summary["error"], gaps.mean())
    np.testing.assert_allclose(summary["error_mcse"], gaps.sem())


def test_paired_intervals_cover_at_their_level_and_unpaired_errors_do_not():
    studies, replicates, rng = 3000, 10, np.random.default_rng(1)
    index = pd.MultiIndex.from_product(
        [range(studies), range(replicates), ["lasso", "ours"]],
        names=["study", "replicate", "method"],
    )
    errors = 5 * rng.standard_normal((studies * replicates, 1)) + rng.normal(
        [0, 0.3], size=(studies * replicates, 2)
    )
    table = pd.DataFrame({"error": errors.ravel()}, index).reset_index()
    paired = summarize_study(table, "study", LASSO)
    apart = summarize_study(table, ["study", "method"])["error_mcse"].unstack()
    miss = np.abs(paired["error"] - 0.3) / stats.t.ppf(0.95, replicates - 1)
    for mcse, holds in [(paired["error_mcse"], True), (np.hypot(*apart.T.to_numpy()), False)]:
        assert (abs(np.mean(miss < mcse) - 0.9) < 4 * np.sqrt(0.09 / studies)) == holds


@pytest.mark.parametrize("fails", [0.4, 1.0])
@pytest.mark.parametrize("against", [None, LASSO])
def test_a_failed_trial_counts_against_each_method(fails, against):
    table = study(fails=fails)
    summary = summarize_study(table, ["n", "shift", "method"], against)
    failed = table.groupby(["n", "shift"])["trial_error"].count()
    assert len(summary) == 4 * (2 if against else 3)
    assert list(summary["failures"]) == [failed[key[:2]] for key in summary.index]
    assert set(summary["replicates"] + summary["failures"]) == {12}
    assert failed.sum() > 0
    assert list(summary["hit"].isna()) == list(summary["replicates"] == 0)


def test_a_study_in_which_everything_failed_is_counted():
    summary = summarize_study(study(grid={"n": [5], "shift": [0]}, fails=1), "n")
    assert summary.to_numpy().tolist() == [[0, 12, 0]]


def test_a_method_in_the_grid_is_paired_by_replicate_and_shares_its_rivals_failures():
    def alone(rng, method):
        value = rng.random()
        return {"value": value / (method == "ours" or value < 0.7)}

    table = study(alone, {"method": ["lasso", "ours"]})
    wide = table.pivot(index="replicate", columns="method", values="value")
    gaps = wide["ours"] - wide["lasso"]
    row = summarize_study(table, "method", LASSO).loc["ours"]
    assert row.tolist() == pytest.approx(
        [gaps.mean(), gaps.sem(), gaps.count(), gaps.isna().sum(), 0]
    )
    assert 0 < row["failures"] < 12


def test_a_rival_may_lack_a_label_or_have_one_for_each():
    def labelled(rng, both):
        ours = [{"method": "ours", "size": size, "value": 10 * size} for size in (1, 2)]
        sizes = [{"size": 1, "value": 1}, {"size": 2, "value": 2}] if both else [{"value": 1}]
        return ours + [LASSO | each for each in sizes]

    for both, expected in [(False, [9, 19]), (True, [9, 18])]:
        summary = summarize_study(study(labelled, None, both=both), ["method", "size"], LASSO)
        assert list(summary["value"]) == expected
    with pytest.raises(InputError, match="more than one row"):
        summarize_study(study(labelled, None, both=True), "method", LASSO)


def test_measures_that_are_missing_are_counted(table):
    table = table.assign(never=np.nan, some=table["error"].where(table["replicate"] > 2))
    summary = summarize_study(table, ["n", "shift", "method"])
    assert summary["never"].isna().all()
    assert [name for name in summary if name.endswith("missing")] == ["some_missing"]
    assert set(summary["some_missing"]) == {3}
    np.testing.assert_allclose(
        summary["some_mcse"], table.groupby(["n", "shift", "method"])["some"].sem()
    )


def test_unconverged_trials_are_counted_and_kept_through_a_csv_file(tmp_path):
    def fits(rng, draws):
        data = fastoda.simulate.nott_kohn(seed=rng)
        fit = fastoda.fit_linear(data.X, data.y, method="collapsed", draws=draws, seed=rng)
        return {"converged": fit.converged, "size": fit.pip.sum()}

    table = study(fits, {"draws": [5, 5000]}, replicates=2)
    table.to_csv(tmp_path / "table.csv")
    summary = summarize_study(table, "draws")
    assert summary[["converged", "replicates", "unconverged"]].to_numpy().tolist() == [
        [0, 2, 2],
        [1, 2, 0],
    ]
    assert_frame_equal(summarize_study(pd.read_csv(tmp_path / "table.csv"), "draws"), summary)


@pytest.mark.parametrize(("by", "against"), [("n", None), (["n", "method"], LASSO)])
def test_columns_may_be_reordered_or_added(table, by, against, tmp_path):
    table = table.drop(columns="vector")
    expected = summarize_study(table, by, against)
    table.reset_index().to_csv(tmp_path / "table.csv")
    edits = [table[sorted(table)], table.reset_index(), pd.read_csv(tmp_path / "table.csv")]
    edits += [table.assign(family=table["method"])[["family", *table]], pl.from_pandas(table)]
    for edited in edits:
        assert_frame_equal(summarize_study(edited, by, against), expected)
    assert summarize_study(table.drop(columns="trial_warning"))["unconverged"].isna().all()


def test_edits_that_hide_or_merge_trials_draw_a_warning(table):
    failing = study(fails=0.3)
    kept = failing[failing["method"] == "ours"]
    for edited in (kept, pd.DataFrame(kept.to_dict("list"))):
        with pytest.warns(UserWarning, match="Some replicates are not in the table"):
            summarize_study(edited, "n")
    with pytest.warns(UserWarning, match="count as one replicate"):
        summarize_study(pd.concat([table, table]), "method")
    apart = pd.concat([table, table.assign(replicate=table["replicate"] + 12)])
    assert set(summarize_study(apart, "method")["replicates"]) == {96}
    assert (
        summarize_study(table.query("method == 'ours' and replicate > 5"))["replicates"].item()
        == 24
    )


SLABS = [fastoda.StudentT(1), fastoda.Normal()]


@pytest.mark.parametrize(
    "values",
    [SLABS, [{"a": 1}, {"a": 2}], [(1, 2), (3,)], [1, None], ["a", 2], [np.mean, np.median]],
)
def test_settings_of_any_kind(values):
    table = study(lambda rng, kind: {"place": values.index(kind)}, {"kind": values}, 3)
    summary = summarize_study(table, "kind")
    assert sorted(summary["place"]) == [0, 1]
    assert list(summary["replicates"]) == [3, 3]
    assert list(summarize_study(table, "kind", {"kind": values[1]})["place"]) == [-1]
    assert sorted(plot.study(table, "kind", "place").containers[0][0].get_ydata()) == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": [{}]}, "must be a DataFrame"),
        ({"by": "p"}, "'p', which is not a column"),
        ({"against": "lasso"}, "must be a dict"),
        ({"against": {"method": "Lasso"}}, "No row.*'lasso'"),
        ({"by": "n", "against": LASSO}, "Add 'method' to by"),
        ({"table": pd.DataFrame({"method": ["a"], "failures": [1]})}, "'failures'.*Rename"),
    ],
)
def test_bad_arguments_are_named(table, arguments, message):
    with pytest.raises(InputError, match=message):
        summarize_study(**{"table": table, "by": "method"} | arguments)


@pytest.mark.parametrize("against", [None, LASSO])
def test_the_plot_draws_the_summary_and_counts_failures(against):
    table = study(fails=0.3)
    summary = summarize_study(table, ["method", "n"], against)
    ax = plot.study(table, "n", "error", by="method", against=against, level=0.9)
    assert [each.get_label() for each in ax.containers] == [*summary.index.unique("method")]
    for bars in ax.containers:
        rows = summary.loc[bars.get_label()]
        np.testing.assert_allclose(bars[0].get_xydata(), rows["error"].reset_index())
        lengths = [np.ptp(each[:, 1]) for each in bars[2][0].get_segments()]
        half = stats.t.ppf(0.95, rows["replicates"] - 1) * rows["error_mcse"]
        np.testing.assert_allclose(lengths, 2 * half)
    assert ax.get_title("right") == f"of 48 trials, {table['trial_error'].count()} failed"
    with pytest.raises(InputError, match="y must be a measure"):
        plot.study(table, "n", "note")
