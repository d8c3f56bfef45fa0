"""One entry for each model. Nothing here imports the library, since the oracle reads it too.

A prior is written as a tuple, so ("Normal", ("Gamma", 2, 1)) stands for Normal(Gamma(2, 1)).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .evidence import AnyLikelihood
from .ordinal import OrderedLevels, grades, ordered_logit
from .survival import ProportionalHazards, partial_likelihood, times

G_PRIORS = ("GPrior", "ZellnerSiow", "HyperG", "RobustG")


@dataclass(frozen=True)
class Model:
    function: str  # its name in the library
    simulate: Callable  # (rng, linear predictor, arguments) -> y
    # The values that each argument takes, where None leaves it out. Words such as "uneven" stand
    # for arrays, which `problems.ARRAYS` makes.
    choices: dict
    # (linear predictors as draws × rows, y, **parameters) -> each row's, up to a constant. None
    # for normal errors, whose coefficients the oracle integrates in closed form.
    log_likelihood: Callable | None = None
    # Its keywords, with their documented defaults. One with a Gamma prior is integrated over.
    parameters: dict = field(default_factory=dict)
    slab: tuple = ("Normal", 1.0)  # the documented default
    fixed: dict = field(default_factory=dict)  # arguments that every call has
    levels: tuple = (0.0,)  # true intercepts
    information: Callable = lambda level: 1.0  # of a row, roughly, to size the effects
    extremes: tuple = (-1.0, 1.0)  # what takes a row's y to either end
    invariances: tuple = ()  # beside those of every model
    y_unit: Callable | None = None  # what `standardize` divides y by
    discrete: bool = False  # whether y takes few values
    linked: bool = False  # whether the linear predictor is on another scale than y
    summarise: Callable | None = None  # (X, y) -> what it takes instead, and the units of `coef`
    share: float = 1.0  # of the problems, relatively
    evidence: type = AnyLikelihood  # what calls `log_likelihood`, and may give it other arguments
    series: int = 0  # which million of the seeds draws it, so that it leaves earlier ones alone


def normal_response(rng, eta, arguments):
    weights = np.maximum(arguments.get("weights", 1.0), 0.01)
    y = eta + rng.normal(size=len(eta)) / np.sqrt(weights)
    if np.ndim(kinship := arguments.get("background")):
        y += rng.multivariate_normal(0 * eta, kinship / kinship.diagonal().mean(), method="eigh")
    return y * 10 ** rng.uniform(-1, 1)


def heavy_response(rng, eta, arguments):
    noise = rng.standard_t(rng.choice([2, 5, 30]), len(eta))
    return (eta + noise) * 10 ** rng.uniform(-0.3, 0.3)


def events(rng, chances, trials=1):
    trials = np.broadcast_to(trials, len(chances))
    y, used = rng.binomial(trials, chances), np.flatnonzero(trials)
    # With one class the posterior is improper.
    if not y.any():
        y[used[chances[used].argmax()]] = 1
    if (y == trials).all():
        y[used[chances[used].argmin()]] = 0
    return y


def counts(rng, means, shape=None):
    y = rng.poisson(means * (rng.gamma(shape, 1 / shape, len(means)) if shape else 1))
    y[means.argmax()] += y.min() == y.max()
    return y


def logistic(eta, y, trials):
    return y * eta - trials * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))


def negative_binomial(eta, y, shape):
    values, places = np.unique(y, return_inverse=True)
    ways = special.gammaln(values + shape) - special.gammaln(shape)
    odds = eta - np.log(shape)
    return ways[..., places] + logistic(odds, y, y + shape)


def asymmetric_laplace(eta, y, quantile, noise_rate):
    residuals = y - eta
    return np.log(noise_rate) - noise_rate * (quantile * residuals - np.minimum(residuals, 0))


def cross_products(X, y):
    X, y = (X - X.mean(0)) * (np.ptp(X, axis=0) > 0), y - y.mean()
    return (X.T @ X, X.T @ y, y @ y, len(y)), 1.0


def marker_statistics(X, y):
    r = np.corrcoef(np.column_stack([y, X]).T)
    z = r[0, 1:] * np.sqrt((len(y) - 2) / (1 - r[0, 1:] ** 2))
    return (z, r[1:, 1:], len(y)), y.std() / X.std(0)


FIXED = [None, None, ("Normal", 0.1), ("Normal", 8.0), ("Normal", "each")]
LEARNED = [
    *[("Normal", ("Gamma", *prior)) for prior in [(2.0, 1.0), (1.0, 0.2)]],
    *[("StudentT", *prior) for prior in [(4.0, 1.0), (1.0, 1.0), (3.0, 0.3)]],
    *[("Laplace", rate) for rate in [9.0, ("Gamma", 3.0, 0.5)]],
]
MIXTURES = [
    *[(name,) for name in G_PRIORS],
    *[("GPrior", 9.0), ("ZellnerSiow", 0.354), ("HyperG", 4.0), ("HyperG", 3.0, True)],
]


def seldom(*values, odds=4):
    return [None] * (odds * len(values)) + list(values)


SELECTION = {
    "inclusion": [
        *[None, None, None, None, 0.5, 0.2, 1.0, "each", "each"],
        *[("Beta", 2.0, 3.0), ("Beta", 0.5, 0.5)],
    ],
    "always": seldom("one"),
    "requires": seldom("one", "chain", odds=6),
    "search": seldom("full", "local", odds=9),
}
REGRESSION = {**SELECTION, "intercept": seldom(False, odds=7), "standardize": seldom(False, odds=6)}
NORMAL = {
    "slab": FIXED + LEARNED + MIXTURES,
    "method": [None, None, "exact", "collapsed", "collapsed", "oda"],
}
LINKED = {**REGRESSION, "slab": FIXED + LEARNED, "method": seldom("collapsed")}
OFFSET = seldom("one number", "exposures", "exposures", odds=1)
COUNTS = {
    "levels": (-2.0, 0.0, 1.0, 4.0),
    "extremes": (-8.0, 1.0),
    "invariances": ("shift offset",),
    "discrete": True,
    "linked": True,
}

MODELS = {
    "linear": Model(
        "fit_linear",
        normal_response,
        {**REGRESSION, **NORMAL, "weights": seldom("uneven", "with zeros", odds=2)},
        levels=(0.0, 3.0, 1000.0),
        invariances=("rescale y",),
        share=2.0,
    ),
    "background": Model(
        "fit_linear",
        normal_response,
        {
            **REGRESSION,
            "slab": FIXED + LEARNED,
            "weights": seldom("uneven", "with zeros"),
            "background": [True, "families", "markers"],
        },
        invariances=("rescale y",),
        share=0.7,
    ),
    "sufficient": Model(
        "fit_sufficient",
        normal_response,
        {**SELECTION, **NORMAL, "standardize": seldom(False)},
        invariances=("rescale y",),
        summarise=cross_products,
        share=0.5,
    ),
    "gwas": Model(
        "fit_gwas",
        normal_response,
        {
            **SELECTION,
            **NORMAL,
            "statistic": seldom("wald", "score", odds=1),
            "panel_size": seldom("the study's", odds=2),
        },
        invariances=("rescale y",),
        summarise=marker_statistics,
        share=0.5,
    ),
    "probit": Model(
        "fit_probit",
        lambda rng, eta, given: events(rng, special.ndtr(eta)),
        {**LINKED, "method": [None, None, None, "collapsed", "oda", "oda"]},
        lambda eta, y: special.log_ndtr(eta * (2 * y - 1)),
        levels=(0.0, 0.5, -1.2, -2.0),
        information=lambda level: 0.64 * np.exp(-0.4 * level**2),
        extremes=(-5.0, 5.0),
        invariances=("flip labels", "name the event"),
        discrete=True,
        linked=True,
    ),
    "logistic": Model(
        "fit_logistic",
        lambda rng, eta, given: events(rng, special.expit(eta), given.get("trials", 1)),
        {**LINKED, "trials": seldom("five", "varied", odds=2), "offset": OFFSET},
        logistic,
        {"trials": 1},
        levels=(0.0, 1.0, -2.0, -3.5),
        information=lambda level: special.expit(level) * special.expit(-level),
        extremes=(-9.0, 9.0),
        invariances=("flip labels", "name the event", "shift offset"),
        discrete=True,
        linked=True,
    ),
    "poisson": Model(
        "fit_counts",
        lambda rng, eta, given: counts(rng, np.exp(eta)),
        {**LINKED, "offset": OFFSET},
        lambda eta, y: y * eta - np.exp(eta),
        fixed={"shape": np.inf},
        information=np.exp,
        **COUNTS,
    ),
    "negative binomial": Model(
        "fit_counts",
        lambda rng, eta, given: counts(rng, np.exp(eta), rng.choice([0.7, 3.0, 20.0])),
        {**LINKED, "offset": OFFSET, "shape": [None, None, 0.7, 5.0, ("Gamma", 1.0, 0.5)]},
        negative_binomial,
        {"shape": ("Gamma", 2.0, 0.1)},
        information=lambda level: 1 / (np.exp(-level) + 1 / 3),
        **COUNTS,
    ),
    "quantile": Model(
        "fit_quantile",
        heavy_response,
        {
            **REGRESSION,
            "slab": [None] * 4 + [("Laplace", 1.0)] + FIXED + LEARNED,
            "quantile": [None, None, 0.05, 0.25, 0.7, 0.9],
            "noise_rate": [None, None, None, 1.0, 4.0, ("Gamma", 3.0, 2.0)],
        },
        asymmetric_laplace,
        {"quantile": 0.5, "noise_rate": ("Gamma", 1.0, 1.0)},
        slab=("Laplace", ("Gamma", 1.0, 1.0)),
        levels=(0.0, 3.0, 1000.0),
        information=lambda level: 0.6,
        invariances=("rescale y", "mirror quantile", "after another quantile"),
        y_unit=lambda y: 1.4826022185 * np.median(np.abs(y - np.median(y))),
    ),
}

WEIGHTS = ["uneven", "with zeros", "whole", "whole"]
NO_INTERCEPT = {name: values for name, values in LINKED.items() if name != "intercept"}
# Effects that are sampled must be few. Those of the linear model are integrated in closed form.
FEW_EFFECTS = {
    "clusters": seldom("two", "four runs", "four runs", "singletons", "eight", odds=1),
    "background": seldom(True, True, "clans", "few markers", odds=1),
}
ANY_EFFECTS = {
    "clusters": seldom("two", "four runs", "singletons", "eight", "pairs", "each row", odds=1),
    "background": seldom(True, True, "clans", "families", "markers", odds=1),
}


def weighted(model, weights=WEIGHTS):
    choices = {**model.choices, "weights": weights}
    if "method" in choices:
        choices["method"] = seldom("collapsed")
    twins = (*model.invariances, "repeat rows", "repeat rows")
    return replace(model, choices=choices, invariances=twins, share=0.4, series=1)


def mixed(model, effects=FEW_EFFECTS):
    weights = [each for each in model.choices["weights"] if each]
    choices = {**model.choices, **effects, "weights": seldom(*weights, odds=2)}
    twins = (*model.invariances, "relabel clusters")
    return replace(model, choices=choices, invariances=twins, share=1.0, series=1)


MODELS["survival"] = Model(
    "fit_survival",
    times,
    {
        **NO_INTERCEPT,
        "event": ["all", "most", "most", "few"],
        "strata": seldom("three", "uneven", odds=1),
        "entry": seldom("late", odds=2),
        "offset": OFFSET,
        "weights": seldom(*WEIGHTS, odds=2),
    },
    partial_likelihood,
    {"event": 1, "strata": 0, "entry": -np.inf},
    information=lambda level: 0.6,
    extremes=(-6.0, 6.0),
    invariances=("bend time", "bend time", "shift offset"),
    linked=True,
    share=1.5,
    evidence=ProportionalHazards,
    series=1,
)
MODELS["ordinal"] = Model(
    "fit_ordinal",
    grades,
    {**NO_INTERCEPT, "offset": OFFSET, "weights": seldom(*WEIGHTS, odds=2)},
    ordered_logit,
    information=lambda level: 0.28,
    extremes=(-9.0, 9.0),
    invariances=("reverse levels", "name the levels", "shift offset", "repeat rows"),
    discrete=True,
    linked=True,
    share=1.5,
    evidence=OrderedLevels,
    series=1,
)
for _name in ("probit", "logistic", "poisson", "negative binomial"):
    MODELS[f"weighted {_name}"] = weighted(MODELS[_name])
# The oracle takes the scale of y from repeated rows.
MODELS["weighted quantile"] = weighted(MODELS["quantile"], ["whole"])
for _name in [name for name, model in MODELS.items() if model.series == 1]:
    MODELS[f"mixed {_name.removeprefix('weighted ')}"] = mixed(MODELS[_name])
MODELS["mixed linear"] = replace(mixed(MODELS["background"], ANY_EFFECTS), share=1.5)

_RUN = "the default run is what is judged"
# What the cross-check leaves out, and why: arguments, whole functions, or an argument of one.
EXEMPT = {
    **dict.fromkeys(["tol", "draws", "warmup", "thin", "max_seconds", "chains"], _RUN),
    "progress": "it only draws a bar",
    "fit_field": "it is no regression on one table, so crosscheck.fields generates it",
    **{(name, "intercept"): "False is refused" for name in ("fit_survival", "fit_ordinal")},
}
