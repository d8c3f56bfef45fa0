"""Error and coverage on the real fields when stations have baselines of their own.

python -m benchmarks.field_stations [latest|random] [NOISE, in SDs of the field] [REPEATS]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import fastoda

from .field_skill import FIELDS, load_field, places_of, regional_coverage, split


def station_table(values, years, places, count, noise_sd, rng):
    """Each station runs from a random year to the last."""
    sites = rng.choice(np.flatnonzero(~np.isnan(values[0])), count, replace=False)
    starts = rng.integers(-len(years) // 2, len(years) // 2, count)
    period, station = np.nonzero(np.arange(len(years))[:, None] >= starts)
    seen = values[period, sites[station]] + noise_sd * rng.normal(size=len(period))
    table = pd.DataFrame({"name": station, "time": years[period], "value": seen})
    table[["latitude", "longitude"]] = places[sites[station]]
    return table


def skill(field, how, count, noise, overlap, seed):
    """Return the error over that with true baselines, without the option and with it; coverages."""
    rng, places = np.random.default_rng(seed), places_of(field)
    values = field.values.reshape(len(field), -1).astype(float)
    years = field.time.dt.year.values
    training, hidden = map(np.sort, split(np.arange(len(values)), how, rng))
    basis = fastoda.Basis.from_training(
        pd.DataFrame(values[training], years[training]), local=places
    )
    sd = np.sqrt(np.nanmean(values[training].var(axis=0)))
    table = station_table(values, years, places, count, noise * sd, rng)
    table = table if overlap else table[table["time"].isin(years[hidden])]
    moved = table.assign(value=table["value"] + 1.5 * sd * rng.normal(size=count)[table["name"]])
    truth = pd.DataFrame(values[hidden], years[hidden])
    fits = [
        fastoda.fit_field(basis, Y, station_offsets=free, seed=seed, tol=0.03, threads=1)
        for Y, free in ((table, False), (moved, False), (moved, True))
    ]
    true, without, own = (fit.score(truth, level=0.9) for fit in fits)
    regions = regional_coverage(fits[2], truth.values, places, rng, hidden if overlap else ...)
    return without.rmse / true.rmse, own.rmse / true.rmse, own.coverage, regions


if __name__ == "__main__":
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    how, noise, repeats = (*sys.argv[1:], *["latest", 0.3, 6][len(sys.argv) - 1 :])
    print("| field | stations | overlap | without | with | site coverage | regional coverage |")
    for variable, count, overlap in product(FIELDS, (15, 60), (True, False)):
        field = load_field(variable)
        runs = [skill(field, how, count, float(noise), overlap, k) for k in range(int(repeats))]
        print(
            "| {} | {} | {} | {:.2f} | {:.2f} | {:.0%} | {:.0%} |".format(
                variable, count, overlap, *np.mean(runs, axis=0)
            ),
            flush=True,
        )
