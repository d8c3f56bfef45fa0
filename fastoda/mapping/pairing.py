"""Pair rows of the statistics with the panel's markers of the same ID or place."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import InputError, warn
from ..compiler import Indices
from .alleles import Agreement, Alleles
from .markers import NOWHERE, Markers, chromosome_of
from .reasons import Mask

_MOST_NAMESAKES = 50  # an ID or place that more markers share is a filler
_MOVED_SHARE = 0.25  # beyond the indels that files place a base apart
_ENOUGH_PAIRS = 20
_CHANCE_AGREEMENT = 0.7  # about half of unrelated SNPs agree, on one strand or the other


class Pairs(NamedTuple):
    """Candidate matches. A row or a marker may be in several."""

    rows: Indices
    columns: Indices
    by_id: Mask
    alleles: Agreement

    def take(self, which: Mask | Indices) -> "Pairs":
        """Keep some of them."""
        return Pairs(
            self.rows[which], self.columns[which], self.by_id[which], self.alleles.take(which)
        )

    def agreeing_rows(self) -> tuple[int, int]:
        """Count the rows that have a pair with the same alleles, and those that have any."""
        return _distinct(self.rows[self.alleles.sign != 0]), _distinct(self.rows)


def find_pairs(ours: Markers, theirs: Markers) -> tuple[Pairs, bool]:
    """Return the candidates, and whether the two files' positions can be compared."""
    alleles = Alleles(ours, theirs)

    def paired(keys: Indices, their_keys: Indices, by_id: bool) -> Pairs:
        rows, columns = _join(keys, their_keys)
        return Pairs(rows, columns, np.full(len(rows), by_id), alleles.compare(rows, columns))

    named = paired(*_id_numbers(ours, theirs), by_id=True)
    here, there = ours.places[named.rows], theirs.places[named.columns]
    placed = (here != NOWHERE) & (there != NOWHERE)
    compared = _distinct(named.rows[placed])
    moved = compared - _distinct(named.rows[placed & (here == there)])
    elsewhere = placed & (chromosome_of(here) != chromosome_of(there))
    places = ours.places.copy()
    if moved > _MOVED_SHARE * compared:
        by_place = paired(places, theirs.places, by_id=False)
        differ = (
            f"{moved:,} of the {compared:,} markers that the statistics and the panel both name"
        )
        if _places_are_better(by_place, named.take(~elsewhere)):
            warn(f"{differ} are at other positions, so the IDs are ignored.")
            return by_place, True
        warn(
            f"{differ} are at other positions, so the genome builds seem to differ. Markers are "
            "matched by ID alone. Positions and regions are those of the statistics."
        )
        return named.take(~elsewhere), False
    named = named.take(~elsewhere)
    places[named.rows[named.alleles.sign != 0]] = NOWHERE
    by_place = paired(places, theirs.places, by_id=False)
    if compared < _ENOUGH_PAIRS and not named.alleles.sign.any():
        _refuse_chance(by_place)
    both = Agreement(*_end_to_end(named.alleles, by_place.alleles))
    return Pairs._make([*_end_to_end(named[:3], by_place[:3]), both]), True


def _end_to_end(some: Any, others: Any) -> list[Any]:
    return [np.concatenate(pair) for pair in zip(some, others, strict=True)]


def _distinct(rows: Indices) -> int:
    return int(np.count_nonzero(np.bincount(rows)))


def _id_numbers(ours: Markers, theirs: Markers) -> tuple[Indices, Indices]:
    if pd.isna(ours.ids).all():
        return np.full(len(ours), NOWHERE), np.full(0, NOWHERE)
    numbers = pd.factorize(np.concatenate([theirs.ids, ours.ids]))[0]  # -1 for none
    return numbers[len(theirs) :], numbers[: len(theirs)]


def _join(keys: Indices, their_keys: Indices) -> tuple[Indices, Indices]:
    """Return every pair of places at which the two hold the same key."""
    order = np.argsort(their_keys, kind="stable")
    in_order = their_keys[order]
    rows = np.flatnonzero(keys != NOWHERE)
    rows = rows[np.argsort(keys[rows], kind="stable")]  # a search in order stays in the cache
    first = np.searchsorted(in_order, keys[rows], "left")
    counts = np.searchsorted(in_order, keys[rows], "right") - first
    counts[counts > _MOST_NAMESAKES] = 0
    first -= np.cumsum(counts) - counts
    return np.repeat(rows, counts), order[np.repeat(first, counts) + np.arange(counts.sum())]


def _places_are_better(by_place: Pairs, named: Pairs) -> bool:
    """Recognise IDs that each file made up for itself, such as row numbers."""
    agreeing, found = by_place.agreeing_rows()
    by_id, named_rows = named.agreeing_rows()
    sound = agreeing > max(by_id, _CHANCE_AGREEMENT * found)
    return sound and by_id <= _CHANCE_AGREEMENT * named_rows


def _refuse_chance(by_place: Pairs) -> None:
    """On another build, some markers of a dense file fall on the panel's positions by chance."""
    agreeing, found = by_place.agreeing_rows()
    if found >= _ENOUGH_PAIRS and 0 < agreeing < _CHANCE_AGREEMENT * found:
        raise InputError(
            f"The statistics and the panel share no IDs, and only {agreeing:,} of the {found:,} "
            "markers at the same positions have the same alleles. The genome builds seem to "
            "differ: lift one over, or give both the same IDs."
        )
