"""Regress each column of a design on the others, once for all its fits."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import LANES, Bytes, IndexMatrix, Indices, Matrix32, Vector32, padded, zeros
from ..data.copies import repeated_columns
from ..data.design_matrix import DesignMatrix
from ..kernels.search.correlates import MOST_CANDIDATES
from ..kernels.search.nodewise import (
    MOST_REGRESSORS,
    MOST_VALUES,
    Regressions,
    Scores,
    Selection,
    WholeGram,
    regress_columns,
    score_columns,
)
from . import tuning
from .companions import companions, factors
from .sketch import sketch_design

_CHUNK_ITEMS = 2**25  # of work between chances for Ctrl-C


class RegressionSet(NamedTuple):
    """The arrays of `Regressions`: one regression for each column."""

    starts: Indices
    regressors: NDArray[np.int32]
    value_starts: Indices
    values: Vector32

    def group(self, column: int) -> list[int]:
        """List a column, then its regressors."""
        return [column, *self.regressors[self.starts[column] : self.starts[column + 1]].tolist()]

    def left(self) -> Vector32:
        """Return the share of each column that its regressors leave."""
        last = np.append(np.float32(1.0), self.values)[self.value_starts[1:]]
        return np.where(np.diff(self.starts) > 0, last, np.float32(1.0))

    def hidden(self, products: Matrix32, ridge: float) -> tuple[Vector32, Vector32]:
        """Score each column for the first of LANES residuals, and for the best of the rest."""
        own, other = np.zeros((2, len(self.starts) - 1), np.float32)
        found = Regressions(**self._asdict())
        work = zeros((MOST_REGRESSORS, LANES), np.float32)
        score_columns(
            found, Scores(products=products, ridge=ridge, own=own, other=other, work=work)
        )
        return own, other


class Nodewise(NamedTuple):
    """All that the search knows of a design."""

    sets: list[RegressionSet]
    factors: list[list[int]]  # tried as groups, whatever their scores
    indicators: Indices  # fitted all together, as factors can be nearly confounded
    scope: str  # how widely regressors were sought


def nodewise_regressions(design: DesignMatrix, *, full: bool) -> Nodewise:
    """Return the regressions, from all pairs of columns if that is cheap or `full` is asked for."""
    rows, count = design.shape
    cheap = count <= rows or rows * count**2 / 2 <= tuning.MOST_EXACT_WORK
    whole = count <= tuning.MOST_EXACT_COLUMNS and (cheap or full)
    name = "nodewise regressions " + ("whole" if whole else "exact" if full else "sketched")
    if name not in design.derived:
        if whole:
            source: Any = WholeGram(gram=_single_precision_gram(design))
            known, scope = float(design.observations), "every pair of columns"
        else:
            source, known, scope = sketch_design(design, exact=full)
        width = padded(count) if whole else MOST_CANDIDATES
        repeated = repeated_columns(design)
        sets = [_regress_all(source, repeated, width, known, None)]
        indicators = np.empty(0, np.int64)
        if full or count <= tuning.MOST_TRIED_TWICE:
            # Forward selection misses regressors that matter only together.
            (given, indicators), left = companions(design), sets[0].left()
            given[left < tuning.WELL_EXPLAINED] = -1
            second = given, tuning.SECOND_TRY * left
            sets.append(_regress_all(source, repeated, MOST_CANDIDATES, known, second))
        design.derived[name] = Nodewise(
            [each for each in sets if each.starts[-1]], factors(design), indicators, scope
        )
    found: Nodewise = design.derived[name]
    return found


def _single_precision_gram(design: DesignMatrix) -> Matrix32:
    rows, count = design.shape
    result: Matrix32 = zeros((padded(count),) * 2, np.float32)
    if design.source.bit_planes is not None and not design.gram.has_whole:
        design.source.bit_planes.fill(result, slice(None), slice(None))
        return result
    if design.gram.keeps_whole or count <= rows:
        result[:count] = design.gram.whole if design.gram.keeps_whole else design.source.gram()
        return result
    columns = np.zeros((padded(count), padded(rows)), np.float32)
    columns[:count] = design.source.transposed(np.float32)
    # NumPy halves the work of a symmetric product, but is slow to copy it across the diagonal.
    np.matmul(columns, columns.T.copy() if rows < 300 else columns.T, out=result)
    return result


def _regress_all(
    source: Any, repeated: Bytes, width: int, rows: float, given: tuple[IndexMatrix, Any] | None
) -> RegressionSet:
    count = len(repeated)
    score, pivot = zeros((2, width), np.float32)
    work = Selection(
        rows=rows,
        threshold=2 * math.log(count) + 1,  # chance seldom gives a column a regressor
        repeated=repeated,
        columns=np.arange(width),
        score=score,
        pivot=pivot,
        basis=zeros((MOST_REGRESSORS, width + LANES), np.float32),
    )
    if given is not None:
        work.given, work.bars = given
    found = Regressions(
        starts=np.zeros(count + 1, np.int64),
        regressors=np.empty(4 * count + MOST_REGRESSORS, np.int32),
        value_starts=np.zeros(count + 1, np.int64),
        values=np.empty(24 * count + MOST_VALUES, np.float32),
    )
    done = 0
    while done < count:
        stop = min(count, done + _CHUNK_ITEMS // max(width, 2048))
        done = regress_columns(source, work, found, done, stop)
        if done < stop:
            found.regressors = np.resize(found.regressors, 2 * len(found.regressors))
            found.values = np.resize(found.values, 2 * len(found.values))
    regressors, values = (
        found.regressors[: found.starts[-1]],
        found.values[: found.value_starts[-1]],
    )
    return RegressionSet(found.starts, regressors.copy(), found.value_starts, values.copy())
