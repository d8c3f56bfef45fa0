"""The settings of a study, and the random stream of each trial.

Stores and published results rest on `setting_key` and `stream`, so neither may ever change.
"""

import dataclasses
import enum
import hashlib
import inspect
import itertools
import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arguments import derive_seed, listing
from ..base.errors import InputError
from ..base.limits import SETTINGS, TRIALS
from ..runtime.memory import require_memory
from ..storage.layouts import PRIORS

Grid = Mapping[str, Any] | Sequence[Mapping[str, Any]]
Setting = dict[str, Any]

_TRIAL_BYTES = 500  # the least that its task and its row take


def read_grid(grid: Grid | None, replicates: int = 1) -> dict[str, Setting]:
    """Return every setting by its key, in order, with the last name varying fastest."""
    grids = [grid or {}] if grid is None or isinstance(grid, Mapping) else grid
    if not isinstance(grids, Sequence) or not all(isinstance(each, Mapping) for each in grids):
        raise InputError(
            "grid must be a dict such as {'n': [50, 100], 'p': [10, 1000]}, or a list of them, "
            f"not {grid!r}."
        )
    settings: dict[str, Setting] = {}
    axes = [{name: _listed(name, given) for name, given in each.items()} for each in grids]
    count = sum(math.prod(map(len, each.values())) for each in axes)
    SETTINGS.check(count, "grid")
    TRIALS.check(trials := count * replicates, "grid times replicates")
    require_memory(_TRIAL_BYTES * trials, f"A study of {trials:,} trials", TRIALS.remedy)
    for each in axes:
        for values in itertools.product(*(_values(name, each[name]) for name in each)):
            setting = dict(zip(each, values, strict=True))
            known = settings.setdefault(setting_key(setting), setting)
            if any(callable(value) and value is not known[name] for name, value in setting.items()):
                raise InputError(f"Two functions in grid have one name, in {setting}. Rename one.")
    if not settings:
        raise InputError("grid is an empty list. Give at least one dict of settings.")
    return settings


def _listed(name: Any, given: Any) -> Collection[Any]:
    if not isinstance(name, str):
        raise InputError(f"The names in grid are the trial's arguments, so {name!r} must be text.")
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    if several and getattr(given, "ndim", 1) > 1:
        raise InputError(f"grid[{name!r}] is a matrix. Pass data as shared={{{name!r}: ...}}.")
    values = [*itertools.islice(given, SETTINGS.most + 1)] if several else [given]
    SETTINGS.check(len(values), f"grid[{name!r}]", at_least=True)
    if not values:
        raise InputError(f"grid[{name!r}] is empty. Give at least one value.")
    return given if isinstance(given, set) else values


def _values(name: str, given: Collection[Any]) -> list[Any]:
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    by_key: dict[str, Any] = {}
    for value in values:
        if (key := setting_key({name: value})) in by_key:
            raise InputError(f"grid[{name!r}] has {listing([value])} more than once.")
        by_key[key] = value
    return [by_key[key] for key in sorted(by_key)] if isinstance(given, set) else values


def setting_key(setting: Setting) -> str:
    """Write a setting as JSON, the same whatever the order of its names or its number types."""
    canonical = {name: _canonical(value, name) for name, value in setting.items()}
    return json.dumps(canonical, sort_keys=True, separators=(",", ":"))


def _canonical(value: Any, name: str) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return {"@" + type(value).__qualname__: value.name}
    if isinstance(value, float) and not np.isfinite(value):
        return {"@float": str(value)}
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, range) and value[SETTINGS.most :]:
        raise SETTINGS.error(f"A range in grid[{name!r}]")
    if isinstance(value, list | tuple | range):
        return [_canonical(item, name) for item in value]
    if isinstance(value, Mapping):
        return {
            key if isinstance(key, str) else f"@{key}": _canonical(item, name)
            for key, item in value.items()
        }
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        # Our priors go by their stored fields, so that a new field need not change a key.
        kind, ours = type(value).__qualname__, PRIORS.get(type(value).__qualname__)
        fields = {field.name: field.name for field in dataclasses.fields(value)}
        own = ours.attributes if ours and ours.kind is type(value) else fields
        return {f"@{kind}": {field: _canonical(getattr(value, own[field]), name) for field in own}}
    # Two lambdas or closures can share a name, and would then share their rows.
    named = inspect.isclass(value) or (inspect.isroutine(value) and not inspect.ismethod(value))
    if named and "<" not in value.__qualname__:
        return {"@function": value.__qualname__}
    raise InputError(
        f"grid[{name!r}] holds a {type(value).__name__}, which has no lasting name to tell its "
        "rows by. Put names in the grid, and look them up in the trial; pass data with shared=."
    )


def stream(seed: np.random.SeedSequence, key: str, replicate: int) -> np.random.Generator:
    """Make the generator of one trial."""
    words = np.frombuffer(hashlib.sha256(key.encode()).digest()[:16], "<u4").tolist()
    return np.random.Generator(np.random.PCG64(derive_seed(seed, *words, replicate)))
