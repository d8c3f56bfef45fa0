"""Decide which predictors are residents of the working set, and how often the rest are invited."""

import numpy as np

from ..data.gram import GramCache
from ..data.inclusion import Inclusion
from ..kernels.simd import LANES, padded
from ..kernels.struct import Indices, Vector, zeros
from ..kernels.working_set import Roster

EVERYONE = 160  # up to this many predictors are all residents
T = dict(first=64, thr=3e-3, most=1024, guests=64, boost=16.0, stay=8, core=96, fs=16, swap=None, cover=800, share=.3, screens=3, sshare=.5, pshare=.02, bar=100, tau=7, tog=.6, far=4e-3, heavy=.5, lanes=16, room=1.5, merge=10, load=3.2, mostg=2.0)
_TIER_RATIO = 3.0
_MOST_RATE = 0.5


class Seating:
    """A roster, and the arrays that it points to."""

    def __init__(self, gram: GramCache | None, inclusion: Inclusion, base: Vector, residents: Indices, interest: Vector) -> None:
        self.residents = residents
        outside = np.zeros(len(base), bool)
        outside[inclusion.free] = True
        outside[residents] = False
        outsiders = np.flatnonzero(outside)
        self.roster = roster = Roster(residents=residents, first_guest=padded(len(residents)), base=base)
        self.guests = 0.0
        self.rows: list[Vector] = []
        self.least_rate = 1.0
        if outsiders.size:
            least = min(_MOST_RATE, max(T["guests"] / len(outsiders), T["stay"] / T["cover"]))
            boost = min(T["boost"], T["mostg"] * T["guests"] / (interest[outsiders].sum() + 1e-9))
            tiers = np.log(np.clip(boost * interest[outsiders], least, _MOST_RATE) / least) / np.log(_TIER_RATIO)
            tiers = np.rint(tiers).astype(np.int8)
            counts = np.bincount(tiers)
            rates = np.minimum(least * _TIER_RATIO ** np.arange(len(counts)), _MOST_RATE)
            roster.outsiders = outsiders[np.argsort(tiers, kind="stable")]
            roster.tier_ends, roster.tier_rates = np.cumsum(counts), rates
            roster.base = base.copy()
            roster.base[outsiders] -= np.log(rates)[tiers]
            self.guests, self.least_rate = float(counts @ rates), least
        if gram is not None:
            if outsiders.size:
                roster.row_addresses, self.rows = gram.addresses(residents)
            roster.block = gram.block(residents)


def choose_residents(inclusion: Inclusion, interest: Vector, count: int) -> Indices:
    """Take the forced predictors and the most interesting free ones, to fill whole vectors."""
    free, forced = inclusion.free, inclusion.forced
    count = padded(count + len(forced)) - len(forced)
    if count < len(free):
        free = free[np.argpartition(-interest[free], count)[:count]]
    return np.concatenate([free[np.argsort(-interest[free], kind="stable")], forced])
