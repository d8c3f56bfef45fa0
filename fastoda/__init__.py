"""Bayesian variable selection and model averaging with compiled samplers."""

from typing import Any as _Any

from . import datasets, plot, simulate
from .base.errors import ConvergenceWarning, InputError, Interrupted
from .base.version import __version__ as __version__
from .fields.model import fit_field
from .fields.observed.station_tables import read_stations
from .fields.patterns.basis import Basis
from .fields.proxies.calibration import calibrate_proxies
from .fields.proxies.result import Proxies
from .fields.results.fit import FieldFit
from .fields.results.scores import FieldScore
from .fields.validation import validate_field
from .formulas.formulas import from_formula
from .genetics.genotypes import Genotypes
from .genetics.gwas.result import GwasFit
from .genetics.plink import read_plink
from .genetics.summary_statistics import check_ld, fit_gwas, fit_sufficient
from .genetics.sumstats.reader import read_sumstats
from .inputs.design import Design
from .loading import load
from .mapping.fine_map import fine_map
from .mapping.result import FineMap
from .models.augment import augment
from .models.counts import fit_counts
from .models.linear import fit_linear
from .models.logistic import fit_logistic
from .models.options import FIT_FUNCTIONS as _FIT_FUNCTIONS
from .models.ordinal import fit_ordinal
from .models.probit import fit_probit
from .models.quantile import fit_quantile
from .models.survival import fit_survival
from .priors import Beta, Gamma
from .results.binary import LogisticFit, ProbitFit
from .results.counts import CountFit
from .results.fit import Fit
from .results.linear import LinearFit
from .results.ordinal import OrdinalFit
from .results.pooling.pooled import PooledFit, pool
from .results.quantile import QuantileFit
from .results.survival.fit import SurvivalFit
from .slabs.g_mixtures import HyperG, RobustG, ZellnerSiow
from .slabs.g_prior import GPrior
from .slabs.laplace import Laplace
from .slabs.normal import Normal
from .slabs.student_t import StudentT
from .studies.study import run_study
from .studies.summary import summarize_study

__all__ = [
    "Basis",
    "Beta",
    "ConvergenceWarning",
    "CountFit",
    "Design",
    "FieldFit",
    "FieldScore",
    "FineMap",
    "Fit",
    "GPrior",
    "Gamma",
    "Genotypes",
    "GwasFit",
    "HyperG",
    "InputError",
    "Interrupted",
    "Laplace",
    "LinearFit",
    "LogisticFit",
    "Normal",
    "OrdinalFit",
    "PooledFit",
    "ProbitFit",
    "Proxies",
    "QuantileFit",
    "RobustG",
    "StudentT",
    "SurvivalFit",
    "ZellnerSiow",
    "augment",
    "calibrate_proxies",
    "check_ld",
    "datasets",
    "fine_map",
    "fit_counts",
    "fit_field",
    "fit_gwas",
    "fit_linear",
    "fit_logistic",
    "fit_ordinal",
    "fit_probit",
    "fit_quantile",
    "fit_sufficient",
    "fit_survival",
    "from_formula",
    "load",
    "plot",
    "pool",
    "read_plink",
    "read_stations",
    "read_sumstats",
    "run_study",
    "simulate",
    "summarize_study",
    "validate_field",
]


def __getattr__(name: str) -> _Any:
    """Find a fit function that is not listed above, or import the optional and slow `sklearn`."""
    if name in _FIT_FUNCTIONS:
        return _FIT_FUNCTIONS[name]
    if name != "sklearn":
        raise AttributeError(f"module 'fastoda' has no attribute {name!r}")
    import importlib

    return importlib.import_module(".sklearn", __name__)
