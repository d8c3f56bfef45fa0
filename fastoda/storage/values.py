"""Turn values into JSON and arrays, and back, without pickle.

A value that JSON lacks becomes an object whose "type" says how to rebuild it. Users' files hold
these names, so a type may be added but never changed or removed.
"""

import base64
import datetime
import io
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from .claims import read_array
from .labelled import LABELLED_TYPES, describe_labelled
from .layouts import PRIORS, Layout


def _objects(items: list[Any], shape: list[int]) -> NDArray[np.object_]:
    return np.fromiter(items, object, len(items)).reshape(shape)


_TYPES: dict[str, Callable[..., Any]] = {
    "bytes": lambda text: base64.b64decode(text),
    "date": lambda text: datetime.date.fromisoformat(text),
    "datetime": lambda text: datetime.datetime.fromisoformat(text),
    "decimal": lambda text: Decimal(text),
    "float": lambda text: float(text),
    "masked": lambda data, mask: np.ma.MaskedArray(data, mask),
    "objects": _objects,
    "pairs": lambda items: dict(items),
    "scalar": lambda array: array[()],
    "seed": lambda entropy, spawn_key: np.random.SeedSequence(entropy, spawn_key=spawn_key),
    "time": lambda text: datetime.time.fromisoformat(text),
    "timedelta": lambda parts: datetime.timedelta(*parts),
    "tuple": lambda items: tuple(items),
    "uuid": lambda text: UUID(text),
    **LABELLED_TYPES,
}


def _describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return a type of `_TYPES`, and the arguments that rebuild the value."""
    if found := describe_labelled(value):
        return found
    match value:
        case float():
            return "float", {"text": repr(value)}
        case tuple():
            return "tuple", {"items": list(value)}
        case Mapping():
            return "pairs", {"items": [*map(list, value.items())]}
        case np.ma.MaskedArray():
            return "masked", {"data": value.data, "mask": np.ma.getmaskarray(value)}
        case np.ndarray():
            return "objects", {"items": value.ravel().tolist(), "shape": list(value.shape)}
        case np.datetime64() | np.timedelta64():
            return "scalar", {"array": np.asarray(value)}
        case np.random.SeedSequence():
            return "seed", {"entropy": value.entropy, "spawn_key": list(value.spawn_key)}
        case bytes():
            return "bytes", {"text": base64.b64encode(value).decode()}
        case datetime.date():
            kind = "datetime" if isinstance(value, datetime.datetime) else "date"
            return kind, {"text": value.isoformat()}
        case datetime.time():
            return "time", {"text": value.isoformat()}
        case datetime.timedelta():
            return "timedelta", {"parts": [value.days, value.seconds, value.microseconds]}
        case Decimal() | UUID():
            return "uuid" if isinstance(value, UUID) else "decimal", {"text": str(value)}
    return None


class Codec:
    """Encodes plain values, labels and the classes in `layouts`. Arrays go into the JSON."""

    def __init__(self, layouts: Mapping[str, Layout] = PRIORS) -> None:
        self._layouts = layouts
        self._names = {each.kind: name for name, each in layouts.items()}

    def put_array(self, array: NDArray[Any]) -> str:
        """Return the text that stands for an array."""
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        return base64.b64encode(file.getvalue()).decode()

    def get_array(self, text: str) -> NDArray[Any]:
        """Return the array that some text stands for."""
        octets = base64.b64decode(text)
        return read_array(io.BytesIO(octets), len(octets), "A stored array")

    def encode(self, value: Any) -> Any:
        """Return what `json.dumps` can write, with no NaN or infinity."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
            value = float(value) if value.dtype.kind == "f" else value.item()
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, int | str):  # an enum's member is equal to its plain value
            return int(value) if isinstance(value, int) else "".join(value)
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping) and all(type(key) is str for key in value):
            return {"type": "dict", "items": self.encode_each(value)}
        if isinstance(value, np.ndarray) and not (value.dtype.hasobject or hasattr(value, "mask")):
            return {"type": "array", "data": self.put_array(value)}
        if name := self._names.get(type(value)):
            attributes = self._layouts[name].attributes
            fields = {field: getattr(value, each) for field, each in attributes.items()}
        elif described := _describe(value):
            name, fields = described
        else:
            raise InputError(
                f"A {type(value).__name__} cannot be stored. Use numbers, text, dates, arrays, or "
                "lists and dicts of them."
            )
        return {"type": name, **self.encode_each(fields)}

    def encode_each(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Encode the values of a dict with text keys."""
        return {name: self.encode(value) for name, value in values.items()}

    def decode(self, encoded: Any) -> Any:
        """Undo `encode`. Only the listed types are ever built."""
        if isinstance(encoded, list):
            return [self.decode(item) for item in encoded]
        if not isinstance(encoded, dict):
            return encoded
        name = encoded["type"]
        if name == "array":
            return self.get_array(encoded["data"])
        if name == "dict":
            return self.decode_each(encoded["items"])
        fields = self.decode_each({key: item for key, item in encoded.items() if key != "type"})
        if name in _TYPES:
            return _TYPES[name](**fields)
        return self.rebuild(name, fields)

    def rebuild(self, name: str, fields: dict[str, Any]) -> Any:
        """Make one of our objects from its stored fields."""
        kind, attributes = self._layouts[name]
        values = {attribute: fields[field] for field, attribute in attributes.items()}
        built: Any
        if issubclass(kind, tuple):
            built = kind(**values)
        else:
            built = object.__new__(kind)  # constructors compute; these hold what was computed
            vars(built).update(values)
        if hasattr(built, "_check_loaded"):
            built._check_loaded()
        return built

    def decode_each(self, encoded: Mapping[str, Any]) -> dict[str, Any]:
        """Undo `encode_each`."""
        return {name: self.decode(value) for name, value in encoded.items()}
