"""Decode the values and times of a netCDF variable that was read as it is stored."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError, warn
from ...inputs.containers.foreign import is_xarray
from ...inputs.containers.numbers import numeric_array

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_SINCE = re.compile(r"(?i)\s*(\w+?)s? since (-?\d+)(?:-(\d+))?.*")


def _attribute(variable: Any, name: str) -> Any:
    attributes = getattr(variable, "attrs", None)
    if isinstance(attributes, Mapping):
        return attributes.get(name)
    return getattr(variable, name, None)


def _number(variable: Any, name: str, default: float, argument: str) -> float:
    given = _attribute(variable, name)
    try:
        number = default if given is None else float(np.asarray(given).item())
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number) or (default and not number):
        raise InputError(f"The {name} of {argument} is {given}, which cannot unpack it. Mend it.")
    return number


def unpacked(variable: Any, argument: str) -> NDArray[Any]:
    """Do as `numeric_array` does, and apply any scale and offset that are yet to be applied."""
    values = numeric_array(variable, argument)
    if hasattr(type(variable), "iloc") or all(_attribute(variable, n) is None for n in _PACKING):
        return values
    scale = _number(variable, "scale_factor", 1.0, argument)
    offset = _number(variable, "add_offset", 0.0, argument)
    declared = (_attribute(variable, name) for name in ("_FillValue", "missing_value"))
    fills = [fill for each in declared if each is not None for fill in np.ravel(each)]
    fills = [fill for fill in fills if isinstance(fill, np.number)]
    encoding = variable.encoding if is_xarray(variable) else {}
    stored = np.dtype(encoding.get("dtype", getattr(variable, "dtype", values.dtype)))
    unsigned = "true" in str(_attribute(variable, "_Unsigned")).lower()
    if hasattr(variable, "set_auto_scale") and variable.scale:  # netCDF4 has unpacked it
        for fill in () if variable.mask else fills:  # and then its fill values too
            fill = float(fill) % 256**stored.itemsize if unsigned else float(fill)
            gap = np.abs(values - (fill * scale + offset)) < abs(scale) / 2
            values = np.where(gap & (stored.kind in "iu"), np.nan, values)
        return values
    if getattr(variable, "maskandscale", False) or encoding.keys() & _PACKING[:2]:
        return values  # SciPy or xarray has
    values = values.astype(np.float64)
    # Arithmetic keeps a DataArray's attributes, so they may outlive unpacking by hand.
    as_stored = not is_xarray(variable) or ("dtype" in encoding and stored.kind == "f")
    if not as_stored and (np.modf(values)[0][np.isfinite(values)] != 0).any():
        if (scale, offset) != (1, 0):
            warn(
                f"{argument} has a scale_factor or add_offset, but its values are not whole "
                "numbers, so they are taken to be unpacked already. If they are, drop those "
                "attributes. If not, call xarray.decode_cf first."
            )
        return values
    if unsigned and (values < 0).any():
        kinds = [kind for kind in (stored, *(fill.dtype for fill in fills)) if kind.kind == "i"]
        if not kinds:
            raise InputError(f"{argument} is _Unsigned, but of unknown width. Decode it first.")
        values[values < 0] += 256.0 ** kinds[0].itemsize
        values[np.isin(values, fills)] = np.nan
    return np.asarray(values * scale + offset)


def without_packing(variable: Any) -> dict[str, Any]:
    """Return the attributes that are still true of a variable once it is unpacked."""
    return {name: each for name, each in variable.attrs.items() if name not in _PACKING}


def decoded_times(coord: Any) -> Any:
    """Return an index of the dates of a coordinate in units such as days since 1850, or None."""
    units = None if coord is None else _SINCE.fullmatch(str(coord.attrs.get("units")))
    if units is None or coord.dtype.kind not in "iuf":
        return None
    import pandas as pd
    import xarray as xr

    numbers = unpacked(coord, "The time").ravel()
    if (per_year := {"year": 1, "common_year": 1, "month": 12}.get(units[1].lower())) is not None:
        return pd.Index(int(units[2]) + (int(units[3] or 1) - 1) / 12 + numbers / per_year)
    attributes = {name: coord.attrs[name] for name in ("units", "calendar") if name in coord.attrs}
    try:
        with warnings.catch_warnings():  # of the type that the dates get
            warnings.simplefilter("ignore")
            return xr.decode_cf(xr.Dataset({"time": ("time", numbers, attributes)})).indexes["time"]
    except (ValueError, OverflowError, ImportError):
        warn(f"Times in {units[0]!r} cannot be decoded, so they are read as plain numbers.")
        return None
