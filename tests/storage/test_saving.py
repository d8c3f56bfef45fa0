import datetime
import json
import pickle
import uuid
import zipfile
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastoda
from fastoda import InputError
from fastoda.results import gram_source
from fastoda.storage import archive
from fastoda.storage.layouts import LAYOUTS
from fastoda.storage.values import Codec
from tests.fits import CASES, FIELD, VERY_WIDE, X, Y, answers, assert_same_answers
from tests.genetics.plink_files import genetic_cases
from tests.harness import quietly

STORED = Path(__file__).parents[1] / "stored"
ROUNDING = 1e-9  # a file has inner products where the fit had data


def saved_and_loaded(fit, folder):
    fit.save(folder / "fit.npz")
    return fastoda.load(folder / "fit.npz")


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_fit_gives_the_same_answers(name, tmp_path):
    case = CASES[name]
    fit = case.fit(draws=60)
    loaded = saved_and_loaded(saved_and_loaded(fit, tmp_path), tmp_path)
    assert (type(loaded), str(loaded), loaded.version) == (type(fit), str(fit), fastoda.__version__)
    assert str(loaded.settings) == str(fit.settings)
    assert_same_answers(answers(loaded, case), answers(fit, case), ROUNDING)
    assert_same_answers(answers(pickle.loads(pickle.dumps(loaded)), case), answers(loaded, case))
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as plain:
        assert json.loads(plain["header"].tobytes())["format"] == archive.FORMAT
        assert not any(plain[member].dtype.hasobject for member in plain)


@pytest.mark.parametrize("name", CASES)
def test_the_format_leaves_out_no_attribute(name, tmp_path, monkeypatch):
    encode = Codec.encode
    stored = {each.kind: each.attributes.values() for each in LAYOUTS.values()}

    def checking(self, value):
        kind = type(value)
        if kind in stored:
            lazy = {name for name in dir(kind) if isinstance(getattr(kind, name), cached_property)}
            own = set(getattr(value, "_fields", None) or vars(value))
            assert own - lazy - {"_data", "_function", "make_scalars"} == set(stored[kind]) - lazy
        return encode(self, value)

    monkeypatch.setattr(Codec, "encode", checking)
    CASES[name].fit(draws=5, warmup=5).save(tmp_path / "fit.npz")


@pytest.mark.parametrize("name", ["pip", "pip_mcse", "coef"])
def test_an_estimate_that_was_shortened_is_refused(name, file):
    with np.load(file) as archive:
        arrays = dict(archive)
    key = json.loads(arrays["header"].tobytes())["objects"][-1][name]["data"]
    np.savez(file, **arrays | {key: arrays[key][:-1]})
    with pytest.raises(fastoda.InputError, match="predictors"):
        fastoda.load(file)


def stored_case(path):
    name = path.stem.split("-")[2].replace("_", " ")
    return CASES[name.replace("guests", "markers")]  # as the files of format 1 call them


each_stored_file = pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/fit-*.npz")), ids=lambda path: path.stem
)


@each_stored_file
@pytest.mark.filterwarnings("ignore:y is not the fit's own")
def test_stored_files_open_whole_and_resume(path):
    """These files are never made again: each stands for those that users have."""
    case, fit = stored_case(path), fastoda.load(path)
    with np.load(path.with_name(path.name.replace("fit-", "answers-"))) as file:
        expected = dict(file)
    # Each forced predictor was once a credible set of its own, ahead of the real ones.
    if (always := case.options.get("always")) and int(path.stem.split("-")[1]) < 6:
        assert (fit.settings["always"], expected["sets"][0]) == ((always,), pytest.approx(1))
        expected["sets"] = expected["sets"][1:]
    assert_same_answers(answers(fit, case), expected, ROUNDING)
    assert fit.settings["chains"] == 2
    # With no more to do, the estimates are made again from the checkpoint alone.
    again = quietly(fit.resume, *case.data)
    # Format 2 filled in the PIP of a predictor never proposed under too wide a slab.
    same = np.asarray(fit.pip != fit.pip_mcse) | (not path.name.startswith("fit-2"))
    np.testing.assert_allclose(np.asarray(again.pip)[same], np.asarray(fit.pip)[same], 1e-6, 1e-9)
    np.testing.assert_allclose(again.coef, fit.coef, 1e-6, 1e-9)
    resumed = quietly(fit.resume, *case.data, draws=30)
    assert resumed.draws("size").shape[1] == 30
    if fit.method != "exact":
        np.testing.assert_allclose(resumed.draws("coef")[:, :20], fit.draws("coef"), ROUNDING)
        assert resumed.iterations == fit.iterations + 2 * 10


