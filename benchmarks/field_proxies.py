"""Reconstructions from pseudo-proxies on the real fields in `eofs`, and from real records.

python -m benchmarks.field_proxies [PROXIES [SPLITS [REDNESS [GROUP]]]]
python -m benchmarks.field_proxies records TABLE.csv

REDNESS is the noise's correlation from year to year. Each GROUP of proxies has one place, and 70%
of its noise variance in common.
"""

import sys
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import fastoda
from fastoda.fields.sites.places import unit_vectors
from fastoda.fields.sites.sphere import EARTH_RADIUS

from .field_skill import FIELDS, load_field, places_of, regional_coverage

RATIOS = (0.5, 1.0, 2.0)  # of the signal's SD to the noise's
RADII = (1000, 2000, 4000, 6000, 9000, 13000, 18000, 25000, np.inf)  # km, where the taper ends
SPLITS = ("latest", "random", "earliest", "random", "ends", "random")


def training_years(count, how, rng):
    """Mark 60% of the years."""
    years = np.arange(count)
    keys = {"latest": -years, "earliest": years, "ends": -abs(years - count / 2)}
    order = rng.permutation(count) if how == "random" else np.argsort(keys[how])
    return np.isin(years, order[: int(0.6 * count)])


def noise_of(shape, redness, rng, group=1):
    noise = rng.normal(size=shape)
    if group > 1:
        noise = (
            0.3**0.5 * noise + 0.7**0.5 * rng.normal(size=shape)[:, np.arange(shape[1]) // group]
        )
    for year in range(1, len(noise)):
        noise[year] = redness * noise[year - 1] + (1 - redness**2) ** 0.5 * noise[year]
    return noise


def long_table(years, places, values, **by_record):
    import pandas as pd

    columns = {"name": np.arange(len(places)), "lat": places[:, 0], "lon": places[:, 1]}
    columns = {name: np.tile(each, len(years)) for name, each in (columns | by_record).items()}
    return pd.DataFrame({"time": np.repeat(years, len(places)), "value": values.ravel()} | columns)


def gaspari_cohn(distance, radius):
    r = (2 * distance / radius).clip(1e-9, 2)
    near = 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    return np.where(r <= 1, near, far)


def kalman(training, calibration, proxies, sites, taper):
    """Update the training years, as a prior ensemble, by one proxy after another.

    Each proxy's model is a line by least squares. The update is the square-root one, and the
    ensemble's spread is the same for all years, as every proxy is in each.
    """
    mean = training.mean(axis=0)
    ensemble, fields = training - mean, np.tile(mean, (len(proxies), 1))
    for place, site in enumerate(sites):
        x, y = training[:, site], calibration[:, place]
        b = (x - x.mean()) @ y / (x.var() * len(x))
        a = y.mean() - b * x.mean()
        noise = np.sum((y - a - b * x) ** 2) / (len(x) - 2)
        expected = b * ensemble[:, site]
        total = expected.var(ddof=1) + noise
        gain = taper[place] * (expected @ ensemble) / (len(x) - 1) / total
        fields += np.outer(proxies[:, place] - a - b * fields[:, site], gain)
        ensemble -= np.outer(expected, gain) / (1 + np.sqrt(noise / total))
    return fields


def tuned_kalman(training, calibration, proxies, sites, places):
    """Choose its radius by five-fold cross-validation on the training years."""
    points = unit_vectors(*places.T)
    distance = EARTH_RADIUS * np.arccos((points[sites] @ points.T).clip(-1, 1))

    def loss(taper):
        parts = [
            kalman(*(np.delete(each, fold, 0) for each in known), calibration[fold], sites, taper)
            for fold in np.array_split(np.arange(len(training)), 5)
        ]
        return error(np.vstack(parts), training)

    known = training, calibration
    taper = min((gaspari_cohn(distance, radius) for radius in RADII), key=loss)
    return kalman(*known, proxies, sites, taper)


def error(estimate, truth):
    return np.sqrt(np.nanmean((np.reshape(estimate, truth.shape) - truth) ** 2))


def coverage(fit, truth, places, rng):
    """Return that of 90% intervals at all sites, and for the averages of 12 random boxes."""
    return fit.score(truth, level=0.9).coverage, regional_coverage(fit, truth, places, rng)


def trials(field, count, redness, group, seed):
    """Yield the figures of one split, for each signal-to-noise ratio."""
    import pandas as pd

    rng, places = np.random.default_rng(seed), places_of(field)
    years, values = field.time.dt.year.values, field.values.reshape(len(field), -1).astype(float)
    known = training_years(len(years), SPLITS[seed % len(SPLITS)], rng)
    training, truth = pd.DataFrame(values[known], years[known]), values[~known]
    basis = fastoda.Basis.from_training(training, local=places)
    for ratio in RATIOS:
        sites = rng.choice(np.flatnonzero(~np.isnan(values[0])), count, replace=False)
        sites = sites[np.arange(count) // group]
        noise_sd = values[:, sites].std(axis=0) / ratio
        true = values[:, sites] + noise_sd * noise_of((len(years), count), redness, rng, group)
        units = rng.choice([-1, 1], count) * 10 ** rng.uniform(-2, 2, count)
        raw = rng.normal(0, 100, count) + units * true
        proxies = fastoda.calibrate_proxies(
            long_table(years, places[sites], raw), training, local=places
        )
        ideal = long_table(years[~known], places[sites], true[~known], error_sd=noise_sd)
        options = {"seed": seed, "tol": 0.03, "threads": 1}
        fit = fastoda.fit_field(basis, proxies.select(years[~known]), **options)
        best = fastoda.fit_field(basis, ideal, noise_variance=0, intercept=False, **options)
        update = tuned_kalman(values[known], raw[known], raw[~known], sites, places)
        yield (
            *(error(fit.mean, truth) / error(each, truth) for each in (best.mean, update)),
            *coverage(fit, truth, places, np.random.default_rng(seed)),
            *coverage(best, truth, places, np.random.default_rng(seed)),
            proxies.summary()["used"].mean(),
        )


def pseudo_proxies(count=25, splits=24, redness=0, group=1):
    print(
        "| field | signal to noise | error over true units' (worst) | over Kalman's (worst) "
        "| coverage at sites, of regions | in true units | records used |"
    )
    for variable in FIELDS:
        settings = load_field(variable), int(count), float(redness), int(group)
        figures = np.array([[*trials(*settings, seed)] for seed in range(int(splits))])
        for ratio, mean, most in zip(RATIOS, figures.mean(0), figures.max(0), strict=True):
            print(
                f"| {variable} | {ratio:g} | {mean[0]:.3f} ({most[0]:.2f}) "
                f"| {mean[1]:.3f} ({most[1]:.2f}) "
                "| {:.1%}, {:.1%} | {:.1%}, {:.1%} | {:.0%} |".format(*mean[2:]),
                flush=True,
            )


def real_records(path):
    import pandas as pd

    height, start = load_field("z"), time.perf_counter()
    withheld, training = height[:20], height[20:]
    proxies = fastoda.calibrate_proxies(pd.read_csv(path), training)
    basis = fastoda.Basis.from_training(training, local=True)
    fit = fastoda.fit_field(basis, proxies, seed=1)
    print(proxies.summary().to_string(), proxies, fit.score(withheld, level=0.9), sep="\n")
    print(f"{len(fit.mean):,} years in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    threadpool_limits(1)
    if sys.argv[1:2] == ["records"]:
        real_records(sys.argv[2])
    else:
        warnings.filterwarnings("ignore", ".* proxy records are left out|Y has no row for")
        pseudo_proxies(*sys.argv[1:])
