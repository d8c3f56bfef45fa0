"""Recognise the data of a fit without keeping them."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from ..compiler import Matrix, Vector

_ROUNDING = 1e-10


class Fingerprint(NamedTuple):
    """Digests of what must match exactly, and figures for each column that match up to rounding.

    Figures, unlike a digest, take no extra pass over a converted copy of X, are the same however
    X is stored, and show which column differs.
    """

    digests: dict[str, str]  # by what a message calls it
    figures: Matrix  # a column for each of the data's; each figure has a scale of about 1

    def difference(self, other: "Fingerprint") -> str | int | None:
        """Return what differs: a key of `digests`, a column's position, or None."""
        for name, value in self.digests.items():
            if other.digests[name] != value:
                return name
        close = np.isclose(self.figures, other.figures, _ROUNDING, _ROUNDING).all(axis=0)
        return None if close.all() else int(np.argmin(close))


def digest(content: Any) -> str:
    """Digest some text or numbers."""
    if isinstance(content, str):
        return hashlib.sha256(content.encode(errors="replace")).hexdigest()
    numbers = np.asarray(content, "<f8") + 0.0  # which makes −0 into 0
    return hashlib.sha256(numbers.tobytes()).hexdigest()


def probe(length: int) -> Vector:
    """Return a fixed, irregular vector, whose product with a column changes if any value does."""
    words = np.arange(1, length + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((words >> np.uint64(11)) * 2.0**-53 - 0.5)
