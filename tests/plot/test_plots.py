"""What the plots draw, and how results look in a notebook and to ArviZ."""

import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fastoda
from fastoda import InputError, plot
from tests.fits import CASES, FIELD, MODELS, X, Y
from tests.harness import quietly

HOSTILE = ["<script>alert(1)</script>", "cost $ in $_", "a & b", "_x" * 40, "e", "f", "g"]


@pytest.fixture(scope="module")
def fits():
    return {name: CASES[name].fit() for name in ("exact", "markers", *MODELS)}


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


@pytest.mark.parametrize("model", MODELS)
def test_each_plot_takes_and_returns_axes(fits, model):
    own = [plot.field] if model == "field" else [plot.models, plot.coefficients]
    functions = [plot.pips, plot.trace, plot.model_size, *own]
    figure, axes = plt.subplots(len(functions))
    for function, ax in zip(functions, axes, strict=True):
        assert function(fits[model], ax=ax) is ax
        assert ax.has_data()
    assert plt.get_fignums() == [figure.number]
    assert plot.trace(fits[model]).figure is not figure


def test_few_pips_are_bars_in_order(fits):
    fit = fits["exact"]
    ax, order = plot.pips(fit), np.argsort(-fit.pip)
    assert labels(ax) == list(fit.names[order])
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], fit.pip[order])


def test_many_pips_are_points_with_their_credible_sets(fits):
    fit = fits["markers"]
    background, _, *marked = plot.pips(fit).lines
    np.testing.assert_array_equal(background.get_ydata(), fit.pip)
    sets = [tuple(fit.names[line.get_xdata().astype(int)]) for line in marked]
    assert sets == fit.credible_sets() != []
    ax = plot.pips(
        fit, positions=np.tile(np.arange(200) * 1e4, 2), groups=np.repeat(["2", "X"], 200)
    )
    assert ax.lines[0].get_xdata().max() < ax.lines[1].get_xdata().min()
    assert [text.get_text() for text in ax.get_xticklabels()] == ["2", "X"]


def test_a_marker_map_is_matched_by_name():
    fit = fastoda.fit_linear(pd.DataFrame(X, columns=[*"abcdefg"]), Y)
    markers = pd.DataFrame(
        {"positions": np.arange(7.0), "groups": [1, 1, 1, 2, 2, 2, 2]}, fit.names
    )
    one, other = (plot.pips(fit, **dict(table)) for table in (markers, markers[::-1]))
    np.testing.assert_array_equal(one.lines[0].get_xydata(), other.lines[0].get_xydata())


def test_the_map_of_models_has_a_cell_for_each_member(fits):
    fit = fits["exact"]
    ax, top = plot.models(fit, 4), fit.top_models(4)
    edges = np.cumsum([0, *top["probability"]])
    cells = {
        (int(np.abs(edges - cell.get_x()).argmin()), labels(ax)[round(cell.get_center()[1])])
        for cell in ax.patches
    }
    assert cells == {(rank, name) for rank, model in enumerate(top["predictors"]) for name in model}
    empty = fastoda.fit_linear(X, Y, inclusion=0)
    assert not plot.models(empty).patches


def test_coefficient_intervals_are_those_of_the_summary(fits):
    fit, chosen = fits["quantile"], ["c", "a"]
    expected = fit.summary(0.8).loc[chosen, ["lower", "upper"]].to_numpy()
    for standardized, unit in [(False, 1), (True, X[:, [2, 0]].std(axis=0)[:, None])]:
        ax = plot.coefficients(fit, chosen, level=0.8, standardized=standardized)
        np.testing.assert_allclose(
            np.array(ax.collections[0].get_segments())[..., 0], expected * unit
        )
    assert labels(ax) == chosen


def test_traces_have_a_line_for_each_chain(fits):
    for ax, expected in [
        (plot.trace(fits["probit"], "coef", column="b"), fits["probit"].draws("coef")[..., 1]),
        (
            plot.trace(fits["field"], "coef", column=2, period=1),
            fits["field"].draws("coef")[:, :, 1, 2],
        ),
        (plot.trace(fits["field"], "sigma2"), fits["field"].draws("sigma2")),
    ]:
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], expected)


@pytest.mark.parametrize(
    ("inclusion", "law"),
    [(0.2, stats.binom(199, 0.2)), (fastoda.Beta(1, 9), stats.betabinom(199, 1, 9))],
)
def test_model_size_against_its_prior(inclusion, law):
    matrix = fastoda.simulate.autoregressive(40, 200, seed=1)
    fit = quietly(fastoda.fit_linear, matrix, Y, inclusion=inclusion, always=[0], draws=50, seed=1)
    ax = plot.model_size(fit)
    sizes, prior = ax.lines[0].get_data()
    np.testing.assert_allclose(prior, law.pmf(sizes - 1), atol=1e-12)
    heights = [bar.get_height() for bar in ax.patches]
    assert sizes @ heights == pytest.approx(fit.draws("size").mean())
    assert ax.get_title("right") == "not converged"


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
def test_a_field_map_has_the_values_at_their_coordinates(dims):
    coords = {"time": [1900, 1901, 1902], dims[0]: 10 * np.arange(5), dims[1]: np.arange(8.0)}
    seen = xr.DataArray(FIELD.reshape(3, 5, 8), coords, ("time", *dims))
    fit = fastoda.fit_field(X, seen, seed=1)
    ax = plot.field(fit, 1901, "sd", cmap="magma")
    np.testing.assert_allclose(ax.collections[0].get_array(), fit.sd.sel(time=1901))
    dots = seen.sel(time=1901).to_series().dropna().reset_index()[["lon", "lat"]]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), dots)
    scattered = plot.field(fit, coordinates=X[:, :2]).collections[0]
    np.testing.assert_allclose(scattered.get_array(), fit.mean[0].values.ravel())
    np.testing.assert_array_equal(plot.pips(fit).images[0].get_array(), fit.pip.T)


