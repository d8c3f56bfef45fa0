"""Error and coverage at unseen sites of the two real fields in `eofs`, beside least squares.

python -m benchmarks.field_skill
"""

import warnings
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda

FIELDS = {"sst": "sst_ndjfm_anom.nc", "z": "hgt_djf.nc"}


def load_field(variable):
    # asv imports every module here, in an environment without these.
    import xarray as xr
    from eofs.examples import example_data_path

    with (
        warnings.catch_warnings(action="ignore"),
        xr.open_dataset(example_data_path(FIELDS[variable])) as data,
    ):
        return data[variable].squeeze(drop=True).load()


def split(values, how, rng):
    """Train on 60% of the years: the latest, as in a reconstruction, or a random choice."""
    order = np.arange(len(values))[::-1] if how == "latest" else rng.permutation(len(values))
    return np.split(values[order], [int(0.6 * len(values))])


def observe(fields, count, rng):
    seen, sea = np.full(fields.shape, np.nan), np.flatnonzero(~np.isnan(fields[0]))
    for row, field in zip(seen, fields, strict=True):
        sites = rng.choice(sea, count, replace=False)
        row[sites] = field[sites]
    return seen


def least_squares(training, seen, components, intercept):
    basis = fastoda.Basis.from_training(training, components)
    design = np.column_stack([basis.patterns, np.full(len(basis.mean), float(intercept))])
    sites = ~np.isnan(seen)
    return basis.mean + [
        design @ np.linalg.lstsq(design[own], (row - basis.mean)[own])[0]
        for row, own in zip(seen, sites, strict=True)
    ]


def skill(values, how, count, seed, **options):
    """Return the RMS error over the best least-squares fit's, and the coverage of 90% intervals."""
    rng = np.random.default_rng(seed)
    training, truth = split(values, how, rng)
    seen = observe(truth, count, rng)
    unseen = np.isnan(seen) & ~np.isnan(truth)
    fit = fastoda.fit_field(fastoda.Basis.from_training(training), seen, seed=seed, **options)
    lower, upper = fit.interval(0.9)

    def error(estimate):
        return np.sqrt(np.mean((estimate - truth)[unseen] ** 2))

    best = min(
        error(least_squares(training, seen, *setting))
        for setting in product((3, 5, 10), (False, True))
    )
    return error(fit.mean) / best, np.mean(((lower <= truth) & (truth <= upper))[unseen])


if __name__ == "__main__":
    threadpool_limits(1)
    print("field  training  sites  error below least squares (range)  90% coverage (range)")
    for variable, how, count in product(FIELDS, ("latest", "random"), (15, 25, 40)):
        field = load_field(variable)
        ratio, cover = np.transpose(
            [skill(field.values.reshape(len(field), -1), how, count, seed) for seed in range(5)]
        )
        gain = 1 - ratio
        print(
            f"{variable:5}  {how:8}  {count:5}  {gain.mean():10.1%} ({gain.min():.1%} to "
            f"{gain.max():.1%})"
            f"  {cover.mean():12.1%} ({cover.min():.1%} to {cover.max():.1%})",
            flush=True,
        )
