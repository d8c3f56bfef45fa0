"""The markers of the statistics and of the panel, as arrays that can be compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..compiler import Indices
from ..genetics.chromosomes import chromosome_names

NOWHERE = -1
LAST_POSITION = 2**40 - 1
_POSITION_BITS = 40
_NO_ID = ("", ".", "-", "NA", "nan", "None")
# The pseudoautosomal regions have X's coordinates, and files differ in whether they name them.
_PART_OF = {"XY": "X", "PAR1": "X", "PAR2": "X"}
_NO_CHROMOSOME = ("0", "", ".", "NA", "nan")


class Genome:
    """Numbers the chromosomes, so that a place is one integer and a locus a range of them."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def numbers(self, chromosomes: Any) -> Indices:
        """Return a number for each chromosome, or NOWHERE."""
        codes, distinct = pd.factorize(pd.Series(chromosomes))
        known = [
            NOWHERE
            if pd.isna(name) or name in _NO_CHROMOSOME
            else self._numbers.setdefault(_PART_OF.get(name, name), len(self._numbers))
            for name in chromosome_names(list(distinct))
        ]
        return np.array([*known, NOWHERE], np.int64)[codes]

    @property
    def names(self) -> list[str]:
        """The chromosomes, by number."""
        return list(self._numbers)

    def order(self, place: int) -> tuple[int, str, int]:
        """Return a key that sorts places as 1, 2, …, 10, …, X."""
        name = self.names[chromosome_of(place)]
        return len(name) if name.isdecimal() else 99, name, place

    def columns(self, places: Indices) -> dict[str, Any]:
        """Describe places for a table."""
        nowhere = places == NOWHERE
        return {
            "chromosome": np.array([*self.names, None], object)[chromosome_of(places)],
            "position": pd.arrays.IntegerArray(position_of(places), nowhere),
        }


def place_of(chromosomes: Indices, positions: Any) -> Indices:
    """Join chromosome numbers and positions. PLINK writes 0 for an unknown position."""
    known = (chromosomes != NOWHERE) & (positions > 0) & (positions <= LAST_POSITION)
    whole = np.where(known, positions, 0).astype(np.int64)
    return np.where(known, chromosomes << _POSITION_BITS | whole, NOWHERE)


def chromosome_of(places: Any) -> Any:
    """Return the chromosome's number, which is NOWHERE for no place."""
    return places >> _POSITION_BITS


def position_of(places: Any) -> Any:
    """Return the position on the chromosome."""
    return places & LAST_POSITION


def read_ids(column: pd.Series) -> NDArray[np.object_]:
    """Return IDs as text, with None for a marker that has none."""
    absent = column.isna().to_numpy()
    if absent.all():
        return np.full(len(column), None, object)
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")  # gaps made floats of them
    if pd.api.types.infer_dtype(column) != "string":
        column = column.astype(str)
    ids = column.to_numpy(object, copy=True)
    ids[absent | column.isin(_NO_ID).to_numpy()] = None
    return ids


@dataclass(frozen=True)
class Markers:
    """What identifies the markers of one file."""

    ids: NDArray[np.object_]
    places: Indices
    counted: pd.Series  # the effect allele, or the panel's allele_1
    other: pd.Series

    def __len__(self) -> int:
        return len(self.places)

    @property
    def alleles(self) -> tuple[pd.Series, pd.Series]:
        """The counted allele and the other."""
        return self.counted, self.other

    def describe(self, row: int) -> str:
        """Show one marker in a message."""
        place = self.places[row]
        where = "no position" if place == NOWHERE else f"position {position_of(place):,}"
        alleles = f"{self.counted.iloc[row]}/{self.other.iloc[row]}"
        return f"{self.ids[row] or 'a marker with no ID'} ({where}, {alleles})"
