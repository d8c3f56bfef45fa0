"""Studies in this process: the table, the streams, the store and failures."""

import json
import shutil
import signal
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import fastoda
from fastoda import Beta, Gamma, GPrior, InputError, Laplace, Normal, StudentT, run_study
from fastoda.sampling.options import read_settings
from fastoda.studies.grid import setting_key

GRID = {"n": [10, 20], "rho": [0.0, 0.5]}
FORMAT_1 = Path(__file__).parents[1] / "stored" / "study-1.jsonl"


def draw(rng, calls=None, **setting):
    if calls is not None:
        calls.append(setting)
    return {"value": rng.random()}


def every_kind(rng, slab, name):
    return {
        "number": rng.random(),
        "count": np.int64(3),
        "flag": np.True_,
        "missing": np.nan,
        "text": "é\n",
        "array": np.arange(6, dtype=np.int8).reshape(2, 3),
        "masked": np.ma.masked_equal([1, 2], 1),
        "nested": {"type": (1, [-np.inf, None]), 2: slab},
    }


def test_the_table_has_a_row_for_each_setting_and_replicate():
    table = run_study(lambda rng, n, rho: {"twice": 2 * n, "n": n}, GRID, replicates=2)
    assert list(table) == ["n", "rho", "replicate", "twice", "trial_error", "trial_warning"]
    assert table[["n", "rho", "replicate", "twice"]].to_numpy().tolist() == [
        [n, rho, replicate, 2 * n] for n in (10, 20) for rho in (0, 0.5) for replicate in (0, 1)
    ]
    assert table["trial_error"].isna().all()
    assert len(run_study(draw, replicates=3)) == 3
    assert list(run_study(draw, [{"n": [1, 2], "kind": "ab"}, {"n": 5}])["n"]) == [1, 2, 5]


def test_a_stream_depends_on_the_seed_the_setting_and_the_replicate_alone():
    small = run_study(draw, GRID, replicates=2, seed=7)
    grown = {"rho": np.array([0.9, 0.5, 0]), "n": [5.0, 20.0, 10.0]}
    large = run_study(draw, grown, replicates=4, seed=7)
    joined = small.astype({"n": float}).merge(large, on=["n", "rho", "replicate"])
    assert len(joined) == 8
    assert joined["value_x"].equals(joined["value_y"])
    assert large["value"].is_unique
    assert not set(run_study(draw, GRID, replicates=2, seed=8)["value"]) & set(small["value"])


def test_the_keys_of_settings_never_change():
    priors = [Beta(1, 9), Normal(Gamma(1, 2)), StudentT(4), GPrior(), Laplace(0.5)]
    others = [np.inf, "inf", True, 1.0, {1: 2, "1": 2}, draw, signal.SIGINT]
    assert setting_key({"priors": priors, "others": others}) == (
        '{"others":[{"@float":"inf"},"inf",true,1,{"1":2,"@1":2},{"@function":"draw"},'
        '{"@Signals":"SIGINT"}],"priors":[{"@Beta":{"a":1,"b":9}},'
        '{"@Normal":{"precision":{"@Gamma":{"rate":2,"shape":1}}}},'
        '{"@StudentT":{"df":4,"scale":1}},{"@GPrior":{"g":null}},{"@Laplace":{"rate_squared":0.5}}]}'
    )


def test_a_table_can_be_grouped_by_priors():
    slabs = [StudentT(1), Normal(), GPrior()]
    table = run_study(draw, {"slab": slabs}, replicates=2)
    assert list(table.groupby("slab", observed=True)["value"].mean().index) == slabs


def test_a_trial_cannot_change_its_setting_for_the_next():
    table = run_study(lambda rng, of: {"rate": of.pop("rate")}, {"of": [{"rate": 1}]}, replicates=2)
    assert list(table["rate"]) == [1, 1]


def test_a_rerun_does_only_what_is_missing(tmp_path):
    calls = []
    run = partial(run_study, draw, shared={"calls": calls}, seed=1, store=tmp_path / "new" / "s")
    first = run(GRID, replicates=2)
    assert_frame_equal(run(GRID, replicates=2), first, check_exact=True)
    assert len(calls) == 8
    grown = GRID | {"n": [10, 15, 20]}
    assert_frame_equal(run(grown, replicates=3), run_study(draw, grown, replicates=3, seed=1))
    assert len(run({"n": [20], "rho": [0.5]})) == 1
    assert len(calls) == 18


def test_a_store_of_format_1_gives_what_its_trials_give(tmp_path):
    grid = {"slab": [fastoda.Normal(2.0), fastoda.GPrior()], "name": ["a", None, (1, 2.5)]}
    store = Path(shutil.copy(FORMAT_1, tmp_path))
    stored = run_study(every_kind, grid, replicates=2, seed=2026, store=store)
    assert store.read_bytes() == FORMAT_1.read_bytes()
    # This also holds the streams to those of the release that wrote the file.
    fresh = run_study(every_kind, grid, replicates=2, seed=2026)
    assert_frame_equal(
        stored.drop(columns="masked"), fresh.drop(columns="masked"), check_exact=True
    )
    assert stored["nested"][0] == {"type": (1, [-np.inf, None]), 2: fastoda.Normal(2.0)}
    assert stored["masked"][0].tolist() == [None, 2]
    assert stored["array"][0].dtype == np.int8
    assert [stored[name].dtype.kind for name in ("count", "flag", "missing")] == [*"ibf"]


