"""Keep the gaps that a container marks, which `numpy.asarray` would turn into values."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError

_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
_PLAIN = (int, float, complex, str, bytes, np.generic, type(None))


def with_gaps(values: Any) -> Any:
    """Put NaN, or None among text, where a mask or a declared fill value marks a gap.

    Arrays and what wraps them come back as plain arrays, uncopied if they have no gap. Lists stay
    lists, so that their items keep their types, and anything else is left as it is.
    """
    kind = type(values)
    if kind is np.ndarray or isinstance(values, _PLAIN):
        return values
    if isinstance(values, np.ndarray):
        return _filled(np.asarray(values), _own_mask(values))
    if hasattr(kind, "iloc") or isinstance(values, Mapping):
        return values
    if hasattr(kind, "__array__") or (hasattr(kind, "__getitem__") and hasattr(values, "shape")):
        try:
            return _from_wrapper(values)
        except (TypeError, ValueError) as error:
            raise InputError(f"A {kind.__name__} cannot be read as an array: {error}") from None
    if isinstance(values, Sequence) and not isinstance(values, list | tuple | memoryview):
        return values if _all_plain(values) else with_gaps(list(values))
    if isinstance(values, list | tuple):
        return values if _all_plain(values) else [_item(each) for each in values]
    if hasattr(kind, "__getitem__") and hasattr(kind, "__len__"):
        return [_item(values[row]) for row in range(len(values))]
    return values


def _all_plain(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))
    if kinds <= {list, tuple}:
        kinds = set(map(type, chain.from_iterable(items)))
    return all(kind is np.ndarray or issubclass(kind, _PLAIN) for kind in kinds)


def _item(value: Any) -> Any:
    value = with_gaps(value)
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _own_mask(values: Any) -> Any:
    mask = getattr(values, "mask", None)
    return mask if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool else np.False_


def _from_wrapper(wrapper: Any) -> Any:
    if hasattr(wrapper, "nnz"):  # a sparse matrix
        return wrapper
    if isinstance(getattr(wrapper, "_meta", None), np.ma.MaskedArray):
        array = wrapper.compute()  # dask's own conversion drops the mask
    elif hasattr(type(wrapper), "__array__") and not _slices_are_masked(wrapper):
        array = np.asanyarray(wrapper)
    else:
        try:
            array = np.asanyarray(wrapper[:])
        except (TypeError, LookupError):  # it takes one row at a time
            array = np.asarray([_item(wrapper[row]) for row in range(wrapper.shape[0])])
    if isinstance(array, np.ma.MaskedArray):
        return with_gaps(array)
    array = np.asarray(array)
    mask = _own_mask(wrapper)
    mask = mask if mask.shape == array.shape else np.False_
    for fill in _declared_fills(wrapper):
        mask = mask | _equal_to(array, fill)
    return _filled(array, mask)


def _slices_are_masked(wrapper: Any) -> bool:
    try:
        return isinstance(wrapper[:1], np.ma.MaskedArray)
    except (TypeError, LookupError, ValueError):
        return False


def _declared_fills(wrapper: Any) -> list[Any]:
    """List the fill values of a variable that was read without decoding."""
    attributes = getattr(wrapper, "attrs", None)
    found = [
        attributes.get(name) if isinstance(attributes, Mapping) else getattr(wrapper, name, None)
        for name in _FILL_ATTRIBUTES
    ]
    return [fill for each in found if each is not None for fill in np.ravel(each).tolist()]


def _equal_to(array: NDArray[Any], fill: Any) -> Any:
    if array.dtype.kind not in "iuf":
        return array == fill if array.dtype.kind in "OSU" else np.False_
    try:
        number = float(fill)
    except (TypeError, ValueError):
        return np.False_
    if array.dtype.kind != "f":
        return array == number
    # The attribute and the values need not have been stored in one precision.
    with np.errstate(over="ignore"):
        return (array == number) | (array == np.float32(number))


def _filled(array: NDArray[Any], mask: Any) -> NDArray[Any]:
    if not mask.any():
        return array
    numeric = array.dtype.kind in "biufc"
    if array.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", array.dtype), array)
    filled = array.astype(np.result_type(array.dtype, np.float64) if numeric else object)
    filled[mask] = np.nan if numeric else None
    return filled
