"""Warn of columns that give a survival outcome away, or that strata leave with nothing to say."""

import math

import numpy as np

from ...base.arguments import listing
from ...base.errors import warn
from ...compiler import Indices, Vector
from ...problem.design_matrix import DesignMatrix
from ...problem.fingerprint import probe

_SUSPECTS = 8
_LOG_SURPRISE = 9.0  # a chance below exp(−this), for all the columns together, is no accident
_ORTHOGONAL = 1e-4  # of a correlation, which may have been summed in single precision
_BLOCK_ITEMS = 2**22


def warn_of_event_columns(design: DesignMatrix, event: Vector) -> None:
    """Look for a column in which all the events lie to one side of all the censored rows."""
    used = design.source.weights > 0
    happened = event[used] > 0
    rows, events = len(happened), int(happened.sum())
    log_orders = math.lgamma(rows + 1) - math.lgamma(events + 1) - math.lgamma(rows - events + 1)
    if log_orders < math.log(2 * design.shape[1]) + _LOG_SURPRISE:
        return
    suspects = np.argsort(-np.abs(design.products_with(event)))[:_SUSPECTS]
    values = design.source.raw(suspects)[used]
    one, other = values[happened], values[~happened]
    apart = (one.min(axis=0) > other.max(axis=0)) | (one.max(axis=0) < other.min(axis=0))
    if apart.any():
        warn(
            f"Column {design.names.source(suspects[apart][0])!r} of X tells exactly which rows had "
            "the event, so it is likely the event itself, and hides every true effect. Drop it, "
            "unless it was known at the start of follow-up."
        )


def warn_of_stratum_columns(design: DesignMatrix, strata: Indices) -> None:
    """Look for columns that vary only between strata, and so cancel from every risk set."""
    source, noise = design.source, probe(len(strata))
    totals = np.bincount(strata, source.weights).clip(1e-300)
    within = noise - (np.bincount(strata, source.weights * noise) / totals)[strata]
    # Only such a column is orthogonal to noise that sums to zero in each stratum.
    unrelated = np.abs(design.products_with(within)) <= _ORTHOGONAL * noise.std()
    suspects = np.flatnonzero(unrelated & (source.length > 0))
    used = np.flatnonzero(source.weights > 0)
    one_of_each = np.zeros(len(totals), np.int64)
    one_of_each[strata[used]] = used
    found: list[int] = []
    for start in range(0, len(suspects), step := _BLOCK_ITEMS // len(strata) + 1):
        some = suspects[start : start + step]
        values = source.raw(some)
        found.extend(some[(values[used] == values[one_of_each[strata[used]]]).all(axis=0)])
    if found:
        warn(
            f"Column {listing(design.names.of(np.array(found)))} of X is constant within every "
            "stratum, so the data say nothing of it: its PIP and hazard ratio are only the "
            "prior's. Drop it, or do not stratify by it."
        )
