"""Find a table's header, and how its lines are written."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

from ...base.errors import InputError
from .names import KNOWN, ROLES, plain

SPACES = r"\s+"
COMMENT = r"#(?!N/?A\b)"  # GWAS-SSF writes a gap as #NA
# Where the header's separator does not fit the rows: awk mixes tabs and spaces, and an empty
# field may lie between two spaces.
FALLBACKS = {"\t": (SPACES,), ",": (), ";": (), "|": (), SPACES: ("\t", " ")}
_SEARCHED_LINES, _SAMPLED_ROWS = 1000, 200
_ROW_NAME = "row_name"


class Header(NamedTuple):
    """The start of a table."""

    line: str
    number: int  # of lines up to and including it
    names: list[str]  # one for each field of a row; empty for a field of no use
    separator: str
    decimal: str
    sample: list[list[str]]  # the first rows

    def values(self, index: int) -> list[str]:
        """Return the start of a column."""
        return [row[index] for row in self.sample if index < len(row)]


def split(line: str, separator: str) -> list[str]:
    """Split a line into fields, without their quotes and padding."""
    if separator == SPACES:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
    fields = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    return [field.strip() for field in fields]


def trimmed(fields: list[str]) -> list[str]:
    """Drop the empty fields at the end."""
    return fields[: max((at + 1 for at, field in enumerate(fields) if field), default=0)]


def find_header(text: str, file: str, given: Collection[str]) -> Header:
    """Take the line that has most names of known columns, or of those `given` by the user."""
    if not text.strip():
        raise InputError(f"{file} is empty. Copy it again.")
    if text.startswith("##fileformat=VCF") and re.search(r"^#CHROM\tPOS.*\tINFO", text, re.M):
        raise InputError(
            f"{file} is a VCF. If it is a GWAS-VCF, make a table of it: (echo chr pos id "
            "effect_allele other_allele beta se lp; bcftools query -f '%CHROM %POS %ID %ALT %REF "
            f"[%ES %SE %LP]\\n' {file}) > table.txt"
        )
    lines = text.split("\n")
    known = KNOWN | {plain(name) for name in given}
    best: tuple[tuple[bool, int, bool], int, str] | None = None
    searched = 0
    for at, line in enumerate(lines):
        if line.startswith("##") or not line.strip():
            continue
        searched += 1
        if searched > _SEARCHED_LINES or (best and best[0][0] and at > best[1] + 50):
            break
        for separator in FALLBACKS:
            names = _names(line, separator)
            if (count := len(known.intersection(map(plain, names)))) > 1:
                rows = _rows(lines, at, 3)
                rank = (_fits(names, rows, separator), count, not line.startswith("#"))
                if best is None or rank > best[0]:
                    best = rank, at, separator
    if best is None:
        first = next((line for line in lines if line.strip() and line[:2] != "##"), lines[0])
        raise InputError(
            f"{file} has no header that names known columns. It starts {first[:200]!r}. Add a "
            "header, or say what the names mean, as in columns={'id': 'name', 'z': 'score'}."
        )
    return _describe(lines, best[1], best[2], file)


def _names(line: str, separator: str) -> list[str]:
    return trimmed(split(re.sub(r"^# +", "", line), separator))


def _rows(lines: list[str], header: int, most: int) -> list[str]:
    return [
        line
        for line in lines[header + 1 : header + 100 + most]
        if line.strip(" \t,;") and not re.match(COMMENT, line) and line != lines[header]
    ][:most]


def _fits(names: list[str], rows: list[str], separator: str) -> bool:
    return any(
        len(fields := split(row, each)) >= len(names) and len(trimmed(fields)) <= len(names) + 1
        for row in rows
        for each in (separator, *FALLBACKS[separator])
    )


def _describe(lines: list[str], at: int, separator: str, file: str) -> Header:
    names = _names(lines[at], separator)
    rows = _rows(lines, at, _SAMPLED_ROWS)
    for line in lines[:at]:
        fields = trimmed(split(line, separator))
        numbers = sum(bool(re.fullmatch(r"-?[\d.]+", field)) for field in fields)
        if len(fields) == len(names) and numbers > 1 and not line.startswith("#"):
            raise InputError(
                f"{file} has its header on line {at + 1:,}, below rows of data, as after a sort. "
                "Move it to the top."
            )
    sample = [split(row, separator) for row in rows]
    if separator == "\t" and sample and len(sample[0]) < len(names):
        sample = [split(row, SPACES) for row in rows]
    if _has_row_names(sample, names, quoted=all(row.startswith('"') for row in rows)):
        names = ["", *names]
    if names[0] in ("", "Unnamed: 0"):
        names[0] = "" if all(row[0].isdigit() for row in sample) else _ROW_NAME
    if sample and len(trimmed(sample[0])) <= len(names):
        names += [""] * (len(sample[0]) - len(names))
    return Header(lines[at], at + 1, names, separator, _decimal(sample), sample)


def _has_row_names(sample: list[list[str]], names: list[str], quoted: bool) -> bool:
    """Recognise R's write.table, whose header has no field for the names of the rows."""
    width = len(names)
    # Otherwise the header may lack its last name, and every column would be taken for the next.
    credible = (
        quoted
        or all(row[0].isdigit() or row[0] in row[1:] for row in sample)
        or not any(plain(names[0]) in group for group in ROLES["id"])
    )
    return (
        credible
        and max((len(trimmed(row)) for row in sample), default=0) == width + 1
        and 2 * sum(len(row) > width for row in sample) > len(sample)
        and len({row[0] for row in sample}) > 0.4 * len(sample)  # joined files repeat them
    )


def _decimal(sample: list[list[str]]) -> str:
    # A mark before just three digits may group thousands, so those count only to break a tie.
    numbers = [
        match
        for row in sample
        for field in row
        if (match := re.fullmatch(r"[-+−]?\d*([.,])\d+(?:[eE][-+]?\d+)?", field))
    ]
    clear = [each for each in numbers if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", each[0])]
    marks = [match[1] for match in clear or numbers]
    return "," if marks.count(",") > marks.count(".") else "."
