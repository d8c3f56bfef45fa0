"""The trust benchmark's judge has the library's posterior, and sees when a group is missed."""

from types import SimpleNamespace

import numpy as np
import pytest

import fastoda
from benchmarks.crosscheck.planted.cases import Case, cases
from benchmarks.crosscheck.planted.judge import Posterior, judge


@pytest.mark.parametrize("prior", ["fixed", "beta"])
@pytest.mark.parametrize("model", ["normal", "g-prior"])
def test_exact_weights_agree_with_enumeration(model, prior):
    rng = np.random.default_rng(0)
    X = rng.normal(2, 3, (40, 12))
    y = 0.3 * X[:, 0] - 0.2 * X[:, 1] + rng.standard_normal(40)
    slab = fastoda.GPrior() if model == "g-prior" else fastoda.Normal(1.0)
    inclusion = 5 / 12 if prior == "fixed" else None
    fit = fastoda.fit_linear(X, y, slab=slab, inclusion=inclusion, method="exact", seed=0)
    posterior = Posterior(X, y, model, prior)
    for members in [], [0], [0, 1, 5], [1, 2, 3, 4]:
        expected = np.log(fit.model_probability(members) / fit.model_probability([0, 1]))
        assert posterior.weight(members) - posterior.weight([0, 1]) == pytest.approx(expected)


@pytest.mark.parametrize("model", ["normal", "g-prior", "student-t", "probit", "median"])
def test_verdicts(model):
    problem = Case.named(f"contrast/independent/{model}/fixed/n400/p60/clear/0").build()
    group, ordinary = problem.group, problem.ordinary

    def verdict(members, converged=True):
        included = np.zeros((2, 10, 60), bool)
        included[..., members] = True
        fit = SimpleNamespace(converged=converged, draws=lambda name: included)
        return judge(problem.posterior, group, ordinary, fit)[0]

    clutter = [j for j in range(60) if j not in group + ordinary][:6]
    assert verdict(ordinary) == "quietly wrong"
    assert verdict(ordinary + group[:1]) == "quietly wrong"  # though one addition would complete it
    assert verdict(ordinary, converged=False) == "flagged"
    assert verdict(group + clutter) == "right"


def test_names_identify_cases():
    listed = cases()
    assert len({case.name for case in listed}) == len(listed) == 836
    assert [Case.named(case.name) for case in listed] == listed
