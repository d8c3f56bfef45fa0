"""Describe a problem to the general sampler's kernels."""

import numpy as np
from scipy.linalg import qr

from ...compiler import Indices, Matrix, Matrix32, Vector, padded, zeros
from ...kernels.general.room import new_chain
from ...kernels.general.state import Chain
from ...kernels.model.g_mixture import draw_g, look_up
from ...kernels.numerics.random import Random
from ...problem.problem import Problem
from ...problem.term_layout import term_layout
from ...problem.terms import Terms
from ...runtime.lapack import log_determinant
from ...runtime.memory import require_memory
from ...runtime.watch import expect, paced
from ...sources.replaced import ReplacedSource
from ...sources.unweighted import unweighted
from . import tuning


class TermPosterior:
    """A problem in which a column is a term of width one, unless it has terms of its own.

    Under another likelihood than the normal, the kernels see a larger term in an orthonormal basis.
    Its slab is independent there.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.terms = problem, _terms_of(problem)
        design, form, terms = problem.design, problem.slab.form, self.terms
        likelihood = problem.likelihood
        self.normal = likelihood.normal
        self.source = design.source if self.normal else unweighted(design.source)
        own = self.for_kernels = term_layout(terms)
        self.widths = np.diff(own.members.starts)[:-1]
        own.slab = problem.slab.for_kernels()
        own.slab.fixed = np.append(problem.slab.fixed[terms.first_columns], 0.0)
        own.marginal, own.normal = problem.marginal, self.normal
        own.has_scale = likelihood.has_scale and not self.normal
        intercept = design.intercept and likelihood.has_level
        own.intercept_scale = intercept / design.source.total_weight**0.5
        self.intercepts = int(intercept and not self.normal)  # the slots that it takes
        larger = {
            term: self.columns_of([term]) for term in np.flatnonzero(self.widths > 1).tolist()
        }
        grams = {term: design.gram.among(each)[:, : len(each)] for term, each in larger.items()}
        self.restatements: dict[int, Matrix] = {}
        if self.normal:
            own.y, own.offset = problem.response, problem.offset
            own.squares = problem.response @ problem.response + problem.offset
            own.log_constants = np.zeros(len(self.widths))
            for term, gram in grams.items():
                own.log_constants[term] = log_determinant(gram) / 2
            if not form.independent:
                own.log_constants = self.widths * float(problem.slab.log_factor(own.slab.fixed))
        elif larger:
            self._change_basis(larger, grams)
        own.columns = self.source.for_kernels()
        forced, free = len(problem.inclusion.forced), len(problem.inclusion.free)
        expected = float(terms.inclusion.chances() @ self.widths[terms.inclusion.free])
        expected *= not terms.inclusion.beta
        require_memory(
            16 * (forced + expected) * (forced + expected + self.source.rows * (not self.normal)),
            f"A prior that expects {forced + expected:,.0f} predictors in the model",
            "Use a sparser inclusion prior.",
        )
        affordable = max(tuning.MOST_POOL_BYTES // (16 * self.source.rows), 64)
        most = max(min(tuning.LEAST_ROOM, affordable), int(tuning.ROOM_OVER_PRIOR * expected))
        self.room = forced + 1 + min(free, most)

    def columns_of(self, terms: Indices | list[int]) -> Indices:
        """List these terms' columns, term by term."""
        members, widths = self.for_kernels.members, self.widths[terms]
        firsts = np.repeat(members.starts[terms] - widths.cumsum() + widths, widths)
        return np.asarray(members.items[firsts + np.arange(len(firsts))])

    def _change_basis(self, larger: dict[int, Indices], grams: dict[int, Matrix]) -> None:
        """Choose bases that are as local as can be, so that a rare level has its own column."""
        source, own, columns = self.source, self.for_kernels, np.concatenate([*larger.values()])
        require_memory(
            20 * source.rows * len(columns),
            "An orthonormal basis for each term",
            "Use fewer terms.",
        )
        bases, squares = [], sum(len(members) ** 2 for members in larger.values())
        expect(14.0 * source.rows * squares, "an orthonormal basis for each term")
        for term, members in paced(larger.items()):
            matrix = np.linalg.inv(np.linalg.cholesky(grams[term]))
            basis = matrix @ source.dense(members).T
            rotation = qr(basis, mode="economic", pivoting=True, check_finite=False)[0].T[::-1]
            self.restatements[term] = (rotation @ matrix).T
            bases.append(rotation @ basis)
        self.source = ReplacedSource(source, columns, np.vstack(bases))
        sizes = np.where(self.widths > 1, self.widths**2, 0)
        own.restatement_starts = sizes.cumsum() - sizes
        own.restatements = np.concatenate([each.ravel() for each in self.restatements.values()])

    def restated(self, terms: Indices, coef: Vector, *, back: bool = False) -> Vector:
        """Turn these terms' coefficients in the kernels into those of the design, or `back`."""
        coef, ends = coef.copy(), self.widths[terms].cumsum()
        for term, end in zip(terms.tolist(), ends.tolist(), strict=True):
            if (matrix := self.restatements.get(term)) is not None:
                own = slice(end - len(matrix), end)
                coef[own] = np.linalg.solve(matrix, coef[own]) if back else matrix @ coef[own]
        return coef

    @property
    def copy_bytes(self) -> int:
        """The most that a copy of the columns may take."""
        half = self.problem.design.gram.budget // 2
        return min(half, tuning.ROUNDED_BYTES) if self.source.compact else half

    def whole_rounded(self) -> Matrix32 | None:
        """Return all the columns in single precision, if there is room."""
        gram, source = self.problem.design.gram, self.source
        if 4 * source.predictors * padded(source.rows) > self.copy_bytes:
            return None
        return gram.rounded if source is gram.source else source.transposed(np.float32)

    def rounded(self, columns: Indices) -> Matrix32:
        """Return as many of these columns as there is room for, in single precision."""
        rows = self.source.rows
        most = self.copy_bytes // (4 * padded(rows))
        copy: Matrix32 = zeros((len(columns[:most]), padded(rows)), np.float32)
        for start in range(0, len(copy), step := 2**20 // rows + 1):
            some = slice(start, min(start + step, len(copy)))
            copy[some, :rows] = self.source.dense(columns[some]).T
        return copy

    def new_chain(self, rng: Random) -> Chain:
        """Allocate a chain, which must then be given a tuning and a model."""
        problem, form, rows = self.problem, self.problem.slab.form, self.source.rows
        spare = min(tuning.MOST_SPARE, tuning.SPARE_BYTES // (8 * rows))
        chain = new_chain(self.for_kernels, self.room, rows, spare)
        chain.rng, chain.shared, chain.local[:] = rng, form.typical_shared, form.typical_local
        chain.parameters = np.ones(max(len(problem.likelihood.parameter_names), 1))
        if form.mixture:
            mixture = form.mixture.for_kernels(problem.dof, self.room)
            chain.mixed, chain.draw_g = look_up.bound_to(mixture), draw_g.bound_to(mixture)
        return chain


def _terms_of(problem: Problem) -> Terms:
    if problem.terms and problem.grouped:
        return problem.terms
    count = problem.predictors
    terms = Terms(problem.design.names, np.arange(count), np.ones(count, bool), [[]] * count)
    terms.inclusion = problem.inclusion
    return terms
