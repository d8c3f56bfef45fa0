"""Check the matched markers of the loci against the panel's calls, and settle their strands."""

import numpy as np
from numpy.typing import NDArray

from ..base.errors import warn
from ..compiler import Indices, Vector
from ..genetics.genotypes import Genotypes
from .alignment import Alignment
from .markers import NOWHERE
from .panel import count_alleles
from .reasons import Mask, Reason, drop
from .statistics import Statistics

_NEIGHBOURS = 100  # on each side: a lift-over can reverse one stretch of a chromosome
_LEAST_NEIGHBOURS = 10
_DISSENT = 0.01
_CLEAR_OF_A_HALF = 0.1
_FREQUENCY_GAP = 0.2
_MANY_DISAGREE = 0.1
_LEAST_COMPARED = 10


def screen(statistics: Statistics, alignment: Alignment, panel: Genotypes) -> None:
    """Drop what the panel cannot stand for, and turn the A/T and C/G markers that need it."""
    reasons = alignment.reasons
    rows = np.flatnonzero(reasons == Reason.USED)
    theirs, called, varies = count_alleles(panel, alignment.columns[rows])
    drop(reasons, rows[2 * called < len(panel)], Reason.MOSTLY_MISSING_IN_THE_PANEL)
    drop(reasons, rows[~varies], Reason.CONSTANT_IN_THE_PANEL)
    usable = reasons[rows] == Reason.USED
    rows, theirs, called = rows[usable], theirs[usable], called[usable]
    theirs = np.where(alignment.signs[rows] > 0, theirs, 1 - theirs)  # of the effect allele
    palindromic = alignment.palindromic[rows]
    error = np.sqrt(0.125 / called)  # the most that the panel's frequency can have
    gap = _FREQUENCY_GAP + 3 * error
    ours = np.full(len(rows), np.nan)
    if statistics.frequency is not None:
        ours = statistics.frequency[rows]
        if not _frequencies_hold(ours[~palindromic], theirs[~palindromic], gap[~palindromic]):
            ours[:] = np.nan
    strands = np.where(palindromic, _strands_nearby(alignment, rows), 1)
    clear = (np.abs(ours - 0.5) > _CLEAR_OF_A_HALF) & (
        np.abs(theirs - 0.5) > np.maximum(_CLEAR_OF_A_HALF, 3 * error)
    )
    by_frequency = np.where((ours > 0.5) == (theirs > 0.5), 1, -1) * clear
    strands = np.where(strands == 0, by_frequency, strands)
    drop(reasons, rows[strands == 0], Reason.AMBIGUOUS_STRAND)
    alignment.signs[rows[strands < 0]] *= -1
    theirs = np.where(strands < 0, 1 - theirs, theirs)
    drop(reasons, rows[np.abs(ours - theirs) > gap], Reason.FREQUENCY_DISAGREES)


def _frequencies_hold(ours: Vector, theirs: Vector, gap: Vector) -> bool:
    """Say whether the statistics' frequencies are those of their effect alleles."""
    known: Mask = np.isfinite(ours)
    ours, theirs, gap = ours[known], theirs[known], gap[known]
    far = int((np.abs(ours - theirs) > gap).sum())
    if len(ours) < _LEAST_COMPARED or not far:
        return True
    if ours.max() <= 0.5 and (np.abs(ours - np.minimum(theirs, 1 - theirs)) > gap).sum() < far / 4:
        whose = "minor"
    elif (np.abs(1 - ours - theirs) > gap).sum() < far / 4:
        whose = "other"
    else:
        if far > _MANY_DISAGREE * len(ours):
            warn(
                f"The frequencies of {far:,} of {len(ours):,} markers are far from the panel's, so "
                "those are dropped. The panel may be of another ancestry, which makes false sets."
            )
        return True
    warn(
        f"The statistics' frequencies seem to be those of the {whose} allele, and not of the "
        "effect allele, so they are not used. Check which allele is which."
    )
    return False


def _strands_nearby(alignment: Alignment, rows: Indices) -> NDArray[np.int64]:
    """Return 1 where the files are on one strand, -1 where on opposite ones, and 0 if unclear."""
    telling = np.flatnonzero((alignment.strands != 0) & (alignment.places != NOWHERE))
    telling = telling[np.argsort(alignment.places[telling], kind="stable")]
    flips = np.append(0, np.cumsum(alignment.strands[telling] < 0))
    count = min(2 * _NEIGHBOURS, len(telling))
    middle = np.searchsorted(alignment.places[telling], alignment.places[rows])
    first = np.clip(middle - _NEIGHBOURS, 0, len(telling) - count)
    flipped = flips[first + count] - flips[first]
    same, opposite = flipped <= _DISSENT * count, count - flipped <= _DISSENT * count
    return np.asarray((same.astype(np.int64) - opposite) * (count >= _LEAST_NEIGHBOURS))
