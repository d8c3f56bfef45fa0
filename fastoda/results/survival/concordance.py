"""Harrell's concordance, without listing the pairs."""

import numpy as np

from ...base.errors import InputError
from ...compiler import Indices, Vector

_ROUNDING = 1e-9  # of the weight of a typical pair
_TIED = 1e-13  # of the largest risk; a product of matrices may round equal rows differently


def harrell(
    risk: Vector, time: Vector, event: Vector, strata: Vector, entry: Vector | None, weights: Vector
) -> float:
    """Return the share of comparable pairs in which the event has the higher risk; a tie is half.

    An event is compared with the rows of its stratum that are at risk then and have no event then.
    A pair counts for the product of its weights.
    """
    happened, rows = np.flatnonzero(event), np.arange(len(time))
    # Going back in time, a row joins those at risk at its own time, and leaves at its entry.
    owners = np.concatenate([rows, rows, happened])
    when = np.concatenate(
        [time, np.full(len(time), -1.0) if entry is None else entry, time[happened]]
    )
    # At one time rows leave, the censored join, the events are compared, and then they join.
    turn = np.concatenate([1 + 2 * event, np.zeros(len(time)), np.full(len(happened), 2)])
    order = np.lexsort((turn, -when, strata[owners]))
    changes = np.concatenate([weights, -weights, np.zeros(len(happened))])[order]
    asking = np.where(turn == 2, weights[owners], 0.0)[order]
    pairs = asking @ changes.cumsum()
    if pairs <= _ROUNDING * np.mean(weights) * asking.sum():
        raise InputError(
            "No pair of rows can be compared, so there is no concordance. That takes an event, and "
            "another row of its stratum that is known to have lasted longer."
        )
    distinct, places = np.unique(risk, return_inverse=True)
    apart = np.diff(distinct, prepend=distinct[0]) > _TIED * np.abs(distinct).max()
    ranks = apart.cumsum()[places[owners[order]]]
    return float(np.clip(_pairs_in_order(ranks, changes, asking) / pairs, 0, 1))


def _pairs_in_order(ranks: Indices, changes: Vector, asking: Vector) -> float:
    """Sum asking[i] × changes[j] over j < i with a lower rank, and half of it with the same.

    Two ranks are told apart by their highest differing bit. Stable partitions by each bit in turn
    keep together, and in order, the items that agree so far.
    """
    total = 0.0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        high = (ranks >> bit & 1).astype(bool)
        total += (asking * high) @ _earlier_in_run(ranks >> bit + 1, changes * ~high)
        order = np.append(np.flatnonzero(~high), np.flatnonzero(high))
        ranks, changes, asking = ranks[order], changes[order], asking[order]
    return float(total + asking @ _earlier_in_run(ranks, changes) / 2)


def _earlier_in_run(keys: Indices, values: Vector) -> Vector:
    """Sum the values before each item, back to the start of its run of equal keys."""
    before = values.cumsum() - values
    starts = np.where(np.diff(keys, prepend=-1), np.arange(len(keys)), 0)
    return np.asarray(before - before[np.maximum.accumulate(starts)])
