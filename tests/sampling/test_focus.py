"""The focus, with its library and its tempering, against enumeration."""

from functools import cache

import numpy as np
import pytest

import fastoda
from fastoda import Beta, GPrior, Normal, StudentT
from fastoda.sampling.collapsed import focus, tuning
from fastoda.sampling.regression import RegressionSampler
from tests.fits import Case, answers, assert_same_answers
from tests.harness import assert_agree, assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior
from tests.problems import regression, spectra
from tests.sampling.test_checkpoints import assert_damage_is_refused
from tests.sampling.test_wide import (
    PRIORS,
    enumerated,
    small_working_set,
    summarise,
    with_duplicates,
)

CASES = {
    "collinear": (spectra(noise=1e-4), {"inclusion": 0.2, "slab": GPrior()}),
    "wide slab": (spectra(), {"inclusion": Beta(1, 2), "slab": Normal(1e-7), "always": [3]}),
    "saturated": (regression(8, 10), {"inclusion": 0.5, "slab": GPrior()}),
    "unequal": (regression(30, 10), {"inclusion": np.linspace(0.1, 0.7, 10)}),
}


def force_focus(patch, size=None, **constants):
    """Give a small problem all the long moves."""
    forced = {"SLOW": -1, "VERY_SLOW": -1, "FOCUS_WORK": 0, "FOCUS_STAGE": 0}
    forced |= {"LEAST_FOCUS_SHARE": 0, "EXPANSIONS": (48, 48), "PILOT_SWEEPS": 16}
    for name, value in (forced | ({"FOCUS": size} if size else {}) | constants).items():
        patch.setattr(tuning, name, value)
    if size:
        choose = focus.FocusPlan._choose
        patch.setattr(focus.FocusPlan, "_choose", lambda *given: choose(*given)[:size])


@cache
def truth(case):
    (X, y), options = CASES[case]
    return {"pip": (pip := LinearPosterior(X, y, **options).pip), "visits": pip}


def runner(case):
    (X, y), options = CASES[case]

    def run(seed):
        fit = quietly(
            fastoda.fit_linear, X, y, **options, method="collapsed", draws=500, warmup=40, seed=seed
        )
        assert fit._checkpoint["sampler"]["focus"]["ladder"].shape[1] > 1
        return {"pip": fit.pip, "visits": fit.draws("included").mean(axis=(0, 1))}

    return run


@pytest.mark.parametrize(
    ("case", "size"), mostly_slow([(case, size) for case in CASES for size in (None, 6)], [1])
)
def test_the_focus_matches_enumeration(case, size, monkeypatch):
    force_focus(monkeypatch, size)
    assert_matches(runner(case), truth(case))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["collinear", "unequal"])
def test_rejecting_long_excursions_and_a_poor_ladder_change_nothing(case, monkeypatch):
    new_ladder = focus.new_ladder

    def poor(rungs):
        ladder = new_ladder(rungs)
        ladder.longest, ladder.log_weights[1:] = 3, ladder.log_weights[1:] + 1
        return ladder

    force_focus(monkeypatch, POWERS=(0.3, 0.3), EXCURSION_SHARE=100)
    monkeypatch.setattr(focus, "new_ladder", poor)
    assert_matches(runner(case), truth(case))


@pytest.mark.slow
def test_the_harness_rejects_a_library_that_misstates_its_proposals(monkeypatch):
    build = focus.build_library

    def misstated(*arguments):
        library = build(*arguments)
        library.log_weights[:] *= 0.5
        return library

    force_focus(monkeypatch)
    monkeypatch.setattr(focus, "build_library", misstated)
    monkeypatch.setattr(focus, "merged", lambda library, _: library)
    with pytest.raises(AssertionError, match="is off"):
        assert_matches(runner("collinear"), truth("collinear"))


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS)
def test_a_focus_within_a_working_set_matches_enumeration(prior, monkeypatch):
    exact, data = enumerated(prior, 14), with_duplicates(14)
    small_working_set(monkeypatch)
    force_focus(monkeypatch, 8)
    options = PRIORS[prior] | {"method": "collapsed", "draws": 1500, "warmup": 48}
    assert_matches(
        lambda seed: summarise(quietly(fastoda.fit_linear, *data, **options, seed=seed)),
        {"pip": exact.pip, "coef": exact.coef, "size": exact.pip.sum()},
    )


@pytest.mark.slow
def test_a_focus_under_drawn_precisions_agrees_with_oda(monkeypatch):
    force_focus(monkeypatch, 4)

    def by(method):
        options = {"slab": StudentT(3), "inclusion": 0.3, "draws": 2000, "warmup": 200}
        return lambda seed: summarise(
            quietly(fastoda.fit_linear, *regression(), **options, method=method, seed=seed)
        )

    assert_agree(by("collapsed"), by("oda"))


@pytest.mark.parametrize("wide", [False, True])
def test_a_fit_with_a_focus_resumes_exactly_and_refuses_damage(wide, monkeypatch, tmp_path):
    force_focus(monkeypatch, 8 if wide else None)
    if wide:
        small_working_set(monkeypatch)
    case = Case(fastoda.fit_linear, with_duplicates(30), {"method": "collapsed", "warmup": 100})
    case.fit(draws=7).save(tmp_path / "fit.npz")
    first = fastoda.load(tmp_path / "fit.npz")
    resumed = quietly(first.resume, *case.data, draws=90)
    assert_same_answers(answers(resumed, case), answers(case.fit(draws=90), case))
    assert_damage_is_refused(case.fit(draws=11), ("sampler", "focus"))


def two_hidden_explanations(patch, starts):
    """Two sets of four span the same direction, and no subset of either shows it."""
    rng = np.random.default_rng(0)
    signal, parts = rng.normal(size=(150, 1)), 8 * rng.normal(size=(2, 150, 3))
    X = np.hstack(
        [
            np.hstack([part, signal + 0.1 * rng.normal(size=(150, 1)) - part.sum(1, keepdims=True)])
            for part in parts
        ]
        + [rng.normal(size=(150, 4))]
    )
    y, options = signal[:, 0] + rng.normal(size=150), {"inclusion": 0.1, "slab": GPrior()}
    exact = LinearPosterior(X, y, **options).pip
    assert 0.05 < exact[0] < 0.95
    patch.setattr("fastoda.sampling.mode_search.ModeSearch._search", lambda *_: None)
    patch.setattr("fastoda.sampling.collapsed.groups.Groups.heaviest", lambda _: [])
    patch.setattr(RegressionSampler, "starting_models", lambda *_: starts)
    return fastoda.fit_linear(X, y, **options, method="collapsed", seed=1), exact


@pytest.mark.slow
def test_the_library_joins_chains_that_no_other_move_does(monkeypatch):
    fit, exact = two_hidden_explanations(monkeypatch, [np.arange(4), np.arange(4, 8)] * 2)
    assert fit._checkpoint["sampler"]["focus"]["predictors"].size
    assert (np.abs(fit.pip - exact) < 5 * fit.pip_mcse + 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize("annealed", [0, tuning.MOST_ANNEALED])
def test_annealing_lists_a_mode_that_no_chain_has_drawn(annealed, monkeypatch):
    force_focus(monkeypatch, VERY_SLOW=np.inf, MOST_ANNEALED=annealed, ANNEALING_SHARE=100)
    fit, exact = two_hidden_explanations(monkeypatch, [np.arange(4)] * 4)
    assert (np.abs(fit.pip - exact) < 5 * fit.pip_mcse + 1e-4).all() == bool(annealed)