def several(rng, n):
    return [{"method": name, "value": rng.random()} for name in "abc"[:n]]


def test_a_trial_can_return_a_row_for_each_method():
    table = run_study(several, {"n": [0, 1, 3]}, replicates=2)
    assert list(table["n"]) == [0, 0, 1, 1, 3, 3, 3, 3, 3, 3]
    assert list(table["replicate"]) == [0, 1, 0, 1, 0, 0, 0, 1, 1, 1]
    assert "".join(table["method"].fillna("-")) == "--aaabcabc"
    assert table["trial_error"].isna().all()
    first = table[table["method"] == "a"]["value"]
    assert list(first) == list(run_study(draw, {"n": [1, 3]}, replicates=2)["value"])


def test_a_store_of_format_2_opens_and_extends(tmp_path):
    stored = FORMAT_1.with_name("study-2.jsonl")
    store = Path(shutil.copy(stored, tmp_path))
    run = partial(run_study, several, {"n": [0, 1, 3]}, seed=2026)
    assert_frame_equal(run(replicates=2, store=store), run(replicates=2), check_exact=True)
    assert store.read_bytes() == stored.read_bytes()
    assert_frame_equal(run(replicates=3, store=store), run(replicates=3), check_exact=True)


def test_a_store_of_format_1_extends_with_trials_of_several_rows(tmp_path):
    calls = []

    def every_kind(rng, slab, name):
        calls.append(name)
        return [{"number": 1.0}, {"number": 2.0}]

    store = Path(shutil.copy(FORMAT_1, tmp_path))
    grid = {"slab": [fastoda.GPrior()], "name": ["a", "new"]}
    for _ in range(2):
        table = run_study(every_kind, grid, replicates=2, seed=2026, store=store)
        assert list(table["text"].notna()) == [True] * 2 + [False] * 4
        assert list(table["number"][2:]) == [1, 2, 1, 2]
    assert calls == ["new", "new"]
    assert store.read_bytes().startswith(FORMAT_1.read_bytes())


def test_a_store_whose_header_was_cut_anywhere_starts_afresh(tmp_path):
    store = tmp_path / "store"
    run = partial(run_study, partial(draw, size=9), {"n": [1]}, store=store)
    whole, content = run(), store.read_bytes()
    for length in range(0, content.index(b"\n") + 1):
        store.write_bytes(content[:length])
        assert_frame_equal(run(), whole)
        assert store.read_bytes() == content


@pytest.mark.parametrize("cut", [1, 2, 30])
def test_a_line_cut_off_while_writing_costs_that_trial_alone(tmp_path, cut):
    calls, store = [], tmp_path / "store"
    run = partial(run_study, draw, GRID, shared={"calls": calls}, store=store)
    whole = run(replicates=2)
    store.write_bytes(store.read_bytes()[:-cut])
    assert_frame_equal(run(replicates=2), whole)
    assert len(calls) == 8 + (cut > 1)
    assert_frame_equal(run(replicates=3), run(replicates=3))
    assert len(calls) == 12 + (cut > 1)


def test_other_stores_and_files_are_refused_and_left_alone(tmp_path):
    store = tmp_path / "store"
    run_study(draw, GRID, seed=1, store=store)
    assert len(run_study(partial(draw), GRID, seed=np.int64(1), store=store)) == 4
    text = store.read_text()
    for content, trial, seed, message in [
        (text, draw, 2, "made with seed 1, not 2"),
        (text, partial(draw, size=9), 1, "made with trial 'draw', not .*size.:9"),
        (text, lambda rng, n, rho: {}, 1, "made with trial 'draw', not '<lambda>'"),
        (text.replace('"format":2', '"format":3'), draw, 1, "format 3, from a newer fastoda"),
        ('{"kind":"other"', draw, 1, "not the store of a fastoda study"),
        (text[:40] + "\nmore", draw, 1, "not the store of a fastoda study"),
        ("n,p\n1,2\n", draw, 1, "not the store of a fastoda study"),
    ]:
        store.write_text(content)
        with pytest.raises(InputError, match=message):
            run_study(trial, GRID, seed=seed, store=store)
        assert store.read_text() == content


