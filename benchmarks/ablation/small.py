"""Which of the cross-check's small problems go wrong without each safeguard."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import fastoda
from benchmarks.crosscheck.small.inputs import Answer, ask
from benchmarks.crosscheck.small.judge import disagreement
from benchmarks.crosscheck.small.problems import build
from benchmarks.crosscheck.small.recipes import draw_recipe

from .mechanisms import SAFEGUARDS


def generated(seed):
    """Return a function that fits one of the cross-check's problems."""
    return partial(ask, build(draw_recipe(seed)), 2 * seed)


def raw_powers(seed):
    """Likewise for counts that are bent in a year, which is given with its raw square."""
    rng = np.random.default_rng(seed)
    year = rng.uniform(1990, 2020, 40)
    bend = rng.uniform(0.1, 0.5) * (1 - ((year - 2005) / 9) ** 2)
    y = rng.poisson(np.exp(rng.uniform(2, 5) + bend))
    X = np.column_stack([year, year**2, rng.normal(size=40)])
    model = {"shape": np.inf, "slab": fastoda.Normal(fastoda.Gamma(1, 0.2)), "inclusion": 0.5}
    return partial(_answer, fastoda.fit_counts, X, y, **model, seed=seed)


def perfect_fit(seed):
    """Likewise for the median of a y with no noise."""
    X = np.random.default_rng(seed).normal(size=(40, 7))
    y = 1 + X[:, :2] @ [2, -3]
    noise_rate = fastoda.Gamma(1, 1e-6)
    return partial(_answer, fastoda.fit_quantile, X, y, noise_rate=noise_rate, seed=seed)


def _answer(function, X, y, **options):
    with warnings.catch_warnings(action="ignore"):
        fit = function(X, y, threads=1, **options)
    return Answer(fit.pip, fit.pip_mcse, fit.converged, None, enumerated=False)


FAMILIES = {"generated": generated, "raw-powers": raw_powers, "perfect-fit": perfect_fit}


def compare(family, seed, safeguards, max_seconds):
    """The whole sampler stands in for the oracle, which the cross-check holds it to."""
    answer, rows = partial(FAMILIES[family](seed), max_seconds=max_seconds), []
    with threadpool_limits(1):
        try:
            whole = answer()
        except fastoda.InputError:
            return []
        for name in safeguards if whole.converged and not whole.enumerated else []:
            other = answer(_without=[name])
            if not other.converged or disagreement(other, whole):
                harm = "wrong" if other.converged else "flagged"
                rows.append({"mechanism": name, "seed": seed, "harm": harm})
    return rows


def harms(family, seeds, chosen, max_seconds, jobs):
    safeguards = [name for name in SAFEGUARDS if name in chosen]
    tasks = (delayed(compare)(family, seed, safeguards, max_seconds) for seed in seeds)
    rows = [row for rows in Parallel(jobs)(tasks) for row in rows]
    return pd.DataFrame(rows, columns=["mechanism", "seed", "harm"])
