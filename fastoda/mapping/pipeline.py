"""The steps from a table and a panel to a result."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ConvergenceWarning, InputError, Interrupted, warn
from ..compiler import Indices
from .alignment import align
from .doubts import note_fragile_sets, note_large_odds, note_overlaps, note_shadows, review
from .loci import Locus, around, gather, least_z
from .markers import NOWHERE, Genome
from .panel import panel_markers, read_panel
from .reasons import WORDS, Reason, drop, tally
from .regions import read_regions
from .result import FineMap
from .running import Options, fit_loci
from .screening import screen
from .statistics import read_statistics
from .tables import Tables

_SHOWN_LOCI = 5


def run(
    sumstats: Any,
    panel: Any,
    regions: Any,
    n: float | None,
    threshold: float,
    window: int,
    max_markers: int,
    options: Options,
    study: dict[str, Any],
) -> FineMap:
    """Do the work of `fine_map`, whose other arguments have been checked."""
    genome = Genome()
    given = None if regions is None else read_regions(regions, genome)
    panel = read_panel(panel)
    statistics = read_statistics(sumstats, n, genome)
    if statistics.kind and options.fit.get("statistic", "auto") == "auto":
        options.fit["statistic"] = statistics.kind
    theirs = panel_markers(panel, genome)
    alignment = align(statistics, theirs, panel)
    tables = Tables(statistics, theirs, alignment, genome)

    hits = np.flatnonzero(np.abs(statistics.z) > least_z(threshold))
    loci = gather(given or around(alignment.places[hits], window, genome), alignment.places)
    if given and not any(locus.rows.size for locus in loci):
        raise InputError(
            "The statistics have no marker in any of the regions. Positions are in base pairs, on "
            f"the statistics' own build; their first marker is {statistics.markers.describe(0)}."
        )
    _warn_of_the_unseen(tables, hits, threshold, bool(loci))
    outside = np.ones(len(statistics.z), bool)
    for locus in loci:
        outside[locus.rows] = False
    drop(alignment.reasons, outside, Reason.OUTSIDE_THE_LOCI)
    screen(statistics, alignment, panel)

    for locus in loci:
        review(locus, statistics.z, alignment, max_markers, tables.name)
    ready: list[Locus] = [locus for locus in loci if locus.error is None]
    note_overlaps(ready, len(statistics.z))
    note_shadows(ready, hits, statistics.z, alignment, panel, tables.name)
    if statistics.logistic_wald:
        note_large_odds(ready, statistics.z, statistics.n)
    try:
        fit_loci(ready, statistics, alignment, panel, options, **study)
    except Interrupted:
        raise Interrupted(tables.result(loci, options.level)) from None
    if "panel_size" not in options.fit:
        note_fragile_sets(ready, statistics.z, alignment, panel, tables.name)
    result = tables.result(loci, options.level)
    _warn_of_loci(result.loci)
    return result


def _warn_of_the_unseen(tables: Tables, hits: Indices, threshold: float, any_loci: bool) -> None:
    """Report what no locus can: markers that have no place, and a genome with no hit."""
    z, reasons = tables.statistics.z, tables.alignment.reasons
    unplaced = tables.alignment.places == NOWHERE
    if (lost := hits[unplaced[hits]]).size:
        best = lost[np.abs(z[lost]).argmax()]
        warn(
            f"{len(lost):,} of the {len(hits):,} significant markers have no position and were "
            f"dropped, so a locus or its causal marker may be missing. The strongest is "
            f"{tables.name(best)} with z = {z[best]:.1f} ({WORDS[reasons[best]]})."
        )
    if 2 * unplaced.sum() > len(z):
        warn(
            f"Most markers were dropped, {unplaced.sum():,} of {len(z):,} "
            f"({tally(reasons[unplaced])}), so a set may lack the causal one."
        )
    if not any_loci and not hits.size:
        warn(
            f"No marker has p < {threshold:g}, so there are no loci and no sets. The largest |z| "
            f"is {np.nanmax(np.abs(z)):.2f}. Give regions, or raise threshold."
        )


def _warn_of_loci(loci: pd.DataFrame) -> None:
    """Sum up the loci's errors and warnings in one, the gravest first."""
    failed, warned = loci["error"].notna(), loci["warning"].notna()
    unconverged = ~failed & ~loci["converged"]
    counts = {
        "could not be fitted": failed,
        "did not converge": unconverged,
        "gave warnings": warned & ~failed & ~unconverged,
    }
    troubled = pd.concat([loci[own] for own in counts.values()])
    if not len(troubled):
        return
    parts = ", ".join(f"{own.sum():,} {what}" for what, own in counts.items() if own.any())
    noun = "locus" if len(loci) == 1 else "loci"
    lines = [f"Of {len(loci):,} {noun}, {parts}; see error and warning in the table of loci."]
    lines += [
        f"Locus {each.locus} ({each.chromosome}:{each.start}-{each.end}): "
        + (each.error if pd.notna(each.error) else each.warning)
        for each in troubled[:_SHOWN_LOCI].itertuples()
    ]
    warn("\n".join(lines), ConvergenceWarning if unconverged.any() else UserWarning)
