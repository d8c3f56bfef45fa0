"""Checks of single arguments, shared by priors, models and results."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError

Seed = int | np.random.SeedSequence | np.random.Generator | None


def positive(value: Any, name: str) -> float:
    """Return a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def fraction(value: Any, name: str, example: float = 0.9) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{name} must be strictly between 0 and 1, such as {example:g}, not {value!r}."
        )
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return an integer that is at least `least`; 1e4 counts as one."""
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(value: Any, name: str, options: tuple[str, ...]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def read_seed(seed: Any) -> np.random.SeedSequence:
    """Return the entropy for a run. A Generator is advanced, so its next run differs."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**32, size=4).tolist())
    if seed is None or (isinstance(seed, int | np.integer) and seed >= 0):
        return np.random.SeedSequence(None if seed is None else int(seed))
    raise InputError(
        f"seed must be a non-negative integer, a SeedSequence or a Generator, not {seed!r}."
    )


def generator(seed: Any, purpose: int) -> np.random.Generator:
    """Return a Generator itself, or else make one that differs by `purpose`.

    So one integer can seed a design, its noise and a fit, without making them alike.
    """
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(derive_seed(read_seed(seed), 2**31, purpose))


def derive_seed(seed: np.random.SeedSequence, *purpose: int) -> np.random.SeedSequence:
    """Return an independent seed, leaving the given one as it was."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *purpose))


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Name the first few items, for a message."""
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
