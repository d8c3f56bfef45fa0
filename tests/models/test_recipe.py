"""The likelihood that docs/architecture.md adds, with no other code than is on that page."""

import importlib
import re
import sys
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import fastoda
from benchmarks.crosscheck.small import models as crosscheck
from benchmarks.crosscheck.small.judge import judge
from benchmarks.crosscheck.small.recipes import draw_recipe
from benchmarks.crosscheck.small.report import describe
from fastoda.base.members import import_members
from fastoda.likelihoods.likelihood import LIKELIHOODS
from fastoda.likelihoods.smooth import SmoothLikelihood
from fastoda.models.options import FIT_FUNCTIONS
from tests.fits import Case, answers, assert_same_answers
from tests.harness import quietly

# One group, so that its loop is compiled once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("recipe")]

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
PIECES = dict(re.findall(r"^```python\n# (\S+\.py)\n(.*?)^```$", PAGE.read_text(), re.S | re.M))

_rng = np.random.default_rng(0)
X = _rng.normal(size=(400, 6))
OFFSET = _rng.normal(0, 0.5, 400)
MEAN = np.exp(2 + 0.5 * X[:, 1] + OFFSET)
Y = _rng.gamma(4, MEAN / 4)


@pytest.fixture(autouse=True, scope="module")
def with_the_pieces(tmp_path_factory):
    """Add each file to its package, from a folder of its own, and take all away afterwards."""
    with ExitStack() as stack:
        for registry in (LIKELIHOODS, FIT_FUNCTIONS, crosscheck.MODELS):
            stack.enter_context(patch.dict(registry))
        for name in ("likelihoods", "models"):
            package = importlib.import_module(f"fastoda.{name}")
            folder = tmp_path_factory.mktemp(name)
            (folder / "gamma.py").write_text(PIECES[f"fastoda/{name}/gamma.py"])
            stack.enter_context(patch.object(package, "__path__", [str(folder), *package.__path__]))
            import_members(package.__name__)
            stack.callback(sys.modules.pop, f"fastoda.{name}.gamma")
        exec(PIECES["benchmarks/crosscheck/small/models.py"], dict(vars(crosscheck)))
        yield


@pytest.mark.parametrize("options", [{}, {"shape": 4}])
def test_it_prints_and_predicts(options):
    fit = fastoda.fit_gamma(X, Y, offset=OFFSET, seed=1, **options)
    assert fit.converged and fit.median_model() == ["x1"]
    assert str(fit).startswith("Gamma regression: 400 observations")
    assert float(re.search(r"; shape (\S+)\.\n", str(fit))[1]) == pytest.approx(4, rel=0.2)
    assert ("shape" in fit.to_xarray()) == (not options)
    assert fit.summary().loc["x1", "mean_ratio"] == pytest.approx(np.exp(0.5), rel=0.1)
    np.testing.assert_allclose(fit.predict(X, offset=OFFSET), MEAN, 0.25)
    lower, upper = fit.predict_interval(X, 0.8, offset=OFFSET)
    assert np.mean((lower < Y) & (upper > Y)) == pytest.approx(0.8, abs=0.05)
    best = stats.gamma.logpdf(Y, 4, scale=MEAN / 4).mean()
    assert fit.log_score(X, Y, offset=OFFSET) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("options", [{}, {"shape": 4, "groups": {"pair": [0, 1]}}])
def test_it_saves_loads_and_resumes(options, tmp_path):
    case = Case(fastoda.fit_gamma, (X, Y), options)
    fit = case.fit(draws=20)
    fit.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    assert str(loaded) == str(fit)
    assert_same_answers(answers(loaded, case), answers(fit, case))
    whole = answers(case.fit(draws=50), case)
    assert_same_answers(answers(quietly(loaded.resume, X, Y, draws=50), case), whole, 1e-9)
    assert_same_answers(answers(quietly(fit.resume, draws=50), case), whole, 1e-9)


def test_it_resumes_only_with_its_own_offset():
    fit = quietly(fastoda.fit_gamma, X, Y, offset=OFFSET, draws=5, seed=1)
    assert quietly(fit.resume, X, Y, offset=OFFSET, draws=9).draws("shape").shape == (4, 9)
    with pytest.raises(fastoda.InputError, match="not the data of this fit"):
        fit.resume(X, Y, offset=-OFFSET)


def test_its_file_says_what_is_lacking_where_the_model_is_unknown(tmp_path, monkeypatch):
    quietly(fastoda.fit_gamma, X, Y, draws=5, seed=1).save(tmp_path / "fit.npz")
    monkeypatch.delitem(FIT_FUNCTIONS, "fit_gamma")
    with pytest.raises(fastoda.InputError, match="from fit_gamma, which this fastoda lacks"):
        fastoda.load(tmp_path / "fit.npz")


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (-Y, {}, "y must be positive"),
        (Y, {"shape": 0}, "shape must be"),
        (Y, {"method": "oda"}, "Gamma regression has no method='oda'"),
    ],
)
def test_it_refuses_what_it_cannot_fit(y, options, cause):
    with pytest.raises(fastoda.InputError, match=cause):
        fastoda.fit_gamma(X, y, **options)


def test_a_parameter_cannot_take_the_name_of_the_slabs():
    with pytest.raises(TypeError, match="called 'precision'"):
        type("BetaLikelihood", (SmoothLikelihood,), {"parameter_names": ("precision",)})


def test_it_passes_the_cross_check():
    recipes = (recipe for recipe in map(draw_recipe, count()) if recipe.model == "gamma")
    verdicts = [judge(recipe) for recipe in islice(recipes, 10)]
    assert not [describe(verdict) for verdict in verdicts if verdict.failures]
    assert sum(each.converged is True and each.oracle == "known" for each in verdicts) >= 8
