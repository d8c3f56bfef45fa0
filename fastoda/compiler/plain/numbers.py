"""`math` and the built-ins as compiled code has them: they give NumPy scalars, and never raise."""

import builtins
import math
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special


def _int(value: Any) -> np.int64:
    return np.array(value).astype(np.int64)[()]  # type: ignore[return-value]


def _float(value: Any) -> Any:
    return value if isinstance(value, np.floating) else np.float64(value)  # Numba keeps a float32


def _range(*limits: Any) -> Iterator[np.int64]:
    return map(np.int64, range(*limits))


def _on_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(_float, values))


def _to_integer(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda value: _int(function(value))


_SAME_NAME = (
    "acos acosh asin asinh atan atan2 atanh copysign cos cosh exp exp2 expm1 fabs hypot isfinite "
    "isinf isnan log log10 log1p log2 nextafter pow sin sinh sqrt tan tanh"
)
_FUNCTIONS = {
    **{name: _on_floats(getattr(np, name)) for name in _SAME_NAME.split()},
    **{name: _on_floats(getattr(special, name)) for name in ("erf", "erfc", "gamma")},
    **{name: _to_integer(getattr(np, name)) for name in ("ceil", "floor", "trunc")},
    "lgamma": _on_floats(special.gammaln),
}
_CONSTANTS = {name: np.float64(getattr(math, name)) for name in ("e", "inf", "nan", "pi")}

# By identity, so that they are found under any name.
TWINS: dict[int, Any] = {
    id(math): SimpleNamespace(**_FUNCTIONS, **_CONSTANTS),
    **{id(getattr(math, name)): twin for name, twin in _FUNCTIONS.items()},
    id(builtins.int): _int,
    id(builtins.float): _float,
    id(builtins.range): _range,
    id(builtins.len): lambda values: np.int64(len(values)),
}
