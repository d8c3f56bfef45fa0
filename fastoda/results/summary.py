"""The table that describes every predictor, with diagnostics."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..compiler import Vector
from ..problem.names import Names
from .draws import Draws, equal_tails

if TYPE_CHECKING:
    import pandas as pd

_LEAST_VISITS = 10  # in fewer kept draws than this, a predictor's diagnostics mean nothing


def diagnostics(series: NDArray[np.float64]) -> tuple[Vector, Vector]:
    """Return the bulk effective sample size and rank R-hat of series[chain, draw, quantity]."""
    from arviz_stats.base import array_stats

    chains, length, quantities = series.shape
    ess, r_hat = np.full((2, quantities), np.nan)
    if length >= 8 and quantities:
        with np.errstate(divide="ignore", invalid="ignore"):
            ess[:] = array_stats.ess(series, chain_axis=0, draw_axis=1)
            if chains == 1:  # ArviZ wants two chains, so give it the halves
                series = series[0, : length // 2 * 2].reshape(2, -1, quantities)
            r_hat[:] = array_stats.rhat(series, chain_axis=0, draw_axis=1)
    return ess, r_hat


def with_ratios(table: "pd.DataFrame", ratio: str | None) -> "pd.DataFrame":
    """Add the exponentials of the mean and of the interval's ends, if they have a name."""
    if ratio:
        with np.errstate(over="ignore"):
            for name, suffix in (("mean", ""), ("lower", "_lower"), ("upper", "_upper")):
                table[ratio + suffix] = np.exp(table[name])
    return table


def summary_table(
    names: Names, pip: Vector, pip_mcse: Vector, coef: Vector, draws: Draws, level: float
) -> "pd.DataFrame":
    """Describe every predictor, a block of those that the draws visited at a time."""
    import pandas as pd

    sd, lower, upper = np.zeros((3, names.count))
    ess, r_hat = np.full((2, names.count), np.nan)
    visits = np.diff(draws.matrix.indptr)
    for columns, series in draws.blocks(np.flatnonzero(visits)):
        lower[columns], upper[columns] = equal_tails(series, level)
        unit = np.abs(series).max(axis=(0, 1)) + 1e-300  # squares in the user's units can overflow
        series /= unit
        sd[columns] = unit * series.std(axis=(0, 1))
        # ArviZ would call a series that never moved perfectly sampled.
        judged = visits[columns] >= _LEAST_VISITS
        ess[columns[judged]], r_hat[columns[judged]] = diagnostics(series[..., judged])
    table = {
        "pip": pip,
        "pip_mcse": pip_mcse,
        "mean": coef,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "ess": ess,
        "r_hat": r_hat,
    }
    frame = pd.DataFrame(table, index=pd.Index(names.array, name="predictor"))
    if names.loci is None:
        return frame
    return pd.concat([frame, names.loci.table(frame.index, np.arange(names.count))], axis=1)
