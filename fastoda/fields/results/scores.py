"""How well a reconstruction agrees with values that are known."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arguments import one_of
from ...base.errors import InputError
from ...compiler import Indices, Matrix, Vector
from ..observed.stations import Rows
from ..patterns.basis import Basis
from ..sites.sphere import in_degrees

if TYPE_CHECKING:
    import pandas as pd

SCORES = ("rmse", "re", "ce", "crps", "coverage")


def _scores(sums: np.ndarray) -> Matrix:
    count, squares, from_training, from_own, crps, covered = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        skills = [
            np.where(each > 0, 1 - squares / each, np.nan) for each in (from_training, from_own)
        ]
        return np.array([np.sqrt(squares / count), *skills, crps / count, covered / count])


class FieldScore(Mapping[str, float]):
    """The result of `FieldFit.score` or `validate_field`. It is also a mapping of the five scores.

    The last two take each prediction as normal, with the fit's mean and SD.

    Attributes
    ----------
    rmse : float
        The root mean squared error.
    re, ce : float
        The reduction of error and the coefficient of efficiency: 1 less the squared error over that
        of the training mean, or of each place's own mean in these periods. 1 is perfect, and below
        0 is worse than that mean. `re` is NaN if the basis has no climatology.
    crps : float
        The mean continuous ranked probability score, in the field's units; lower is better.
    coverage : float
        The share of the values that lie in their intervals of probability `level`.
    level : float
    count : int
        Of the values that were scored.
    by_station : DataFrame
        The scores and the `count` at each place, with its `site`, or the nearest one.
    """

    rmse: float
    re: float
    ce: float
    crps: float
    coverage: float

    def __init__(self, basis: Basis, truth: Rows, mean: Vector, sd: Vector, level: float) -> None:
        from scipy.special import ndtr, ndtri

        known = ~np.isnan(mean)
        if not known.any():
            raise InputError("There is no value to score: none is at a site and period of the fit.")
        truth, mean, sd = truth.take(known), mean[known], sd[known].clip(1e-300)
        numbers, values, errors = truth.numbers, truth.values, truth.values - mean
        own = np.bincount(numbers, values) / np.bincount(numbers)
        training = np.nan if basis.mean is None else (truth.stations.weights @ basis.mean)[numbers]
        z = (errors / sd).clip(-1e100, 1e100)
        crps = errors * (2 * ndtr(z) - 1) + sd * (np.sqrt(2) * np.exp(-z * z / 2) - 1) / np.sqrt(
            np.pi
        )
        inside = np.abs(z) <= ndtri((1 + level) / 2)
        parts = (
            None,
            errors**2,
            (values - training) ** 2,
            (values - own[numbers]) ** 2,
            crps,
            inside,
        )
        self._sums = np.array([np.bincount(numbers, each) for each in parts])
        self._stations, self._grid, self._basis = truth.stations, truth.grid, basis
        self.level, self.count = level, len(values)
        vars(self).update(zip(SCORES, _scores(self._sums.sum(axis=1)).tolist(), strict=True))

    def __getitem__(self, name: str) -> float:
        return float({each: getattr(self, each) for each in SCORES}[name])

    def __iter__(self) -> Iterator[str]:
        return iter(SCORES)

    def __len__(self) -> int:
        return len(SCORES)

    def __repr__(self) -> str:
        scores = ", ".join(f"{name}={value:.3g}" for name, value in self.items())
        return f"FieldScore({scores} at level {self.level:g}, of {self.count:,} values)"

    @cached_property
    def _sites(self) -> Indices:
        return self._stations.nearest_sites()

    @cached_property
    def by_station(self) -> "pd.DataFrame":
        """The scores at each place."""
        import pandas as pd

        table: dict[str, Any] = {"site": self._sites}
        if self._stations.places is not None:
            table["latitude"], table["longitude"] = in_degrees(self._stations.places)
        table |= dict(zip(SCORES, _scores(self._sums), strict=True))
        return pd.DataFrame(table | {"count": self._sums[0].astype(int)})

    def map(self, name: str = "re") -> Any:
        """Return one score at each site, from the stations nearest to it, and NaN where none is.

        Parameters
        ----------
        name : {"rmse", "re", "ce", "crps", "coverage"}, default "re"

        Returns
        -------
        ndarray, Series or DataArray
            With the shape and labels of one field.
        """
        sums = np.array([np.bincount(self._sites, each, self._grid.size) for each in self._sums])
        return self._grid.wrap_one(_scores(sums)[SCORES.index(one_of(name, "name", SCORES))])
