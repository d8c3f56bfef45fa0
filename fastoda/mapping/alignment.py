"""Choose one panel marker for each row of the statistics, and one row for each marker."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..base.errors import InputError
from ..compiler import Indices
from ..genetics.genotypes import Genotypes
from .markers import NOWHERE, Markers
from .pairing import Pairs, find_pairs
from .panel import count_alleles
from .reasons import Mask, Reason, Reasons, drop, tally
from .statistics import Statistics

_ENOUGH_FOR_AN_ORDER = 50
_OUT_OF_ORDER = 0.001
_FLIPS_ARE_USUAL = 0.02
_SAME_Z = 0.01


@dataclass(frozen=True)
class Alignment:
    """By row of the statistics. Later checks add to `reasons`, and correct `signs`."""

    columns: Indices  # of the panel, or NOWHERE
    signs: NDArray[np.int8]  # that turn z into allele_1's
    places: Indices  # the statistics' own, or else the panel's
    reasons: Reasons
    palindromic: Mask
    strands: NDArray[np.int8]  # 1 or -1 for a row that shows them to be the same or not, else 0


def align(statistics: Statistics, theirs: Markers, panel: Genotypes) -> Alignment:
    """Match the rows, and give a reason to each that has no match of its own."""
    ours, reasons = statistics.markers, statistics.unusable()
    pairs, same_build = find_pairs(ours, theirs)
    drop(reasons, ~_among(pairs.rows, len(ours)), Reason.NOT_IN_THE_PANEL)
    places = ours.places.copy()
    if same_build:
        # Even a row that will be dropped needs a place, so that its locus can report it.
        unplaced = places[pairs.rows] == NOWHERE
        places[pairs.rows[unplaced]] = theirs.places[pairs.columns[unplaced]]
    examples = _example(pairs, ours, theirs)
    pairs = pairs.take(_agreeing(pairs))
    drop(reasons, ~_among(pairs.rows, len(ours)), Reason.ALLELES_DO_NOT_MATCH)
    # An insertion and a deletion can be each other's swap. Only an ID or the order tells which.
    backward = _against_the_order(pairs) & pairs.alleles.indel & pairs.alleles.exact
    doubtful = backward & ~pairs.by_id
    pairs, backward = pairs.take(~doubtful), backward[~doubtful]
    drop(reasons, ~_among(pairs.rows, len(ours)), Reason.AMBIGUOUS_INDEL)
    moved = ours.places[pairs.rows] != theirs.places[pairs.columns]
    # Lower is better, and the earlier faults outweigh the later.
    faults = [~pairs.by_id, moved, ~pairs.alleles.exact, pairs.alleles.flipped, backward]
    ranks = np.packbits(faults, axis=0)[0]
    chosen = _one_marker_each(pairs, ranks, theirs, panel, reasons)
    pairs, ranks = pairs.take(chosen), ranks[chosen]
    _one_row_each(pairs, ranks, statistics, reasons)

    def by_row(values: Any, blank: int = 0) -> Any:
        spread = np.full(len(ours), blank, values.dtype)
        spread[pairs.rows] = values
        return spread

    if same_build:
        unplaced = ours.places[pairs.rows] == NOWHERE
        places[pairs.rows[unplaced]] = theirs.places[pairs.columns[unplaced]]
    drop(reasons, places == NOWHERE, Reason.NO_POSITION)
    if reasons.all():
        raise InputError(
            f"None of the {len(ours):,} markers of the statistics can be used with this panel "
            f"({tally(reasons)}). {examples} Check that the two are on one genome build or have "
            "the same IDs, and spell alleles alike."
        )
    alleles = pairs.alleles
    strands = np.where(alleles.flipped, np.int8(-1), np.int8(1))
    return Alignment(
        by_row(pairs.columns, NOWHERE),
        by_row(alleles.sign),
        places,
        reasons,
        by_row(alleles.palindromic),
        by_row(strands * ~(alleles.palindromic | alleles.indel)),
    )


def _among(rows: Indices, count: int) -> Mask:
    marked = np.zeros(count, bool)
    marked[rows] = True
    return marked


def _example(pairs: Pairs, ours: Markers, theirs: Markers) -> str:
    """Show a marker of each file, which is often enough to see why none match."""
    row, column = (pairs.rows[0], pairs.columns[0]) if pairs.rows.size else (0, 0)
    return f"The statistics have {ours.describe(row)}, and the panel {theirs.describe(column)}."


def _agreeing(pairs: Pairs) -> Mask:
    """Mark the pairs with the same alleles.

    A lone allele that matches only on the other strand is more likely a third allele of the site,
    unless the file has many such.
    """
    alleles = pairs.alleles
    agreeing = alleles.sign != 0
    if alleles.flipped.sum() > _FLIPS_ARE_USUAL * agreeing.sum():
        return np.asarray(agreeing)
    return np.asarray(agreeing & (alleles.exact | ~alleles.flipped))


def _against_the_order(pairs: Pairs) -> Mask:
    """Mark the exceptions, if the files list their SNPs' alleles in one order or its reverse."""
    signs = pairs.alleles.sign[pairs.alleles.telling]
    if len(signs) < _ENOUGH_FOR_AN_ORDER or abs(signs.mean()) < 1 - 2 * _OUT_OF_ORDER:
        return np.zeros(len(pairs.rows), bool)
    return np.asarray(pairs.alleles.sign * signs.mean() < 0)


