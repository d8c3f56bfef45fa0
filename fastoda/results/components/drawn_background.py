"""Carry a background from the fitted rows, where the chains drew it, to any others."""

from typing import Any, NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Matrix32, Vector
from ...inputs.kinship import read_new_kinship
from ...inputs.new_rows import NewRows
from ...problem.design_matrix import DesignMatrix
from ...problem.spectrum import background_directions, marker_variances
from ...storage.layouts import stored
from ..row_blocks import PlacedRows
from .background import (
    MarkerEffects,
    check_new_kinship,
    is_fitted,
    marker_draws,
    row_products,
    warn_of_no_kinship,
)
from .effects import unseen_effects

_BLOCK_ITEMS = 2**22
_ROUNDING = 1e-7  # of the mean eigenvalue; the effects are in single precision


def marker_effects(
    design: DesignMatrix,
    effects: tuple[Vector, Matrix32, Indices],
    sds: Vector,
    unit: float,
    rng: np.random.Generator,
) -> MarkerEffects:
    """Draw the small effects that add up to each drawn background, by Matheron's rule.

    `effects` are as they were recorded, and `sds` are of their prior. `unit` is the sampler's y.
    """
    (mean, drawn, chosen), source, count = effects, design.source, design.shape[1]
    some = slice(None, None, -(-len(chosen) // marker_draws(count)))
    values, vectors = background_directions(design, None)
    variances = marker_variances(design, 1.0)
    variances *= source.total_weight / variances.sum()
    # The first column is for the mean, which has no draw from the prior.
    small = rng.standard_normal((count, 1 + len(chosen[some])), np.float32)
    small *= np.sqrt(variances[:, None] * np.append(0.0, sds[some]) ** 2, dtype=np.float32)
    misfit = np.vstack([mean, drawn[some]]).T * source.root_weights[:, None]
    step = _BLOCK_ITEMS // source.rows + 1
    blocks = [slice(start, start + step) for start in range(0, count, step)]
    for block in blocks:
        misfit -= source.dense(block) @ small[block]
    solved, coef = vectors @ ((vectors.T @ misfit) / values[:, None]), np.empty(count)
    for block in blocks:
        change = variances[block, None] * (source.dense(block).T @ solved)
        small[block], coef[block] = small[block] + change, change[:, 0]
    deviations = small[:, 1:] - small[:, 1:].mean(axis=1, keepdims=True)
    scale = unit * design.coef_scale
    return MarkerEffects(coef * scale, source.centre, chosen[some], deviations, scale)


class Kin(NamedTuple):
    """New rows as combinations of the fitted ones, and the share of their variance that is left."""

    weights: Matrix | None  # as (new row, fitted row); None for the fitted rows, or unrelated ones
    left: Vector | None  # None for the fitted rows


@stored("mean drawn unit chosen sds shares products labels")
class RelatedEffects(NamedTuple):
    """A background from a kinship matrix."""

    mean: Vector  # by fitted row
    drawn: Matrix32  # as (draw, fitted row)
    unit: float  # what turns those into the user's units
    chosen: Indices
    sds: Vector  # of an average row's background, in those draws
    shares: Vector  # each fitted row's share of the weight
    products: Vector  # by which those rows are recognised
    labels: list[str] | None

    @property
    def argument(self) -> str:
        """The argument that places new rows."""
        return "kinship"

    def _check_loaded(self) -> None:
        rows, draws = len(self.mean), len(self.chosen)
        if (self.drawn.shape, self.sds.shape, self.shares.shape) != (
            (draws, rows),
            (draws,),
            (rows,),
        ):
            raise ValueError("the background's rows and draws do not agree")

    def places(self, new: NewRows, given: Any, settings: dict[str, Any]) -> Kin:
        """Regress new rows on the fitted ones. Each one's own kinship is taken as their mean."""
        if given is None:
            if is_fitted(row_products(new.values), self.products):
                return Kin(None, None)
            warn_of_no_kinship()
            return Kin(None, np.ones(new.count))
        across = read_new_kinship(given, new.rows, self.labels)
        check_new_kinship(across, new.count, len(self.mean))
        kinship, roots = settings["background"], np.sqrt(self.shares)
        level = self.shares * settings["intercept"]  # K is centred only beside an intercept
        means = kinship @ level
        own = self.shares @ kinship.diagonal() - 2 * across @ level + level @ means
        across, centred = (each - means for each in (across, kinship))
        across, centred = (each - (each @ level)[:, None] for each in (across, centred))
        values, vectors = np.linalg.eigh(centred * roots * roots[:, None])
        kept = values > _ROUNDING * values.mean()
        along = (across * roots) @ vectors[:, kept]
        left = (own - np.square(along) @ (1 / values[kept])) / values[kept].sum()
        return Kin((along / values[kept]) @ vectors[:, kept].T * roots, left.clip(0))

    def fitted_places(self, by_row: dict[str, Vector]) -> Kin:
        """Say that these are the fitted rows."""
        return Kin(None, None)

    def _carried(self, kin: Kin, rows: slice, effects: Any) -> Any:
        if kin.left is None:
            return effects[rows]
        if kin.weights is None:
            return np.zeros((len(kin.left[rows]), *effects.shape[1:]))
        return kin.weights[rows] @ effects

    def mean_for(self, new: PlacedRows, rows: slice) -> Vector:
        """Return the posterior mean."""
        return np.asarray(self._carried(new.places, rows, self.mean))

    def drawn_for(self, new: PlacedRows, rows: slice) -> Matrix:
        """Add what the fitted rows leave, independently for each new row."""
        drawn = self.unit * self._carried(new.places, rows, self.drawn.T).astype(np.float64)
        if (left := new.places.left) is not None:
            noise = unseen_effects(np.arange(len(left))[rows], len(self.sds))
            drawn += np.sqrt(left[rows, None]) * self.sds * noise
        return np.asarray(drawn)
