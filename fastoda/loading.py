"""Open a saved fit, and give it the function that resumes it."""

from typing import Any

from .base.errors import InputError
from .base.members import import_members
from .fields.model import fit_field
from .fields.results.fit import FieldFit
from .genetics.summary_statistics import fit_gwas, fit_sufficient
from .models.counts import fit_counts
from .models.linear import fit_linear
from .models.logistic import fit_logistic
from .models.options import FIT_FUNCTIONS
from .models.probit import fit_probit
from .models.quantile import fit_quantile
from .results.binary import LogisticFit, ProbitFit
from .results.counts import CountFit
from .results.general import GeneralFit
from .results.linear import LinearFit
from .results.quantile import QuantileFit
from .storage.archive import read_archive
from .storage.atomic import PathLike

import_members(f"{__package__}.models")

# The files of these classes do not name their fit function, as a `GeneralFit`'s does.
_FUNCTIONS: dict[type, Any] = {
    LinearFit: fit_linear,
    ProbitFit: fit_probit,
    LogisticFit: fit_logistic,
    CountFit: fit_counts,
    QuantileFit: fit_quantile,
    FieldFit: fit_field,
}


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
    if isinstance(fit, GeneralFit):
        if fit._function_name not in FIT_FUNCTIONS:
            raise InputError(
                f"{str(path)!r} is from {fit._function_name}, which this fastoda lacks. Import the "
                "module that defines it, or use the version that saved the fit."
            )
        fit._function = FIT_FUNCTIONS[fit._function_name]
        return fit
    if type(fit) not in _FUNCTIONS:
        raise InputError(f"{str(path)!r} is damaged: it holds no fit. Save the fit again.")
    fit._function = _FUNCTIONS[type(fit)]
    if "n" in fit._settings:
        fit._function = fit_sufficient if "yty" in fit._settings else fit_gwas
    return fit
