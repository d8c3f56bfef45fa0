"""Time and peak memory of a simulated global field, from training to its mean and SD.

python -m benchmarks.field_scale LATITUDES LONGITUDES PERIODS [local]
"""

import resource
import sys
import time

import numpy as np

import fastoda
from fastoda.fields.sites.places import unit_vectors


def simulate(latitudes, longitudes, periods):
    """Return 60 training fields of random waves, their places, and 100 noisy values a period."""
    rng = np.random.default_rng(1)
    axes = np.linspace(-89.5, 89.5, latitudes), np.arange(longitudes) * 360 / longitudes
    places = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    lengths = rng.uniform(1, 12, 150)
    waves = (
        np.cos(unit_vectors(*places.T) @ (rng.normal(size=(3, 150)) * lengths) + lengths) / lengths
    )
    sites = np.array([rng.choice(len(places), 100, replace=False) for _ in range(periods)])
    seen = np.full((periods, len(places)), np.nan, np.float32)
    for row, own in zip(seen, sites, strict=True):
        row[own] = waves[own] @ rng.normal(size=150) + 0.2 * rng.normal(size=100)
    return rng.normal(size=(60, 150)) @ waves.T, places, seen


if __name__ == "__main__":
    training, places, seen = simulate(*map(int, sys.argv[1:4]))
    times = [time.perf_counter()]
    basis = fastoda.Basis.from_training(training, local=places if sys.argv[4:] else False)
    times.append(time.perf_counter())
    fit = fastoda.fit_field(basis, seen, tol=0.02, seed=1)
    times.append(time.perf_counter())
    assert np.isfinite(fit.mean.sum() + fit.sd.sum())
    times.append(time.perf_counter())
    print(
        basis,
        "basis {:.1f} s, fit {:.1f} s, mean and SD {:.1f} s;".format(*np.diff(times)),
        f"{times[-1] - times[0]:.1f} s in all, converged {fit.converged},",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB",
    )
