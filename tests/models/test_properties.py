"""Properties that hold for all data, tried on seeded, generated examples."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fastoda
from tests.harness import LIMIT, mostly_slow, quietly
from tests.problems import regression

quick = settings(derandomize=True, database=None, deadline=None, max_examples=25)
MODELS = {
    "exact": fastoda.fit_linear,
    "collapsed": lambda X, y, **run: fastoda.fit_linear(X, y, method="collapsed", **run),
    "oda": lambda X, y, **run: fastoda.fit_linear(X, y, method="oda", **run),
    "g-prior": lambda X, y, **run: fastoda.fit_linear(X, y, slab=fastoda.GPrior(), **run),
    "probit": lambda X, y, **run: fastoda.fit_probit(X, y > np.sort(y)[(len(y) - 1) // 2], **run),
    "logistic": lambda X, y, **run: fastoda.fit_logistic(
        X, y > np.sort(y)[(len(y) - 1) // 2], **run
    ),
    "counts": lambda X, y, **run: fastoda.fit_counts(X, np.rint(np.abs(y)), **run),
    "quantile": fastoda.fit_quantile,
    "field": fastoda.fit_field,
}


@st.composite
def rearranged(draw):
    """A problem, new orders for its rows and columns, and powers of ten for its units."""
    rows, predictors = draw(st.integers(6, 30)), draw(st.integers(1, 6))
    X, y = regression(rows, predictors, seed=draw(st.integers(0, 1000)))
    orders = [draw(st.permutations(range(count))) for count in X.shape]
    powers = draw(arrays(int, predictors + 1, elements=st.integers(-120, 120)))
    return X, y, *orders, 10.0**powers, draw(st.floats(-1000, 1000))


@pytest.mark.parametrize("model", mostly_slow(MODELS, [0, 1, 5]))
@quick
@given(rearranged())
def test_row_order_column_order_and_units_do_not_matter(model, problem):
    X, y, rows, columns, (y_unit, *x_units), offset = problem
    if model == "field":  # its components share one precision, so their relative sizes do matter
        x_units = x_units[:1] * len(x_units)
    y_offset, y_unit = (0.0, 1.0) if model == "counts" else (offset, y_unit)  # counts have no units
    one = quietly(MODELS[model], X, y, draws=1000, warmup=100, seed=1)
    changed = ((X + offset) * x_units)[np.ix_(rows, columns)], ((y - y_offset) * y_unit)[rows]
    other = quietly(MODELS[model], *changed, draws=1000, warmup=100, seed=2)
    errors = np.hypot(one.pip_mcse[..., columns], other.pip_mcse)
    assert np.all(np.abs(one.pip[..., columns] - other.pip) <= LIMIT * errors + 1e-6)
    if one.method == "exact":
        back = other.coef * np.array(x_units)[columns] / y_unit
        np.testing.assert_allclose(back, one.coef[columns], rtol=1e-6, atol=1e-9)


finite = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(-10, 10),
    st.sampled_from([0.0, 1.0, 1e9, 1e120, -1e-120]),
)


@st.composite
def any_finite_data(draw):
    rows, predictors = draw(st.integers(1, 8)), draw(st.integers(1, 4))
    # Wild values in a few places are far likelier to get past the checks than everywhere.
    data = np.column_stack(regression(rows, predictors, seed=draw(st.integers(0, 10))))
    wild = draw(arrays(float, data.shape, elements=finite))
    data = np.where(draw(arrays(bool, data.shape)), wild, data)
    return data[:, :-1], data[:, -1], draw(st.booleans())


@pytest.mark.parametrize("model", mostly_slow(MODELS, [0, 1, 5]))
@pytest.mark.filterwarnings("ignore:.*looks like a code")
@settings(quick, max_examples=100)
@given(any_finite_data())
def test_finite_input_gives_finite_output_or_an_input_error(model, data):
    X, y, intercept = data
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            fit = MODELS[model](X, y, intercept=intercept, draws=30, warmup=30, seed=1)
        except fastoda.InputError:
            return
    assert np.all((fit.pip >= 0) & (fit.pip <= 1))
    outputs = [fit.pip_mcse, fit.coef, fit.intercept, fit.draws("coef")]
    outputs += [fit.mean] if model == "field" else [fit.predict(X), fit.predict_interval(X)]
    if len(y) - intercept > 2:  # with fewer, the posterior mean of σ² really is infinite
        outputs += [getattr(fit, "sigma2", 0), getattr(fit, "sd", 0)]
    assert all(np.isfinite(each).all() for each in outputs)
