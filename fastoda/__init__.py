"""Bayesian variable selection and model averaging with compiled samplers."""

from . import datasets
from .data.augmentation import augment
from .data.design import Design
from .errors import ConvergenceWarning, InputError, Interrupted
from .models.linear import fit_linear
from .models.probit import fit_probit
from .models.quantile import fit_quantile
from .priors import Beta, Gamma, GPrior, Laplace, Normal, StudentT
from .results.fit import Fit
from .results.quantile import QuantileFit
from .results.regression import LinearFit, ProbitFit

__version__ = "0.1.0"

__all__ = [
    "Beta",
    "ConvergenceWarning",
    "Design",
    "Fit",
    "GPrior",
    "Gamma",
    "InputError",
    "Interrupted",
    "Laplace",
    "LinearFit",
    "Normal",
    "ProbitFit",
    "QuantileFit",
    "StudentT",
    "augment",
    "datasets",
    "fit_linear",
    "fit_probit",
    "fit_quantile",
]
