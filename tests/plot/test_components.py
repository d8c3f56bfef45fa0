"""Plots of fits with clusters, a background or weights, and of survival and ordered levels."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, plot
from tests.harness import mostly_slow
from tests.plot.test_reports import note, points

pytestmark = pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning")

RNG = np.random.default_rng(4)
X = pd.DataFrame(RNG.normal(size=(90, 3)), columns=[*"abc"])
GROUPS, WEIGHTS = np.repeat([*"pqrstuvwx"], 10), RNG.integers(3, size=90)
Y = X["a"].to_numpy() + np.linspace(-2, 2, 9).repeat(10) + RNG.normal(size=90)
KINSHIP = np.eye(90) + (GROUPS[:, None] == GROUPS)
RUN = {"draws": 40, "chains": 2, "seed": 1}
MODELS = {
    "linear": (fastoda.fit_linear, Y),
    "logistic": (fastoda.fit_logistic, Y > 0),
    "counts": (fastoda.fit_counts, np.exp(Y / 2).round()),
    "quantile": (fastoda.fit_quantile, Y),
    "ordinal": (fastoda.fit_ordinal, np.digitize(Y, [-1, 1])),
    "survival": (partial(fastoda.fit_survival, event=WEIGHTS != 1), np.exp(-Y)),
}
EXTRAS = {  # the arguments of the fit, and of a check
    "clusters": ({"clusters": GROUPS}, {"clusters": GROUPS}),
    "background": ({"background": True}, {}),
    "kinship": ({"background": KINSHIP}, {"kinship": KINSHIP}),
    "weights": ({"weights": WEIGHTS}, {"weights": WEIGHTS}),
}


@pytest.mark.filterwarnings("ignore:.*related neither to the fitted ones")
@pytest.mark.parametrize(
    ("model", "extra", "pooled"),
    mostly_slow(
        [(model, extra, pooled) for model in MODELS for extra in EXTRAS for pooled in (0, 1)],
        [33, 40],
    ),
)
def test_every_plot_is_drawn_or_refused(model, extra, pooled):
    (function, y), (own, given) = MODELS[model], EXTRAS[extra]
    fit = function(X, y, **own, **RUN)
    fit = fastoda.pool([fit, fit]) if pooled else fit
    for draw in (plot.pips, plot.models, plot.coefficients, plot.forest, plot.model_size):
        assert draw(fit).has_data()
    scalar = {"clusters": "cluster_sd", "weights": "size"}.get(extra, "background_share")
    assert plot.trace(fit, scalar).has_data()
    assert plot.sensitivity({"one": fit, "other": fit}).has_data()
    rows = {name: values for name, values in given.items() if name != "kinship"}
    low, high = plot.curve(fit, "a", X, values=[-1, 1], **rows).lines[0].get_ydata()
    assert low < high
    if extra != "kinship":
        changed = fit.predict(X.assign(a=1), clusters=given.get("clusters"))
        assert high == pytest.approx(np.average(changed, weights=given.get("weights")))
    if model == "survival":
        with pytest.raises(InputError, match="concordance"):
            plot.check(fit, X, y)
        return
    predicted = fit.predict(X, **{name: given[name] for name in given.keys() - {"weights"}})
    centre = points(plot.check(fit, X, y, bins=1, **given))[0]
    assert centre == pytest.approx(np.average(predicted, weights=given.get("weights")))


@pytest.mark.parametrize("model", ["logistic", "counts", "quantile", "ordinal"])
def test_a_check_takes_whole_weights_as_repeated_rows(model):
    function, y = MODELS[model]
    fit, rows = function(X, y, **RUN), np.repeat(np.arange(90), WEIGHTS)
    weighted = points(plot.check(fit, X, y, weights=WEIGHTS, bins=1))
    repeated = points(plot.check(fit, X.to_numpy()[rows], y[rows], bins=1))
    for one, other in zip(weighted, repeated, strict=True):
        np.testing.assert_allclose(one, other)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_formulas_clusters_may_be_text_with_gaps():
    table = X.assign(y=Y, g=pd.Series(GROUPS).mask(X.index < 3))
    design, y = fastoda.from_formula("y ~ a + b + (1 | g)", table)
    fit = fastoda.fit_linear(design, y, missing="drop", **RUN)
    for rows, own in ((design, None), (table, None), (X, table["g"])):
        ax = plot.check(fit, rows, y, clusters=own, bins=1)
        assert "3 of 90 rows left out" in note(ax)
        assert points(ax)[0] == pytest.approx(fit.predict(table[3:]).mean())
        line = plot.curve(fit, "a", rows, values=[1], clusters=own).lines[0]
        assert line.get_ydata() == pytest.approx(fit.predict(table[3:].assign(a=1)).mean())


def test_each_cutpoint_has_a_trace():
    fit = fastoda.fit_ordinal(X, MODELS["ordinal"][1], **RUN)
    assert plot.trace(fit, "cutpoint_1").has_data()
    with pytest.raises(InputError, match="cutpoint_0"):
        plot.trace(fit, "cutpoints")


@pytest.mark.parametrize("labelled", [False, True])
def test_a_kinship_follows_the_rows_that_are_checked(labelled):
    names = [f"row {place}" for place in range(90)]
    rows = X.set_axis(names) if labelled else X
    kinship = pd.DataFrame(KINSHIP, names, names) if labelled else KINSHIP
    fit = fastoda.fit_linear(rows, Y, background=kinship, **RUN)
    ax = plot.check(
        fit, rows, Y, weights=WEIGHTS, kinship=kinship[::-1] if labelled else kinship, bins=1
    )
    assert points(ax)[0] == pytest.approx(np.average(fit.predict(rows), weights=WEIGHTS))