@each_stored_file
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:y is not the fit's own")
def test_stored_files_take_y_up_to_rounding_and_no_further(path, tmp_path):
    (first, y), fit = stored_case(path).data, fastoda.load(path)
    fit = saved_and_loaded(fit, tmp_path)  # what a migration keeps must survive saving again
    if isinstance(fit, fastoda.ProbitFit | fastoda.LogisticFit):
        changed = [y[::-1].to_numpy() if isinstance(y, pd.Series) else ~y]
    elif isinstance(fit, fastoda.SurvivalFit):
        changed = [y * [1 + 1e-6, 1], y[::-1]]
    elif isinstance(fit, fastoda.OrdinalFit):
        changed = [y[::-1].reset_index(drop=True), y.where(y.index != 3, y[y != y[3]].iloc[0])]
    elif isinstance(fit, fastoda.CountFit):
        changed = [y + (np.arange(len(y)) == 3), y[::-1]]
    else:
        rounded = y * (1 + 2e-15 * np.random.default_rng(0).normal(size=y.shape))
        assert not np.array_equal(rounded, y, equal_nan=True)
        assert quietly(fit.resume, first, rounded, draws=25).draws("size").shape[1] == 25
        changed = [y + 1e-6, y * (1 + 1e-6)]
    if isinstance(fit, fastoda.LinearFit | fastoda.QuantileFit):
        changed.append(y + 1e-6 * (np.arange(len(y)) == 3))
        swapped = y[[1, 0, *range(2, len(y))]]
        if path.stem == "fit-1-oda_wide":  # which holds nothing that depends on the order
            with pytest.warns(UserWarning, match="same order"):
                quietly(fit.resume, first, swapped)
        else:
            changed.append(swapped)
    for other in changed:
        with pytest.raises(InputError, match="not the data of this fit"):
            fit.resume(first, other)


@pytest.mark.parametrize("name", ["plink", "gwas"])
def test_stored_genetic_fits_open_and_resume(name, tmp_path):
    data, paths = genetic_cases(tmp_path)[name][1][:2], sorted(STORED.glob(f"{name}/*.npz"))
    assert STORED / name / f"{name}-{archive.FORMAT}.npz" in paths
    for fit in map(fastoda.load, paths):
        np.testing.assert_allclose(quietly(fit.resume, *data).pip, fit.pip, 1e-6, 1e-9)
        resumed = quietly(fit.resume, *data, draws=30)
        np.testing.assert_allclose(resumed.draws("coef")[:, :20], fit.draws("coef"), ROUNDING)
        if name == "plink":
            assert fit.summary()["position"].iloc[:2].tolist() == [1000, 1010]
            np.testing.assert_allclose(fit.predict(data[0][:, ::-1]), fit.predict(data[0]))


@pytest.mark.parametrize("path", sorted(STORED.glob("pooled/pooled-*")), ids=lambda path: path.stem)
def test_stored_pooled_fits_open_whole(path):
    case, pooled = CASES["probit"], fastoda.load(path)
    with np.load(path.with_name(f"answers-{path.stem.split('-')[1]}-pooled.npz")) as expected:
        assert_same_answers(answers(pooled, case), dict(expected), ROUNDING)
    assert quietly(pooled.fits[1].resume, *case.data, draws=30).draws("size").shape[1] == 30


