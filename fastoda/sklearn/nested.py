"""The fields of priors as nested parameters, such as `slab__precision__rate`."""

from collections import defaultdict
from dataclasses import fields, is_dataclass, replace
from typing import Any

from ..base.arguments import listing
from ..base.errors import InputError


def _fields(prior: Any) -> dict[str, Any]:
    if not is_dataclass(prior) or isinstance(prior, type):
        return {}
    return {field.name: getattr(prior, field.name) for field in fields(prior) if field.init}


def nested_values(prior: Any, path: str) -> dict[str, Any]:
    """Return the fields of a prior, and of the priors in it, by their paths."""
    found = {}
    for name, value in _fields(prior).items():
        found[f"{path}__{name}"] = value
        found |= nested_values(value, f"{path}__{name}")
    return found


def by_head(changes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Separate the values with plain names from those with paths, grouped by their first part."""
    plain = {}
    nested: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in changes.items():
        head, separator, rest = key.partition("__")
        if separator:
            nested[head][rest] = value
        else:
            plain[key] = value
    return plain, nested


def changed(prior: Any, path: str, changes: dict[str, Any]) -> Any:
    """Return a new prior with other values. The old one is frozen, and may be shared."""
    own = _fields(prior)
    for key in changes:
        if key.partition("__")[0] not in own:
            remedy = f"It has {listing(own)}." if own else f"Set {path} to a prior first."
            raise InputError(f"Invalid parameter '{path}__{key}': {path} is {prior!r}. {remedy}")
    plain, nested = by_head(changes)
    for name, inner in nested.items():
        plain[name] = changed(plain.get(name, own[name]), f"{path}__{name}", inner)
    return replace(prior, **plain)
