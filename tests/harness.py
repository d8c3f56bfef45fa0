"""Judge any sampler against a known answer, in Monte Carlo standard errors.

The errors come from the spread of independent runs, so they owe nothing to the library's own.
"""

import warnings

import numpy as np
import pytest
from scipy.stats import chisquare

import fastoda

RUNS = 24
LIMIT = 6.0  # with 23 degrees of freedom, a false alarm in about 4 of a million quantities
RESOLUTION = 1e-4  # events rarer than this are not expected to show in the runs at all
CALIBRATION_LEVEL = 1e-4


def mostly_slow(cases, quick):
    """Leave to the slow tests all but the cases at these positions."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[] if place in quick else pytest.mark.slow,
        )
        for place, case in enumerate(cases)
    ]


def quietly(fit, *args, **options):
    """Fit at a length that is not meant to converge."""
    with warnings.catch_warnings(action="ignore", category=fastoda.ConvergenceWarning):
        return fit(*args, **options)


def replicate(run, first_seed=0):
    """Return each quantity's mean and standard error. `run(seed)` gives a dict of estimates."""
    runs = [run(seed) for seed in range(first_seed, first_seed + RUNS)]
    values = {name: np.array([each[name] for each in runs], float) for name in runs[0]}
    return {
        name: (v.mean(axis=0), v.std(axis=0, ddof=1) / np.sqrt(RUNS)) for name, v in values.items()
    }


def _compare(name, difference, error, scale):
    excess = np.abs(difference) - LIMIT * error - RESOLUTION * scale
    assert np.all(excess <= 0), f"{name} is off by {difference}, with standard errors {error}"


def assert_matches(run, truth):
    for name, (mean, error) in replicate(run).items():
        _compare(name, mean - truth[name], error, np.abs(truth[name]).max())


def assert_agree(run, other):
    second = replicate(other, first_seed=RUNS)
    for name, (mean, error) in replicate(run).items():
        _compare(name, mean - second[name][0], np.hypot(error, second[name][1]), np.abs(mean).max())


def assert_calibrated(experiment, replicates=600, bins=10):
    """Simulation-based calibration. `experiment(rng)` maps names to (true value, 49 draws)."""
    rng, ranks = np.random.default_rng(2026), {}
    for _ in range(replicates):
        for name, (true, draws) in experiment(rng).items():
            below, tied = np.sum(draws < true), np.sum(draws == true)
            rank = below + rng.integers(tied + 1)
            ranks.setdefault(name, []).append(rank * bins // (draws.size + 1))
    for name, values in ranks.items():
        counts = np.bincount(values, minlength=bins)
        assert chisquare(counts).pvalue > CALIBRATION_LEVEL, f"ranks of {name} are uneven: {counts}"
