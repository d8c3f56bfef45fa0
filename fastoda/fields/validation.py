"""Judge a field reconstruction by stations that are withheld from it."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import Seed, derive_seed, fraction, read_seed, whole
from ..base.errors import InputError
from .model import fit_field
from .observed.tables import read_rows
from .patterns.basis import Basis
from .results.scores import FieldScore
from .sites.sphere import distinct_places


def validate_field(
    basis: Basis | ArrayLike,
    Y: Any,
    folds: int = 5,
    *,
    level: float = 0.95,
    seed: Seed = None,
    **options: Any,
) -> FieldScore:
    """Predict each station, in all its periods, from a fit that has never seen it.

    Parameters
    ----------
    basis, Y
        As for `fit_field`, but Y cannot be pairs. Stations at one place are withheld together.
    folds : int, default 5
        The number of fits. Each withholds a random share of the stations.
    level : float, default 0.95
        Of the intervals whose coverage is counted. They include the measurement noise.
    seed : int, SeedSequence or Generator, optional
        For the folds and their fits.
    **options
        For each `fit_field`. With `station_offsets`, stations are scored less their baselines.

    Returns
    -------
    FieldScore

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> fields = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 30)) + rng.normal(0, 0.1, (50, 30))
    >>> validate_field(Basis.from_training(fields[:40], 3), fields[40:], seed=1).ce > 0.95
    True
    """
    basis = basis if isinstance(basis, Basis) else Basis(basis)
    rows, entropy, level = read_rows(Y, basis), read_seed(seed), fraction(level, "level")
    places = rows.stations.places
    numbers = rows.numbers if places is None else distinct_places(places)[1][rows.numbers]
    count = int(numbers.max(initial=-1)) + 1
    if whole(folds, "folds", least=2) > count:
        raise InputError(f"folds={folds} is more than the {count} stations of Y.")
    fold_of = (np.random.default_rng(entropy).permutation(count) % int(folds))[numbers]
    mean, sd = np.empty((2, len(numbers)))
    for fold in range(int(folds)):
        held = fold_of == fold
        with warnings.catch_warnings():  # withholding can empty a period that Y does not
            warnings.filterwarnings("ignore", "Period .* has no observations")
            fit = fit_field(basis, rows.take(~held), seed=derive_seed(entropy, fold), **options)
        noise = fit._learned.noise_variances(rows.variances[held]) if fit._learned else 0.0
        mean[held], sd[held] = fit._predict(rows.take(held), noise)
        if fit._baselines and fit._baselines.floating:  # its own baseline takes up any shift
            sd[held] = np.sqrt((sd[held] ** 2 - fit._shift_variances(rows.take(held))).clip(noise))
    if options.get("station_offsets"):
        # A withheld station's baseline is its mean error in its other periods.
        records, errors = rows.series().numbers, rows.values - mean
        others = np.bincount(records)[records] - 1
        baselines = (np.bincount(records, errors)[records] - errors) / others.clip(1)
        rows, mean = rows._replace(values=rows.values - baselines), np.where(others, mean, np.nan)
        sd *= np.sqrt(1 + 1 / others.clip(1))
    return FieldScore(basis, rows, mean, sd, level)
