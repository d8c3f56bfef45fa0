"""Gram entries by counting bits, for columns of two values or of three that are evenly spaced.

Fingerprints and genotypes are such, whatever type they are stored in. A column is then a + b·t with
t in {0, 1} or {−1, 0, 1}, and one word holds 64 rows of |t| or of its sign.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import (
    LANES,
    Bound,
    IndexMatrix,
    Indices,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    convert,
    count_bits,
    entry,
    filled,
    hook,
    load,
    padded,
    store,
    total,
    zeros,
)
from ..runtime.watch import check
from ..runtime.workers import in_parallel
from .symmetric import fill_symmetric

_TILE_WORDS = 2**11  # of each plane, which stay in cache while all the rows pass over them
_PAIR_LANES = 4
_SAMPLED = 16  # columns, which rule most designs out
_CHUNK_ENTRIES = 2**18  # in a task


class Planes(Struct):
    """Some columns. Entry (i, j) is slope_i slope_j Σt_i t_j + level_i total_j + sum_i level_j."""

    nonzero: IndexMatrix  # a row to a word, and a column to a predictor
    negative: IndexMatrix  # empty if no column has three values
    slope: Vector  # b, for the unit column
    level: Vector  # a
    sums: Vector  # b Σt
    total: Vector  # of the unit column


class Entries(Struct):
    """Where to write, in one precision or the other. Rows are padded."""

    double: Matrix
    single: Matrix32


@entry
def count_products(
    left: Planes, first: int, stop: int, right: Planes, width: int, out: Entries
) -> None:
    """Write the Gram rows of the left columns first … stop with the first `width` on the right."""
    words = right.nonzero.shape[0]
    tile = (_TILE_WORDS // words + LANES) & -LANES
    for start in range(0, width, tile):
        for row in range(first, stop):
            for at in range(start, start + tile if start + tile < width else width, LANES):
                count = opposed = filled(0, np.int64, LANES)
                for word in range(words):
                    both = load(right.nonzero, (word, at), LANES) & left.nonzero[word, row]
                    count += count_bits(both)
                    if right.negative.shape[0]:
                        signs = load(right.negative, (word, at), LANES) ^ left.negative[word, row]
                        opposed += count_bits(both & signs)
                value = convert(count - (opposed << 1), np.float64)
                value = value * (left.slope[row] * load(right.slope, at, LANES))
                value += left.level[row] * load(right.total, at, LANES)
                value += left.sums[row] * load(right.level, at, LANES)
                if out.single.shape[0]:
                    store(out.single, (row, at), convert(value, np.float32))
                else:
                    store(out.double, (row, at), value)


class Records(Struct):
    """All the columns again, a row to each, for reading two at a time."""

    words: IndexMatrix  # those of `nonzero` and then of `negative`, each in whole vectors
    factors: Matrix  # slope, level, sums and total


@hook
def _pair_product(records: Records, one: int, other: int) -> float:
    words, half = records.words, records.words.shape[1] // 2
    count = filled(0, np.int64, _PAIR_LANES)
    for at in range(0, half, _PAIR_LANES):
        both = load(words, (one, at), _PAIR_LANES) & load(words, (other, at), _PAIR_LANES)
        signs = load(words, (one, half + at), _PAIR_LANES) ^ load(
            words, (other, half + at), _PAIR_LANES
        )
        count += count_bits(both) - (count_bits(both & signs) << 1)
    left, right = records.factors[one], records.factors[other]
    return (
        total(convert(count, np.float64)) * (left[0] * right[0])
        + left[1] * right[3]
        + left[2] * right[1]
    )


class BitPlanes:
    """All the columns of an unweighted design."""

    def __init__(self, planes: list[IndexMatrix], factors: Matrix) -> None:
        self._planes, self._factors = planes, factors
        self._all = self._describe(slice(None))

    def _describe(self, columns: Indices | slice) -> Planes:
        count = self._factors[0, columns].size
        factors = zeros((4, padded(count)))
        factors[:, :count] = self._factors[:, columns]
        planes = Planes(slope=factors[0], level=factors[1], sums=factors[2], total=factors[3])
        for name, plane in zip(("nonzero", "negative"), self._planes, strict=False):
            # The extra vector keeps the words of a column off the same cache sets.
            words = zeros((len(plane), padded(count) + 8), np.int64)
            words[:, :count] = plane[:, columns]
            setattr(planes, name, words)
        return planes

    @cached_property
    def pair_product(self) -> Bound:
        """The hook that gives one Gram entry."""
        length, count = self._planes[0].shape
        words = zeros((count, 2, length + -length % _PAIR_LANES), np.int64)
        for part, plane in enumerate(self._planes):
            words[:, part, :length] = plane.T
        records = Records(words=words.reshape(count, -1), factors=self._factors.T.copy())
        return _pair_product.bound_to(records)

    def __reduce__(self) -> tuple[type, tuple[list[IndexMatrix], Matrix]]:
        return BitPlanes, (self._planes, self._factors)

    def indicators(self, columns: Indices) -> tuple[IndexMatrix, NDArray[np.bool_]]:
        """Return a row of bits for each column, and whether it has two values, the higher there."""
        nonzero, *negative = (plane[:, columns].T.copy() for plane in self._planes)
        binary = ~negative[0].any(axis=1) if negative else np.ones(len(columns), bool)
        return nonzero, np.asarray(binary)

    def fill_rows(self, out: Matrix, rows: Indices) -> None:
        """Write whole Gram rows to `out`, whose rows are padded."""
        left, entries, width = self._describe(rows), Entries(double=out), out.shape[1]
        step = _CHUNK_ENTRIES // width + 1
        in_parallel(
            lambda first: count_products(
                left, first, min(first + step, len(rows)), self._all, width, entries
            ),
            range(0, len(rows), step),
        )

    def fill_gram(self, out: NDArray[Any], columns: Indices | slice) -> None:
        """Write some columns' Gram matrix to the first rows of `out`, in either precision."""
        whole = isinstance(columns, slice) and columns == slice(None)
        planes = self._all if whole else self._describe(columns)
        entries = Entries(single=out) if out.dtype == np.float32 else Entries(double=out)
        fill_symmetric(
            out,
            self._factors[0, columns].size,
            lambda band: count_products(planes, band.start, band.stop, planes, band.stop, entries),
        )


