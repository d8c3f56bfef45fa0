"""Fit the tangent model to where the chains are, and measure each column's cheap line."""

import numpy as np

from ...compiler import LANES, Indices, Matrix, Matrix32, padded, zeros
from ...kernels.general.lines import fill_tiles, measure_lines, measure_sides
from ...kernels.general.state import Chain, Tangent, Tiles, Tuning
from ...kernels.model.slab import LARGEST_PRECISION, SMALLEST_PRECISION
from ...kernels.output.trace import Trace
from ...likelihoods.likelihood import Expansion, padded_copy
from ...likelihoods.products import column_blocks, curved_products
from ...problem.design_matrix import DesignMatrix
from ...problem.problem import Problem
from ...sources.two_valued import weighted_ends
from . import tuning
from .posterior import TermPosterior

_TILE_ITEMS, _SAMPLED_ROWS = 2**18, 101
_LEAST_KEPT = 1e-12  # of the rows' own curvatures, along a line that a coupling leaves flat


def drawn_fits(design: DesignMatrix, trace: Trace) -> Matrix:
    """Return η at a few of a chain's later draws."""
    count = min(tuning.AVERAGED_DRAWS, tuning.MOST_AVERAGED_ITEMS // design.shape[0] + 1)
    draws = np.unique(np.linspace(trace.kept - 1, trace.kept // 2, count).astype(int))
    items = [np.arange(*trace.starts[draw : draw + 2]) for draw in draws]
    columns = np.unique(trace.columns[np.concatenate(items)]).astype(np.int64)
    drawn = np.zeros((len(draws), len(columns)))
    for row, own in zip(drawn, items, strict=True):
        row[columns.searchsorted(trace.columns[own])] = trace.values[own]
    return np.asarray(trace.scalars[draws, :1] + drawn @ design.columns(columns))


def _addresses(count: int, columns: Indices, rows: Matrix | Matrix32) -> Indices:
    addresses = np.zeros(count, np.int64)
    addresses[columns[: len(rows)]] = rows.ctypes.data + rows.strides[0] * np.arange(len(rows))
    return addresses


def normal_tangent(problem: Problem, likely: Indices) -> tuple[Tangent, object]:
    """Describe the normal likelihood itself; and return what owns the rows that it points to."""
    gram, (rows, count) = problem.design.gram, problem.design.shape
    owner: object = gram
    if likely.size and rows * count**2 <= tuning.WHOLE_GRAM_WORK and 8 * count**2 <= gram.budget:
        addresses = _addresses(count, np.arange(count), gram.whole)
    else:
        addresses, owner = gram.addresses(likely, exact=True)
    tangent = Tangent(
        curvature=padded_copy(1.0, rows),
        places=np.arange(count),
        cross=problem.cross[:count],
        row_addresses=addresses,
    )
    return tangent, owner


class Lines:
    """What the cheap moves need of the columns. It borrows a chain's work space to measure them."""

    def __init__(self, posterior: TermPosterior, chain: Chain, null: Expansion) -> None:
        """Find the columns that are one-sided, by the slope of the model with no predictor."""
        self._posterior, self._chain, source = posterior, chain, posterior.source
        count, self._rounded = source.predictors, posterior.whole_rounded()
        self._addresses = np.zeros(count + 1, np.int64)
        if self._rounded is not None:
            self._addresses = _addresses(count + 1, np.arange(count), self._rounded)
        chain.tuning = Tuning(tangent=Tangent(rounded_addresses=self._addresses))
        chain.slope[0, : source.rows] = null.slope / (np.abs(null.slope).max() + 1e-300)
        ends = self._ends(medians=True) * posterior.problem.design.intercept
        sides = np.zeros((2, count))
        for centres, side in zip(ends, sides, strict=True):
            measure_sides(chain, centres, side)
        self.one_sided = np.append(sides.max(axis=0) > tuning.ONE_SIDED, False)
        self._extremes = self._ends(medians=False)
        still = np.where(sides[0] >= sides[1], *ends) * posterior.intercepts
        self._still = np.append(still, 0.0)  # by column
        posterior.for_kernels.one_sided = self.one_sided.astype(np.uint8)

    def _ends(self, *, medians: bool) -> Matrix:
        """Return each column's least and greatest values, or for a term's basis its median twice.

        Most rows of a one-sided column are at one of those. A row with no weight has no say.
        """
        posterior, given = self._posterior, self._posterior.problem.design.given.source
        counted = slice(None) if given.weights.all() else given.weights > 0
        ends = np.array([given.lowest, given.highest])
        if not given.weights.all():
            ends = weighted_ends(given)[:2]
        ends = (ends - given.centre) * given.scale
        rebased = posterior.widths > 1
        rebased |= posterior.terms.residual & (np.diff(posterior.terms.parent_starts) > 0)
        larger = posterior.columns_of(np.flatnonzero(rebased))
        for start in range(0, len(larger), step := _TILE_ITEMS // given.rows + 1):
            values = posterior.source.dense(some := larger[start : start + step])[counted]
            ends[:, some] = values.min(axis=0), values.max(axis=0)
            if medians:
                ends[:, some] = np.median(values[:: len(values) // _SAMPLED_ROWS + 1], axis=0)
        return np.asarray(ends)

    def lay_out_tiles(self, tuned: Tuning, terms: Indices, tiers: Indices) -> None:
        """Give a tuning that has its tangent model the cheap scan of these terms."""
        posterior, own = self._posterior, self._posterior.for_kernels
        first = own.members.items[own.members.starts[terms].clip(max=len(own.members.items) - 1)]
        plain = (posterior.widths[terms] == 1) & ~self.one_sided[first]
        plain &= np.diff(own.parents.starts)[terms] == 0
        order, counts = np.lexsort((tuned.needs[terms] == 0, ~plain, tiers)), np.bincount(tiers)
        starts = np.append(0, np.cumsum(-(-counts // LANES)))
        places = np.repeat(LANES * starts[:-1] - counts.cumsum() + counts, counts)
        table, marks = np.full((starts[-1], LANES), -1), np.zeros((starts[-1], LANES), np.int64)
        places += np.arange(len(terms))
        table.flat[places], marks.flat[places] = terms[order], plain[order]
        length = LANES * padded(posterior.source.rows)
        count = min(len(table), posterior.copy_bytes // length) * plain.any()
        marks[count:] = 0
        tuned.tiles = Tiles(
            starts=starts,
            terms=table,
            plain=marks @ (1 << np.arange(LANES)),
            lines=zeros((count, length), np.int8),
            constants=zeros((count, 3 * LANES), np.float32),
        )
        self._chain.tuning = tuned
        fill_tiles(self._chain)

    def tangent(self, typical: Expansion, shared: float, core: Indices) -> Tangent:
        """Describe a tangent model, with the products of the `core` columns."""
        posterior, chain, source = self._posterior, self._chain, self._posterior.source
        count, rows, form = source.predictors, source.rows, posterior.problem.slab.form
        fixed, curvature = posterior.for_kernels.slab.fixed, typical.curvature
        precision = fixed * (form.local_at_zero or form.typical_local) * shared / typical.variance
        mean = curvature.sum() / source.total_weight  # along a unit column
        self._copied = posterior.rounded(core) if self._rounded is None else self._rounded
        if self._rounded is None:
            self._addresses = _addresses(count + 1, core, self._copied)
        tangent = Tangent(
            curvature=padded_copy(curvature, rows),
            pull=padded_copy(typical.slope, rows),
            precision=precision.clip(SMALLEST_PRECISION, LARGEST_PRECISION) * (fixed > 0),
            rounded_addresses=self._addresses,
            centres=np.zeros(count + 1),
            information=np.full(count + 1, mean),
            kept=np.ones(count + 1),
        )
        chain.tuning = Tuning(tangent=tangent)
        chain.slope[0, :rows] = chain.curvature[0, :rows] = curvature / mean
        sums, squares = np.zeros((2, len(core)))
        measure_lines(chain, core, sums, squares)
        tangent.centres[core] = sums / source.total_weight * posterior.intercepts
        tangent.centres[self.one_sided] = self._still[self.one_sided]
        measure_lines(chain, core, sums, squares)
        tangent.information[core] = mean * squares
        if typical.coupling:
            self._measure_coupled(tangent, typical)
        reach = np.abs(self._extremes - tangent.centres[:-1]).max(axis=0)
        tangent.grains = np.maximum(reach, 1e-9) / tuning.GRAINS
        tangent.most_in_single = tuning.MOST_SDS_IN_SINGLE / mean**0.5
        self._add_products(tangent, typical, core)
        return tangent

    def _columns(self, some: Indices, down: slice = slice(None)) -> Matrix:
        source, design = self._posterior.source, self._posterior.problem.design
        return design.columns(some, down) if source is design.source else source.dense(some, down).T

    def _measure_coupled(self, tangent: Tangent, typical: Expansion) -> None:
        """Measure every line under the whole curvature, which may be far below the rows' own."""
        posterior, source = self._posterior, self._posterior.source
        level = typical.times(np.ones((1, source.rows)))[0]
        tangent.information[-1] = level.sum() * posterior.for_kernels.intercept_scale**2
        for some in column_blocks(source.predictors, source.rows):
            lines = self._columns(np.arange(some.start, some.stop))
            if posterior.intercepts:
                centres = lines @ level / level.sum()
                tangent.centres[some] = np.where(self.one_sided[some], self._still[some], centres)
            lines = lines - tangent.centres[some, None]
            own = np.square(lines) @ typical.curvature + 1e-300
            whole = np.einsum("ji,ji->j", lines, typical.times(lines))
            tangent.kept[some] = (whole / own).clip(_LEAST_KEPT, 1 / _LEAST_KEPT)
            tangent.information[some] = tangent.kept[some] * own

    def _add_products(self, tangent: Tangent, typical: Expansion, core: Indices) -> None:
        source, count = self._posterior.source, len(core)
        gram, cross = curved_products(self._columns, core, typical, typical.slope)
        scales = np.append(np.ones(count), self._posterior.for_kernels.intercept_scale)
        self._gram, tangent.cross = gram * scales * scales[:, None], cross * scales
        columns = np.append(core, source.predictors)
        tangent.places = np.full(source.predictors + 1, -1)
        tangent.places[columns] = np.arange(count + 1)
        tangent.row_addresses = _addresses(source.predictors + 1, columns, self._gram)
