"""What prediction asks of a variance component."""

from typing import Any, Protocol

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ...inputs.new_rows import NewRows
from ...sampling.record import Record
from ..row_blocks import PlacedRows


class Effects(Protocol):
    """The part of η that a component adds, in the user's units."""

    @property
    def chosen(self) -> Indices:
        """The kept draws that have one of it, in rising order."""

    @property
    def argument(self) -> str | None:
        """The argument that places new rows, if there is one."""

    def places(self, new: NewRows, given: Any, settings: dict[str, Any]) -> Any:
        """Read that argument, which may be None."""

    def fitted_places(self, by_row: dict[str, Vector]) -> Any:
        """Place the fit's own rows."""

    def mean_for(self, new: PlacedRows, rows: slice) -> Vector:
        """Return its posterior mean in some rows."""

    def drawn_for(self, new: PlacedRows, rows: slice) -> Matrix:
        """Return it as (row, chosen draw)."""


def recorded_effects(record: Record) -> tuple[Vector, Any, Indices]:
    """Return the effects' mean, their draws as (draw, effect), and which kept draws those are."""
    mean = record.effect_sums().sum(axis=0) / (record.chains * record.iterations)
    kept = np.arange(record.sizes().size).reshape(record.chains, -1)
    drawn = record.kept_effects()
    return mean, drawn.reshape(-1, drawn.shape[2]), kept[:, :: record.effect_stride].ravel()


def unseen_effects(keys: Indices, draws: int) -> Matrix:
    """Return standard normals as (row, draw), which are the same for rows with one key.

    Each key has the normal's quantiles in an order of its own. A mean over the draws then has far
    less noise than with random numbers, and a fit always gives the same one.
    """
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(draws) + 0.5) / draws)
    quantiles /= quantiles.std() or 1.0
    distinct, places = np.unique(keys, return_inverse=True)
    orders = [np.random.default_rng(key).permutation(quantiles) for key in distinct.tolist()]
    return np.asarray(np.reshape(orders, (-1, draws))[places])
