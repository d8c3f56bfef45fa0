"""Regress each column of a design on the others, once for all its fits."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.mechanisms import uses
from ..compiler import LANES, Bytes, IndexMatrix, Indices, Matrix32, Vector32, padded, zeros
from ..kernels.search.correlates import MOST_CANDIDATES, regress_on_sketch
from ..kernels.search.nodewise import (
    MOST_REGRESSORS,
    MOST_VALUES,
    Regressions,
    Scores,
    Selection,
    WholeGram,
    regress_on_gram,
    score_columns,
)
from ..problem.copies import repeated_columns
from ..problem.design_matrix import DesignMatrix
from ..runtime.workers import in_parallel
from ..sources.symmetric import BAND, fill_symmetric
from . import tuning
from .companions import companions, factors
from .sketch import MOST_ROTATED, sketch_design

_TASK_ITEMS = 2**21  # candidates of all the columns in a task
_ROTATION_WORK, _PROJECTION_WORK = 100.0, 1000.0  # to sketch an item of X
_PAIR_WORK = 15.0  # to compare two columns of the sketch
_FEW_ROWS = 100  # with fewer, computing an entry twice is quicker than mirroring it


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


def _way(design: DesignMatrix, full: bool) -> tuple[bool, str]:
    """Say whether to work from the whole Gram matrix, and by what name the design keeps them."""
    rows, count = design.shape
    cheap = count <= rows or rows * count**2 / 2 <= tuning.MOST_EXACT_WORK
    whole = count <= tuning.MOST_EXACT_COLUMNS and (cheap or full)
    return whole, "nodewise regressions " + ("whole" if whole else "exact" if full else "sketched")


def nodewise_work(design: DesignMatrix, *, full: bool) -> float:
    """Count the operations of a matrix product that take at least as long as they still would."""
    (rows, count), (whole, name) = design.shape, _way(design, full)
    if name in design.derived:
        return 0.0
    if whole:
        return design.gram.whole_work() / (1 if count <= rows else 2)  # in single precision
    if full:
        return float(rows * count**2)
    pairs = min(count**2 / 2, tuning.MOST_PAIRS)
    each = _PROJECTION_WORK if rows > MOST_ROTATED else _ROTATION_WORK
    return each * min(rows * count, design.source.nbytes) + _PAIR_WORK * pairs


def nodewise_regressions(design: DesignMatrix, *, full: bool) -> Nodewise:
    """Return the regressions, from all pairs of columns if that is cheap or `full` is asked for."""
    count, (whole, name) = design.shape[1], _way(design, full)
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
        if (full or count <= tuning.MOST_TRIED_TWICE) and uses("companions"):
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
    (rows, count), planes = design.shape, design.source.bit_planes
    result: Matrix32 = zeros((padded(count),) * 2, np.float32)
    if design.gram.keeps_whole or (planes is None and count <= rows):
        result[:count] = design.gram.whole if design.gram.keeps_whole else design.source.gram()
        return result
    if planes is not None:
        planes.fill_gram(result, slice(None))
        return result
    columns = design.source.transposed(np.float32)

    def fill(band: slice, stop: int) -> None:
        np.matmul(columns[band], columns[:stop].T, out=result[band, :stop])

    if rows < _FEW_ROWS:
        bands = [slice(top, min(top + BAND, count)) for top in range(0, count, BAND)]
        in_parallel(lambda band: fill(band, count), bands)
    else:
        fill_symmetric(result, count, lambda band: fill(band, band.stop))
    return result


def _regress_all(
    source: Any, repeated: Bytes, width: int, rows: float, given: tuple[IndexMatrix, Any] | None
) -> RegressionSet:
    count = len(repeated)

    def regress(first: int) -> RegressionSet:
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
        return _regress_some(source, work, first, min(first + step, count))

    step = _TASK_ITEMS // max(width, 1024) + 1
    starts, regressors, value_starts, values = zip(
        *in_parallel(regress, range(0, count, step)), strict=True
    )
    return RegressionSet(
        _joined(starts), np.concatenate(regressors), _joined(value_starts), np.concatenate(values)
    )


def _regress_some(source: Any, work: Selection, first: int, stop: int) -> RegressionSet:
    count = stop - first
    found = Regressions(
        starts=np.zeros(count + 1, np.int64),
        regressors=np.empty(MOST_REGRESSORS * count, np.int32),
        value_starts=np.zeros(count + 1, np.int64),
        values=np.empty(MOST_VALUES * count, np.float32),
    )
    regress: Any = regress_on_gram if isinstance(source, WholeGram) else regress_on_sketch
    regress(source, work, found, first)
    regressors, values = (
        found.regressors[: found.starts[-1]],
        found.values[: found.value_starts[-1]],
    )
    return RegressionSet(found.starts, regressors.copy(), found.value_starts, values.copy())


def _joined(starts: Sequence[Indices]) -> Indices:
    """Return the starts of the items of several lists, once those are laid end to end."""
    return np.concatenate([[0], *map(np.diff, starts)]).cumsum()
