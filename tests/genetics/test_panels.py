"""fit_gwas with a reference panel's LD, and with statistics as real studies have them."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import fastoda
from fastoda import InputError, Normal, check_ld, fit_gwas, fit_linear, fit_sufficient, simulate
from fastoda.genetics.gwas import statistics
from tests.harness import quietly

N = 100_000
RUN = {"seed": 1, "threads": 1, "slab": Normal(N / 100)}


def people(count, markers, rng, persistence=0.97):
    cuts = np.random.default_rng(0).uniform(0, 1.2, markers)
    return sum(
        1.0 * (simulate.autoregressive(count, markers, persistence, seed=rng) > cuts) for _ in "ab"
    )


def noise(ld, rng):
    values, vectors = np.linalg.eigh(ld)
    return (vectors * values.clip(0) ** 0.5 @ vectors.T) @ rng.normal(size=len(ld))


def locus(seed, effects, markers=150, size=120):
    """Return scores from a large study, and the LD of a small panel."""
    rng = np.random.default_rng(seed)
    study, panel = (np.corrcoef(people(count, markers, rng).T) for count in (3000, size))
    return study[:, [*effects]] @ [*effects.values()] + noise(study, rng), panel


def tally(fit, effects):
    """Count the false sets, and the effects that are in a set."""
    sets = [{int(name[1:]) for name in each} for each in fit.credible_sets()]
    return sum(not each & {*effects} for each in sets), len({*effects} & set().union(*sets))


def wald(X, y):
    r = np.corrcoef(X.T, y)[-1, :-1]
    return r * np.sqrt((len(y) - 2) / (1 - r**2))


@pytest.mark.parametrize("size", [120, None])
@pytest.mark.parametrize("markers", [40, 150])
def test_a_strong_signal_makes_no_others(size, markers):
    z, ld = locus(1, {20: 50}, markers)
    fit = quietly(fit_gwas, z, ld, N, size, statistic="score", **RUN)
    assert tally(fit, [20]) == (0, 1)
    assert fit.panel_size < 500 and fit.noise_inflation > 2
    assert "inflated" in str(fit)


def false_and_found(loci):
    totals = np.zeros(2)
    for seed in range(loci):
        effects = {20: 40, 110: -20}
        z, ld = locus(seed, effects, size=300)
        run = RUN | {"draws": 300, "warmup": 60}
        totals += tally(quietly(fit_gwas, z, ld, N, 300, statistic="score", **run), effects)
    return totals


@pytest.mark.slow
def test_sets_cover_and_would_not_if_the_panel_were_trusted(monkeypatch):
    false, found = false_and_found(40)
    assert false <= 0.05 * 80 + 2 * (0.05 * 80) ** 0.5 and found >= 70
    monkeypatch.setattr(statistics, "_SAME_SIZE", 1.0)
    monkeypatch.setattr(statistics.Agreement, "same_people", True)
    assert false_and_found(4)[0] > 8


def test_order_and_alleles_do_not_matter():
    (z, ld), rng = locus(2, {20: 30, 100: 14}), np.random.default_rng(0)
    order, signs = rng.permutation(150), rng.choice([-1, 1], 150)
    one = quietly(fit_gwas, z, ld, N, 120, **RUN)
    moved = (z * signs)[order], (ld * signs * signs[:, None])[np.ix_(order, order)]
    other = quietly(fit_gwas, *moved, N, 120, **RUN)
    assert other.noise_inflation == pytest.approx(one.noise_inflation)
    errors = np.hypot(one.pip_mcse[order], other.pip_mcse)
    assert (np.abs(one.pip[order] - other.pip) < 5 * errors + 1e-3).all()


def test_a_lone_signal_is_located_by_z_alone():
    z, ld = locus(3, {20: 30}, 24)
    z[21] = z[20] - 0.02
    fit = quietly(fit_gwas, z, ld, N, 120, statistic="score", inclusion=1e-4, slab=RUN["slab"])
    odds = np.exp((z[20] ** 2 - z[21] ** 2) / 2 * 100 / 101)
    assert fit.pip[20] / fit.pip[21] == pytest.approx(odds, 0.05)


def test_a_signal_that_is_discounted_is_named():
    z, ld = locus(4, {20: 60, 120: 8})
    with pytest.warns(UserWarning, match=r"inflated \d+\.\d times.*could hide"):
        fit_gwas(z, ld, N, 120, statistic="score", **RUN)


@pytest.mark.parametrize("shared", [True, False])
def test_markers_that_lack_cohorts(shared):
    rng = np.random.default_rng(5)
    ld, shares = np.corrcoef(people(2000, 80, rng, 0.999).T), np.array([0.5, 0.3, 0.2])
    present = np.vstack([np.ones(80), rng.random((2, 80)) > 0.3])
    present[2] = present[1] if shared else present[2]
    present[1:, 40] = 0  # the effect's own marker is then not the strongest
    cohorts = [20 * share**0.5 * ld[40] + noise(ld, rng) for share in shares]
    sizes = shares @ present
    z = shares**0.5 @ (present * cohorts) / np.sqrt(sizes)
    assert np.abs(z).argmax() != 40
    assert tally(quietly(fit_gwas, z, ld, N * sizes, statistic="score", **RUN), [40]) == (0, 1)


RNG = np.random.default_rng(6)
CALLS = people(300, 400, RNG)
TRAIT = CALLS[:, 50] - CALLS[:, 300] + RNG.normal(size=300)


def panel_of(calls, path, alleles="AG"):
    count = calls.shape[1]
    sides = {"allele_1": [alleles[0]] * count, "allele_2": [alleles[1]] * count}
    to_bed(path, calls.astype(np.float32), {"sid": [f"x{j}" for j in range(count)]} | sides)
    return fastoda.read_plink(path)


@pytest.mark.parametrize("form", ["wide", "tall", "large matrix", "scores"])
def test_the_studys_own_ld_gives_the_fit_to_its_data(form, tmp_path, monkeypatch):
    X = CALLS[:, 40:60] if form == "tall" else CALLS
    free = np.isin(np.arange(X.shape[1]), [8, 9, 10, 11, 49, 50, 51, 299, 300])
    options, z = {"inclusion": 0.2 * free}, wald(X, TRAIT)
    ld = panel_of(X, tmp_path / "own.bed")
    if form == "large matrix":
        monkeypatch.setattr(statistics, "_MOST_JUDGED", 100)
        ld = np.corrcoef(X.T)
    if form == "scores":
        z = np.sqrt(299) * np.corrcoef(X.T, TRAIT)[-1, :-1]
    fit, truth = fit_gwas(z, ld, 300, **options), fit_linear(X, TRAIT, **options)
    assert (fit.panel_size, fit.noise_inflation) == (math.inf, 1)
    np.testing.assert_allclose(fit.pip, truth.pip, atol=1e-5)
    unit = X.std(axis=0) if form == "large matrix" else 1
    np.testing.assert_allclose(fit.coef * TRAIT.std() / unit, truth.coef, atol=1e-5)


def test_score_statistics_are_recognised_with_ld_of_full_rank():
    X = people(4000, 60, rng := np.random.default_rng(7), 0.98)
    y = 1.4 * X[:, 30] / X[:, 30].std() + rng.normal(size=4000)
    z, ld = np.sqrt(4000) * np.corrcoef(X.T, y)[-1, :-1], np.corrcoef(X.T)
    assert fit_gwas(z, ld, 4000, seed=1).credible_sets() == [("x30",)]


@pytest.mark.parametrize("size", [300, 150])
def test_scores_are_by_allele_and_survive_saving(size, tmp_path):
    z = pd.Series(wald(CALLS, TRAIT)).add_prefix("x")[::-1]
    panel = panel_of(CALLS[:size], tmp_path / "panel.bed")
    fit = quietly(fit_gwas, z, panel, 300, seed=1, draws=200)
    swapped = panel_of(2 - CALLS[:size], tmp_path / "other.bed", "GA")
    scores = fit.predict(panel)
    assert (
        abs(scores.mean()) < 1e-9
        and np.corrcoef(scores, CALLS[:size, 50] - CALLS[:size, 300])[0, 1] > 0.95
    )
    fit.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(loaded.predict(swapped), scores, atol=1e-12)
    assert (loaded.panel_size, loaded.suspects) == (fit.panel_size, fit.suspects)
    for resumed in (quietly(fit.resume, draws=250), quietly(loaded.resume, z, panel, draws=250)):
        np.testing.assert_allclose(resumed.draws("coef")[:, :200], fit.draws("coef"))


def test_a_fit_that_knows_no_alleles_does_not_score_counts(tmp_path):
    X = CALLS[:, 45:55]
    fit = fit_gwas(wald(X, TRAIT), np.corrcoef(X.T), 300)
    with pytest.raises(InputError, match="which allele"):
        fit.predict(panel_of(X, tmp_path / "panel.bed"))
    with pytest.warns(UserWarning, match="counts of alleles"):
        fit.predict(X)


def test_an_effective_size_may_be_fractional():
    z, ld = [6.0, 5.9, 0.3], [[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1]]
    np.testing.assert_allclose(fit_gwas(z, ld, 6016.2).pip, fit_gwas(z, ld, 6016).pip, atol=1e-5)


def test_ld_over_complete_pairs_is_repaired():
    calls = pd.DataFrame(CALLS).mask(np.random.default_rng(8).random(CALLS.shape) < 0.04)
    with pytest.warns(UserWarning, match="raised to zero"):
        fit = fit_gwas(wald(CALLS, TRAIT), calls.corr().to_numpy(), 300, seed=1)
    assert tally(fit, [50, 300]) == (0, 2)


def test_ld_that_is_all_positive_is_taken_and_its_square_is_not():
    X = people(5000, 60, rng := np.random.default_rng(0), 0.95)
    z, ld = wald(X, 0.3 * X[:, 20] + rng.normal(size=5000)), np.corrcoef(X.T)
    ld = np.abs(ld)  # which changes only a few that are all but zero
    assert tally(fit_gwas(z, ld, 5000, seed=1), [20]) == (0, 1)
    with pytest.raises(InputError, match=r"r².*keep-allele-order"):
        fit_gwas(z, ld**2, 5000)


@pytest.mark.parametrize("r", [-0.02, -0.2, 0.1, -0.5])
def test_true_effects_are_not_accused(r):
    ld = np.array([[1, r, 0], [r, 1, 0], [0, 0, 1]])
    assert not check_ld(ld @ [20.0, 16.0, 0], ld, 300_000)["suspect"].any()


@pytest.mark.parametrize("kind", ["calls", "dosages", "measurements", "shares"])
def test_products_that_were_not_centred_draw_a_warning(kind):
    rng = np.random.default_rng(9)
    X, y = rng.binomial(2, rng.uniform(0.2, 0.5, 10), (500, 10)), 3 + rng.normal(size=500)
    X = {
        "calls": X,
        "dosages": 0.98 * X + 0.01,
        "measurements": X + 7.3,
        "shares": rng.random(X.shape),
    }[kind]
    with pytest.warns(UserWarning, match="not centred"):
        fit_sufficient(X.T @ X, X.T @ y, y @ y, 500)
    X, y = X - X.mean(axis=0), y - y.mean()
    with warnings.catch_warnings(action="error"):
        assert fit_sufficient(X.T @ X, X.T @ y, y @ y, 500).pip.max() < 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": [100, 200]}, "one for each of the 3"),
        ({"n": [100, np.nan, 200]}, "'x1'"),
        ({"n": None}, "n must be"),
        ({"panel_size": -5}, "panel_size must be"),
        ({"statistic": "t"}, "statistic must be"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        fit_gwas([1.0, 2, 3], np.eye(3), **{"n": 100} | change)


def test_a_panel_in_another_order_draws_a_warning():
    z, ld = locus(5, {20: 7}, size=400)
    with pytest.warns(UserWarning, match="z disagrees with ld"):
        fit_gwas(np.random.default_rng(0).permutation(z), ld, N, 400, **RUN)


def test_a_fit_that_trusted_a_panel_opens_and_starts_again():
    z, ld = locus(1, {20: 50}, 40)
    stored = fastoda.load(Path(__file__).parents[1] / "stored" / "panel" / "panel-4.npz")
    assert math.isnan(stored.panel_size) and stored.pip.sum() > 1.5
    resumed = quietly(stored.resume, z, ld, tol=0.01)
    assert tally(resumed, [20]) == (0, 1) and resumed.noise_inflation > 2


@pytest.mark.parametrize("seed", range(3))
def test_a_small_locus_shows_its_panel_or_asks(seed):
    rng = np.random.default_rng(seed)
    study, panel = (people(count, 40, rng, 0.9) for count in (8000, 500))
    z = wald(study, 0.8 * study[:, 10] + rng.normal(size=8000))
    with warnings.catch_warnings(record=True, action="always") as said:
        fit = fit_gwas(z, np.corrcoef(panel.T), 8000, seed=1)
    doubted = any("Give panel_size" in str(each.message) for each in said)
    assert doubted == (fit.panel_size == math.inf)
    assert doubted or tally(fit, [10]) == (0, 1)


@pytest.mark.parametrize("each", [False, True])
def test_the_studys_own_ld_with_many_missing_calls(each):
    rng = np.random.default_rng(1)
    calls = people(4000, 60, rng, 0.995)
    y = pd.Series(calls[:, 10] + 0.35 * calls[:, 55] + rng.normal(size=4000))
    seen = pd.DataFrame(calls).mask(rng.random(calls.shape) < 0.15)
    r, sizes = seen.corrwith(y).to_numpy(), seen.count().to_numpy()
    z = r * np.sqrt((sizes - 2) / (1 - r**2))
    fit = quietly(fit_gwas, z, seen.corr().to_numpy(), sizes if each else 4000, seed=1)
    assert tally(fit, [10, 55])[0] == 0 and fit.pip[45:].sum() > 0.95
