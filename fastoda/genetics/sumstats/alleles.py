"""Give the two alleles of each row one spelling."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .roles import Roles

_BASES = dict(zip("1234", "ACGT", strict=True))
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_GAPS = ("", ".", "NA")
_NUMBER = re.compile(r"-?\d*[.,]\d+(E[-+]?\d+)?|-\d+")


def read_alleles(table: dict[str, Any], rows: int, roles: Roles) -> tuple[Any, Any]:
    """Return the effect allele and the other, in upper case, with NaN where there is none."""
    effect, other = (
        _column(table, rows, role, roles) for role in ("effect_allele", "other_allele")
    )
    if roles.pair:
        other = _remaining(effect, [_mapped(table[label], _upper) for label in roles.pair])
    used = {*_distinct(effect), *_distinct(other)}
    if wrong := sorted(each for each in used if _NUMBER.fullmatch(each) and each != "-9"):
        role = "effect_allele" if wrong[0] in _distinct(effect) else "other_allele"
        label = roles.columns.get(role) or roles.pair[0]
        raise roles._replace(columns={role: label}).refusal(
            role, f"has {wrong[0]!r}, which is not an allele"
        )
    # With only 1 and 2 they are PLINK's codes for the minor and the major allele, and not bases.
    if used & {"3", "4"} or (used & {"1", "2"} and roles.layout.name == "METAL"):
        effect, other = (_mapped(each, lambda x: _BASES.get(x, x)) for each in (effect, other))
    if label := roles.columns.get("strand"):
        reverse = (table[label] == "-").to_numpy()
        for alleles in effect, other:
            alleles[reverse] = _mapped(alleles[reverse], _opposite)
        table[label] = table[label].mask(reverse, "+")
    return effect, other


def _column(table: dict[str, Any], rows: int, role: str, roles: Roles) -> Any:
    if role not in roles.columns:
        return np.full(rows, np.nan, object)
    return _mapped(table[roles.columns[role]], _upper)


def _upper(allele: str) -> Any:
    allele = allele.strip().upper().removesuffix(".0")
    if allele == "TRUE":  # R reads a column of T as logical
        return "T"
    return np.nan if allele in _GAPS else allele


def _opposite(allele: str) -> str:
    return allele.translate(_COMPLEMENT)[::-1] if re.fullmatch("[ACGT]+", allele) else allele


def _distinct(values: Any) -> list[str]:
    import pandas as pd

    return [each for each in pd.unique(values) if isinstance(each, str)]


def _mapped(values: Any, function: Callable[[str], Any]) -> Any:
    import pandas as pd

    codes, distinct = pd.factorize(values)
    return np.array([*map(function, distinct), np.nan], object)[codes]  # a gap has code -1


def _remaining(effect: Any, candidates: list[Any]) -> Any:
    """Return the alleles that are not the effect's, joined by commas if there are several."""
    import pandas as pd

    codes = np.zeros(len(effect), np.int64)
    for column in effect, *candidates:
        more, distinct = pd.factorize(column)
        codes = pd.factorize(codes * (len(distinct) + 1) + more + 1)[0]
    examples = np.empty(codes.max() + 1, np.int64)
    examples[codes] = np.arange(len(codes))
    others = np.full(len(examples), np.nan, object)
    for code, row in enumerate(examples):
        lists = [column[row] for column in candidates if isinstance(column[row], str)]
        alleles = dict.fromkeys(",".join(lists).split(","))
        if len(candidates) == 1 or effect[row] in alleles:
            others[code] = ",".join(each for each in alleles if each != effect[row]) or np.nan
    return others[codes]
