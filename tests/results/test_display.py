"""What is printed and drawn when some predictors are forced, or have odd names."""

import re

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import plot
from fastoda.results.selection import ranked
from tests.harness import quietly

RNG = np.random.default_rng(1)
CONTROLS = [f"pc{each}" for each in range(45)]
DATA = pd.DataFrame(RNG.normal(size=(400, 48)), columns=[*CONTROLS, "dose", "other", "trt"])
DATA["centre"] = pd.Categorical(RNG.integers(45, size=400))
DATA["y"] = DATA["dose"] + 0.5 * DATA["trt"] + RNG.normal(size=400)
FEW = DATA[["centre", "trt", "dose", "other"]]
MANY = DATA[[*CONTROLS, "trt", "dose", "other"]]
FORCED = {
    "factor": (FEW, {"always": ["centre", "trt"]}),
    "columns": (MANY, {"always": ["trt", *CONTROLS]}),
    "inclusion": (MANY, {"always": "trt", "inclusion": [1] * 46 + [0.5] * 2}),
    "group": (MANY, {"always": ["pcs", "trt"], "groups": {"pcs": CONTROLS}}),
    "parents": (MANY, {"always": "trt", "requires": {"trt": CONTROLS}}),
    "formula": (fastoda.from_formula("y ~ centre + trt + dose + other", DATA)[0], {}),
}
FORCED["formula"][1]["always"] = ["centre", "trt"]


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def cells(fit, name):
    (line,) = (line for line in str(fit).splitlines() if line.split()[:1] == [name])
    return re.split(r"  +", line.strip())


@pytest.fixture(scope="module", params=FORCED)
def forced(request):
    X, options = FORCED[request.param]
    return fastoda.fit_linear(X, DATA["y"], seed=1, **options)


def test_controls_are_summed_up_and_the_treatment_is_printed(forced):
    text = str(forced)
    assert cells(forced, "dose")[1] == "1.000"
    assert cells(forced, "trt")[2:4] == ["always", f"{forced.coef[forced.names == 'trt'][0]:.4g}"]
    assert len(text.splitlines()) < 18
    for shown in (text, forced._repr_html_()):
        assert "other" in shown
        assert "Always in, and not shown" in shown
    assert f"Expected model size {forced.pip[-2:].sum():.1f}" in text


@pytest.mark.parametrize("draw", [plot.pips, plot.models, plot.coefficients, plot.forest, None])
def test_controls_crowd_no_plot(forced, draw):
    ax = draw(forced) if draw else plot.sensitivity({"one": forced}, 2)
    assert labels(ax)[-2:] == ["dose", "other"]
    assert "trt" in labels(ax)
    assert len(labels(ax)) <= 8
    assert any("not shown" in text.get_text() for text in ax.texts)


def test_controls_are_no_discoveries(forced):
    assert forced.credible_sets() == [("dose",)]
    best = forced.top_models(1).iloc[0]
    assert best["selected"] == ("dose",)
    assert forced.model_probability(best["predictors"]) == pytest.approx(best["probability"])
    points = plot.pips(forced, kind="manhattan").lines[0]
    np.testing.assert_array_equal(points.get_ydata(), forced.pip[-2:])


@pytest.mark.parametrize("X", [FEW, MANY, FEW[["centre"]], FORCED["formula"][0]])
def test_a_fit_with_everything_forced_shows_its_coefficients(X):
    fit = fastoda.fit_linear(X, DATA["y"], inclusion=1, seed=1)
    for draw in (plot.coefficients, plot.forest):
        assert len(shown := labels(draw(fit))) == 20
    assert f"{fit.coef[fit.names == shown[0]][0]:.4g}" in cells(fit, shown[0])
    assert all(labels(draw(fit)) for draw in (plot.pips, plot.models))
    assert fit.credible_sets() == []


def test_the_levels_of_a_free_factor_leave_room_for_other_terms():
    y = DATA["y"] + 3 * (DATA["centre"].cat.codes % 2)
    fit = fastoda.fit_linear(FORCED["formula"][0], y, seed=1)
    assert {"dose", "trt"} < set(labels(plot.coefficients(fit)))
    assert "... and 36 more" in str(fit)


@pytest.mark.parametrize(
    ("function", "y", "ratio"),
    [
        (fastoda.fit_logistic, DATA["y"] > 0, "odds_ratio"),
        (fastoda.fit_counts, np.rint(np.exp(DATA["y"] / 2)), "rate_ratio"),
        (fastoda.fit_linear, DATA["y"], "mean"),
    ],
)
def test_the_printed_effects_are_given_inclusion(function, y, ratio):
    table = DATA.assign(arm=np.resize([*"abc"], 400))
    design, _ = fastoda.from_formula("y ~ dose + other + arm", table)
    fit = quietly(function, design, y, always="arm", inclusion=0.8, draws=200, seed=1)
    effects = fit.effects()
    ends = ["lower", "upper"] if ratio == "mean" else [f"{ratio}_lower", f"{ratio}_upper"]
    for name, coef in zip(fit.names, fit.coef, strict=True):
        *means, interval = cells(fit, name)[-3:]
        printed = [*map(float, [*means, *interval.split(" to ")])]
        np.testing.assert_allclose(printed, [coef, *effects.loc[name, [ratio, *ends]]], 5e-4)
    assert ratio.replace("_", " ").replace("mean", "coef") + " if in" in str(fit)


def test_a_ratio_near_one_keeps_its_digits():
    fit = quietly(fastoda.fit_logistic, 1e6 * DATA[["dose"]], DATA["y"] > 0, draws=100, seed=1)
    assert np.log(float(cells(fit, "dose")[4])) == pytest.approx(fit.coef[0], rel=0.01)


def test_a_name_keeps_to_its_line():
    names = ["a\nb", "c\td\r", "\x1b[31me\u2028", "f" * 500 + "g", "$x^$", "_h"]
    fit = fastoda.fit_linear(MANY.iloc[:, :6].set_axis(names, axis=1), DATA["pc5"] + DATA["y"])
    lines = str(fit).splitlines()
    assert len(lines) == 12
    assert all(line.isprintable() and len(line) < 120 for line in lines)
    assert cells(fit, r"a\nb")
    for ax in (plot.forest(fit), plot.sensitivity({"_old": fit, "$new^$": fit})):
        ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().texts] == ["_old", r"\$new^\$"]
    assert plot.pips(fit, kind="manhattan").get_legend().texts[0].get_text() == "_h"


def test_a_study_names_a_method_that_starts_with_an_underscore():
    table = fastoda.run_study(
        lambda rng, n: [{"method": name, "error": float(n)} for name in ("_old", "new")],
        {"n": [1, 2]},
        replicates=2,
        n_jobs=1,
    )
    texts = plot.study(table, "n", "error", "method").get_legend().texts
    assert {text.get_text() for text in texts} == {"_old", "new"}


@pytest.mark.parametrize("most", [0, 1, 7, 50, 60])
def test_the_leaders_are_the_head_of_the_whole_order(most):
    pip = np.random.default_rng(0).integers(5, size=50) / 4
    np.testing.assert_array_equal(ranked(pip, most), np.argsort(-pip, kind="stable")[:most])
