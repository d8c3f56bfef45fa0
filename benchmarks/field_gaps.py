"""Coverage of 90% intervals at sites that lack training years, or of averages over them.

python -m benchmarks.field_gaps [regions]
"""

import sys
import warnings
from itertools import product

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


def box(places, centre, reach):
    return (np.abs(places - centre) <= [reach / 2, reach]).all(axis=1)


def regional_coverage(values, places, local, layout, years, when, inside, seed):
    """Return it at the short sites, and for regions wholly and partly over them."""
    rng = np.random.default_rng(seed)
    training, truth = split(values, ("latest", "random")[seed % 2], rng)
    sea, truth = ~np.isnan(training[0]), truth[:12]
    block = box(places, rng.choice(places[sea]), rng.choice([20, 30, 40]))
    short = sea & (block if layout == "a block" else rng.random(len(sea)) < 0.2)
    order = np.arange(len(training))
    order = {"first": order, "last": order[::-1], "random": rng.permutation(order)}[when]
    training[np.ix_(order[years or len(order) :], short)] = np.nan
    seen = observe(truth if inside else np.where(short, np.nan, truth), 30, rng)
    boxes = [box(places, rng.choice(places[short]), reach) for reach in (10, 20, 40) * 2]
    with warnings.catch_warnings(action="ignore"):
        basis = fastoda.Basis.from_training(training, local=places if local else False)
        fit = fastoda.fit_field(basis, seen, seed=seed, draws=30, warmup=20, threads=1)

        def covered(region):
            average, true = fit.regional_average(region, level=0.9), truth[:, region].mean(axis=1)
            return np.mean((average.lower <= true) & (true <= average.upper))

        return (
            np.mean((np.abs(fit.mean - truth) < 1.645 * fit.sd)[np.isnan(seen) & short]),
            *(np.mean([covered(own & each) for each in (*boxes, sea)]) for own in (short, sea)),
        )


def print_regions(real):
    """Each figure is the mean of six fits; each pair, sea-surface temperature and height."""
    cases = [*product(("first", "last", "random"), (True, False))]
    print("| local part | short sites | years | sites | regions wholly | partly | worst fit |")
    for row, setting in enumerate(
        product((True, False), ("scattered", "a block"), (1, 2, 3, 5, 0))
    ):
        found = np.array(
            [
                [
                    regional_coverage(*field, *setting, *case, 100 + 7 * row + number // 2 + number)
                    for number, case in enumerate(cases)
                ]
                for field in real
            ]
        )
        pairs = [f"{one:.0%}, {other:.0%}" for one, other in found.mean(axis=1).T]
        cells = *setting[:2], setting[2] or "all", *pairs, f"{found[..., 1].min():.0%}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_sites(real):
    rng = np.random.default_rng(0)
    made = rng.normal(size=(90, 3)) @ rng.normal(size=(3, 400)) + rng.normal(0, 0.2, (90, 400))
    fields = [*real, *((values, False) for values, _ in real), (made, False)]
    print("| training years | both fields with a local part | without | simulated, without |")
    for name, share in {"all": 1, "half": 0.5, "a quarter": 0.25, "a tenth": 0.1, "one": 0}.items():
        means = [np.mean([coverage(*each, share, seed) for seed in range(3)]) for each in fields]
        print(f"| {name} |", " | ".join(f"{mean:.0%}" for mean in means), "|", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    (print_regions if "regions" in sys.argv else print_sites)(
        [(each.values.reshape(len(each), -1), places_of(each)) for each in map(load_field, FIELDS)]
    )
