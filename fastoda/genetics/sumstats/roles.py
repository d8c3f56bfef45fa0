"""Decide which of a file's columns holds what, or say why that cannot be told."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ...base.arguments import listing
from ...base.errors import InputError
from .header import Header
from .names import (
    ALTERNATE,
    FIRST,
    FREQUENCIES,
    REFERENCE,
    ROLES,
    SECOND,
    Layout,
    find_layout,
    plain,
)

_ALIASES = {
    **{name: role for role, groups in ROLES.items() for group in groups for name in group},
    **{"a1": "effect_allele", "a2": "other_allele", "frequency": "effect_allele_frequency"},
}
_ESTIMATES = {"beta", "odds_ratio"}
_SIZES = {"se", "p", "log10p", "chisq", "ci_lower"}
_GAPS = {"", ".", "NA", "#NA", "NAN"}


class Roles(NamedTuple):
    """The meaning of a file's columns."""

    file: str
    labels: list[str]  # a distinct name for each field, but empty for one of no use
    columns: dict[str, str]  # the label for each role that the file fills
    named: Collection[str]  # the roles that the user chose
    pair: list[str]  # alleles among which the other one is, if it has no column
    spare_ids: list[str]
    layout: Layout

    def refusal(self, role: str, fault: str, *others: str) -> InputError:
        """Return the error for a column that does not hold what its name says."""
        label = self.columns[role]
        ways = [f"columns={ {other: label}!r}" for other in others]
        advice = f"If that is so, pass {' or '.join(ways)}. " * bool(ways)
        return InputError(
            f"Column {label!r} of {self.file} {fault}. {advice}To do without it, pass "
            f"columns={ {role: None}!r}."
        )