def _packed(mask: NDArray[np.bool_]) -> IndexMatrix:
    """Turn rows × columns into words × columns."""
    octets = np.zeros((mask.shape[1], -(-len(mask) // 64) * 8), np.uint8)
    octets[:, : -(-len(mask) // 8)] = np.packbits(np.ascontiguousarray(mask.T), axis=1)
    return octets.view(np.int64).T


def _count(plane: IndexMatrix) -> Indices:
    return np.asarray(np.bitwise_count(plane.view(np.uint64)).sum(axis=0, dtype=np.int64))


def find_bit_planes(
    raw: Callable[[slice], NDArray[Any]], rows: int, ends: Matrix, centre: Vector, scale: Vector
) -> BitPlanes | None:
    """Pack the columns that `raw` reads, given their least and greatest values; or return None."""
    count, (lowest, highest) = len(centre), ends
    nonzero, negative = np.empty((2, -(-rows // 64), count), np.int64)
    three, start = np.empty(count, bool), 0
    while start < count:
        check()
        some = slice(start, start + (max(2**19 // rows, 256) if start else _SAMPLED))
        values, start = raw(some), some.stop
        low, high = (_packed(values == end[some].astype(values.dtype)) for end in ends)
        inner = rows - _count(low | high)
        if (
            inner.any()
            and (
                np.count_nonzero(values == (lowest[some] + highest[some]) / 2, axis=0) < inner
            ).any()
        ):
            return None
        three[some] = inner > 0
        nonzero[:, some], negative[:, some] = high | low * three[some], low * three[some]
    slope = scale * (highest - lowest) / (1 + three)
    level = scale * (lowest - centre) + slope * three
    signed = [_count(plane) for plane in (nonzero, negative)]
    sums = slope * (signed[0] - 2 * signed[1])
    factors = np.array([slope, level, sums, sums + rows * level])
    return BitPlanes([nonzero, negative] if three.any() else [nonzero], factors)
