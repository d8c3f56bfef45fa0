"""Coverage of 90% intervals at sites that lack training years.

python -m benchmarks.field_gaps
"""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda

from .field_skill import FIELDS, load_field, observe, places_of, split


def coverage(values, places, share, seed):
    """Keep a share of the training years, and at least one, at a fifth of the sites."""
    rng = np.random.default_rng(seed)
    training, truth = split(values, "random", rng)
    short = ~np.isnan(training[0]) & (rng.random(training.shape[1]) < 0.2)
    for site in np.flatnonzero(short):
        lost = rng.permutation(len(training))[max(round(share * len(training)), 1) :]
        training[lost, site] = np.nan
    seen = observe(truth, 30, rng)
    with warnings.catch_warnings(action="ignore"):
        basis = fastoda.Basis.from_training(training, local=places)
        fit = fastoda.fit_field(basis, seen, seed=seed, draws=100, warmup=50, threads=1)
    return np.mean((np.abs(fit.mean - truth) < 1.645 * fit.sd)[np.isnan(seen) & short])


if __name__ == "__main__":
    threadpool_limits(1)
    rng = np.random.default_rng(0)
    made = rng.normal(size=(90, 3)) @ rng.normal(size=(3, 400)) + rng.normal(0, 0.2, (90, 400))
    real = [
        (each.values.reshape(len(each), -1), places_of(each)) for each in map(load_field, FIELDS)
    ]
    fields = [*real, *((values, False) for values, _ in real), (made, False)]
    print("| training years | both fields with a local part | without | simulated, without |")
    for name, share in {"all": 1, "half": 0.5, "a quarter": 0.25, "a tenth": 0.1, "one": 0}.items():
        means = [np.mean([coverage(*each, share, seed) for seed in range(3)]) for each in fields]
        print(f"| {name} |", " | ".join(f"{mean:.0%}" for mean in means), "|", flush=True)
