"""Compute half of a symmetric matrix, and mirror it."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from ..runtime.workers import in_parallel

BAND = 256  # rows in a task


def fill_symmetric(out: NDArray[Any], count: int, fill_band: Callable[[slice], Any]) -> None:
    """Fill `count` rows, given a function that writes a band of them up to the band's end."""

    def fill(top: int) -> None:
        band = slice(top, min(top + BAND, count))
        fill_band(band)
        for left in range(0, top, BAND):
            out[left : left + BAND, band] = out[band, left : left + BAND].T

    in_parallel(fill, reversed(range(0, count, BAND)))
