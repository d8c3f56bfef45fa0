"""Warm-up puts in the core those that matter only in rare company."""

import numpy as np
import pytest

import fastoda
from fastoda.sampling.collapsed import core, survey, tuning
from tests.harness import quietly


def holds_by_brute_force(problem, record, plan):
    count = problem.predictors
    gram, cross = problem.design.gram.whole[:, :count], problem.cross[:count]
    precision, marginal = problem.slab.typical_precision(), problem.marginal
    squares = problem.response @ problem.response + problem.offset

    def log_weight(model):
        system = gram[np.ix_(model, model)] + np.diag(precision[model])
        residual = squares - cross[model] @ np.linalg.solve(system, cross[model])
        prior = (
            problem.base[model].clip(max=0).sum()
            + problem.inclusion.size_log_odds[: len(model)].sum()
        )
        occam = 0.5 * np.linalg.slogdet(system)[1] * marginal.independent
        return prior - occam - marginal.half_dof * np.log(residual)

    models = np.split(record.kept_coefficients()[0], record.sizes().cumsum())[:-1]
    holds = np.zeros(count)
    for model in models:
        others = np.setdiff1d(np.arange(count), model)
        odds = np.exp([log_weight([*model, each]) - log_weight(model) for each in others])
        rivals = 1 + odds[plan.position[others] >= 0].sum()
        holds[others] += np.minimum(odds, 100) ** 2 / rivals
    return holds * (plan.position < 0) / len(models)


@pytest.mark.parametrize("slab", [fastoda.Normal(), fastoda.GPrior()])
@pytest.mark.parametrize("column", [100, 190, 202])  # the last two vectors overlap
@pytest.mark.parametrize("always", [[], [7]])
def test_the_survey_finds_what_weighing_every_addition_does(always, column, slab, monkeypatch):
    rng, seen = np.random.default_rng(0), []
    X = rng.normal(size=(80, 203))
    y = 0.55 * X[:, column] + X[:, 3] + rng.normal(size=80)

    def spy(problem, record, plan, budget):
        # Stand in for a core that lacks the column, and draws in which it was never invited.
        plan.position, kept = plan.position.copy(), plan.position
        plan.position[column] = -1
        columns = record.kept_coefficients()[0]
        columns[columns == column] = 201
        found = survey.surveyed_pips(problem, record, plan, 1e12) / tuning.PIP_PER_HOLD
        seen.append((found, holds_by_brute_force(problem, record, plan)))
        plan.position = kept
        return np.zeros(203)

    monkeypatch.setattr(core, "surveyed_pips", spy)
    monkeypatch.setattr(tuning, "MOST_SURVEYED_PIP", np.inf)
    quietly(
        fastoda.fit_linear,
        X,
        y,
        inclusion=0.003,
        always=always,
        slab=slab,
        warmup=16,
        draws=2,
        seed=1,
    )
    ((found, expected),) = seen
    assert found.argmax() == expected.argmax() == column
    assert found[column] == pytest.approx(expected[column], rel=0.2)  # faint rivals are skipped
