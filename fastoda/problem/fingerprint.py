"""Recognise the data of a fit without keeping them."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from ..compiler import Matrix, Vector
from ..storage.layouts import stored

_ROUNDING = 1e-10
_RESPONSE_ROUNDING = 1e-12  # of y's typical size; text with 15 digits is a hundred times closer
_RESPONSE_PROBES = 4


@stored("digests figures response earlier")
class Fingerprint(NamedTuple):
    """Digests of what must match exactly, and figures that match up to rounding.

    Figures, unlike a digest, are the same on any processor and however X is stored, take no extra
    pass over a converted copy of it, and show which column differs.
    """

    digests: dict[str, str]  # by what a message calls it
    figures: Matrix  # a column for each of the data's; each figure has a scale of about 1
    response: Vector | None = None  # the figures of a regression's y
    earlier: dict[str, Any] | None = None  # what a file of format 1 has in their place

    def difference(self, other: "Fingerprint") -> str | int | None:
        """Return what differs: its name, a column's position, or None."""
        names = self.digests | other.digests
        unequal = [name for name in names if self.digests.get(name) != other.digests.get(name)]
        # Weights enter every figure, so their digest only names the cause.
        if exact := [name for name in unequal if name != "weights"]:
            return exact[0]
        # A column far from zero loses digits to centring, and one of its figures says how far.
        slack = _ROUNDING + 1e-14 * np.abs(self.figures).max(axis=0)
        close = np.isclose(self.figures, other.figures, _ROUNDING, slack).all(axis=0)
        if not close.all():
            return "weights" if unequal else int(np.argmin(close))
        if self.response is None or other.response is None:
            return None
        if len(self.response) != len(other.response):
            return "y"
        # The figures of any offset follow those of y.
        apart = np.flatnonzero(np.abs(self.response - other.response) > _RESPONSE_ROUNDING)
        return None if not apart.size else "y" if apart[0] <= _RESPONSE_PROBES else "offset"

    def has_other_y(self, other: "Fingerprint") -> bool:
        """Say whether y is known to differ, whatever else does."""
        if self.response is None or other.response is None:
            return False
        own = slice(_RESPONSE_PROBES + 1)
        return bool((np.abs(self.response[own] - other.response[own]) > _RESPONSE_ROUNDING).any())


def response_figures(y: Vector) -> Vector:
    """Summarise a response by figures that any change in a value or in the order moves."""
    sizes = np.abs(y)
    unit = float(np.partition(sizes, 9 * len(y) // 10)[9 * len(y) // 10] or sizes.max() or 1.0)
    # Wild values are compressed, or they would hide a change in the rest.
    compressed = np.sign(y) * (np.log(sizes / 2 + unit / 2) - np.log(unit / 2))
    probes = probe(_RESPONSE_PROBES * len(y)).reshape(_RESPONSE_PROBES, -1)
    return np.append(probes @ compressed / len(y) ** 0.5, np.log(unit))


def digest(content: Any) -> str:
    """Digest some text or numbers."""
    if isinstance(content, str):
        return hashlib.sha256(content.encode(errors="replace")).hexdigest()
    numbers = np.asarray(content, "<f8") + 0.0  # which makes −0 into 0
    return hashlib.sha256(numbers.tobytes()).hexdigest()


def probe(length: int) -> Vector:
    """Return a fixed, irregular vector, whose product with a column changes if any value does."""
    return _SHORT_PROBE[:length].copy() if length <= len(_SHORT_PROBE) else _new_probe(length)


def _new_probe(length: int) -> Vector:
    words = np.arange(1, length + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((words >> np.uint64(11)) * 2.0**-53 - 0.5)


_SHORT_PROBE = _new_probe(2**12)  # every probe starts alike
