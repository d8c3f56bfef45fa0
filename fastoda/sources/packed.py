"""Genotypes in a .bed file, read through a memory map and never unpacked all at once."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..compiler import Bound, IndexMatrix, Indices, Matrix, Vector, padded, zeros
from .source import Source
from .two_bit import (
    DOSAGES,
    GAPS,
    PLANES,
    Calls,
    Counting,
    count_calls,
    count_marker_products,
    multiply_calls,
    multiply_markers,
    read_calls,
    split_left,
    unpack,
)

HEADER_BYTES = 3
_CHUNK_BYTES = 2**28  # read between chances for Ctrl-C
_FEW_VECTORS = 4  # for more, unpacking once and using BLAS is quicker


class BedFile:
    """A mapped file of a known shape. Only its path goes to another process."""

    def __init__(self, path: str, samples: int, markers: int) -> None:
        self.path, self.samples, self.markers = path, samples, markers
        self.stride, self._stamp = -(-samples // 4), self._present_stamp()
        shape = (markers, self.stride)
        self.octets = np.asarray(np.memmap(path, np.uint8, "r", HEADER_BYTES, shape))

    def __reduce__(self) -> tuple[type, tuple[str, int, int]]:
        return BedFile, (self.path, self.samples, self.markers)

    def _present_stamp(self) -> tuple[int, ...]:
        status = os.stat(self.path)
        return status.st_ino, status.st_size, status.st_mtime_ns

    def address(self) -> int:
        """Locate the first marker. Reading a map whose file has shrunk would end the process."""
        stamp = self._present_stamp() if os.path.exists(self.path) else self._stamp
        if stamp[0] == self._stamp[0] and stamp != self._stamp:
            raise InputError(f"{self.path!r} has changed since it was read. Call read_plink again.")
        return int(self.octets.ctypes.data)


class HeldFile:
    """The bytes that a .bed would have, in memory."""

    def __init__(self, octets: NDArray[np.uint8], samples: int) -> None:
        self.octets, self.samples = octets, samples
        self.markers, self.stride = octets.shape

    def address(self) -> int:
        """Locate the first marker."""
        return int(self.octets.ctypes.data)


@dataclass(frozen=True, eq=False)
class PackedCalls:
    """Some of a file's samples and markers, then other columns, as a matrix."""

    file: BedFile | HeldFile
    samples: Indices
    markers: Indices
    covariates: Matrix  # one to a row
    fill: Vector  # what a gap reads as, by marker
    swapped: NDArray[np.bool_] | None = None  # markers that count the other allele, to predict

    ndim, dtype = 2, np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.samples), len(self.markers) + len(self.covariates)

    @property
    def nbytes(self) -> int:
        """The size of these markers in the file."""
        return len(self.markers) * self.file.stride

    def take_rows(self, rows: Any) -> "PackedCalls":
        """Return a view of some rows."""
        return replace(self, samples=self.samples[rows], covariates=self.covariates[:, rows].copy())

    def with_markers(self, markers: Indices) -> "PackedCalls":
        """Return a view of the markers at these places in the file, with their gaps unfilled."""
        return replace(self, markers=markers, fill=np.full(len(markers), np.nan), swapped=None)

    def packed(self) -> "PackedCalls":
        """Return these calls, which compiled code reads as they are."""
        return self

    def for_kernels(self, rows: Any = slice(None), markers: Any = slice(None)) -> Calls:
        """Describe some rows and markers to compiled code."""
        samples = np.ascontiguousarray(self.samples[rows])
        in_order = np.array_equal(samples, np.arange(len(samples)))
        return Calls(
            address=self.file.address(),
            stride=self.file.stride,
            rows=len(samples),
            samples=samples[:0] if in_order else samples,
            markers=np.ascontiguousarray(self.markers[markers]),
            fill=np.ascontiguousarray(self.fill[markers]),
            covariates=self.covariates,
            dosages=DOSAGES,
            gaps=GAPS,
        )

    def __getitem__(self, index: tuple[Any, Any]) -> Matrix:
        rows, columns = index
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        beside = columns >= len(self.markers)
        markers = np.where(beside, 0, columns)
        calls = self.for_kernels(rows, markers)
        block = np.empty((len(columns), calls.rows))
        unpack(calls, block)
        if self.swapped is not None:
            block[self.swapped[markers]] = 2.0 - block[self.swapped[markers]]
        block[beside] = self.covariates[columns[beside] - len(self.markers)][:, rows]
        return block.T

    @cached_property
    def distinct(self) -> bool:
        """Whether no sample is used twice, which counting bits needs."""
        return bool(np.bincount(self.samples).max() <= 1)

    def counting(self, markers: Any = slice(None)) -> Counting:
        """Allocate the work space for counting the bits of some markers."""
        width = padded(-(-self.file.samples // 32))
        used = np.zeros((32 * width, 2), bool)
        used[self.samples, 0] = True
        words = zeros(width, np.int64)
        return Counting(
            calls=self.for_kernels(markers=markers),
            kept=np.packbits(used, bitorder="little").view(np.int64),
            words=words,
            octets=words.view(np.uint8),
            own=zeros((PLANES, width), np.int64),
        )

    def chunks(self, count: int, passes: int = 1) -> Iterator[tuple[int, int]]:
        """Split so many markers into runs that take a moment each."""
        step = _CHUNK_BYTES // (passes * self.file.stride) + 1
        return ((first, min(first + step, count)) for first in range(0, count, step))

    def counts(self) -> IndexMatrix:
        """Count each marker's samples with one copy, two copies and a gap."""
        counts, work = np.empty((3, len(self.markers)), np.int64), self.counting()
        for chunk in self.chunks(len(self.markers)):
            count_calls(work, counts, *chunk)
        return counts


def whole_file(file: BedFile | HeldFile) -> PackedCalls:
    """Return all of a file's calls."""
    samples, markers = np.arange(file.samples), np.arange(file.markers)
    return PackedCalls(
        file, samples, markers, np.empty((0, file.samples)), np.full(file.markers, np.nan)
    )


class PackedSource(Source):
    """`PackedCalls` whose gaps are filled."""

    compact = True
    bit_planes = None  # it has its own

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take such calls."""
        return isinstance(stored, PackedCalls)

    def hooks(self) -> tuple[Bound, Bound]:
        """Read two bits at a time."""
        calls = self.stored.for_kernels()
        return read_calls.bound_to(calls), multiply_calls.bound_to(calls)

    @property
    def _countable(self) -> bool:
        return self.stored.distinct and not self.weighted

    def _moments(self) -> tuple[Vector, Vector]:
        if not self._countable:
            return super()._moments()
        stored, (ones, twos, gaps) = self.stored, self.stored.counts()
        counts, others = np.array([self.rows - ones - twos - gaps, ones, twos]), stored.covariates
        mean, present = stored.fill, counts > 0
        self.lowest[:] = np.append(present.argmax(axis=0), others.min(axis=1))
        self.highest[:] = np.append(2 - present[::-1].argmax(axis=0), others.max(axis=1))
        squares = (counts * (np.arange(3)[:, None] - mean) ** 2).sum(axis=0)
        return np.append(mean, others.mean(axis=1)), np.append(
            squares, self.rows * (others - others[:, :1]).var(axis=1)
        )

    def _unscaled_products(self, vectors: Matrix) -> Matrix:
        stored, result = self.stored, np.empty((len(vectors), self.predictors))
        count = len(stored.markers)
        result[:, count:] = vectors @ (stored.covariates.T - self.centre[count:])
        if len(vectors) > _FEW_VECTORS:
            for start in range(0, count, step := max(2**18 // self.rows, 48)):
                some = slice(start, min(start + step, count))
                result[:, some] = vectors @ self.raw(some)
            return result
        calls = stored.for_kernels()  # with the vector in the file's order, bytes are read whole
        calls.rows, calls.samples = stored.file.samples, stored.samples[:0]
        for vector, out in zip(vectors, result, strict=True):
            spread: Any = np.bincount(stored.samples, vector, calls.rows)
            for chunk in stored.chunks(count):
                multiply_markers(calls, spread, out, *chunk)
        return result

    def _gram_rows(self, columns: Indices) -> Matrix:
        if not self._countable:
            return super()._gram_rows(columns)
        stored, count = self.stored, len(self.stored.markers)
        beside, result = columns >= count, np.zeros((len(columns), self.predictors))
        markers, work = np.where(beside, 0, columns), stored.counting()
        work.left = zeros((PLANES * len(markers), len(work.words)), np.int64)
        work.left_fill = stored.fill[markers]
        split_left(work, markers)
        for chunk in stored.chunks(count, len(markers)):
            count_marker_products(work, result, *chunk)
        self._from_raw_products(result, columns, slice(None))
        if count < self.predictors:
            result[:, count:] = self.dense(columns).T @ self.dense(slice(count, None))
            result[beside] = self.products(self.dense(columns[beside]).T)
        return result
