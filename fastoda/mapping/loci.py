"""Find the loci, and the rows of the statistics that lie in each."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..compiler import Indices
from .markers import LAST_POSITION, NOWHERE, Genome, chromosome_of, position_of
from .regions import Region


@dataclass
class Locus:
    """A region, and what becomes of it."""

    region: Region
    rows: Indices  # of the statistics, used or not
    used: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # in the panel's order
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    outcome: dict[str, Any] | None = None  # what its trial returned


def least_z(threshold: float) -> float:
    """Return the |z| whose two-sided p is this."""
    from scipy.special import ndtri

    return float(-ndtri(threshold / 2))


def around(hits: Indices, window: int, genome: Genome) -> list[Region]:
    """Put a window on each side of some places, and merge the windows that overlap."""
    hits = np.sort(hits[hits != NOWHERE])
    if not hits.size:
        return []
    positions = position_of(hits)
    starts = hits - np.minimum(window, positions - 1)
    ends = hits + np.minimum(window, LAST_POSITION - positions)
    apart = (starts[1:] > ends[:-1]) | (np.diff(chromosome_of(hits)) != 0)
    bounds = starts[np.append(True, apart)].tolist(), ends[np.append(apart, True)].tolist()
    return sorted(map(Region, *bounds), key=lambda region: genome.order(region.start))


def gather(regions: list[Region], places: Indices) -> list[Locus]:
    """Give each region its rows."""
    order = np.argsort(places, kind="stable")
    in_order, loci = places[order], []
    for start, end in regions:
        first, stop = np.searchsorted(in_order, [start, end + 1])
        if position_of(end) == LAST_POSITION:  # a whole chromosome ends at its last marker
            end = int(in_order[stop - 1]) if stop > first else start
        loci.append(Locus(Region(start, end), order[first:stop].copy()))
    return loci
