"""What makes a locus's sets doubtful, that its fit cannot see."""

from collections.abc import Callable

import numpy as np

from ..compiler import Indices, Vector
from ..genetics.genotypes import Genotypes
from .alignment import Alignment
from .loci import Locus
from .panel import standardized
from .reasons import WORDS, Reason, tally

_LONG_RANGE = 10**9  # base pairs: a whole chromosome, which LD spans among relatives
_STRETCH = 250_000  # of which only the strongest marker is tried
_MOST_OUTSIDERS = 100
_LEAST_ERRORS = 4.0  # of a correlation, for it to be more than the panel's noise
_EXPLAINED, _LEAST_LEFT = 0.5, 4.0  # the share of a z, and what must be left of it
_LARGE_SHARE = 0.1  # z² over n
# The variance of the relative error in r that adjusting for ancestry brings; and the z² of a set.
_ADJUSTMENT, _CLEAR = 0.05, 25.0


def review(
    locus: Locus, z: Vector, alignment: Alignment, most: int, name: Callable[[int], str]
) -> None:
    """Choose the rows to fit, and say if there are too few or too many, or the best is gone."""
    rows, reasons = locus.rows, alignment.reasons[locus.rows]
    used = rows[reasons == Reason.USED]
    locus.used = used = used[np.argsort(alignment.columns[used])]
    if not rows.size:
        locus.error = "The statistics have no marker here."
    elif not used.size:
        locus.error = f"None of its {len(rows):,} markers can be used ({tally(reasons)})."
    elif len(used) > most:
        locus.error = (
            f"Its {len(used):,} markers are more than max_markers ({most:,}). It is not split, as "
            "cutting through LD makes false sets. Raise max_markers, or give regions that end "
            "where LD does."
        )
    if locus.error:
        return
    rivals = rows[(reasons != Reason.DUPLICATE) & ~np.isnan(z[rows])]
    best = rivals[np.abs(z[rivals]).argmax()]
    if abs(z[best]) > np.abs(z[used]).max():
        locus.warnings.append(
            f"Its strongest marker, {name(best)} with z = {z[best]:.1f}, was dropped "
            f"({WORDS[alignment.reasons[best]]}). If that is causal, the sets are false."
        )
    if 2 * len(used) < len(rows):
        locus.warnings.append(
            f"Most of its markers were dropped, {len(rows) - len(used):,} of {len(rows):,} "
            f"({tally(reasons)}), so a set may lack the causal one."
        )


def note_overlaps(loci: list[Locus], rows: int) -> None:
    """Warn in the loci that share markers."""
    uses = np.zeros(rows, np.int32)
    for locus in loci:
        uses[locus.used] += 1
    for locus in loci:
        if (uses[locus.used] > 1).any():
            locus.warnings.append("It overlaps another locus, so one effect may have two sets.")


def note_shadows(
    loci: list[Locus],
    hits: Indices,
    z: Vector,
    alignment: Alignment,
    panel: Genotypes,
    name: Callable[[int], str],
) -> None:
    """Warn in each locus whose lead marker is explained by LD with a stronger one outside it."""
    hits = hits[np.isin(alignment.reasons[hits], [Reason.USED, Reason.OUTSIDE_THE_LOCI])]
    hits = hits[np.argsort(-np.abs(z[hits]), kind="stable")]
    places = alignment.places[hits]
    stretches = places // _STRETCH
    for locus in loci:
        lead = locus.used[np.abs(z[locus.used]).argmax()]
        start, end = locus.region
        outside = (places < start) | (places > end)
        near = (places > start - _LONG_RANGE) & (places < end + _LONG_RANGE)
        rivals = np.flatnonzero(outside & near & (np.abs(z[hits]) > abs(z[lead])))
        firsts = np.sort(np.unique(stretches[rivals], return_index=True)[1])
        others = hits[rivals[firsts[:_MOST_OUTSIDERS]]]
        if not others.size:
            continue
        calls = standardized(panel[:, alignment.columns[np.append(lead, others)]])
        r = np.abs(calls[:, 0] @ calls[:, 1:])
        carried = r * np.abs(z[others]) * (r * np.sqrt(len(panel)) > _LEAST_ERRORS)
        if carried.max() > max(min(_EXPLAINED * abs(z[lead]), abs(z[lead]) - _LEAST_LEFT), 0):
            best = carried.argmax()
            locus.warnings.append(
                f"Its lead marker is in LD (|r| = {r[best]:.2f}) with {name(others[best])}, which "
                f"is outside it and has z = {z[others[best]]:.1f}, so a set may be that signal's "
                "shadow. Fit both in one region, or the whole chromosome."
            )


def note_large_odds(loci: list[Locus], z: Vector, n: Vector) -> None:
    """Warn where a logistic model's Wald statistics stop growing with the effect."""
    for locus in loci:
        if (np.square(z[locus.used]) / n[locus.used]).max() > _LARGE_SHARE:
            locus.warnings.append(
                "Its effect is so large that a logistic model's Wald statistics understate it, and "
                "most for the best markers, so sets may be false. Use a score test, or run the "
                "association as a linear one."
            )


def note_fragile_sets(
    loci: list[Locus], z: Vector, alignment: Alignment, panel: Genotypes, name: Callable[[int], str]
) -> None:
    """Warn of a set that holds only if the people's own LD is exact for these statistics.

    With more people than markers any z could be theirs, so an adjustment for covariates can hide.
    """
    for locus in loci:
        found = locus.outcome
        if not found or found["panel_size"] < np.inf or len(found["sets"]) < 2:
            continue
        if len(locus.used) > 1.5 * len(panel):
            continue
        leads = locus.used[[members[0] for members, _, _ in found["sets"]]]
        calls = standardized(panel[:, alignment.columns[leads]])
        r, scores = calls.T @ calls, z[leads] * alignment.signs[leads]
        for place, lead in enumerate(leads):
            rest = np.arange(len(leads)) != place
            inverse = np.linalg.pinv(r[np.ix_(rest, rest)])
            passed_on = r[place, rest] * (inverse @ scores[rest])
            pivot = 1 - r[place, rest] @ inverse @ r[place, rest]
            error = _ADJUSTMENT * (passed_on @ passed_on)
            if pivot < error and (scores[place] - passed_on.sum()) ** 2 < _CLEAR * (pivot + error):
                locus.warnings.append(
                    f"The set of {name(lead)} is in LD with another, and holds only if the panel's "
                    "LD is exact for these statistics. If they are adjusted for ancestry or "
                    f"relatedness, pass panel_size={int(0.9 * len(panel))} to allow for errors."
                )
                break
