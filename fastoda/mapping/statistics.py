"""Check a table of summary statistics, and reduce it to arrays."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.arguments import listing, positive
from ..base.errors import InputError
from ..compiler import Vector
from ..genetics.sumstats.reader import read_sumstats
from .markers import NOWHERE, Genome, Markers, place_of, read_ids
from .reasons import Reason, Reasons, drop

_FREQUENCY = "effect_allele_frequency"
_LEAST_PEOPLE = 3
_LEAST_SHARE_OF_N = 0.1
_PLACE_IN_ID = r"(?i)^(?:chr)?(\d{1,2}|X|Y|XY|MT?)[:_](\d{1,12})(?:[:_]|$)"
_ALLELES_IN_ID = r"(?i)[:_]\d+[:_]([ACGT]+)[:_/]([ACGT]+)(?:[:_]|$)"
_SAMPLED_IDS = 2000


@dataclass(frozen=True)
class Statistics:
    """A row for each of the table's."""

    markers: Markers
    z: Vector
    n: Vector
    frequency: Vector | None  # of the effect allele
    kind: str | None  # "wald" or "score", if the file shows it
    logistic_wald: bool  # whether they only stand in for scores

    def unusable(self) -> Reasons:
        """Give reasons to the rows that no panel could save."""
        reasons = np.zeros(len(self.z), np.int8)
        drop(reasons, ~np.isfinite(self.z), Reason.NO_STATISTIC)
        drop(reasons, ~np.isfinite(self.n), Reason.NO_SAMPLE_SIZE)
        usual = np.median(self.n[reasons == Reason.USED]) if not reasons.all() else 0.0
        least = max(_LEAST_PEOPLE, _LEAST_SHARE_OF_N * float(usual))
        drop(reasons, self.n < least, Reason.SAMPLE_SIZE_TOO_SMALL)
        return reasons


def read_statistics(sumstats: Any, n: float | None, genome: Genome) -> Statistics:
    """Read a file or a DataFrame. `n` replaces any sample sizes that it has."""
    n = None if n is None else positive(n, "n")
    table = read_sumstats(sumstats, n) if isinstance(sumstats, str | os.PathLike) else sumstats
    _check_columns(table)
    z = _numbers(table, "z")
    if not np.isfinite(z).any():
        raise InputError(f"sumstats has no z in any of its {len(z):,} rows.")
    sizes = _numbers(table, "n") if n is None else np.full(len(z), n)
    if not np.isfinite(sizes).any():
        raise InputError("sumstats has no sample size. Give the number of people as n.")
    if not (sizes >= _LEAST_PEOPLE).any():
        raise InputError(f"n is the number of people, and cannot be {np.nanmax(sizes):g}.")
    frequency = _numbers(table, _FREQUENCY) if _FREQUENCY in table else None
    if frequency is not None and ((frequency < 0) | (frequency > 1)).any():
        raise InputError(
            f"sumstats[{_FREQUENCY!r}] must be between 0 and 1. Correct it or drop it."
        )
    kind = table.attrs.get("statistic")
    logistic = kind == "score" and str(table.attrs.get("layout")).startswith("plink")
    return Statistics(_markers(table, genome), z, sizes, frequency, kind, logistic)


def _check_columns(table: Any) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"sumstats must be a path or a pandas DataFrame, not a {type(table).__name__}."
        )
    if absent := [name for name in ("z", "effect_allele") if name not in table]:
        raise InputError(
            f"sumstats has no column {listing(absent)}. Its columns should be those of "
            "read_sumstats: id, chromosome, position, effect_allele, other_allele, z and n."
        )
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"sumstats has more than one column {listing(repeated)}.")
    if len(table) and table["effect_allele"].isna().all():
        raise InputError("sumstats has no effect alleles, without which z has no sign.")


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if name in table:
        return table[name].reset_index(drop=True)
    if table.index.name == name:
        return pd.Series(table.index)
    return pd.Series(np.full(len(table), np.nan))


def _numbers(table: pd.DataFrame, name: str) -> Vector:
    try:
        return np.asarray(pd.to_numeric(_column(table, name)).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"sumstats[{name!r}] must hold numbers. {error}.") from None


def _markers(table: pd.DataFrame, genome: Genome) -> Markers:
    ids = read_ids(_column(table, "id"))
    places = place_of(genome.numbers(_column(table, "chromosome")), _numbers(table, "position"))
    rows, parts = _from_ids(ids, places == NOWHERE, _PLACE_IN_ID)
    places[rows] = place_of(genome.numbers(parts[0]), parts[1].to_numpy(float))
    if (places == NOWHERE).all() and pd.isna(ids).all():
        raise InputError(
            "sumstats has no id, nor a chromosome and a position, by which to find its markers in "
            "the panel."
        )
    effect, other = _column(table, "effect_allele"), _column(table, "other_allele")
    rows, parts = _from_ids(ids, other.isna().to_numpy(), _ALLELES_IN_ID)
    if rows.size:
        own = effect.iloc[rows].astype(str).str.upper().to_numpy(object)
        first, second = (parts[each].str.upper().to_numpy(object) for each in (0, 1))
        other = other.astype(object)
        other.iloc[rows] = np.where(own == first, second, np.where(own == second, first, None))
    return Markers(ids, places, effect, other)


def _from_ids(ids: Any, wanted: Any, pattern: str) -> tuple[Any, pd.DataFrame]:
    """Take two fields from the wanted IDs that are like 1:1000:A:G, and say which those are."""
    rows = np.flatnonzero(wanted)
    rows = rows[pd.notna(ids[rows])]
    # Ten million rs numbers are not worth the search.
    sample = pd.Series(ids[rows[:: len(rows) // _SAMPLED_IDS + 1]], dtype=object)
    if sample.str.extract(pattern)[0].isna().all():
        rows = rows[:0]
    parts = pd.Series(ids[rows], dtype=object).str.extract(pattern).dropna()
    return rows[parts.index], parts
