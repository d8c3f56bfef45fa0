"""One small fit of each kind, for the tests of what all results can do."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import fastoda
from fastoda import Gamma, GPrior, HyperG, Normal, RobustG, StudentT, ZellnerSiow
from tests.harness import quietly
from tests.problems import genotypes, regression


class Case(NamedTuple):
    function: object
    data: tuple
    options: dict

    def fit(self, **run):
        return quietly(self.function, *self.data, **{"seed": 1} | self.options | run)


X, Y = regression()
TABLE = pd.DataFrame(X[:, :5], columns=[*"abcde"]).assign(
    colour=["red", "blue", "green", "red"] * 10
)
ANSWER = pd.Series(pd.Categorical(np.where(Y > 3, "high", "low"), ["low", "high"]))
MARKERS, TRAIT = genotypes()
_rng = np.random.default_rng(0)
FIELD = np.where(_rng.random((3, 40)) < 0.6, Y + _rng.normal(size=(3, 40)), np.nan)
# So wide that the Gram matrix is never formed.
VERY_WIDE = fastoda.simulate.sparse_response(
    fastoda.simulate.autoregressive(30, 2600, seed=1), 2, snr=9, seed=1
)

GRID = xr.DataArray(
    _rng.normal(size=(15, 3, 4)),
    {"time": pd.date_range("2000", periods=15, freq="YS"), "lat": [0.0, 5, 10], "lon": [*"abcd"]},
)
TRAINED = fastoda.Basis.from_training(GRID[3:], 3)
GLOBE = GRID.assign_coords(lon=[350.0, 355, 0, 5]).cumsum("lat")
LOCAL = fastoda.Basis.from_training(GLOBE[6:], 2, local=True)
_days = ("time", 365.25 * np.arange(len(GLOBE)) + 15, {"units": "days since 1900-01-01"})
UNDECODED = GLOBE.rename({GLOBE.dims[0]: "time"}).assign_coords(time=_days)
DATED = fastoda.Basis.from_training(UNDECODED[6:], 2, local=True)

FORMULA, _ = fastoda.from_formula("y ~ colour * scale(a) + bs(b, df=4)", TABLE.assign(y=Y))
GAPPED = TABLE.assign(a=TABLE.a.mask(np.arange(40) % 7 == 1), y=Y)
GAPPED_FORMULA, _ = fastoda.from_formula("y ~ a * b + colour", GAPPED)
RATES = TABLE.assign(y=np.rint(np.exp(Y / 2)), t=np.exp(TABLE.e / 4))
RATE_FORMULA, _ = fastoda.from_formula("y ~ a * C(colour, contr.treatment) + offset(log(t))", RATES)
FAMILIES = np.kron(np.eye(10), np.ones((4, 4)))
VISITS = TABLE.assign(y=Y, patient=[f"p{row // 4}" for row in range(40)])
CLUSTERED, _ = fastoda.from_formula("y ~ a + b + colour + (1 | patient)", VISITS)
FOLLOW_UP = np.column_stack([np.ceil(30 * np.exp(-Y / 3)), np.arange(40) % 5 > 0])
TERMS = {"groups": {"colour": "colour", "pair": ["b", "c"]}, "requires": {"d": "pair"}}

CASES = {
    "exact": Case(fastoda.fit_linear, (TABLE, Y), {"always": "a"}),
    "oda": Case(fastoda.fit_linear, (X, Y), {"method": "oda"}),
    "oda wide": Case(fastoda.fit_linear, (X[:6], Y[:6]), {"method": "oda", "slab": StudentT(3)}),
    "collapsed": Case(fastoda.fit_linear, (TABLE, Y), {"method": "collapsed", "slab": GPrior()}),
    "markers": Case(fastoda.fit_linear, (MARKERS, TRAIT), {}),
    "markers learned": Case(fastoda.fit_linear, (MARKERS, TRAIT), {"slab": Normal(Gamma(2, 2))}),
    "very wide": Case(fastoda.fit_linear, (VERY_WIDE.X, VERY_WIDE.y), {}),
    "background": Case(fastoda.fit_linear, (MARKERS[:40, :60], TRAIT[:40]), {"background": True}),
    "kinship": Case(
        fastoda.fit_linear,
        (TABLE, Y),
        {"background": FAMILIES, "missing": "mean"},
    ),
    "mixture": Case(fastoda.fit_linear, (X, Y), {"method": "collapsed", "slab": RobustG()}),
    "terms exact": Case(fastoda.fit_linear, (TABLE, Y), TERMS | {"slab": ZellnerSiow()}),
    "terms": Case(
        fastoda.fit_linear, (TABLE, Y), TERMS | {"method": "collapsed", "slab": HyperG()}
    ),
    "terms logistic": Case(fastoda.fit_logistic, (TABLE, ANSWER), TERMS | {"slab": StudentT(3)}),
    "formula": Case(fastoda.fit_linear, (FORMULA, Y), {}),
    "formula gaps": Case(
        fastoda.fit_linear, (GAPPED_FORMULA, Y), {"missing": "mean", "method": "collapsed"}
    ),
    "formula offset": Case(
        fastoda.fit_counts, (RATE_FORMULA, RATES.y.to_numpy()), {"standardize": "continuous"}
    ),
    "probit": Case(fastoda.fit_probit, (TABLE, ANSWER), {}),
    "probit oda": Case(fastoda.fit_probit, (X, Y > 3), {"method": "oda"}),
    "probit markers": Case(fastoda.fit_probit, (MARKERS, TRAIT > 0), {"slab": StudentT(4)}),
    "logistic": Case(fastoda.fit_logistic, (TABLE, ANSWER), {"slab": StudentT(3)}),
    "counts": Case(fastoda.fit_counts, (TABLE, np.rint(np.exp(Y / 2))), {}),
    "poisson markers": Case(
        fastoda.fit_counts, (MARKERS, np.rint(np.exp(TRAIT / 2))), {"shape": np.inf}
    ),
    "clusters": Case(fastoda.fit_linear, (CLUSTERED, Y), {}),
    "clusters counts": Case(fastoda.fit_counts, (CLUSTERED, RATES.y.to_numpy()), {}),
    "background logistic": Case(fastoda.fit_logistic, (TABLE, ANSWER), {"background": True}),
    "kinship terms": Case(fastoda.fit_linear, (TABLE, Y), TERMS | {"background": FAMILIES}),
    "survival": Case(fastoda.fit_survival, (TABLE, FOLLOW_UP), {}),
    "ordinal": Case(fastoda.fit_ordinal, (TABLE, pd.qcut(pd.Series(Y), 4, [*"dcba"])), {}),
    "quantile": Case(fastoda.fit_quantile, (TABLE, Y), {"quantile": 0.3}),
    "quantile wide": Case(fastoda.fit_quantile, (MARKERS, TRAIT), {}),
    "field": Case(fastoda.fit_field, (X, FIELD), {"method": "collapsed"}),
    "field oda": Case(fastoda.fit_field, (X, FIELD), {"method": "oda", "slab": Normal(2.0)}),
    "field local": Case(fastoda.fit_field, (LOCAL, GLOBE[:6].where(GLOBE[:6] > -0.5) + 0.8), {}),
    "field stations": Case(
        fastoda.fit_field, (LOCAL, GLOBE[:9, ::2] + GLOBE[7, ::2].values), {"station_offsets": True}
    ),
    "field dated": Case(fastoda.fit_field, (DATED, UNDECODED[:9].where(UNDECODED[:9] > -0.5)), {}),
    "field labelled": Case(fastoda.fit_field, (TRAINED, GRID[:3].where(GRID[:3] > -0.5)), {}),
}
MODELS = ["collapsed", "probit", "counts", "quantile", "field"]


def answers(fit, case):
    """Everything that a fit can say, as arrays."""
    said = {"pip": fit.pip, "pip_mcse": fit.pip_mcse, "coef": fit.coef, "intercept": fit.intercept}
    said |= {name: getattr(fit, name) for name in ("converged", "iterations")}
    said |= {f"{name} draws": values for name, values in fit.to_xarray().items()}
    if isinstance(fit, fastoda.FieldFit):
        said |= {"mean": fit.mean, "sd": fit.sd, "interval": fit.interval(0.8)}
        said |= {"average": fit.regional_average([0, 3]), "sigma2": fit.sigma2}
    else:
        tables = {id(FORMULA): TABLE, id(GAPPED_FORMULA): GAPPED, id(RATE_FORMULA): RATES}
        tables[id(CLUSTERED)] = VISITS
        new, y = (tables.get(id(part), part)[:3] for part in case.data)
        top = fit.top_models(3)
        said |= {
            "top": top["probability"],
            "last": fit.model_probability(top["predictors"].iloc[-1]),
        }
        said |= {"sets": [group.min_correlation for group in fit.credible_sets(0.6)]}
        said |= {"predict": fit.predict(new), "interval": fit.predict_interval(new)}
        if isinstance(fit, fastoda.SurvivalFit):
            said |= {"curves": fit.predict_survival(new, [5, 20])}
            said |= {"bands": fit.survival_interval(new, [5, 20])}
        else:
            said |= {"score": fit.log_score(new, y), "sigma2": getattr(fit, "sigma2", 0)}
    return {name: np.asarray(value, float) for name, value in said.items()}


def assert_same_answers(one, other, rounding=0.0):
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_allclose(one[name], other[name], rounding, err_msg=name)
