"""Recognise one label in two spellings, and text that stands for a gap."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import InputError

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_MISSING_CALL = re.compile(r"(\w+[/|])*[.?]([/|](\w+|[.?]))+|(\w+[/|])+[.?]")  # as in a VCF file
_MISSING_MARKS = {
    *("", "-", "--", "---", "–", "—", ".", "..", "...", "?", "??", "???"),
    *("#n/a", "#na", "<na>", "n.a", "n/a", "na", "nan", "null", "\\n"),
}
_MISSING_WORDS = {
    *("missing", "(missing)", "<missing>", "unknown", "unk", "undefined", "(blank)", "(null)"),
    *("not available", "not recorded", "no data", "nodata", "no call", "nocall", "n.d", "n/d"),
}
_INITIALS = ({"m", "f"}, {"y", "n"}, {"t", "f"})
_ALLELES = re.compile(r"(([a-z])[/|]?\2[\s,;/_-]*)+")  # aa, a/a or aabb, once case is folded
_RARE = 0.05  # of the rows that either spelling has


def _tidy(text: str) -> str:
    """Remove differences of Unicode form, width, spacing, unseen characters and a last stop."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("’", "'")
    if not text.isprintable():
        text = "".join(each for each in text if each.isprintable() or each.isspace())
    text = " ".join(text.split())
    return text[:-1] if text.endswith((".", "。")) and text[-2:-1].isalnum() else text


def folded(text: str) -> str:
    """Return what all the spellings of a label share."""
    return _tidy(text).casefold()


def _is_word(spellings: Iterable[str]) -> bool:
    """Say whether case means nothing here, as it does in the genotypes Aa and aa or in mM."""
    tidy = {_tidy(each) for each in spellings}
    key = next(iter(tidy)).casefold()
    letters = sum(map(str.isalpha, key))
    if key in ("no", "yes"):
        return True
    if letters < 3 or _ALLELES.fullmatch(key):
        return False
    # A short code such as the haplotype aBc has capitals where no word does.
    usual = {key.lower(), key.upper(), key.capitalize(), key.title()}
    return letters > 4 or tidy <= usual


def _groups(labels: Iterable[Any]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            groups.setdefault(folded(label), []).append(label)
    return groups


def spelt_twice(labels: Iterable[Any]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of labels that surely mean one thing, each in the order given."""
    for group in _groups(labels).values():
        if len(group) > 1:
            word = _is_word(group)
            first = dict[str, str]()
            for label in group:
                if (earlier := first.setdefault("" if word else _tidy(label), label)) != label:
                    yield earlier, label


def perhaps_spelt_twice(counts: Mapping[Any, int]) -> Iterator[tuple[str, str]]:
    """Yield short codes that differ in case, likely by a slip: the commoner, then the rarer."""
    groups = _groups(counts)
    for key, group in groups.items():
        if len(group) > 1 and not _ALLELES.fullmatch(key):
            rare, *_, common = sorted(group, key=counts.__getitem__)
            stray = counts[rare] <= max(1, _RARE * counts[common]) and counts[common] >= 5
            if stray or groups.keys() in _INITIALS:
                yield common, rare


def respelt(label: Any, known: Iterable[Any]) -> Any:
    """Return the one known label that this surely means, or else the label itself."""
    if not isinstance(label, str):
        return label
    group = _groups(known).get(folded(label), [])
    same = [each for each in group if _tidy(each) == _tidy(label)]
    if not same and len(group) == 1 and _is_word([label, *group]):
        same = group
    return same[0] if len(same) == 1 else label


def is_missing_call(text: str) -> bool:
    """Recognise a genotype with an allele that was not called, such as ./. or ./1."""
    return bool(_MISSING_CALL.fullmatch(text.strip()))


def marks_a_gap(text: str, others: Iterable[Any]) -> bool:
    """Recognise what programs and people write for a missing value, among these other labels."""
    key = folded(text)
    if key and not key.strip("-–—") and any(str(each).strip() in ("+", "++") for each in others):
        return False
    error = _SPREADSHEET_ERROR.fullmatch(text.strip())
    return key in _MISSING_MARKS or bool(error) or is_missing_call(text)


def may_mark_a_gap(text: str, others: Iterable[Any]) -> bool:
    """Recognise a word for a missing value that may also be meant as a level."""
    opposites = ("known", "not missing", "observed", "available", "recorded", "defined")
    return folded(text) in _MISSING_WORDS and _groups(others).keys().isdisjoint(opposites)


def level_numbers(column: Any, name: str, levels: list[Any]) -> NDArray[np.int64]:
    """Return each row's place among the levels, or −1 where it is missing."""
    place = {level: number for number, level in enumerate(levels)}
    # A level such as an interval comes back from a CSV file as its text.
    place = {str(level): number for level, number in place.items()} | place
    codes, values = column.factorize()
    values = [each if each in place else respelt(each, levels) for each in values.tolist()]
    if unseen := [value for value in values if value not in place]:
        raise InputError(
            f"Column {name!r} of X has the level {listing(unseen)}, which the fit has not seen. "
            f"Its levels are {listing(levels, 10)}."
        )
    return np.array([*(place[value] for value in values), -1])[codes]
