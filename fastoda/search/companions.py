"""Regressors that a table's layout suggests, where no correlation would.

Shares of a whole, or the indicators of a factor, can add up to nearly a constant while each pair is
hardly correlated. They usually stand side by side, and indicators also exclude each other.
"""

import numpy as np

from ..compiler import IndexMatrix, Indices
from ..kernels.search.exclusive import MOST_COMPARED, Indicators, find_exclusive_sets
from ..kernels.search.nodewise import MOST_REGRESSORS
from ..problem.design_matrix import DesignMatrix
from ..sources.source import Source
from . import tuning

_SAMPLED_ROWS = 48  # enough to rule most columns out as indicators


def companions(design: DesignMatrix) -> tuple[IndexMatrix, Indices]:
    """List for each column the indicators that it excludes, or else the columns that follow it.

    Also list the columns that seem to code factors, as many as the rows can fit together.
    """
    count = design.shape[1]
    table = np.arange(1, count + 1)[:, None] + np.arange(MOST_REGRESSORS)
    table[table >= count] = -1
    columns, bits, counts = _indicators(design)
    most = int(min(tuning.TALL_SHARE * design.observations, tuning.MOST_TALL))
    if len(columns) > 2:
        sets = Indicators(
            bits=bits,
            counts=counts,
            least_cover=int(tuning.LEAST_COVER * design.shape[0]),
            partners=np.full((len(columns), MOST_REGRESSORS), -1),
            apart=np.empty(len(columns) + 1, np.int64),
            chosen=np.empty(MOST_REGRESSORS, np.int64),
            cover=np.empty(bits.shape[1], np.int64),
            excluded=np.empty(MOST_COMPARED, np.int64),
        )
        # A set that no pair gives away has four members or more, so one is at most this common.
        rare = int(np.count_nonzero(counts > design.shape[0] / 4))
        # And one is at least this common. The others need not each find the set again.
        stop = int(np.count_nonzero(counts * (MOST_REGRESSORS + 1) >= sets.least_cover))
        for first in range(rare, stop, 1024):  # with chances for Ctrl-C
            find_exclusive_sets(sets, first, min(first + 1024, stop))
        found = sets.partners[:, 0] >= 0
        table[columns[found]] = np.append(columns, -1)[sets.partners[found]]
        if len(columns) > most:  # chance needs many columns to cover the rows, and a factor few
            sizes = np.count_nonzero(sets.partners[found] >= 0, axis=1)
            owners = columns[found][np.argsort(sizes, kind="stable")[:most]]
            listed = np.column_stack([owners, table[owners]]).ravel()
            columns = np.array(
                [*dict.fromkeys(listed[listed >= 0].tolist())][: most // 2], np.int64
            )
    return table, columns


def _indicators(design: DesignMatrix) -> tuple[Indices, IndexMatrix, Indices]:
    """Return the two-valued columns, their high rows as bits, and how many those are."""
    source, rows = design.source, design.shape[0]
    some = np.flatnonzero(
        _two_valued(source.raw(slice(None), slice(0, None, rows // _SAMPLED_ROWS + 1)))
        & (source.sd > 0)
    )
    if not some.size or len(some) * rows > tuning.MOST_INDICATOR_ITEMS:
        return some[:0], np.empty((0, 1), np.int64), some[:0]
    high, binary = _high_rows(source, some)
    counts = np.bitwise_count(high.view(np.uint64)).sum(axis=1, dtype=np.int64) * binary
    order = np.argsort(-counts, kind="stable")[
        : min(np.count_nonzero(counts), tuning.MOST_INDICATORS)
    ]
    return some[order], high[order], counts[order]


def _high_rows(source: Source, columns: Indices) -> tuple[IndexMatrix, np.ndarray]:
    """Return a row of bits for each column, and whether it has just two values."""
    if source.bit_planes is not None:
        return source.bit_planes.indicators(columns)
    bits = np.zeros((len(columns), -(-source.rows // 64) * 8), np.uint8)
    binary = np.zeros(len(columns), bool)
    for start in range(0, len(columns), step := max(2**20 // source.rows, 1)):
        part = slice(start, start + step)
        values = source.raw(columns[part])
        bits[part, : -(-source.rows // 8)] = np.packbits(values > values.min(axis=0), axis=0).T
        binary[part] = _two_valued(values)
    return bits.view(np.int64), binary


def _two_valued(values: np.ndarray) -> np.ndarray:
    return np.asarray(((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0))


def factors(design: DesignMatrix) -> list[list[int]]:
    """List the indicators of each categorical column that has too many to be companions."""
    groups = [design.names.positions(name, "X").tolist() for name in design.names.factors]
    return [group for group in groups if MOST_REGRESSORS < len(group) < tuning.LARGEST_START]