def read_choices(columns: Any) -> dict[str, str | None]:
    """Check `columns=`, and give its keys our own spelling."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(
            f"columns must map our names to the file's, as in {{'z': 'STAT'}}, not {columns!r}."
        )
    choices = {}
    for key, label in columns.items():
        if (role := _ALIASES.get(plain(str(key)))) is None:
            raise InputError(
                f"columns has the key {key!r}. It maps our names to the file's, and ours are "
                f"{listing(ROLES, len(ROLES))}."
            )
        if not (label is None or isinstance(label, str)):
            raise InputError(f"columns[{key!r}] must be a column's name or None, not {label!r}.")
        if role in choices:
            raise InputError(f"columns has two keys that mean {role!r}. Keep one.")
        choices[role] = label
    return choices


def assign_roles(header: Header, file: str, choices: Mapping[str, str | None]) -> Roles:
    """Give each role the column that the user chose, or else the one whose name tells it."""
    finder = _Finder(header, file)
    layout = find_layout(finder.keys.values())
    chosen = {role: finder.exact(label) for role, label in choices.items() if label is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"columns gives one column two meanings: {dict(choices)!r}.")
    finder.taken.update(chosen.values())
    columns = dict(chosen)
    for role, groups in ROLES.items():
        wanted = role not in choices and not _displaced(role, chosen)
        if wanted and (label := finder.find(role, _groups(role, groups, layout, finder))):
            columns[role] = label
    if "se" in chosen and "z" not in chosen and columns.keys() & _ESTIMATES:
        columns.pop("z", None)  # the user means the estimate over that standard error
    pair = _assign_alleles(finder, columns, choices, layout)
    if not ("z" in columns or (columns.keys() & _ESTIMATES and columns.keys() & _SIZES)):
        raise InputError(
            f"{file} gives no signed statistic. That takes a z, or a beta or an odds ratio with "
            f"its standard error or p-value, and the columns are {listing(finder.keys, 30)}. Name "
            "them, as in columns={'beta': 'its name', 'se': 'its name'}."
        )
    spare = [] if "id" in choices else finder.among(("rsid", "variantid"))
    return Roles(file, finder.labels, columns, set(chosen), pair, spare, layout)


def _displaced(role: str, chosen: Collection[str]) -> bool:
    """Say if the user has named another source for what this role would give."""
    rivals = {
        "chisq": {"se", "p", "log10p"},
        "beta": {"odds_ratio"},
        "odds_ratio": {"beta"},
        "p": {"log10p"},
        "log10p": {"p"},
        "n": {"n_cases"},
    }
    return not rivals.get(role, set()).isdisjoint(chosen)


def _groups(
    role: str, groups: list[list[str]], layout: Layout, finder: "_Finder"
) -> list[list[str]]:
    if role == "z" and layout.name in ("SAIGE", "fastGWA"):
        return groups[:1]  # their Tstat and T are scores, not yet divided by an SD
    if role == "n" and "zscore" in finder.keys.values():
        return [*groups, ["weight"]]  # METAL's sum of sample sizes
    return groups


class _Finder:
    """Looks up the columns that have no role yet."""

    def __init__(self, header: Header, file: str) -> None:
        self.header, self.file = header, file
        self.labels: list[str] = []
        for name in header.names:
            label = name
            while label and label in self.labels:
                label += ".1"
            self.labels.append(label)
        pairs = zip(self.labels, header.names, strict=True)
        self.keys = {label: plain(name) for label, name in pairs if label}
        self.taken: set[str] = set()

    def exact(self, name: str) -> str:
        """Return the column that the user means."""
        alike = [label for label in self.keys if plain(label) == plain(name)]
        if name not in self.keys and len(alike) != 1:
            raise InputError(
                f"columns names {name!r}, which {self.file} lacks. It has {listing(self.keys, 30)}."
            )
        return name if name in self.keys else alike[0]

    def among(self, names: Collection[str]) -> list[str]:
        """Return the free columns with those names."""
        return [each for each, key in self.keys.items() if key in names and each not in self.taken]

    def find(self, role: str, groups: list[Any]) -> str | None:
        """Take the one column of the best group that has any."""
        for group in groups:
            if not (found := self.among(group)):
                continue
            if len({self._start(label) for label in found}) > 1:
                raise InputError(
                    f"{self.file} has more than one column that could be the {role}: "
                    f"{listing(found)}. Choose, as in columns={ {role: found[0]}!r}."
                )
            self.taken.add(found[0])
            return found[0]
        return None

    def _start(self, label: str) -> tuple[str, ...]:
        values = (each.upper() for each in self.header.values(self.labels.index(label)))
        return tuple("" if each in _GAPS else re.sub(r"^CHR|\.0$", "", each) for each in values)


def _assign_alleles(
    finder: _Finder, columns: dict[str, str], choices: Collection[str], layout: Layout
) -> list[str]:
    """Fill in the alleles and the frequency, and return the columns that imply the other allele."""
    settled = "effect_allele" in columns or "effect_allele" in choices
    if not settled and (label := _effect_allele(finder, columns, layout)):
        columns["effect_allele"] = label
    if "effect_allele" not in columns:
        return []
    key = finder.keys[columns["effect_allele"]]
    for alleles, names in FREQUENCIES.items():
        role = "effect_allele_frequency"
        if key in alleles and role not in choices and (found := finder.among(names)):
            columns.setdefault(role, found[0])
    if "other_allele" in columns or "other_allele" in choices:
        return []
    numbered, referenced = FIRST + SECOND, REFERENCE + ALTERNATE
    if key in numbered and (label := finder.find("other_allele", [numbered])):
        columns["other_allele"] = label
        return []
    for names in (referenced, numbered) if key in referenced else (numbered, referenced):
        if found := finder.among(names):
            return found
    return []


def _effect_allele(finder: _Finder, columns: dict[str, str], layout: Layout) -> str | None:
    """Find the effect allele among columns whose names do not say so."""
    alleles = finder.among(FIRST + SECOND + REFERENCE + ALTERNATE)
    keys = set(finder.keys.values())
    if not alleles:
        return None
    if len(alleles) == 1 and "other_allele" in columns:
        return finder.find("effect_allele", [[finder.keys[alleles[0]]]])
    if layout.name == "SAIGE" and finder.among(["allele2"]):
        return finder.find("effect_allele", [["allele2"]])
    if finder.among(FIRST):
        # METAL counts Allele1 and SAIGE Allele2, and a frequency is given for the one counted.
        contested = {"allele1", "allele2"} <= keys or not keys.isdisjoint(FREQUENCIES[SECOND])
        if not contested or layout.name == "METAL" or finder.among(FREQUENCIES[FIRST]):
            return finder.find("effect_allele", [FIRST])
    elif layout.name == "plink2":
        if "alt" not in keys and "alt1" in keys:  # before it wrote A1, it counted ALT1
            return finder.find("effect_allele", [["alt1"]])
    elif finder.among(ALTERNATE) and not keys.isdisjoint({*FREQUENCIES[ALTERNATE], "alteffsize"}):
        return finder.find("effect_allele", [ALTERNATE])
    raise InputError(
        f"{finder.file} does not say which of {listing(alleles)} is the effect allele, and "
        "programs differ. See the study's notes, and name it, as in "
        f"columns={ {'effect_allele': alleles[-1]}!r}."
    )