def test_each_model_has_a_stored_file_of_each_format():
    for number in range(1, archive.FORMAT + 1):
        kinds = {type(fastoda.load(path)) for path in STORED.glob(f"*/fit-{number}-*.npz")}
        assert kinds >= {
            fastoda.LinearFit,
            fastoda.ProbitFit,
            fastoda.QuantileFit,
            fastoda.FieldFit,
        }


def test_settings_repeat_a_fit_that_had_no_seed():
    fit = fastoda.fit_linear(X, Y, method="oda", inclusion=np.linspace(0, 1, 7), always=[2])
    np.testing.assert_array_equal(fastoda.fit_linear(X, Y, **fit.settings).pip, fit.pip)
    assert fit.settings["always"] == ("x2",)


def test_a_large_fit_is_saved_with_the_predictors_that_it_drew(tmp_path, monkeypatch):
    monkeypatch.setattr(gram_source, "_SAVED_BYTES", 0)
    case = CASES["very wide"]
    fit = case.fit(draws=60)
    loaded = saved_and_loaded(fit, tmp_path)
    assert_same_answers(answers(loaded, case), answers(fit, case), ROUNDING)
    assert (tmp_path / "fit.npz").stat().st_size < VERY_WIDE.X.nbytes
    undrawn = [fit.pip.argmin()]
    with pytest.raises(InputError, match="resume"):
        loaded.model_probability(undrawn)
    restored = quietly(loaded.resume, *case.data)
    assert restored.model_probability(undrawn) == fit.model_probability(undrawn) > 0


def test_a_perfect_fit_keeps_its_model_probabilities(tmp_path):
    y, slab = X[:, :2] @ [1, 2], fastoda.Normal(1e-10)
    fit = fastoda.fit_linear(X, y, slab=slab, seed=1)
    expected = fit.model_probability([0, 1, 2])
    assert saved_and_loaded(fit, tmp_path).model_probability([0, 1, 2]) == pytest.approx(expected)


