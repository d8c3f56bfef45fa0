"""A fit and its data, in the groups that ArviZ reads."""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from ...runtime.memory import require_memory
from ..draws import dataset
from .fitted_rows import FittedRows
from .reporting import Reporting, by_chain

if TYPE_CHECKING:
    import xarray as xr


def inference_tree(fit: Reporting, posterior: "xr.Dataset", fitted: FittedRows, seed: Any) -> Any:
    """Put the rows' groups beside the posterior, with the same draws in each."""
    import xarray as xr

    chosen, count = fit._reported_draws(), len(fitted.y)
    require_memory(
        32 * chosen.size * count,
        f"Exporting {chosen.size:,} draws for {count:,} rows",
        "fit.loo needs no such arrays.",
    )
    fit._warn_of_scores()
    blocks = fit._left_out_densities(fitted, chosen.ravel())
    drawn = {"log_likelihood": by_chain(blocks, chosen.shape, count)}
    if fit._likelihood.simulate:
        fit._warn_of_unseen_parts()
        drawn["posterior_predictive"] = fit._drawn_outcomes(fitted.values, fitted.by_row, seed)
    rows = {"row": fitted.positions[fitted.used]}
    groups = {
        name: dataset({"y": values[..., fitted.used]}, rows) for name, values in drawn.items()
    }
    groups["observed_data"] = xr.Dataset({"y": ("row", fitted.y[fitted.used])}, rows)
    if chosen.size < fit._draws.count:
        places = np.unravel_index(chosen, fit._draws.shape)
        kept = {name: each.to_numpy()[places] for name, each in posterior.items()}
        posterior = dataset(kept, {"predictor": posterior["predictor"].to_numpy()})
    groups = {"posterior": posterior} | groups
    if _has_old_arviz():
        return import_module("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _has_old_arviz() -> bool:
    """Say whether ArviZ is from before 1.0, and so cannot read a DataTree."""
    try:
        return metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        return False
