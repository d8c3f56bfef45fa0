"""Read the saved state of a run, checking every size and index before a kernel can see it.

That state is what a statistician would write down: models, parameters, generators, running sums
and tuning, under names of its own. Work arrays are rebuilt from it. Saved fits hold those names,
so a change to one needs a new format and a migration.
"""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..kernels.numerics.random import Random
from ..problem.inclusion import Inclusion
from ..storage.packed import Packed, unpack

State = dict[str, Any]

_LARGEST_COUNT = 2**52


def generator_state(rng: Random) -> Indices:
    """Return the four words of an SFC64 stream."""
    return np.array([rng.a, rng.b, rng.c, rng.counter], np.int64)


class Saved:
    """A part of a checkpoint. Each method returns one item, or raises InputError."""

    def __init__(self, state: Any, path: str = "checkpoint") -> None:
        self._state, self._path = state if isinstance(state, Mapping) else {}, path

    def require(self, condition: Any, name: str) -> None:
        """Refuse the item unless the condition holds."""
        if not condition:
            raise InputError(
                f"This fit cannot be resumed: its file is damaged, at {self._path}.{name}. Copy "
                "it again from where it came, or start a new fit."
            )

    def has(self, name: str) -> bool:
        """Say whether an optional item is there."""
        return self._state.get(name) is not None

    def part(self, name: str) -> "Saved":
        """Return a nested part."""
        return Saved(self._state.get(name), f"{self._path}.{name}")

    def parts(self, name: str, count: int | None = None) -> list["Saved"]:
        """Return a list of parts, of this length if one is given."""
        items: Any = self._state.get(name)
        self.require(isinstance(items, list) and count in (None, len(items)), name)
        return [Saved(item, f"{self._path}.{name}[{place}]") for place, item in enumerate(items)]

    def flag(self, name: str) -> bool:
        """Return True or False."""
        self.require(isinstance(self._state.get(name), bool | np.bool_), name)
        return bool(self._state[name])

    def text(self, name: str) -> str:
        """Return a string."""
        self.require(isinstance(self._state.get(name), str), name)
        return str(self._state[name])

    def count(self, name: str, least: int = 0, most: int = _LARGEST_COUNT) -> int:
        """Return a whole number within these bounds."""
        value: Any = self._state.get(name)
        self.require(isinstance(value, Integral) and least <= int(value) <= most, name)
        return int(value)

    def number(self, name: str, least: float = -math.inf, most: float = math.inf) -> float:
        """Return a finite number within these bounds."""
        value: Any = self._state.get(name)
        finite = isinstance(value, Real) and math.isfinite(value)
        self.require(finite and least <= value <= most, name)
        return float(value)

    def positive(self, name: str, most: float = math.inf) -> float:
        """Return a finite number above zero."""
        return self.number(name, math.ulp(0.0), most)

    def _array(self, name: str, shape: tuple[int | None, ...], kinds: str) -> NDArray[Any]:
        array: Any = self._state.get(name)
        self.require(isinstance(array, np.ndarray | Packed), name)
        self.require(len(array.shape) == len(shape), name)
        for wanted, length in zip(shape, array.shape, strict=True):
            self.require(wanted in (None, length), name)
        if isinstance(array, Packed):
            try:
                array = unpack(array)
            except (ValueError, TypeError, AttributeError, MemoryError):
                self.require(False, name)
        self.require(array.dtype.kind in kinds, name)
        return np.asarray(array)

    def array(
        self, name: str, *shape: int | None, least: float = -math.inf, most: float = math.inf
    ) -> NDArray[Any]:
        """Return finite numbers within these bounds. A length of None may be anything."""
        array = self._array(name, shape, "biuf")
        self.require((np.isfinite(array) & (array >= least) & (array <= most)).all(), name)
        return array

    def log_odds(self, name: str, *shape: int | None) -> NDArray[Any]:
        """Return numbers that may be infinite."""
        array = self._array(name, shape, "f")
        self.require(not np.isnan(array).any(), name)
        return array

    def counts(self, name: str, *shape: int | None, least: int = 0, most: int) -> Indices:
        """Return whole numbers within these bounds."""
        array = self._array(name, shape, "iu")
        self.require(((array >= least) & (array <= most)).all(), name)
        return array.astype(np.int64)

    def predictors(self, name: str, inclusion: Inclusion, *, model: bool = False) -> Indices:
        """Return distinct predictors that can be in; a `model` has all those that must be."""
        chosen = self.counts(name, None, most=len(inclusion.log_odds) - 1)
        self.require(len(np.unique(chosen)) == len(chosen), name)
        forced = np.count_nonzero(np.isin(chosen, inclusion.forced))
        self.require(forced + np.isin(chosen, inclusion.free).sum() == len(chosen), name)
        self.require(not model or forced == len(inclusion.forced), name)
        return chosen

    def generator(self, name: str = "generator") -> Random:
        """Return a stream."""
        a, b, c, counter = self.counts(name, 4, least=-(2**63), most=2**63 - 1).tolist()
        return Random(a=a, b=b, c=c, counter=counter)

    def model(self, inclusion: Inclusion) -> tuple[Indices, Vector]:
        """Return the predictors that are in, and their precisions."""
        model = self.predictors("model", inclusion, model=True)
        return model, self.array("precisions", len(model), least=0.0).astype(np.float64)
