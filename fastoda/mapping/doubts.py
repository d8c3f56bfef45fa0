"""What is wrong with a locus before it is fitted."""

from collections.abc import Callable

import numpy as np

from ..compiler import Indices, Vector
from ..genetics.genotypes import Genotypes
from .alignment import Alignment
from .loci import Locus
from .panel import standardized
from .reasons import WORDS, Reason, tally

_LONG_RANGE = 10_000_000  # base pairs, which the MHC's LD spans
_MOST_OUTSIDERS = 100
_LEAST_ERRORS = 4.0  # of a correlation, for it to be more than the panel's noise
_EXPLAINED = 0.5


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
    for locus in loci:
        lead = locus.used[np.abs(z[locus.used]).argmax()]
        start, end = locus.region
        outside = (places < start) | (places > end)
        near = (places > start - _LONG_RANGE) & (places < end + _LONG_RANGE)
        others = hits[outside & near & (np.abs(z[hits]) > abs(z[lead]))][:_MOST_OUTSIDERS]
        if not others.size:
            continue
        calls = standardized(panel[:, alignment.columns[np.append(lead, others)]])
        r = np.abs(calls[:, 0] @ calls[:, 1:])
        carried = r * np.abs(z[others]) * (r * np.sqrt(len(panel)) > _LEAST_ERRORS)
        if carried.max() > _EXPLAINED * abs(z[lead]):
            best = carried.argmax()
            locus.warnings.append(
                f"Its lead marker is in LD (|r| = {r[best]:.2f}) with {name(others[best])}, which "
                f"is outside it and has z = {z[others[best]]:.1f}, so a set may be that signal's "
                "shadow. Fit both in one region."
            )
