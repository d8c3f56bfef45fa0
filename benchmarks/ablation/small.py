"""Which of the cross-check's small problems go wrong without each safeguard."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import fastoda
from benchmarks.crosscheck.small.inputs import ask
from benchmarks.crosscheck.small.judge import disagreement
from benchmarks.crosscheck.small.problems import build
from benchmarks.crosscheck.small.recipes import draw_recipe

from .mechanisms import SAFEGUARDS


def compare(seed, chosen, max_seconds):
    """The whole sampler stands in for the oracle, which the cross-check holds it to."""

    def run(without):
        return ask(problem, 2 * seed, max_seconds=max_seconds, _without=without)

    def harm(answer):
        return "flagged" if not answer.converged else disagreement(answer, whole) and "wrong"

    with threadpool_limits(1):
        problem, safeguards = build(draw_recipe(seed)), [*np.intersect1d(SAFEGUARDS, chosen)]
        try:
            whole = run([])
        except fastoda.InputError:
            return []
        if whole.enumerated or not whole.converged or not harm(run(safeguards)):
            return []
        found = {"all of them": harm(run(safeguards))}
        found |= {str(name): harm(run([name])) for name in safeguards}
    return [{"mechanism": name, "seed": seed, "harm": kind} for name, kind in found.items() if kind]


def harms(seeds, chosen, max_seconds, jobs):
    results = Parallel(jobs)(delayed(compare)(seed, chosen, max_seconds) for seed in seeds)
    rows = [row for rows in results for row in rows]
    return pd.DataFrame(rows, columns=["mechanism", "seed", "harm"])