PACIFIC = np.arange(150, 230, 10)


@pytest.mark.parametrize("layout", ["plain", "transposed", "curvilinear"])
@pytest.mark.parametrize(
    ("given", "drawn"),
    [
        ((PACIFIC + 180) % 360 - 180, PACIFIC),
        ((PACIFIC[::-1] + 180) % 360 - 180, PACIFIC[::-1]),
        ((PACIFIC - 180) % 360, PACIFIC - 180),
    ],
)
def test_a_map_across_the_seam_of_longitudes_is_in_degrees(given, drawn, layout):
    values = np.random.default_rng(0).normal(size=(20, 5, 8))
    known = xr.DataArray(values, {"lat": 10.0 * np.arange(5), "lon": given}, ("time", "lat", "lon"))
    x, y = np.meshgrid(drawn, known.lat)
    if layout == "transposed":
        known, x, y = known.transpose("time", "lon", "lat"), x.T, y.T
    elif layout == "curvilinear":
        coords = {"lat": (("j", "i"), y), "lon": (("j", "i"), np.tile(given, (5, 1)))}
        known = xr.DataArray(values, coords, ("time", "j", "i"))
    basis = fastoda.Basis.from_training(known, 4)
    fit = quietly(fastoda.fit_field, basis, known[:3], draws=20, seed=1)
    score = fit.score(known[:3])
    for ax, expected in [(plot.skill(score), score.map()), (plot.field(fit), fit.mean[0])]:
        corners = ax.collections[0].get_coordinates()
        np.testing.assert_allclose((corners[1:, 1:] + corners[:-1, :-1]) / 2, np.dstack([x, y]))
        np.testing.assert_allclose(ax.collections[0].get_array(), expected)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")


@pytest.mark.parametrize(
    ("function", "model", "options", "message"),
    [
        (plot.models, "field", {}, "takes a Fit, not a FieldFit"),
        (plot.field, "exact", {}, "takes a FieldFit, not a LinearFit"),
        (plot.field, "field", {"period": 3}, "Unknown period 3"),
        (plot.field, "field", {"coordinates": X}, r"shape \(40, 2\)"),
        (plot.trace, "exact", {"name": "coef"}, "column= names one predictor"),
        (plot.pips, "exact", {"groups": [1, 2]}, "groups must have one value for each"),
    ],
)
def test_a_plot_that_does_not_apply_says_why(fits, function, model, options, message):
    with pytest.raises(InputError, match=message):
        function(fits[model], **options)


def test_names_are_never_read_as_markup():
    table = pd.DataFrame(X, columns=HOSTILE)
    linear = fastoda.fit_linear(table, Y)
    for fit in (
        linear,
        fastoda.fit_probit(table, np.where(Y > 3, "<b>", "<a>"), seed=1),
        quietly(fastoda.fit_quantile, table, Y, draws=5, seed=1),
        fastoda.fit_field(table, FIELD, seed=1),
    ):
        page = ElementTree.fromstring(fit._repr_html_())
        assert {"".join(row[0].itertext()) for row in page.iterfind(".//tbody/tr")} == set(HOSTILE)
        assert {element.tag for element in page.iter()}.isdisjoint({"script", "a", "b"})
        assert ("NOT CONVERGED" in "".join(page.itertext())) != fit.converged
    for ax in (plot.pips(linear), plot.pips(linear, kind="manhattan", level=0.5)):
        ax.figure.canvas.draw()  # which fails on bad mathematics
        assert all(len(name) < 40 for name in labels(ax))


@pytest.mark.parametrize("model", MODELS)
def test_arviz_summarises_and_plots_the_draws(fits, model):
    fit = fits[model]
    draws = fit.to_xarray(periods=[0]) if model == "field" else fit.to_xarray(["a", "e"])
    with warnings.catch_warnings(action="ignore"):  # of its own future, and of constant series
        import arviz

        table = arviz.summary(draws, round_to="none")
        arviz.plot_trace(draws.head(draw=100))
    # ArviZ 0 returns axes and ArviZ 1 an object of its own, so look at what was drawn.
    titles = [ax.get_title() for ax in plt.gcf().axes if ax.lines]
    assert {title.split()[0] for title in titles} == set(draws)
    name = "sigma2" if model == "field" else "intercept"
    assert table.loc[name, "mean"] == pytest.approx(fit.draws(name).mean())
    assert table.loc[name, "r_hat"] < 1.05


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "xarray", "sklearn", "distributed", "polars"]))
from fastoda import *
import fastoda
fit = fit_linear(*datasets.load_diabetes())
for use in (lambda: plot.pips(fit), fit.to_xarray, lambda: fastoda.sklearn):
    try:
        use()
    except ImportError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_missing_extra_says_how_to_install_it():
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True, check=True
    )
    needs = [("matplotlib", "plot"), ("xarray", "xarray"), ("scikit-learn", "sklearn")]
    for line, (package, extra) in zip(run.stdout.splitlines(), needs, strict=True):
        assert f"pip install {package}`" in line
        assert f'".[{extra}]"' in line
