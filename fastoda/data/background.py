"""The linear model with a background, as a model on fixed rows and a latent response.

Along the eigenvectors of K the noise has variances σ²(1 + h d_i). The rows are weighted once, for a
reference h. What another h adds is then drawn and taken from y, which leaves the Gram matrix alone.
The reference changes only how fast the chains mix.
"""

from dataclasses import replace

import numpy as np

from ..compiler import Matrix, Vector
from ..kernels.model.inclusion import NEVER
from ..likelihoods.background import BackgroundLikelihood
from .kinship import Spectrum, spectrum
from .problem import Problem
from .rotated import RotatedColumns

_GRID = np.exp(np.arange(-9.0, 22.0, 0.25))  # of h
_MOST_STEPS, _PATIENCE = 40, 3  # predictors added to the rough fit, in all and past its best


class BackgroundProblem(Problem):
    """A linear problem with a background added. Its y is in units of that problem's response."""

    def __init__(self, plain: Problem, kinship: Matrix | None) -> None:
        self.plain, self.kinship, design = plain, kinship, plain.design
        self.spectrum = rotated = spectrum(design, plain.response[: design.shape[0]], kinship)
        self.reference = _reference(rotated, _rough_posterior(plain, rotated))
        values = np.append(rotated.values, 0.0)
        self.roots = (1 + self.reference * values) ** -0.5
        rotated.columns[:] *= self.roots.astype(rotated.columns.dtype)
        weighted = RotatedColumns(rotated.columns.T, design)
        fixed = plain.slab.fixed * (design.prior_scale / weighted.prior_scale) ** 2
        super().__init__(
            weighted,
            np.append(rotated.response, 0.0) * self.roots,
            BackgroundLikelihood(values, self.reference, rotated.spare),
            plain.inclusion,
            replace(plain.slab, form=replace(plain.slab.form, rescaled=True), fixed=fixed),
            plain.search,
            plain.terms,
        )


def _rough_posterior(plain: Problem, rotated: Spectrum) -> Vector:
    """Weigh each h of the grid, over the models of a forward selection."""
    inclusion, columns, y = plain.inclusion, rotated.columns[:, :-1], rotated.response
    weights, precision = 1 / (1 + _GRID[:, None] * rotated.values), plain.slab.typical_precision()
    empty = np.log(_GRID / (1 + _GRID) ** 2) + 0.5 * np.log(weights).sum(axis=1)
    model, log_prior, path = inclusion.forced[: 2 * _MOST_STEPS].tolist(), 0.0, []
    base = np.where(np.abs(inclusion.log_odds) < -NEVER / 2, inclusion.log_odds, -np.inf)
    for step in range(min(_MOST_STEPS, len(inclusion.free), plain.dof // 3) + 1):
        both = np.vstack([columns[model], y])
        matrix = np.array([(both * each) @ both.T for each in weights])
        matrix += np.diag(np.append(precision[model], 0.0) + 1e-12)
        logs = np.log(np.linalg.cholesky(matrix).diagonal(axis1=1, axis2=2))
        path.append(empty + log_prior - logs[:, :-1].sum(axis=1) - plain.dof * logs[:, -1])
        if step >= np.max(path, axis=1).argmax() + _PATIENCE or not np.isfinite(base).any():
            break
        own, system = weights[path[-1].argmax()], matrix[path[-1].argmax()]
        misfit = y - np.linalg.solve(system[:-1, :-1], system[:-1, -1]) @ both[:-1]
        scores = columns @ (own * misfit).astype(columns.dtype)
        pivots = np.einsum("ji,ji,i->j", columns, columns, own.astype(columns.dtype)) + precision
        gains = 0.5 * plain.dof * scores**2 / (pivots * (own @ misfit**2) + 1e-300)
        added = int((gains + base).argmax())
        log_prior += (
            base[added] + inclusion.size_log_odds[len(model)] + 0.5 * np.log(precision[added])
        )
        model, base[added] = [*model, added], -np.inf
    return np.asarray(np.exp(np.array(path) - np.max(path)).sum(axis=0))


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
