"""Error and coverage at unseen sites of the real fields in `eofs`, beside optimal interpolation.

python -m benchmarks.field_skill [latest|random] [NOISE, in SDs of the field] [fixed]
"""

import sys
import warnings
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda
from fastoda.fields.sites.places import unit_vectors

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


def places_of(field):
    return np.stack(np.meshgrid(field.latitude, field.longitude, indexing="ij"), -1).reshape(-1, 2)


def interpolate(training, seen, noise, taper=1.0):
    """Optimal interpolation, with noise as a share of the mean variance."""
    mean = training.mean(axis=0)
    anomalies = np.nan_to_num(training - mean)
    covariance = anomalies.T @ anomalies / (len(training) - 1) * taper
    noise = noise * np.nanmean(training.var(axis=0, ddof=1))
    return mean + [
        np.linalg.solve(covariance[own][:, own] + noise * np.eye(own.sum()), (row - mean)[own])
        @ covariance[own]
        for row, own in zip(seen, ~np.isnan(seen), strict=True)
    ]


def error(estimate, truth, seen):
    return np.sqrt(np.nanmean((estimate - truth)[np.isnan(seen)] ** 2))


def tuned(training, places, count, noise_sd, rng):
    """Choose its noise and its taper by five-fold cross-validation on the training years."""
    points = unit_vectors(*places.T)
    distance = np.sqrt((2 - 2 * points @ points.T).clip(0))
    tapers = [(1 + distance / each) * np.exp(-distance / each) for each in (0.15, 0.3, 0.6, 1.2)]
    seen = observe(training, count, rng) + noise_sd * rng.normal(size=training.shape)
    folds = np.array_split(np.arange(len(training)), 5)

    def loss(setting):
        parts = [interpolate(np.delete(training, fold, 0), seen[fold], *setting) for fold in folds]
        return error(np.vstack(parts), training, seen)

    return min(product((1e-4, 1e-3, 1e-2, 0.1, 0.3), [*tapers, 1.0]), key=loss)


def regional_coverage(fit, truth, places, rng, periods=...):
    """Return the share of the averages of 12 random boxes that lie in their 90% intervals."""
    covered, sea = [], np.flatnonzero(~np.isnan(truth[0]))
    for centre, reach in zip(places[rng.choice(sea, 12)], [10, 20, 40] * 4, strict=True):
        region = (np.abs(places - centre) <= [reach / 2, reach]).all(axis=1)
        lower, upper = np.array(fit.regional_average(region, level=0.9)[2:])[:, periods]
        true = np.nanmean(truth[:, region], axis=1)
        covered.append((lower <= true) & (true <= upper))
    return np.mean(covered)


def skill(field, how, count, noise, fixed, seed, settings):
    """Return the error over both baselines', and the coverage at sites and of regional averages."""
    rng, places = np.random.default_rng(seed), places_of(field)
    training, truth = split(field.values.reshape(len(field), -1).astype(float), how, rng)
    noise_sd = noise * np.sqrt(np.nanmean(training.var(axis=0)))
    seen = observe(truth, count, rng)
    seen = np.where(np.isnan(seen[0]), np.nan, truth) if fixed else seen
    seen += noise_sd * rng.normal(size=truth.shape)
    if how != "latest" or not settings:
        settings[:] = tuned(training, places, count, noise_sd, rng)
    basis = fastoda.Basis.from_training(training, local=places)
    fit = fastoda.fit_field(basis, seen, seed=seed, tol=0.03, threads=1)
    score = fit.score(truth, level=0.9, unseen_only=True)
    baselines = [interpolate(training, seen, *each) for each in ([0.1], settings)]
    return (
        *(score.rmse / error(each, truth, seen) for each in baselines),
        score.coverage,
        regional_coverage(fit, truth, places, rng),
    )


if __name__ == "__main__":
    threadpool_limits(1)
    how, noise, fixed = (*sys.argv[1:], *["latest", 0, False][len(sys.argv) - 1 :])
    print("| field | sites | over plain | over tuned | site coverage | regional coverage |")
    for variable, count in product(FIELDS, (15, 40, 120)):
        field, settings = load_field(variable), []
        means = np.mean(
            [skill(field, how, count, float(noise), fixed, seed, settings) for seed in range(3)],
            axis=0,
        )
        print(
            "| {} | {} | {:.2f} | {:.2f} | {:.0%} | {:.0%} |".format(variable, count, *means),
            flush=True,
        )
