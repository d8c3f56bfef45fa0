"""Kernels on PLINK's genotypes, as they lie in the file.

A byte holds four calls, from its low bits up: 00 is two copies of the first allele, 01 is a gap, 10
is one copy and 11 is none. Products with a vector look each byte up, and products of two markers
count bits.
"""

import numpy as np

from ..compiler import (
    LANES,
    Bytes,
    IndexMatrix,
    Indices,
    Matrix,
    Struct,
    Vector,
    array_at,
    convert,
    count_bits,
    entry,
    filled,
    hook,
    inline,
    kernel,
    load,
    store,
    total,
    where,
)
from ..kernels.model.columns import Staging

_CODES = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
DOSAGES, GAPS = np.array([2.0, 0.0, 1.0, 0.0])[_CODES], (_CODES == 1) * 1.0  # by byte and call
_LOW_BITS = 0x5555555555555555
PLANES = 3


class Calls(Struct):
    """Some samples and markers of a file, and any other columns after them."""

    address: int  # of the file's first marker
    stride: int  # bytes for each marker
    rows: int
    samples: Indices  # each row's place in the file; empty if that is its number
    markers: Indices
    fill: Vector  # what a gap reads as, by marker
    covariates: Matrix  # one to a row
    dosages: Matrix
    gaps: Matrix


@kernel
def _read_column(calls: Calls, column: int, out: Vector) -> None:
    if column >= calls.markers.shape[0]:
        for row in range(calls.rows):
            out[row] = calls.covariates[column - calls.markers.shape[0], row]
        return
    octets = array_at(calls.address + calls.markers[column] * calls.stride, np.uint8, calls.stride)
    fill, samples, dosages, gaps = calls.fill[column], calls.samples, calls.dosages, calls.gaps
    whole = 0 if samples.shape[0] else calls.rows & -4
    for at in range(0, whole, 4):
        octet = int(octets[at >> 2])
        store(out, at, where(load(gaps, (octet, 0), 4) > 0.0, fill, load(dosages, (octet, 0), 4)))
    for row in range(whole, calls.rows):
        sample = samples[row] if samples.shape[0] else row
        octet = int(octets[sample >> 2])
        out[row] = fill if gaps[octet, sample & 3] > 0.0 else dosages[octet, sample & 3]


@kernel
def _product(calls: Calls, column: int, vector: Vector) -> float:
    result = missed = 0.0
    if column >= calls.markers.shape[0]:
        values = calls.covariates[column - calls.markers.shape[0]]
        for row in range(calls.rows):
            result += values[row] * vector[row]
        return result
    octets = array_at(calls.address + calls.markers[column] * calls.stride, np.uint8, calls.stride)
    samples, dosages, gaps = calls.samples, calls.dosages, calls.gaps
    whole = 0 if samples.shape[0] else calls.rows & -8
    first = second = first_missed = second_missed = filled(0.0, np.float64, 4)
    for at in range(0, whole, 8):
        one, two = int(octets[at >> 2]), int(octets[(at >> 2) + 1])
        early, late = load(vector, at, 4), load(vector, at + 4, 4)
        first += load(dosages, (one, 0), 4) * early
        second += load(dosages, (two, 0), 4) * late
        first_missed += load(gaps, (one, 0), 4) * early
        second_missed += load(gaps, (two, 0), 4) * late
    for row in range(whole, calls.rows):
        sample = samples[row] if samples.shape[0] else row
        octet = int(octets[sample >> 2])
        result += dosages[octet, sample & 3] * vector[row]
        missed += gaps[octet, sample & 3] * vector[row]
    missed += total(first_missed + second_missed)
    return result + total(first + second) + calls.fill[column] * missed


@hook
def read_calls(calls: Calls, column: int, out: Vector) -> None:
    """Write one column."""
    _read_column(calls, column, out)


@hook
def multiply_calls(
    calls: Calls, column: int, centre: float, vector: Vector, staging: Staging, place: int
) -> float:
    """Multiply one column by a vector, which sums to zero if the column is centred."""
    return _product(calls, column, vector)


