"""Decide which predictors are residents of the working set, and how often the rest are invited."""

import numpy as np

from ...compiler import Indices, Vector, padded
from ...data.gram import GramCache
from ...data.inclusion import Inclusion
from ...kernels.collapsed.working_set import Roster

_GUESTS = 64  # invited at a time regardless of interest; interest can treble that
_LEAST_RATE = 1 / 150  # so that a run soon sees every predictor, however many there are
_MOST_RATE = 0.5
_INVITATIONS_PER_PIP = 16.0
_TIER_RATIO = 3.0


class Seating:
    """A roster, and the Gram rows that it points to."""

    def __init__(
        self,
        gram: GramCache,
        inclusion: Inclusion,
        base: Vector,
        residents: Indices,
        interest: Vector,
    ) -> None:
        self.residents = residents
        self.free = residents[: len(residents) - len(inclusion.forced)]
        self.position = np.full(len(base), -1)
        self.position[residents] = np.arange(len(residents))
        self.first_guest = padded(len(residents))
        self.guests, self.least_rate = 0.0, 1.0
        self.roster = Roster(residents=residents, first_guest=self.first_guest, base=base)
        self.roster.row_addresses, self._rows = gram.addresses(residents)
        self.roster.block = gram.block(residents)
        if len(self.free) < len(inclusion.free):
            outsiders = inclusion.free[self.position[inclusion.free] < 0]
            self._arrange_invitations(outsiders, interest[outsiders])

    def _arrange_invitations(self, outsiders: Indices, interest: Vector) -> None:
        """Group outsiders into tiers of equal rate, within which guests are drawn by skipping."""
        least = min(_MOST_RATE, max(_GUESTS / len(outsiders), _LEAST_RATE))
        wanted = interest * min(_INVITATIONS_PER_PIP, 2 * _GUESTS / (interest.sum() + 1e-9))
        tiers = np.rint(
            np.log(wanted.clip(least, _MOST_RATE) / least) / np.log(_TIER_RATIO)
        ).astype(np.int8)
        counts = np.bincount(tiers)
        rates = np.minimum(least * _TIER_RATIO ** np.arange(len(counts)), _MOST_RATE)
        roster = self.roster
        roster.outsiders = outsiders[np.argsort(tiers, kind="stable")]
        roster.ranks = np.zeros(len(self.position), np.int64)
        roster.ranks[roster.outsiders] = np.arange(len(outsiders))
        roster.tier_ends, roster.tier_rates = np.cumsum(counts), rates
        roster.base = roster.base.copy()
        roster.base[outsiders] -= np.log(rates)[tiers]
        self.guests, self.least_rate = float(counts @ rates), least


def choose_residents(inclusion: Inclusion, interest: Vector, count: int) -> Indices:
    """Take the most interesting free predictors, best first, then the forced, to fill vectors."""
    free, forced = inclusion.free, inclusion.forced
    interest = interest.astype(np.float32)  # so that ties do not turn on how X is stored
    count = padded(count + len(forced)) - len(forced)
    if count < len(free):
        free = free[np.argpartition(-interest[free], count)[:count]]
    return np.concatenate([free[np.argsort(-interest[free], kind="stable")], forced])