INDEXES = [
    pd.RangeIndex(1950, 1956, 2, name="year"),
    pd.Index(["a", "b", "é"]),
    pd.Index([1.5, 2, 3], dtype="float32"),
    pd.Index([1, "two", (3, 4)], tupleize_cols=False),
    pd.Index([1, 2, None], dtype="Int64"),
    pd.Index([datetime.date(2000, 1, day) for day in (1, 2, 3)]),
    pd.date_range("2000", periods=3, freq="YS", name="time"),
    pd.date_range("2000-03-25", periods=3, tz="Europe/Oslo"),
    pd.date_range("2000", periods=3, tz=datetime.timezone(datetime.timedelta(hours=2))),
    pd.Index([datetime.time(hour) for hour in (1, 2, 3)]),
    pd.Index([uuid.UUID(int=number) for number in (1, 2, 3)]),
    pd.period_range("1850", periods=3, freq="M"),
    pd.timedelta_range(0, periods=3),
    pd.interval_range(0, 3),
    pd.CategoricalIndex([*"bac"], [*"cba"], ordered=True),
    pd.MultiIndex.from_arrays([[1, 1, 2], [*"aba"]], names=["year", "season"]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_a_fields_pandas_labels_come_back(index, tmp_path):
    basis = pd.DataFrame(X, [f"site {number}" for number in range(40)], [*"abcdefg"])
    fit = quietly(fastoda.fit_field, basis, pd.DataFrame(FIELD, index, basis.index), draws=5)
    loaded = saved_and_loaded(fit, tmp_path)
    pd.testing.assert_frame_equal(loaded.mean, fit.mean)
    pd.testing.assert_frame_equal(loaded.pip, fit.pip)
    assert loaded.to_xarray().equals(fit.to_xarray())


@pytest.mark.parametrize(
    "options",
    [
        {"freq": pd.DateOffset(months=1)},
        {"freq": pd.offsets.CustomBusinessDay(holidays=["2020-01-16"])},
        {"tz": "dateutil/Europe/London", "freq": "100D"},
        {"tz": datetime.timezone(datetime.timedelta(hours=-5), "EDT5")},
    ],
)
def test_times_come_back_though_their_zone_or_frequency_has_no_standard_name(options, tmp_path):
    times = pd.date_range("2020-01-15", periods=3, **options)
    fit = quietly(fastoda.fit_field, X, pd.DataFrame(FIELD, times), draws=5)
    assert list(map(str, saved_and_loaded(fit, tmp_path).mean.index)) == list(map(str, times))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_fields_xarray_labels_come_back(calendar, stacked, tmp_path):
    rng = np.random.default_rng(1)
    coords = {
        "time": xr.date_range("2000", periods=15, freq="MS", calendar=calendar),
        "lat": ("lat", np.float32([0, 5, 10]), {"units": "degrees", "range": np.arange(2)}),
        "lon": [*"abcd"],
        "depth": 2.0,
        "area": (("lat", "lon"), rng.random((3, 4))),
    }
    fields = xr.DataArray(rng.normal(size=(15, 3, 4)), coords, ("time", "lat", "lon"))
    fields = fields.stack(site=("lat", "lon")) if stacked else fields
    basis = fastoda.Basis.from_training(fields[3:], 3)
    fit = quietly(fastoda.fit_field, basis, fields[:3], draws=5, seed=1)
    loaded = saved_and_loaded(fit, tmp_path)
    xr.testing.assert_identical(loaded.mean, fit.mean)
    xr.testing.assert_identical(loaded.mean.coords.to_dataset(), fields[:3].coords.to_dataset())
    np.testing.assert_array_equal(loaded.draws("field"), fit.draws("field"))
    assert quietly(loaded.resume, Y=fields[:3], draws=9).mean.dims == fields.dims


def test_levels_and_labels_of_any_usual_kind_come_back(tmp_path):
    days = pd.Categorical(pd.to_datetime(["2020-01-01", "2021-01-01"] * 20))
    table = pd.DataFrame({"band": pd.cut(X[:, 0], 3), "day": days, 7: X[:, 1]})
    fit = fastoda.fit_probit(table, np.where(Y > 3, b"yes", b"no"), seed=1)
    loaded = saved_and_loaded(fit, tmp_path)
    np.testing.assert_array_equal(loaded.predict(table), fit.predict(table))
    assert loaded.labels == (b"no", b"yes")


@pytest.fixture
def file(tmp_path):
    CASES["oda"].fit(draws=20).save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


def test_a_cut_off_or_damaged_file_is_named(file):
    whole, original = file.read_bytes(), str(fastoda.load(file))
    for length in np.linspace(0, len(whole) - 1, 25, dtype=int):
        file.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"fit\.npz.*cut off or damaged"):
            fastoda.load(file)
    refused = 0
    for place in np.linspace(4, len(whole) - 1, 100, dtype=int):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            assert str(fastoda.load(file)) == original  # a byte of the index that nothing reads
        except InputError:
            refused += 1
    assert refused > 50


def with_header(file, **changes):
    with np.load(file) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes()) | changes
    np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write_text("a,b\n1,2\n"), "not a fit that fastoda saved"),
        (lambda file: file.write_bytes(pickle.dumps({})), "not a fit that fastoda saved"),
        (lambda file: np.savez(file, a=[1]), "not a fit that fastoda saved"),
        (lambda file: np.savez(file, header=[{}]), "not a fit that fastoda saved"),
        (lambda file: zipfile.ZipFile(file, "w").close(), "not a fit that fastoda saved"),
        (lambda file: with_header(file, format=99, version="9.0"), r"newer fastoda \(9.0\)"),
        (lambda file: with_header(file, objects=[{"type": "os.system"}]), "damaged"),
        (lambda file: [file.unlink(), fastoda.run_study(lambda rng: {}, store=file)], "a study"),
    ],
)
def test_a_foreign_or_newer_file_is_named(file, spoil, message):
    spoil(file)
    with pytest.raises(InputError, match=message):
        fastoda.load(file)


def test_a_failed_save_leaves_the_earlier_file(file, monkeypatch):
    before = file.read_bytes()

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        CASES["exact"].fit().save(file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]
    with pytest.raises(FileNotFoundError):
        fastoda.load(file.with_name("absent.npz"))
