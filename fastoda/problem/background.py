"""The linear model with a background, as a model on fixed rows and a latent response.

Along the eigenvectors of K the noise has variances σ²(1 + h d_i). The rows are weighted once, for a
reference h. What another h adds is then drawn and taken from y, which leaves the Gram matrix alone.
The reference changes only how fast the chains mix.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiler import Indices, Matrix, Vector
from ..kernels.model.inclusion import NEVER
from ..likelihoods.background import BackgroundLikelihood
from ..runtime.watch import check, paced
from .problem import Problem
from .rotated import RotatedColumns
from .spectrum import Spectrum, spectrum

_GRID = np.exp(np.arange(-9.0, 22.0, 0.25))  # of h
_MOST_STEPS = 40  # predictors added to the rough fit
_PATIENCE = 3  # of those, past its best
_COARSE = 6  # points of the grid to a step, in a first look with a large model
_CLEARLY_BETTER = 3.0  # in log weight
_FAR_APART = 16  # predictors; modes that differ by so many are compared by mass


class _Path(NamedTuple):
    """Models that each add one predictor to the last."""

    largest: Indices
    log_weights: Matrix  # of each, with each h of the grid

    @property
    def best(self) -> Indices:
        later = len(self.log_weights) - 1 - self.log_weights.max(axis=1).argmax()
        return self.largest[: len(self.largest) - later]


class BackgroundProblem(Problem):
    """A linear problem with a background added. Its y is in units of that problem's response."""

    def __init__(
        self, plain: Problem, kinship: Matrix | None, modes: list[Indices], reference: float = 0.0
    ) -> None:
        """Choose the reference unless it is given, with the help of the plain `modes`."""
        self.plain = plain
        self.kinship = kinship
        design = plain.design
        self.spectrum = rotated = spectrum(design, plain.response[: design.shape[0]], kinship)
        # A large h takes up many effects so well that forward selection finds none of them.
        forward = _weigh_forward(plain, rotated)
        nested = [_weigh_nested(plain, rotated, mode) for mode in modes]
        dense = max(nested, key=lambda path: path.log_weights.max(), default=forward)
        lead = dense.log_weights.max() - forward.log_weights.max()
        # The sizes of a sparse mode and a dense one, and the log odds of the dense.
        self.contest: tuple[int, int, float] | None = None
        few, many = len(forward.best), len(dense.best)
        if many - few >= _FAR_APART and abs(lead) < many:
            lead = _log_mass(plain, rotated, dense) - _log_mass(plain, rotated, forward)
            self.contest = few, many, lead
        self.from_modes = bool(lead > (0 if self.contest else _CLEARLY_BETTER))
        logs = (dense if self.from_modes else forward).log_weights
        self.reference = reference or _reference(rotated, np.exp(logs - logs.max()).sum(axis=0))
        values = np.append(rotated.values, 0.0)
        self.roots = (1 + self.reference * values) ** -0.5
        rotated.columns[:] *= self.roots.astype(rotated.columns.dtype)
        weighted = RotatedColumns(rotated.columns.T, design)
        fixed = plain.slab.fixed * (design.prior_scale / weighted.prior_scale) ** 2
        y = np.append(rotated.response, 0.0) * self.roots
        super().__init__(
            weighted,
            BackgroundLikelihood(y, values, self.reference, rotated.spare),
            plain.inclusion,
            replace(plain.slab, form=replace(plain.slab.form, rescaled=True), fixed=fixed),
            plain.search,
            plain.terms,
        )


def _weigh_empty(rotated: Spectrum) -> tuple[Matrix, Vector]:
    """Return the rows' weights at each h of the grid, and its log weight but for the fit."""
    weights = 1 / (1 + _GRID[:, None] * rotated.values)
    return weights, np.log(_GRID / (1 + _GRID) ** 2) + 0.5 * np.log(weights).sum(axis=1)


