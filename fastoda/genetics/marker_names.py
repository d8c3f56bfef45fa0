"""Name the markers that have no ID of their own, and find such a name in any spelling."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..compiler import Indices
from .chromosomes import chromosome_names, plain_code

UNKNOWN_ALLELES = ("0", ".")  # as PLINK 1 and PLINK 2 write one that no sample has
_MADE = re.compile(r"([^:]+):(-?\d+)(?:\.0)?:([^:]+):([^:#]+)(#\d+)?")
_HUMAN_AUTOSOMES, _LAST_HUMAN_CODE = 22, 26


def marker_names(table: Any) -> Any:
    """Take each marker's ID, or if that is absent or repeated, its place and alleles."""
    import pandas as pd

    names = table["id"].copy()
    if (unclear := names.duplicated(keep=False) | (names == ".")).any():
        parts = table.loc[unclear, ["chromosome", "position", "allele_1", "allele_2"]].astype(str)
        names[unclear] = parts["chromosome"].str.cat(parts.iloc[:, 1:], ":")
        again = names[names.duplicated()]
        names[again.index] = again + "#" + (again.groupby(again).cumcount() + 2).astype(str)
    return pd.Index(names, object, name="marker")


def _may_be_human(chromosomes: Iterable[Any]) -> bool:
    """Say whether 23 can stand for X. It cannot beside an X, or beside a 27."""
    codes = {plain_code(each) for each in chromosomes}
    last = max((int(code) for code in codes if code.isdecimal()), default=0)
    return last <= _HUMAN_AUTOSOMES or (last <= _LAST_HUMAN_CODE and codes.isdisjoint("XY"))


def _keys(parsed: list[Any], human: bool) -> list[Any]:
    spelt = list({each[1] for each in parsed if each})
    codes = chromosome_names(spelt) if human else map(plain_code, spelt)
    # PLINK 1 has one code for both ends of X, which positions tell apart.
    plain = {
        own: "XY" if code in ("PAR1", "PAR2") else code
        for own, code in zip(spelt, codes, strict=True)
    }
    unknown = dict.fromkeys(UNKNOWN_ALLELES, ".")
    return [
        each
        and (plain[each[1]], each[2], *(unknown.get(own, own) for own in each.group(3, 4)), each[5])
        for each in parsed
    ]


def respelt_places(wanted: Iterable[Any], markers: Any) -> Indices:
    """Find names such as "X:5:.:A" among markers that have "23:5:0:A", or give −1."""
    theirs = [_MADE.fullmatch(str(name)) for name in wanted]
    if not any(theirs):
        return np.full(len(theirs), -1)
    own = [_MADE.fullmatch(str(name)) for name in markers.index]
    # Categories outlast a selection, and so tell of the whole file.
    chromosomes = markers["chromosome"].astype("category").cat.categories
    human = _may_be_human(chromosomes) and _may_be_human({each[1] for each in theirs if each})
    places: dict[Any, int] = {}
    for place, key in enumerate(_keys(own, human)):
        places[key] = -1 if key is None or key in places else place
    return np.array([places.get(key, -1) for key in _keys(theirs, human)])