def test_a_trial_that_raises_is_recorded_reported_and_tried_again(tmp_path):
    calls, broken = [], {20}

    def trial(rng, n, rho):
        calls.append(n)
        return {"value": rng.random() / (n not in broken)}

    run = partial(run_study, trial, GRID, store=tmp_path / "store")
    with pytest.warns(UserWarning, match=r'(?s)2 of 4 trials failed.*"n":20.*Traceback'):
        table = run()
    assert list(table["trial_error"].str.startswith("ZeroDivisionError").fillna(False)) == [
        n == 20 for n in table["n"]
    ]
    assert list(table["value"].isna()) == [False, False, True, True]
    lines = [json.loads(line) for line in (tmp_path / "store").read_text().splitlines()]
    assert sum("ZeroDivisionError" in line.get("traceback", "") for line in lines) == 2
    broken.clear()
    assert_frame_equal(run(), run_study(draw, GRID))
    assert calls == [10, 10, 20, 20, 20, 20]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (0.5, "must return a dict"),
        ([{"a": 1}, 0.5], "not this float in a list"),
        (pd.DataFrame({"a": [1]}), "to_dict"),
        ([{"a": 1}, {"n": 11}], "'n', a column"),
        ({"replicate": 1}, "'replicate', a column"),
        ({"n": 11}, "'n', a column"),
        ({"odd": {1, 2}}, "'odd'. A set cannot be stored"),
    ],
)
def test_a_result_that_cannot_be_a_row_is_named(result, message):
    with pytest.warns(UserWarning, match=message):
        run_study(lambda rng, n: result, {"n": [10]})


TEXT = pd.Series(["a", None, "é", "nan"], name="gene")
PANDAS_VALUES = [
    *(TEXT.astype(kind) for kind in (TEXT.dtype, "string", "category", object)),
    TEXT[:0],
    pd.Series([1, None], dtype="Int64"),
    pd.Series(pd.date_range("2000", periods=2, tz="UTC")),
]


@pytest.mark.parametrize("series", PANDAS_VALUES, ids=lambda series: str(series.dtype))
def test_pandas_values_come_back_as_they_were(series, tmp_path):
    def trial(rng):
        return {"series": series, "index": pd.Index(series), "array": series.array}

    for _ in range(2):  # from the trial, then from the store
        row = run_study(trial, store=tmp_path / "store").iloc[0]
        pd.testing.assert_series_equal(row["series"], series)
        pd.testing.assert_index_equal(row["index"], pd.Index(series))
        pd.testing.assert_extension_array_equal(row["array"], series.array)


def test_fits_that_did_not_converge_are_marked_and_reported_again_from_the_store(tmp_path):
    def trial(rng, draws):
        data = fastoda.simulate.nott_kohn(seed=rng)
        fit = fastoda.fit_linear(data.X, data.y, method="collapsed", draws=draws, seed=rng)
        return {"converged": fit.converged}

    for _ in range(2):
        with pytest.warns(fastoda.ConvergenceWarning, match="2 of 4 trials") as caught:
            table = run_study(trial, {"draws": [5, 5000]}, replicates=2, store=tmp_path / "s")
        assert len(caught) == 1
        assert table["trial_warning"].isna().equals(table["converged"])


@pytest.mark.usefixtures("two_cores")
def test_a_trial_gets_one_thread():
    def trial(rng):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {"blas": max(blas), "chains": read_settings({}, trial).threads}

    before = threadpool_info()
    assert run_study(trial)[["blas", "chains"]].to_numpy().tolist() == [[1, 1]]
    assert threadpool_info() == before


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_keeps_the_finished_rows():
    def trial(rng, n, rho):
        if n == 20:
            signal.raise_signal(signal.SIGINT)
        return draw(rng)

    with pytest.raises(fastoda.Interrupted) as stop:
        run_study(trial, GRID)
    assert_frame_equal(stop.value.fit, run_study(draw, GRID)[:2])


def test_progress_counts_trials(capsys):
    run_study(draw, GRID)
    assert capsys.readouterr() == ("", "")
    run_study(draw, GRID, progress=True)
    assert "4 of 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trial": None}, "trial must be a function"),
        ({"trial": lambda rng, m: {}}, r"cannot be called as trial\(rng, n=…, rho=…\)"),
        ({"grid": [1, 2]}, "grid must be a dict"),
        ({"grid": {"n": []}}, "is empty"),
        ({"grid": {"n": [1, 2, 1.0]}}, "1.0 more than once"),
        ({"grid": {"X": np.eye(3)}}, "shared="),
        ({"grid": {"X": [pd.DataFrame([1])]}}, "shared="),
        ({"grid": {"f": [lambda: 1]}}, "no lasting name"),
        ({"grid": [{"f": np.mean}, {"f": statistics.mean}]}, "one name"),
        ({"grid": {"replicate": [1]}}, "Rename"),
        ({"shared": {"n": 1}}, "both grid and shared"),
        ({"replicates": 0}, "replicates"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": 2, "client": object()}, "not both"),
        ({"client": "somewhere"}, "must be a dask.distributed.Client"),
        ({"store": "."}, "is a folder"),
        ({"store": "unmade", "seed": None}, "needs an integer seed"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        run_study(**{"trial": draw, "grid": GRID} | changes)
