"""The background's part in predictions, from the kept draws of β, σ² and h."""

from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Matrix32, Vector
from ...inputs.new_rows import NewRows
from ...problem.background import BackgroundProblem
from ...problem.design_matrix import DesignMatrix
from ...problem.fingerprint import probe
from ...problem.spectrum import marker_variances
from ...storage.layouts import stored
from ..draws import Draws
from ..row_blocks import PlacedRows, dense_block, row_slices

_DRAWS = (64, 1000)  # of all the background's coefficients, which must fit in a file
_DRAWN_ITEMS = 2**22


def marker_draws(predictors: int) -> int:
    """Return the most draws to keep of so many small effects."""
    return int(np.clip(_DRAWN_ITEMS // predictors, *_DRAWS))


@stored("coef centre chosen deviations scale")
class MarkerEffects(NamedTuple):
    """A background from the columns: u = (x − centre)ᵀα."""

    coef: Vector  # the mean of α
    centre: Vector
    chosen: Indices  # the kept draws that have one of α
    deviations: Matrix32  # from that mean, as (predictor, draw)
    scale: Vector  # what turns those into the user's units

    @property
    def argument(self) -> None:
        """New rows need no more than their columns."""

    def places(self, new: NewRows, given: Any, settings: dict[str, Any]) -> None:
        """Do nothing."""

    def fitted_places(self, by_row: dict[str, Vector]) -> None:
        """Do nothing."""

    def _centred(self, new: PlacedRows, rows: slice) -> Matrix:
        return dense_block(new, rows, np.arange(len(self.coef))) - self.centre

    def mean_for(self, new: PlacedRows, rows: slice) -> Vector:
        """Return the mean of u for some rows."""
        return np.asarray(self._centred(new, rows) @ self.coef)

    def drawn_for(self, new: PlacedRows, rows: slice) -> Matrix:
        """Return u for some rows, as (row, draw)."""
        centred = self._centred(new, rows)
        scaled = centred * self.scale
        unit = float(np.abs(scaled).max(initial=1e-300))  # single precision has little range
        spread = (scaled / unit).astype(np.float32) @ self.deviations
        return np.asarray((centred @ self.coef)[:, None] + unit * spread.astype(np.float64))


@stored("weights offset fitted products labels")
class Relatives(NamedTuple):
    """A background from a kinship: u = kᵀ weights − offset, for kinships k with the fitted rows."""

    weights: Vector
    offset: float
    fitted: Vector  # u of those rows
    products: Vector  # of each with `probe`, by which they are recognised
    labels: list[str] | None

    def of(self, kinship: Any, products: Vector) -> Vector | float:
        """Predict the background of rows that have these products."""
        if kinship is None:
            if is_fitted(products, self.products):
                return self.fitted
            warn_of_no_kinship()
            return 0.0
        check_new_kinship(kinship, len(products), len(self.weights))
        return np.asarray(kinship @ self.weights - self.offset)


def row_products(values: Any) -> Vector:
    """Multiply new rows by a fixed vector, by which the fitted ones are recognised."""
    (count, width), vector = values.shape, probe(values.shape[1])
    blocks = (dense_block(values, rows, np.arange(width)) for rows in row_slices(count, width))
    return np.concatenate([[], *(block @ vector for block in blocks)])


def fitted_products(design: DesignMatrix) -> Vector:
    """Do the same for the fitted rows."""
    rows, count = design.shape
    products, vector = np.zeros(rows), probe(count)
    for start in range(0, count, step := _DRAWN_ITEMS // rows + 1):
        products += design.source.raw(slice(start, start + step)) @ vector[start : start + step]
    return products


def is_fitted(products: Vector, fitted: Vector) -> bool:
    """Say whether rows with these products are the fitted ones."""
    slack = 1e-9 * np.abs(fitted).max()
    return products.shape == fitted.shape and np.allclose(products, fitted, 0, slack)


def warn_of_no_kinship() -> None:
    """Say that new rows are taken to have no relatives."""
    warn(
        "This fit was given a kinship matrix, and the new rows were not, so their "
        "background is left out. Pass kinship= with their kinship to the fitted rows."
    )


def check_new_kinship(kinship: Matrix, new: int, fitted: int) -> None:
    """Refuse a kinship that is not of so many new rows with so many fitted ones."""
    if kinship.shape != (new, fitted) or not np.isfinite(kinship).all():
        raise InputError(
            f"kinship must hold a finite number for each of the {new:,} new rows and "
            f"the {fitted:,} fitted ones, but its shape is {kinship.shape}."
        )


def background_effects(
    problem: BackgroundProblem, draws: Draws, coef: Vector, ratios: Vector, rng: np.random.Generator
) -> MarkerEffects | Relatives:
    """Average the background over the draws, given the means `coef` of the sampler's β."""
    given, columns, values = problem.design.given, problem.spectrum.columns, problem.spectrum.values
    unit, roots = problem.plain.y_length, problem.roots[:-1]
    # In the user's units, these turn coefficients into a fit along the unweighted directions.
    lengths, y = given.source.length, unit * problem.spectrum.response
    kept, used = (
        draws.matrix.tocsr(),
        np.flatnonzero((coef != 0) | (np.diff(draws.matrix.indptr) > 0)),
    )
    kept, basis = kept[:, used], columns[used, :-1] * (lengths[used, None] / roots)

    def gains(some: Indices) -> Matrix:
        return ratios[some, None] / (1 + ratios[some, None] * values)

    mean, mean_gain = np.zeros((2, len(values)))
    for some in np.array_split(np.arange(draws.count), draws.count * len(values) // 2**20 + 1):
        own = gains(some)
        mean += (own * (y - kept[some] @ basis)).sum(axis=0) / draws.count
        mean_gain += own.sum(axis=0) / draws.count
    # The background takes up what β leaves, so their Monte Carlo errors must be made to cancel.
    mean += mean_gain * ((kept.mean(axis=0) - coef[used]) @ basis)
    if problem.spectrum.vectors is not None:
        return _relatives(problem, problem.spectrum.vectors @ mean)
    variances = marker_variances(given, problem.spectrum.unit)
    chosen = draws.evenly_spaced(marker_draws(len(coef)))
    # A draw from the prior, corrected by the data (Matheron's rule), in units of y's length.
    sds = np.sqrt(draws.scalars["sigma2"].ravel()[chosen].astype(float)) / unit
    drawn = rng.standard_normal((len(coef), len(chosen)), np.float32)
    drawn *= np.sqrt(variances, dtype=np.float32)[:, None]
    drawn *= (sds * np.sqrt(ratios[chosen])).astype(np.float32)
    misfit = (y - kept[chosen] @ basis) / unit - (drawn.T @ columns)[:, :-1] / roots
    misfit -= sds[:, None] * rng.standard_normal(misfit.shape)
    drawn += (
        columns[:, :-1] @ (gains(chosen) * misfit / roots).T.astype(columns.dtype)
    ) * variances[:, None].astype(np.float32)
    drawn -= drawn.mean(axis=1, keepdims=True)
    alpha = variances * (columns[:, :-1] @ (mean / (unit * roots)).astype(columns.dtype))
    scale = unit * given.coef_scale
    return MarkerEffects(alpha * scale, given.source.centre, chosen, drawn, scale)


def _relatives(problem: BackgroundProblem, solved: Vector) -> Relatives:
    assert problem.kinship is not None
    design = problem.design.given
    source = design.source
    weights = problem.spectrum.unit * source.root_weights * solved
    fitted = problem.kinship @ weights
    offset = design.intercept * float(source.weights @ fitted) / source.total_weight
    return Relatives(weights, offset, fitted - offset, fitted_products(design), design.row_names())
