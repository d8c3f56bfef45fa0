"""A small simulated field in several containers, for the tests of how fields are read."""

import numpy as np
import pandas as pd
import xarray as xr

import fastoda
from tests.harness import quietly

LAT, LON = np.arange(6) * 10.1, np.arange(6) * 60.1  # square, so that no shape gives a slip away
NAMES = [f"Zürich {number}" for number in range(36)]
_rng = np.random.default_rng(0)
_fields = 15 + np.tensordot(_rng.normal(size=(44, 3)), _rng.normal(size=(3, 6, 6)), 1)
_fields += 0.2 * _rng.normal(size=_fields.shape)
TRAINING = _fields[:40]
SEEN = np.where(_rng.random((4, 6, 6)) < 0.5, _fields[40:], np.nan)


def gridded(values):
    return xr.DataArray(values, {"time": 1900 + np.arange(len(values)), "lat": LAT, "lon": LON})


def stations(values):
    return gridded(values).stack(station=["lat", "lon"]).reset_index("station")


def curvilinear(values):
    lat, lon = LAT[:, None] + LON / 70, LON + LAT[:, None] / 7
    coords = {"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
    return xr.DataArray(values, coords, ("time", "y", "x"))


def long(array):
    sizes = dict(array.sizes)
    rows = {
        name: array[name].variable.to_base_variable().set_dims(sizes).values.ravel()
        for name in ("time", *array.coords)
    }
    rows["value"] = array.values.ravel()
    rows = {
        name: each.astype(float) if each.dtype.kind == "f" else each for name, each in rows.items()
    }
    return pd.DataFrame(rows).dropna()


def run(training, Y, **options):
    basis = training
    if not isinstance(basis, fastoda.Basis):
        basis = fastoda.Basis.from_training(training, 3, **options)
    return quietly(fastoda.fit_field, basis, Y, draws=10, warmup=0, seed=1, threads=1)


def assert_same(fit, expected):
    for name in ("mean", "sd"):
        found, wanted = (np.ravel(getattr(each, name)) for each in (fit, expected))
        np.testing.assert_allclose(found, wanted, atol=1e-5)