def _one_marker_each(
    pairs: Pairs, ranks: Any, theirs: Markers, panel: Genotypes, reasons: Reasons
) -> Mask:
    """Mark each row's best pair. Of a marker that the panel repeats, take the fuller copy."""
    chosen = np.bincount(pairs.rows)[pairs.rows] == 1
    rivals = np.flatnonzero(~chosen)
    table = pd.DataFrame({"row": pairs.rows[rivals], "rank": ranks[rivals]}, rivals)
    table = table[table["rank"] == table.groupby("row")["rank"].transform("min")]
    some = pairs.take(table.index.to_numpy())
    _, called, varies = count_alleles(panel, some.columns)
    indel, exact = some.alleles.indel, some.alleles.exact
    counted, other = (each.iloc[some.columns].to_numpy(str) for each in theirs.alleles)
    # A SNP is the same with its alleles in either order, and an indel is not.
    turned = ~indel & (counted > other)
    table = table.assign(
        column=some.columns,
        calls=called * varies,
        place=theirs.places[some.columns],
        first=np.where(turned, other, counted),
        second=np.where(turned, counted, other),
    )
    unclear = (table.groupby("row")[["place", "first", "second"]].transform("nunique") > 1).any(
        axis=1
    )
    drop(reasons, some.rows[unclear.to_numpy() & indel & exact], Reason.AMBIGUOUS_INDEL)
    drop(reasons, some.rows[unclear.to_numpy()], Reason.SEVERAL_MATCHES_IN_THE_PANEL)
    best = table[~unclear].sort_values(["calls", "column"], ascending=[False, True])
    chosen[best.drop_duplicates("row").index] = True
    return np.asarray(chosen)


def _one_row_each(pairs: Pairs, ranks: Any, statistics: Statistics, reasons: Reasons) -> None:
    """Of the rows that claim a marker keep the best match, and then that with the most people."""
    usable = np.flatnonzero(reasons[pairs.rows] == Reason.USED)
    rivals = usable[np.bincount(pairs.columns[usable])[pairs.columns[usable]] > 1]
    some = pairs.take(rivals)
    table = pd.DataFrame(
        {
            "column": some.columns,
            "rank": ranks[rivals],
            "fewer": -statistics.n[some.rows],
            "z": statistics.z[some.rows] * some.alleles.sign,
        },
        some.rows,
    ).sort_values(["column", "rank", "fewer", "z"])
    best = table.groupby("column")[["rank", "fewer", "z"]].transform("first")
    tied = (table["rank"] == best["rank"]) & (table["fewer"] == best["fewer"])
    differs = tied & (table["z"] - best["z"] > _SAME_Z)
    conflicting = table["column"].isin(table["column"][differs])
    drop(reasons, table.index[conflicting].to_numpy(), Reason.CONFLICTING_DUPLICATES)
    drop(reasons, table.index[table["column"].duplicated()].to_numpy(), Reason.DUPLICATE)
