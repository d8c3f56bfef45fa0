"""The oracle for survival, ordered levels, weights and components, against plain sums on grids."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from benchmarks.crosscheck.small import oracle
from benchmarks.crosscheck.small.models import MODELS
from benchmarks.crosscheck.small.problems import Problem
from benchmarks.crosscheck.small.survival import partial_likelihood, risk_sets

X = np.array([-1.3, -0.9, -0.4, -0.1, 0.2, 0.3, 0.8, 1.1, 1.9])
REAL = np.array([-0.8, 0.6, -1.1, 0.1, -0.3, 1.4, 0.2, 0.5, 1.7])
GRADES, HALVES = np.array([0, 1, 0, 2, 0, 1, 2, 1, 2]), np.array([0, 0, 0, 0, 1, 0, 1, 1, 1])
TIME, ENTRY = np.array([5, 3, 4, 2, 3, 2, 2, 3, 1.0]), np.array([2, 0, 0, 0, 1, 0, 1, 0, 0.0])
EVENT, STRATA = np.array([1, 1, 0, 1, 1, 1, 1, 0, 1]), np.array([0, 0, 1, 0, 0, 1, 0, 0, 1])
WEIGHTS = np.linspace(0.5, 2.5, 9)
SLOPES = np.linspace(-4, 4, 33)
SHARES = (np.arange(2000) + 0.5) / 2000  # values of h/(1 + h)


def solve(model, y, **arguments):
    problem = Problem(MODELS[model], X[:, None], y, {"x": [0]}, {"inclusion": 0.5, **arguments})
    truth = oracle.solve(problem, effort=2)
    assert truth.status == "known"
    return truth


def standardised(values, weights=None):
    centred = values - np.average(values, weights=weights)
    return centred / np.average(centred**2, weights=weights) ** 0.5


def pip(evidence, weights=None):
    """`evidence` integrates over all but the predictor's part in η."""
    values = np.array([evidence(slope * standardised(X, weights)) for slope in SLOPES])
    inside = values @ stats.norm.pdf(SLOPES) / 4
    return inside / (inside + values[16])


def efron(eta):
    risks, log = WEIGHTS * np.exp(eta), (WEIGHTS * EVENT) @ eta
    for stratum, moment in {*zip(STRATA[EVENT > 0], TIME[EVENT > 0], strict=True)}:
        rows = np.flatnonzero(stratum == STRATA)
        tied = [row for row in rows if EVENT[row] and TIME[row] == moment]
        total = sum(risks[row] for row in rows if ENTRY[row] < moment <= TIME[row])
        for k in range(len(tied)):
            log -= WEIGHTS[tied].mean() * np.log(total - k / len(tied) * risks[tied].sum())
    return np.exp(log)


def test_survival_with_ties_strata_entry_and_weights():
    truth = solve("survival", TIME, event=EVENT, strata=STRATA, entry=ENTRY, weights=WEIGHTS)
    assert truth.pip[0] == pytest.approx(pip(efron, WEIGHTS), abs=0.005)


def test_a_risk_set_far_below_the_others_does_not_underflow():
    sets = risk_sets(np.arange(3), np.ones(3, bool), np.zeros(3), -np.ones(3), np.ones(3))
    with np.errstate(divide="ignore"):
        found = partial_likelihood(np.array([[2000.0, 0, 0]]), np.ones(3), *sets)
    assert found == pytest.approx(-np.log(2))


def cutpoint_integral(eta, weights=1.0):
    """Sum over two ordered cutpoints, for each row of η."""
    low, gap = np.meshgrid(np.linspace(-9, 7, 33), np.arange(0.2, 11, 0.4))
    cuts = np.stack([low - np.inf, low, low + gap, low + np.inf], -1).reshape(-1, 4)
    eta = eta[..., None, :]
    chances = special.expit(cuts[:, GRADES + 1] - eta) - special.expit(cuts[:, GRADES] - eta)
    return (chances**weights).prod(-1).sum(-1)


def test_ordered_levels_with_weights_and_an_offset():
    truth = solve("ordinal", GRADES, weights=WEIGHTS, offset=REAL / 2)
    expected = pip(lambda eta: cutpoint_integral(eta + REAL / 2, WEIGHTS), WEIGHTS)
    assert truth.pip[0] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("arguments", "column", "power"),
    [
        ({"clusters": HALVES}, (HALVES - 0.5) * 2**0.5, 0),
        ({"background": np.outer(REAL + 3, REAL + 3)}, standardised(REAL), -0.5),
    ],
    ids=["two clusters", "a background of rank one"],
)
def test_ordered_levels_with_one_effect(arguments, column, power):
    edges = np.sinh(np.linspace(-3, 3, 42)) * 0.8
    effects, ratios = (edges[1:] + edges[:-1])[:, None] / 2, SHARES / (1 - SHARES)
    prior = np.diff(stats.norm.cdf(edges[:, None] / ratios**0.5), axis=0) @ (1 + ratios) ** power
    expected = pip(lambda eta: cutpoint_integral(eta + effects * column) @ prior)
    assert solve("mixed ordinal", GRADES, **arguments).pip[0] == pytest.approx(expected, abs=0.005)


def test_linear_clusters_with_weights():
    """A wide normal prior stands in for the intercept's flat one."""
    clusters, z = np.arange(9) // 3, standardised(X, WEIGHTS)
    same = np.equal.outer(clusters, clusters)

    def sums(share, slab):
        V = np.diag(1 / WEIGHTS) + share / (1 - share) * same + slab + 1e5
        pull = np.linalg.solve(V, REAL)
        density = np.linalg.det(V) ** -0.5 * (REAL @ pull) ** -4
        return density * np.r_[1, share, REAL - pull / WEIGHTS]

    inside, outside = (
        integrate.fixed_quad(lambda at, s=slab: np.array([sums(a, s) for a in at]).T, 0, 1, n=99)[0]
        for slab in (np.outer(z, z), 0)
    )
    truth, both = solve("mixed linear", REAL, clusters=clusters, weights=WEIGHTS), inside + outside
    found = np.r_[truth.pip, truth.share[0], truth.whole]
    np.testing.assert_allclose(found, np.r_[inside[0], both[1:]] / both[0], atol=1e-4)
