"""Fit the tangent model to where the chains are, and measure each column's cheap line."""

from typing import NamedTuple

import numpy as np

from ...compiler import LANES, Indices, Matrix, Matrix32, Vector, padded, zeros
from ...kernels.general.lines import fill_tiles, measure_lines, measure_sides
from ...kernels.general.state import Chain, Tangent, Tiles, Tuning
from ...kernels.model.slab import LARGEST_PRECISION, SMALLEST_PRECISION
from ...kernels.output.trace import Trace
from ...likelihoods.likelihood import Expansion, Likelihood, padded_copy
from ...problem.design_matrix import DesignMatrix
from ...problem.problem import Problem
from . import tuning
from .posterior import TermPosterior

_TILE_ITEMS, _SAMPLED_ROWS = 2**18, 101


class Parabola(NamedTuple):
    """The likelihood's mean expansion over some fits, as in `Tangent`."""

    curvature: Vector
    pull: Vector
    parameters: Vector  # the likelihood's own, where that holds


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


def mean_parabola(likelihood: Likelihood, fits: Matrix) -> Parabola:
    """Average the slope and the curvature over these values of η."""
    near = [*map(likelihood.expand, fits)]
    curvature = np.mean([each.curvature for each in near], axis=0)
    curvature = curvature.clip(tuning.LEAST_CURVATURE * curvature.mean())
    pull = np.mean([each.slope for each in near], axis=0) + curvature * fits.mean(axis=0)
    squares = np.mean([np.square(each.parameters) for each in near], axis=0)
    return Parabola(curvature, pull, np.sqrt(squares))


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
        ends, sides = self._ends(medians=True) * posterior.intercepts, np.zeros((2, count))
        for centres, side in zip(ends, sides, strict=True):
            measure_sides(chain, centres, side)
        self.one_sided = np.append(sides.max(axis=0) > tuning.ONE_SIDED, False)
        self._extremes = self._ends(medians=False)
        self._still = np.append(np.where(sides[0] >= sides[1], *ends), 0.0)  # by column
        posterior.for_kernels.one_sided = self.one_sided.astype(np.uint8)

    def _ends(self, *, medians: bool) -> Matrix:
        """Return each column's least and greatest values, or for a term's basis its median twice.

        Most rows of a one-sided column are at one of those.
        """
        posterior, given = self._posterior, self._posterior.problem.design.given.source
        ends = (np.array([given.lowest, given.highest]) - given.centre) * given.scale
        rebased = posterior.widths > 1
        rebased |= posterior.terms.residual & (np.diff(posterior.terms.parent_starts) > 0)
        larger = posterior.columns_of(np.flatnonzero(rebased))
        for start in range(0, len(larger), step := _TILE_ITEMS // given.rows + 1):
            values = posterior.source.dense(some := larger[start : start + step])
            ends[:, some] = values.min(axis=0), values.max(axis=0)
            if medians:
                ends[:, some] = np.median(values[:: given.rows // _SAMPLED_ROWS + 1], axis=0)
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
            constants=zeros((count, 2 * LANES), np.float32),
        )
        self._chain.tuning = tuned
        fill_tiles(self._chain)

    def tangent(self, parabola: Parabola, shared: float, core: Indices) -> Tangent:
        """Describe a tangent model, with the products of the `core` columns."""
        posterior, chain, source = self._posterior, self._chain, self._posterior.source
        count, rows, form = source.predictors, source.rows, posterior.problem.slab.form
        fixed, curvature = posterior.for_kernels.slab.fixed, parabola.curvature
        precision = fixed * (form.local_at_zero or form.typical_local) * shared
        self._copied = posterior.rounded(core) if self._rounded is None else self._rounded
        if self._rounded is None:
            self._addresses = _addresses(count + 1, core, self._copied)
        tangent = Tangent(
            curvature=padded_copy(curvature, rows),
            pull=padded_copy(parabola.pull, rows),
            precision=precision.clip(SMALLEST_PRECISION, LARGEST_PRECISION) * (fixed > 0),
            rounded_addresses=self._addresses,
            centres=np.zeros(count + 1),
            information=np.full(count + 1, curvature.mean()),
        )
        chain.tuning, mean = Tuning(tangent=tangent), curvature.mean()
        chain.slope[0, :rows] = chain.curvature[0, :rows] = curvature / mean
        sums, squares = np.zeros((2, len(core)))
        measure_lines(chain, core, sums, squares)
        tangent.centres[core] = sums / rows * posterior.intercepts
        tangent.centres[self.one_sided] = self._still[self.one_sided]
        measure_lines(chain, core, sums, squares)
        tangent.information[core] = mean * squares
        reach = np.abs(self._extremes - tangent.centres[:-1]).max(axis=0)
        tangent.grains = np.maximum(reach, 1e-9) / tuning.GRAINS
        tangent.most_in_single = tuning.MOST_SDS_IN_SINGLE / mean**0.5
        self._add_products(tangent, core)
        return tangent

    def _add_products(self, tangent: Tangent, core: Indices) -> None:
        source, design, count = self._posterior.source, self._posterior.problem.design, len(core)
        intercept = self._posterior.for_kernels.intercept_scale
        self._gram, tangent.cross = zeros((count + 1, count + 1)), np.zeros(count + 1)
        for top in range(0, source.rows, step := max(_TILE_ITEMS // (count + 1), 1024)):
            down = slice(top, min(top + step, source.rows))
            block = np.full((count + 1, down.stop - top), intercept)
            own = source is design.source
            block[:count] = design.columns(core, down) if own else source.dense(core, down).T
            tangent.cross += block @ tangent.pull[down]
            block *= np.sqrt(tangent.curvature[down])
            self._gram += block @ block.T
        columns = np.append(core, source.predictors)
        tangent.places = np.full(source.predictors + 1, -1)
        tangent.places[columns] = np.arange(count + 1)
        tangent.row_addresses = _addresses(source.predictors + 1, columns, self._gram)