def _weigh_nested(plain: Problem, rotated: Spectrum, mode: Indices) -> _Path:
    """Weigh the leading parts of a model, with its predictors in the order of their worth."""
    inclusion = plain.inclusion
    precision = plain.slab.typical_precision()
    forced = inclusion.forced[: 2 * _MOST_STEPS]
    free = np.intersect1d(mode, inclusion.free)
    if not free.size:
        return _Path(forced, np.full((1, len(_GRID)), -np.inf))
    gram = plain.design.gram.among(model := np.append(forced, free))[:, : len(model)]
    inverse = np.linalg.inv(gram + np.diag(precision[model] + 1e-9))
    worth = (inverse @ plain.cross[model]) ** 2 / inverse.diagonal()
    model[len(forced) :] = free = free[np.argsort(-worth[len(forced) :], kind="stable")]
    priors = inclusion.log_odds[free] + inclusion.size_log_odds[len(forced) : len(model)]
    priors = np.cumsum(priors + 0.5 * np.log(precision[free]))
    both = np.vstack([rotated.columns[model, :-1], rotated.response])
    ridge = np.diag(np.append(precision[model], 0) + 1e-12)
    weights, empty = _weigh_empty(rotated)
    path = np.full((len(free), len(_GRID)), -np.inf)

    def weigh(places: range) -> None:
        for place in paced(places):
            scaled = both * np.sqrt(weights[place])
            factor = np.linalg.cholesky(scaled @ scaled.T + ridge)
            squares = np.cumsum(factor[-1, ::-1] ** 2)[-2::-1]  # S, after each column
            fits = np.log(factor.diagonal()[:-1]).cumsum() + plain.dof / 2 * np.log(squares)
            path[:, place] = empty[place] + priors - fits[len(forced) :]
            path[: 2 * len(free) // 3, place] = -np.inf  # or the sparse mode could be the best here

    weigh(range(0, len(_GRID), _COARSE))
    best = int(path.max(axis=0).argmax())
    weigh(range(max(best - _COARSE, 0), min(best + _COARSE, len(_GRID))))
    return _Path(model, path)


def _log_mass(plain: Problem, rotated: Spectrum, path: _Path) -> float:
    """Add up a path's weights, and the additions to its best model as if they were independent."""
    inclusion = plain.inclusion
    precision = plain.slab.typical_precision()
    top = path.log_weights
    model = path.best
    ratio = _GRID[top.max(axis=0).argmax()]
    roots = (1 + ratio * rotated.values) ** -0.5
    own = rotated.columns[model, :-1] * roots
    y = rotated.response * roots
    whitened = np.linalg.solve(np.linalg.cholesky(own @ own.T + np.diag(precision[model])), own)
    misfit = y - (whitened @ y) @ whitened
    volume = 0.0
    others = np.setdiff1d(inclusion.free, path.largest)
    for some in np.array_split(others, len(others) // 1024 + 1):
        block = rotated.columns[some, :-1] * roots
        left = np.square(block).sum(axis=1) - np.square(block @ whitened.T).sum(axis=1)
        pivots = left.clip(0) + precision[some]
        log_odds = inclusion.log_odds[some] + inclusion.size_log_odds[len(model)]
        log_odds += 0.5 * np.log(precision[some] / pivots)
        log_odds += 0.5 * plain.dof * (block @ misfit) ** 2 / (pivots * (y @ misfit) + 1e-300)
        volume += np.log1p(np.exp(log_odds.clip(max=0))).sum()
    return float(np.logaddexp.reduce(top, axis=None) + volume)


def _weigh_forward(plain: Problem, rotated: Spectrum) -> _Path:
    """Weigh the models of a forward selection."""
    inclusion = plain.inclusion
    columns = rotated.columns[:, :-1]
    y = rotated.response
    weights, empty = _weigh_empty(rotated)
    precision = plain.slab.typical_precision()
    model = inclusion.forced[: 2 * _MOST_STEPS].tolist()
    log_prior = 0.0
    path = []
    base = np.where(np.abs(inclusion.log_odds) < -NEVER / 2, inclusion.log_odds, -np.inf)
    for step in range(min(_MOST_STEPS, len(inclusion.free), plain.dof // 3) + 1):
        check()
        both = np.vstack([columns[model], y])
        matrix = np.array([(both * each) @ both.T for each in weights])
        matrix += np.diag(np.append(precision[model], 0.0) + 1e-12)
        logs = np.log(np.linalg.cholesky(matrix).diagonal(axis1=1, axis2=2))
        path.append(empty + log_prior - logs[:, :-1].sum(axis=1) - plain.dof * logs[:, -1])
        if step >= np.max(path, axis=1).argmax() + _PATIENCE or not np.isfinite(base).any():
            break
        own = weights[path[-1].argmax()]
        system = matrix[path[-1].argmax()]
        misfit = y - np.linalg.solve(system[:-1, :-1], system[:-1, -1]) @ both[:-1]
        scores = columns @ (own * misfit).astype(columns.dtype)
        pivots = np.einsum("ji,ji,i->j", columns, columns, own.astype(columns.dtype)) + precision
        gains = 0.5 * plain.dof * scores**2 / (pivots * (own @ misfit**2) + 1e-300)
        added = int((gains + base).argmax())
        log_prior += (
            base[added] + inclusion.size_log_odds[len(model)] + 0.5 * np.log(precision[added])
        )
        model = [*model, added]
        base[added] = -np.inf
    first = min(len(inclusion.forced), 2 * _MOST_STEPS)
    return _Path(np.array(model[: first + len(path) - 1], np.int64), np.array(path))


def _reference(rotated: Spectrum, posterior: Vector) -> float:
    """Choose the h at which the latent response overstates what y says of a column least."""
    some = rotated.columns[:: len(rotated.columns) // 2000 + 1, :-1]
    weights = 1 / (1 + _GRID[:, None] * rotated.values)
    information = weights @ np.square(some).sum(axis=0) + 1e-300
    ends = 1 + _GRID[:, None] * [
        0.0 if rotated.spare else rotated.values.min(),
        rotated.values.max(),
    ]
    noise_shares = (ends / ends[:, None]).min(axis=2)  # by reference, then by h
    excess = information[:, None] / (noise_shares * information)
    return float(_GRID[(np.sqrt(excess) @ posterior).argmin()])
