"""A reconstruction as an xarray dataset that follows the CF conventions."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...compiler import Indices
from ...runtime.extras import require
from ..sites.cf_coordinates import Names, period_coordinates, site_coordinates
from ..sites.grid import Grid
from ..sites.timeline import Timeline
from .reconstruction import Reconstruction

if TYPE_CHECKING:
    import xarray as xr

_MEANINGS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "lower": "lower bound of the {:g}% interval",
    "upper": "upper bound of the {:g}% interval",
    "ensemble": "posterior draws",
}
_COHERENCE = "Each member is coherent in space, but not from one period to the next."


class _Fit(Protocol):
    """What a dataset needs of a `FieldFit`."""

    converged: bool
    method: str
    version: str
    _settings: dict[str, Any]
    _field: Reconstruction
    _grid: Grid
    _timeline: Timeline
    _counts: Indices


def field_dataset(
    fit: _Fit, periods: Indices, parts: dict[str, NDArray[np.float64]], level: float
) -> "xr.Dataset":
    """Label some of `_MEANINGS`, whose last two dimensions are these periods and the sites."""
    xr, basis, names = require("xarray", "to_dataset"), fit._field.basis, Names()
    member = names.claim("realization")
    grid, named = fit._grid, basis._named_grid
    grid = named if not grid.labelled and named.shape == grid.shape else grid
    places = None if basis._local is None else basis._local.sites.places
    site_dims, shape, coords = site_coordinates(grid, places, names)
    period_dim, times = period_coordinates(fit._timeline, periods, names)
    about = dict(basis._variable)
    stem = about.pop("name", "field")
    subject = about.pop("long_name", about.get("standard_name", stem).replace("_", " "))
    for name, coord in coords.items():
        if "grid_mapping_name" in coord.attrs:
            about["grid_mapping"] = name
    variables = {}
    for part, values in parts.items():
        attrs = about | {"long_name": f"{subject}, {_MEANINGS[part].format(100 * level)}"}
        # A bound is not the quantity itself, and a standard name takes only one modifier.
        standard = attrs.pop("standard_name", "")
        if standard and part in ("mean", "ensemble"):
            attrs["standard_name"] = standard
        elif standard and part == "sd" and " " not in standard:
            attrs["standard_name"] = f"{standard} standard_error"
        dims = (member, period_dim)[-values.ndim + 1 :] + site_dims
        values = values.reshape(*values.shape[:-1], *shape)
        variables[part] = xr.Variable(dims, values, attrs)
    attrs = {"long_name": "number of observations", "units": "1"}
    counts = xr.Variable(period_dim, fit._counts[periods].astype(np.int32), attrs)
    called = {part: names.claim(f"{stem}_{part}") for part in parts}
    variables["mean"].attrs["ancillary_variables"] = " ".join(
        called[part] for part in ("sd", "lower", "upper")
    )
    if "ensemble" in parts:
        variables["ensemble"].attrs["comment"] = _COHERENCE
        attrs = {"standard_name": "realization", "long_name": "ensemble member", "units": "1"}
        times[member] = xr.Variable(member, np.arange(len(parts["ensemble"]), dtype="i4"), attrs)
    data = {called[part]: variables[part] for part in parts} | {names.claim("observations"): counts}
    return xr.Dataset(data, times | coords, _provenance(fit, subject))


def _provenance(fit: _Fit, subject: str) -> dict[str, str]:
    """Return the global attributes, as text: netCDF has no booleans, and no seed's 128 bits."""
    seed = fit._settings["seed"]
    spawned = f", spawn_key={tuple(seed.spawn_key)}" if seed.spawn_key else ""
    return {
        "Conventions": "CF-1.8",
        "title": f"Reconstruction of {subject}",
        "source": f"fastoda {fit.version}",
        "history": f"fastoda.fit_field, by the {fit.method} sampler; FieldFit.to_dataset",
        "seed": f"{np.asarray(seed.entropy).tolist()}{spawned}",
        "converged": str(fit.converged).lower(),
    }
