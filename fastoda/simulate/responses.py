"""Responses with known effects."""

import math
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import Seed, fraction, generator, listing, one_of, positive, whole
from ..base.errors import InputError
from ..compiler import Matrix, Vector
from ..inputs.design import prepared_matrix, read_as_given
from ..inputs.held_out import require_levels, split_rows
from ..inputs.priors import per_predictor
from ..problem.names import Names
from ..runtime.memory import require_memory
from ..sources.sparse import is_sparse
from .outcomes import draw_clusters, draw_levels, draw_survival

_OUTLIER_SCALE = 10.0
_LARGEST_LOG_MEAN = 30.0
_IN_A_FORMULA = {
    "offset": "A simulated response has no offset or trials. Leave offset() out of the formula.",
    "trials": "A simulated response has no offset or trials. Leave cbind() out of the formula.",
    "event": "Leave Surv() out of the formula, and pass noise='survival' to draw the events.",
    "strata": "A simulated response has no strata. Leave strata() out of the formula.",
    "clusters": "Leave (1 | group) out of the formula, and pass those labels as clusters=.",
}

Noise = Literal[
    "normal", "t", "contaminated", "binary", "logistic", "counts", "ordinal", "survival"
]


@dataclass(frozen=True, eq=False)
class Simulated:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    X : shape (n, p)
        The predictors, as they were given, less any test rows.
    y : ndarray, shape (n,)
        For survival it has the fields "event" and "time", and `fit_survival` takes it whole.
    coef : ndarray, shape (p,)
        The true coefficients, in the units of X.
    intercept : float
    noise_sd : float
        The standard deviation of the noise, apart from outliers; 1 if y is not continuous.
    X_test, y_test : optional
        The rows that were held out, or None.
    noise : str, default "normal"
        The kind of response, as `sparse_response` names it.
    clusters, clusters_test : ndarray, optional
        The labels of the rows of X and of X_test, if the response has clusters.
    cluster_sd : float, default 0.0
        The SD with which their effects were drawn.
    cutpoints : ndarray, optional
        Of an ordinal response, as an `OrdinalFit` has them. Its intercept is 0.
    """

    X: Any
    y: Vector
    coef: Vector
    intercept: float
    noise_sd: float
    _names: list[str] | None = field(default=None, repr=False)
    _: KW_ONLY
    X_test: Any = None
    y_test: Vector | None = None
    noise: str = "normal"
    clusters: NDArray[Any] | None = None
    clusters_test: NDArray[Any] | None = None
    cluster_sd: float = 0.0
    cutpoints: Vector | None = None
    _coding: Names | None = field(default=None, repr=False)  # of the categories in all the rows

    @property
    def included(self) -> NDArray[np.bool_]:
        """Which predictors have an effect."""
        return np.asarray(self.coef != 0)


def nott_kohn(n: int = 50, *, seed: Seed = None) -> Simulated:
    """Draw the 15 collinear predictors and five effects of Nott and Kohn (2005).

    x₁…x₁₀ are independent standard normals, and each of x₁₁…x₁₅ is 0.3x₁ + 0.5x₂ + 0.7x₃ + 0.9x₄
    + 1.1x₅ + N(0, 1). Then y = 4 + 2x₁ − x₅ + 1.5x₇ + x₁₁ + 0.5x₁₃ + N(0, 2.5²).

    Parameters
    ----------
    n : int, default 50
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    Simulated
    """
    rng, coef = generator(seed, purpose=1), np.zeros(15)
    require_memory(8 * 20 * whole(n, "n"), f"A design of {n:,} × 15", "Make it smaller.")
    X = rng.standard_normal((whole(n, "n"), 15))
    X[:, 10:] += (X[:, :5] @ [0.3, 0.5, 0.7, 0.9, 1.1])[:, None]
    coef[[0, 4, 6, 10, 12]] = 2, -1, 1.5, 1, 0.5
    return Simulated(X, 4 + X @ coef + 2.5 * rng.standard_normal(len(X)), coef, 4.0, 2.5)


def sparse_response(
    X: Any,
    effects: int | ArrayLike = 5,
    *,
    snr: float | None = 1.0,
    sizes: Literal["equal", "normal"] = "equal",
    noise: Noise = "normal",
    df: float = 3.0,
    contamination: float = 0.1,
    shape: float = math.inf,
    levels: int = 4,
    censoring: float = 0.3,
    clusters: int | ArrayLike | None = None,
    cluster_sd: float = 1.0,
    baseline: float = 0.0,
    test: int = 0,
    seed: Seed = None,
) -> Simulated:
    """Draw a response with a few effects, on a simulated design or one of your own.

    The noise of a continuous response has unit variance, apart from outliers.

    Parameters
    ----------
    X : array_like, DataFrame, SciPy sparse matrix or Design, shape (n, p)
        Only the columns with effects are read.
    effects : int, or array_like of shape (p,), default 5
        How many predictors have effects, chosen at random from those that vary and have no gaps;
        or all p coefficients.
    snr : float or None, default 1.0
        The coefficients are scaled together so that the variance of Xβ over these rows is this.
        None leaves them as they are.
    sizes : {"equal", "normal"}, default "equal"
        The effects of one standard deviation in each chosen predictor: ±1 at random, or N(0, 1).
    noise : {"normal", "t", "contaminated", "binary", "logistic", "counts", "ordinal", "survival"}
        Normal; Student t, scaled to unit variance; normal with some errors ten times as large;
        probit, where y is 1 if the normal response would be positive and otherwise 0; 0 or 1
        with the signal as log odds; counts with the signal as the logarithm of their mean; levels
        0, 1, … with proportional odds; or exponential times with the signal as log hazard.
    df : float, default 3.0
        Degrees of freedom for "t". With 2 or fewer it has no variance, and is left unscaled.
    contamination : float, default 0.1
        For "contaminated", the chance that an error is an outlier.
    shape : float, default math.inf
        For "counts", r of the negative binomial. The default is the Poisson.
    levels : int, default 4
        For "ordinal", how many there are. They are equally common if `baseline` is 0.
    censoring : float, default 0.3
        For "survival", the share of rows that is expected to be censored, at independent times.
    clusters : int, or array_like of shape (n,), optional
        A label for each row; or a number of clusters, to which the rows are dealt in turn. Each
        cluster adds a normal effect to the signal, which `snr` does not count.
    cluster_sd : float, default 1.0
        The SD of those effects.
    baseline : float, default 0.0
        The mean of the signal, which sets how common events are or how large counts are.
    test : int, default 0
        Hold out so many of the last rows, as `X_test` and `y_test`, for `score` to predict. They
        are split off at the end, so the effects and every response are those of ``test=0``.
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    Simulated
    """
    one_of(sizes, "sizes", ("equal", "normal"))
    one_of(noise, "noise", get_args(Noise))
    if not (isinstance(baseline, Real) and math.isfinite(baseline)):
        raise InputError(f"baseline must be a finite number, not {baseline!r}.")
    if snr is not None and not (isinstance(snr, Real) and 0 <= snr < np.inf):
        raise InputError(f"snr must be a finite number of at least 0, or None, not {snr!r}.")
    rng = generator(seed, purpose=2)
    if (design := prepared_matrix(X)) and design.by_row:
        raise InputError(next(why for name, why in _IN_A_FORMULA.items() if name in design.by_row))
    matrix = read_as_given(X)
    stored = matrix.values
    names = matrix.names
    if whole(test, "test", least=0) >= stored.shape[0] > 0:
        raise InputError(
            f"test={test} leaves none of the {stored.shape[0]} rows of X to fit. Give X the rows "
            "of both sets."
        )
    if np.ndim(effects):
        coef = per_predictor(effects, names, "effects")
    else:
        coef = _draw_effects(stored, whole(effects, "effects", least=0), sizes, rng)
    signal = linear_predictor(stored, coef)
    if not np.isfinite(signal).all():
        used = np.flatnonzero(coef)
        broken = used[~np.isfinite(_columns(stored, used) * coef[used]).all(axis=0)]
        raise InputError(
            f"effects, or a column of X with an effect, is missing or infinite: "
            f"{listing(names.of(broken))}. Fill in or drop those rows first."
        )
    if snr is not None and coef.any():
        if not signal.std():
            raise InputError("The effects do not vary over the rows of X, so snr cannot be met.")
        factor = np.sqrt(snr) / signal.std()
        coef, signal = coef * factor, signal * factor
    intercept = baseline - float(signal.mean())
    labels, cutpoints, sd = None, None, 1.0
    if clusters is not None:
        labels, shared = draw_clusters(clusters, cluster_sd, matrix, rng)
        signal = signal + shared
    if noise == "counts":
        y = _draw_counts(signal + intercept, shape, rng)
    elif noise == "survival":
        y = draw_survival(signal + intercept, censoring, rng)
    elif noise == "ordinal":
        (y, cutpoints), intercept = draw_levels(signal, baseline, levels, rng), 0.0
    else:
        errors, sd = _draw_noise(noise, len(signal), df, contamination, rng)
        y = signal + intercept + errors
        y = 1.0 * (y > 0) if noise in ("binary", "logistic") else y
    kept = len(y) - int(test)
    if test and not prepared_matrix(X):  # a design keeps all its columns
        require_levels(matrix, kept)
    X, X_test = split_rows(X, kept) if test else (X, None)
    return Simulated(
        X,
        y[:kept],
        coef,
        intercept,
        sd,
        names.given,
        X_test=X_test,
        y_test=y[kept:] if test else None,
        noise=noise,
        clusters=None if labels is None else labels[:kept],
        clusters_test=labels[kept:] if test and labels is not None else None,
        cluster_sd=0.0 if labels is None else float(cluster_sd),
        cutpoints=cutpoints,
        _coding=names,
    )


def _draw_counts(log_mean: Vector, shape: float, rng: np.random.Generator) -> Vector:
    if log_mean.max() > _LARGEST_LOG_MEAN:
        raise InputError("The counts would be too large to draw. Lower snr or baseline.")
    mean = np.exp(log_mean)
    if shape != math.inf:
        mean = rng.gamma(positive(shape, "shape"), mean / shape)
    return np.asarray(rng.poisson(mean), np.float64)


def linear_predictor(stored: Any, coef: Vector) -> Vector:
    """Return Xβ, reading only the columns that it needs."""
    return _columns(stored, np.flatnonzero(coef)) @ coef[coef != 0]


def _columns(stored: Any, columns: NDArray[np.integer]) -> Matrix:
    block = stored[:, columns]
    return np.asarray(block.toarray() if is_sparse(block) else block, np.float64)


def _draw_effects(stored: Any, count: int, sizes: str, rng: np.random.Generator) -> Vector:
    coef, untried = np.zeros(stored.shape[1]), rng.permutation(stored.shape[1])
    while wanted := count - np.count_nonzero(coef):
        if len(untried) < wanted:
            raise InputError(
                f"effects={count} is more than the number of columns of X that vary and have no "
                "gaps."
            )
        chosen, untried = np.split(untried, [wanted])
        block = _columns(stored, chosen)
        sd = (block - block[:1]).std(axis=0)
        values = rng.standard_normal(wanted)
        values = np.sign(values) if sizes == "equal" else values
        coef[chosen] = np.divide(
            values, sd, out=np.zeros(wanted), where=(sd != 0) & np.isfinite(sd)
        )
    return coef


def _draw_noise(
    noise: str, rows: int, df: float, contamination: float, rng: np.random.Generator
) -> tuple[Vector, float]:
    if noise == "logistic":
        return rng.logistic(size=rows), 1.0
    if noise == "t":
        errors = rng.standard_t(positive(df, "df"), rows)
        return (errors * np.sqrt((df - 2) / df), 1.0) if df > 2 else (errors, np.inf)
    errors = rng.standard_normal(rows)
    if noise == "contaminated" and contamination != 0:
        errors[rng.random(rows) < fraction(contamination, "contamination")] *= _OUTLIER_SCALE
    return errors, 1.0
