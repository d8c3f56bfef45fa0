"""Say whether two files' alleles for a marker are the same two, and in which order."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..compiler import Indices
from .markers import Markers
from .reasons import Mask

_UNKNOWN = -1
_UNKNOWN_WORDS = ("", "0", ".", "?", "N", "NA", "NAN")
_BASES = dict(zip("1234", "ACGT", strict=True))
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
# Codes for an indel's alleles, in order of length. R is the reference beside an I or a D.
_CODED_LENGTHS = {"D": 1, "-": 1, "DEL": 1, "R": 2, "I": 3, "INS": 3}


class Agreement(NamedTuple):
    """How the alleles of some pairs of markers compare."""

    sign: NDArray[np.int8]  # 1 if the effect allele is allele_1, -1 if allele_2, and else 0
    flipped: Mask  # they agree only on the other strand
    exact: Mask  # both files spell out both alleles
    palindromic: Mask  # A/T or C/G, for which `sign` supposes that the strand is the same
    indel: Mask

    def take(self, which: Any) -> "Agreement":
        """Keep some of the pairs."""
        return Agreement(*(each[which] for each in self))

    @property
    def telling(self) -> Mask:
        """The pairs that show whether the strands, and the orders of alleles, are the same."""
        return (self.sign != 0) & self.exact & ~self.palindromic & ~self.indel


class Alleles:
    """Both files' alleles, as numbers in one vocabulary."""

    def __init__(self, statistics: Markers, panel: Markers) -> None:
        numbers = {base: number for number, base in enumerate("ACGT")}
        self._ours, self._theirs = _encode(statistics, numbers), _encode(panel, numbers)
        # Each table ends with the entry for an unknown allele.
        mirrors = [
            numbers.get(word.translate(_COMPLEMENT)[::-1], -2) if not word.strip("ACGT") else -2
            for word in numbers
        ]
        coded = [_CODED_LENGTHS.get(word.rstrip("0123456789"), 0) for word in numbers]
        self._mirror = np.array([*mirrors, _UNKNOWN], np.int32)
        self._coded = np.array([*coded, 0], bool)
        lengths = [code or len(word) for code, word in zip(coded, numbers, strict=True)]
        self._length = np.array([*lengths, 0], np.int32)

    def compare(self, rows: Indices, columns: Indices) -> Agreement:
        """Compare these rows of the statistics with these markers of the panel, pair by pair."""
        ours, theirs = self._ours.take(rows, axis=1), self._theirs.take(columns, axis=1)
        exact = (ours >= 0).all(axis=0) & (theirs >= 0).all(axis=0)
        longer, theirs_longer = self._longer(ours), self._longer(theirs)
        indel = (longer != 0) | (theirs_longer != 0)
        sign = _order(ours, theirs)
        by_length = (sign == 0) & (self._coded[ours].any(axis=0) | self._coded[theirs].any(axis=0))
        sign[by_length] = (longer * theirs_longer)[by_length]
        # On the other strand an indel has another first base, so a match there is by chance.
        mirrored = _order(self._mirror[ours], theirs) * ~indel
        flipped = (sign == 0) & (mirrored != 0)
        palindromic = (sign != 0) & (mirrored == -sign)
        sign[flipped] = mirrored[flipped]
        return Agreement(sign, flipped, exact & ~by_length, palindromic, indel)

    def _longer(self, pair: NDArray[np.int32]) -> NDArray[np.int8]:
        """Return 1 if the first allele is the longer, -1 if the second is, and else 0."""
        lengths, coded = self._length[pair], self._coded[pair]
        lengths[~coded & coded[::-1] & (pair >= 0)] = _CODED_LENGTHS["R"]  # as in "-" and "A"
        known = (pair >= 0).all(axis=0) | coded.any(axis=0)
        lengths[pair < 0] = _CODED_LENGTHS["R"]
        return np.asarray(np.sign(lengths[0] - lengths[1]).astype(np.int8) * known)


def _order(ours: NDArray[np.int32], theirs: NDArray[np.int32]) -> NDArray[np.int8]:
    """Return 1 for the same order, -1 for the other, and 0 for neither or both."""

    def fits(pair: NDArray[np.int32]) -> Any:
        unknown = (ours == _UNKNOWN) | (pair == _UNKNOWN)
        equal = (ours == pair) & ~unknown
        return (equal | unknown).all(axis=0) & equal.any(axis=0) & (ours[0] != _UNKNOWN)

    return np.asarray(fits(theirs).astype(np.int8) - fits(theirs[::-1]))


def _encode(markers: Markers, numbers: dict[str, int]) -> NDArray[np.int32]:
    """Return a row for each of the two alleles, adding new words to `numbers`."""
    found = [pd.factorize(column) for column in (markers.counted, markers.other)]
    words = [[str(each).strip().upper().removesuffix(".0") for each in own] for _, own in found]
    # 1 to 4 stand for the bases, but 1 and 2 alone only for the rarer and the commoner allele.
    spelling = _BASES if any("3" in each or "4" in each for each in words) else {}
    encoded = np.empty((2, len(markers)), np.int32)
    for out, (codes, _), own in zip(encoded, found, words, strict=True):
        known = [
            _UNKNOWN
            if word in _UNKNOWN_WORDS or "," in word  # all of a site's other alleles
            else numbers.setdefault(spelling.get(word, word), len(numbers))
            for word in own
        ]
        out[:] = np.array([*known, _UNKNOWN], np.int32)[codes]
    return encoded