@entry
def unpack(calls: Calls, out: Matrix) -> None:
    """Write each marker to a row."""
    for column in range(out.shape[0]):
        _read_column(calls, column, out[column])


@entry
def multiply_markers(calls: Calls, vector: Vector, out: Vector, first: int, stop: int) -> None:
    """Multiply these markers by a vector."""
    for column in range(first, stop):
        out[column] = _product(calls, column, vector)


class Counting(Struct):
    """Markers as planes of bits, with two bits to a sample.

    The first plane has as many bits set as the sample has copies, the second is the same with each
    pair exchanged, and the third has both set at a gap.
    """

    calls: Calls
    kept: Indices  # the low bit of each sample that is used
    words: Indices  # a copy of one marker
    octets: Bytes  # the same memory
    own: IndexMatrix  # its planes
    left: IndexMatrix  # the planes of the markers whose Gram rows are wanted, in turn
    left_fill: Vector


@kernel
def _split(work: Counting, column: int, planes: IndexMatrix) -> None:
    calls, copy = work.calls, work.octets
    octets = array_at(calls.address + calls.markers[column] * calls.stride, np.uint8, calls.stride)
    for at in range(0, calls.stride & -32, 32):
        store(copy, at, load(octets, at, 32))
    for at in range(calls.stride & -32, calls.stride):
        copy[at] = octets[at]
    for at in range(0, work.words.shape[0], LANES):
        word, kept = load(work.words, at, LANES), load(work.kept, at, LANES)
        some, even = (word ^ -1) & kept, ((word >> 1) ^ -1) & kept
        both, gap = some & even, word & even
        store(planes, (0, at), some ^ (both << 1))
        store(planes, (1, at), both ^ (some << 1))
        store(planes, (2, at), gap ^ (gap << 1))


@inline
def _count(plane: Indices, mask: int) -> int:
    counts = filled(0, np.int64, LANES)
    for at in range(0, plane.shape[0], LANES):
        counts += count_bits(load(plane, at, LANES) & mask)
    return int(total(convert(counts, np.float64)))


@entry
def count_calls(work: Counting, out: IndexMatrix, first: int, stop: int) -> None:
    """Count these markers' samples that have one copy, two copies and a gap."""
    for column in range(first, stop):
        _split(work, column, work.own)
        out[1, column] = _count(work.own[1], _LOW_BITS)
        out[0, column] = _count(work.own[0], _LOW_BITS) - out[1, column]
        out[2, column] = _count(work.own[2], _LOW_BITS)


@entry
def split_left(work: Counting, columns: Indices) -> None:
    """Set `left` to the planes of these markers."""
    for row in range(columns.shape[0]):
        _split(work, columns[row], work.left[PLANES * row :])


@entry
def count_marker_products(work: Counting, out: Matrix, first: int, stop: int) -> None:
    """Write the products of the left markers with these, gaps filled and nothing centred."""
    own, left = work.own, work.left
    for column in range(first, stop):
        _split(work, column, own)
        fill = work.calls.fill[column]
        for row in range(out.shape[0]):
            called = left_gap = right_gap = both_gaps = filled(0, np.int64, LANES)
            for at in range(0, own.shape[1], LANES):
                copies, gap = load(own, (0, at), LANES), load(own, (2, at), LANES)
                its_copies = load(left, (PLANES * row, at), LANES)
                its_gap = load(left, (PLANES * row + 2, at), LANES)
                called += count_bits(copies & its_copies)
                called += count_bits(copies & load(left, (PLANES * row + 1, at), LANES))
                left_gap += count_bits(copies & its_gap)
                right_gap += count_bits(gap & its_copies)
                both_gaps += count_bits(gap & its_gap)
            by_fill = convert(left_gap, np.float64) + (0.5 * fill) * convert(both_gaps, np.float64)
            value = convert(called, np.float64) + fill * convert(right_gap, np.float64)
            out[row, column] = total(value + work.left_fill[row] * by_fill)
