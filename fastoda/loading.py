"""Open a saved fit, and give it the function that resumes it."""

from typing import Any

from .base.errors import InputError
from .base.members import import_members
from .fields.model import fit_field
from .fields.results.fit import FieldFit
from .genetics.gwas.result import GwasFit
from .genetics.summary_statistics import fit_gwas, fit_sufficient
from .models.options import FIT_FUNCTIONS
from .results.fit import Fit
from .results.linear import LinearFit
from .results.pooling.pooled import PooledFit
from .storage.archive import read_archive
from .storage.atomic import PathLike

import_members(f"{__package__}.models")


def load(path: PathLike) -> Any:
    """Open a fit that `save` wrote, in this or any earlier version. No pickle is read.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit or FieldFit
        Of the class that was saved.

    Raises
    ------
    InputError
        If the file is cut off or damaged, is not a fit, or comes from a newer fastoda.
    FileNotFoundError
        If there is no such file.
    """
    fit = read_archive(path)
    if type(fit) is LinearFit and "n" in fit._settings and "yty" not in fit._settings:
        fit = GwasFit.from_linear(fit)
    for each in fit.fits if isinstance(fit, PooledFit) else [fit]:
        _give_function(each, path)
    return fit


def _give_function(fit: Any, path: PathLike) -> None:
    if isinstance(fit, FieldFit):
        fit._function = fit_field
    elif not isinstance(fit, Fit):
        raise InputError(f"{str(path)!r} is damaged: it holds no fit. Save the fit again.")
    elif "n" in fit._settings and isinstance(fit, LinearFit):
        fit._function = fit_sufficient if "yty" in fit._settings else fit_gwas
    elif fit._function_name in FIT_FUNCTIONS:
        fit._function = FIT_FUNCTIONS[fit._function_name]
    else:
        raise InputError(
            f"{str(path)!r} is from {fit._function_name}, which this fastoda lacks. Import the "
            "module that defines it, or use the version that saved the fit."
        )
