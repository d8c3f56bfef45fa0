"""The prior for each record's baseline: the error that it has in all its periods."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import flag, listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..storage.layouts import stored
from .observed.observations import Network, Observations
from .observed.stations import picks
from .patterns.basis import Basis

_FLAT = 1e3  # times the field's variance: a prior that says nothing of a centred record
_FEW_TIES = 8
_GUESS_WEIGHT = 0.1  # in degrees of freedom, of the field's variance as a guess of a misfit's


@stored("records names means variances overlaps floating")
class Baselines(NamedTuple):
    """Independent normal priors, whose means have been taken from the observations."""

    records: Indices  # of each station
    names: Any  # a pandas index
    means: Vector
    variances: Vector
    overlaps: Indices | None  # with `station_offsets`: each one's values in the training periods
    floating: bool  # whether some periods have nothing to tie their level to the field's


def find_baselines(
    basis: Basis, observations: Observations, station_offsets: bool
) -> tuple[Baselines | None, Observations]:
    """Return any priors, and the observations less their means, with one record to a station."""
    records, network = observations.records, observations.network
    free = flag(station_offsets, "station_offsets")
    if not (free or records.offset_variances.any()):
        return None, observations
    if network is None:
        raise InputError(
            f"{'station_offsets=True needs' if free else 'Proxies, and any offset_variance, need'} "
            "a basis with a local part. Pass local= to Basis.from_training."
        )
    if observations.stations is None:
        raise InputError("station_offsets=True needs values at stations, and not pairs (H, y).")
    used, numbers = np.unique(records.numbers, return_inverse=True)
    means, variances, overlaps = np.zeros(len(used)), records.offset_variances[used], None
    if free:
        means, variances, overlaps = _free_baselines(basis, observations, numbers)
    floating = overlaps is not None and _check_ties(basis, observations, numbers, overlaps > 0)
    both, own = np.unique(
        np.column_stack([network.operator.indices, numbers]), axis=0, return_inverse=True
    )
    network = Network(
        network.stations.take(both[:, 0]), picks(own.ravel(), len(both)), network.variances
    )
    parts = np.split(means[numbers], observations.counts.cumsum()[:-1])
    periods = [
        seen._replace(values=seen.values - part)
        for seen, part in zip(observations.periods, parts, strict=True)
    ]
    baselines = Baselines(
        both[:, 1], observations.names(used), means, variances, overlaps, floating
    )
    return baselines, observations._replace(periods=periods, network=network)


def _free_baselines(
    basis: Basis, observations: Observations, records: Indices
) -> tuple[Vector, Vector, Indices]:
    """Set each baseline by the training fields where a record shares their periods."""
    values, counts = observations.joined("values"), np.bincount(records)
    misfits = values - observations.training_values(basis)
    shared = ~np.isnan(misfits)
    overlaps = np.bincount(records[shared], minlength=len(counts))
    if counts.max(initial=0) < 2 and not overlaps.any():
        raise InputError(
            "station_offsets=True needs stations that are seen in several periods, and each of "
            "Y's is seen once. If they move, give them a column of names."
        )
    tied = np.bincount(records[shared], misfits[shared], len(counts)) / overlaps.clip(1)
    squares = np.square(misfits - tied[records])[shared].sum()
    dof = shared.sum() - np.count_nonzero(overlaps)
    noise = (squares + _GUESS_WEIGHT * basis._variance) / (dof + _GUESS_WEIGHT)
    return (
        np.where(overlaps > 0, tied, np.bincount(records, values) / counts),
        np.where(overlaps > 0, noise / overlaps.clip(1), _FLAT * basis._variance),
        overlaps,
    )


def _check_ties(
    basis: Basis, observations: Observations, records: Indices, tied: NDArray[np.bool_]
) -> bool:
    """Warn of weak links to the training periods, and say whether some periods have none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    counts, timeline = observations.counts, observations.timeline
    periods, size = observations.period_of, len(tied) + len(counts)
    links = csr_array((np.ones(len(records)), (records, len(tied) + periods)), (size, size))
    groups = connected_components(links, directed=False)[1]
    loose = np.flatnonzero(~np.isin(groups[len(tied) :], groups[: len(tied)][tied]) & (counts > 0))
    if loose.size and basis._history and timeline.labels is not None:
        warn(
            f"No station of period {listing(timeline.names(loose), 3)} is seen in the training "
            "periods, or linked to one that is, so a lasting change of climate cannot be told from "
            "their baselines: the mean of those periods is taken to be near the training mean. If "
            "the stations go on into the training periods, keep those values in Y."
        )
    elif 0 < tied.sum() < min(_FEW_TIES, len(tied) / 2):
        warn(
            f"Only {tied.sum()} of the {len(tied):,} stations are seen in the training periods, so "
            "any lasting change of climate is known from those alone, and may be missed elsewhere."
        )
    return bool(loose.size)
