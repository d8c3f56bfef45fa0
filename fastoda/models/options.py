"""The arguments that every regression takes, declared and documented once.

To add one, give it a type, a default and a paragraph here, and use it in `Request`.
"""

import inspect
from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from ..priors import Beta
from ..problem.names import Groups, Predictors
from ..sampling.options import Function, RunOptions, takes_run_options

FIT_FUNCTIONS: dict[str, Callable[..., Any]] = {}  # by name, which a saved fit may hold


class Options(RunOptions, total=False):
    """The shared arguments of a regression, with those of its run."""

    inclusion: ArrayLike | Beta | None
    always: Predictors | None
    groups: Groups | None
    requires: Groups | None
    clusters: ArrayLike | None
    background: bool | ArrayLike
    intercept: bool | None
    standardize: bool | Literal["continuous"] | None
    missing: Literal["raise", "drop", "mean"]
    search: Literal["auto", "full", "local"]


DEFAULTS: dict[str, Any] = {
    "inclusion": None,
    "always": None,
    "groups": None,
    "requires": None,
    "clusters": None,
    "background": False,
    "intercept": None,
    "standardize": None,
    "missing": "raise",
    "search": "auto",
}
_X = """\
X : array_like, table, DataArray, sparse matrix, Genotypes or Design, shape (n, p)
    The predictors, without a column of ones. A table's categories become indicator columns."""
_SLAB = """\
slab : Normal, StudentT or Laplace, default Normal(precision=1.0)
    The prior on the coefficients that are in, with σ = 1."""
_WEIGHTS = """\
weights : array_like, shape (n,), optional
    Each multiplies its row's log likelihood, so that a weight of 2 is that row twice. A zero
    leaves it out. Scale survey weights to a mean of 1, or they claim more rows than there are."""
_OPTIONS = """\
inclusion : float, array_like or Beta, optional
    The prior probability that a predictor is in: one for all, one each (0 and 1 are allowed),
    or a prior on a shared one. The default, ``Beta(1, max(1, p/5 - 1))``, expects five.
always : names or positions, optional
    Predictors that are in every model. A categorical column's name means all its indicators.
groups : dict, optional
    Terms, by name: the predictors of each are in or out together, and `inclusion` counts terms.
    A predictor in no group is a term of its own.
requires : dict, optional
    For each term named, the terms that it can only be in a model with.
clusters : array_like, shape (n,), optional
    A label for each row, such as its patient. Each cluster has a random intercept from
    N(0, σ²h), and h is learned. A formula's ``(1 | patient)`` gives them.
background : bool or array_like of shape (n, n), default False
    Add u ~ N(0, σ²hK), for many small effects or for related rows, and learn h. K is from the
    standardised columns if True, or else this kinship matrix.
intercept : bool, optional
    Whether every model has an intercept, with a flat prior. True unless a Design says not.
standardize : bool or "continuous", optional
    Whether the slab applies to columns scaled to unit variance. "continuous" scales those with two
    values as if both were equally common, which suits rare ones. True unless a Design says not.
missing : {"raise", "drop", "mean"}, default "raise"
    "drop" leaves out the rows that have a gap. "mean" leaves out those with no y, and fills
    the gaps of X, or of a formula's variables, with their means, in prediction too. Both warn.
search : {"auto", "full", "local"}, default "auto"
    How widely to look for groups of predictors that explain y only together. "full" weighs all
    pairs of columns whatever that costs, "auto" does so up to about 10,000 columns and uses a
    sketch beyond, and "local" only looks round the chains' models.
{run options}"""


def regression(function: Function) -> Function:
    """Mark a fit function, so that `load` finds it and `help()` spells out its `**options`.

    Its docstring may hold `{X}`, `{slab}`, `{weights}` and `{options}`, each on a line of its own.
    """
    signature = inspect.signature(function)
    own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=default,
            annotation=Options.__annotations__[name],
        )
        for name, default in DEFAULTS.items()
    ]
    function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    text = inspect.cleandoc(function.__doc__ or "")
    text = text.replace("{X}", _X).replace("{slab}", _SLAB).replace("{weights}", _WEIGHTS)
    function.__doc__ = text.replace("{options}", _OPTIONS)
    FIT_FUNCTIONS[function.__name__] = function
    return takes_run_options(function)
