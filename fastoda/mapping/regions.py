"""Read the regions that a user asks for."""

import gzip
import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import InputError
from .markers import LAST_POSITION, NOWHERE, Genome, place_of

_SPAN = re.compile(r"([^\s:]+)\s*:\s*(\d[\d,_]*)\s*(?:-|–|\.\.)\s*(\d[\d,_]*)")
_CHROMOSOME = re.compile(r"(?!.*\.(?:bed|gz|txt|tsv)$)\w[\w.]*", re.IGNORECASE)
_COLUMNS = (
    ("chromosome", "chrom", "#chrom", "chr"),
    ("start", "chromstart", "from"),
    ("end", "chromend", "stop", "to"),
)
_FORMS = "such as '1:1000000-2000000', ('1', 1000000, 2000000) or 'chr1', or a BED file"
_MOST_CHROMOSOMES = 100


class Region(NamedTuple):
    """A stretch of a chromosome, between two places that are both in it."""

    start: int
    end: int


def read_regions(regions: Any, genome: Genome) -> list[Region]:
    """Return them in the order given, each once."""
    spans = list(_spans(regions))
    if not spans:
        raise InputError("regions is empty. Leave it out to have the loci found.")
    return list(dict.fromkeys(_region(*span, genome) for span in spans))


def _spans(given: Any) -> Iterable[tuple[Any, Any, Any]]:
    if isinstance(given, pd.DataFrame):
        yield from _from_table(given)
    elif isinstance(given, os.PathLike):
        yield from _from_bed(Path(given).expanduser())
    elif isinstance(given, str):
        if span := _SPAN.fullmatch(given.strip()):
            start, end = (int(re.sub("[,_]", "", each)) for each in span.groups()[1:])
            yield span[1], start, end
        elif not re.fullmatch(r"(?i)(chr)?(\d+|X|Y)", given) and os.path.isfile(given):
            yield from _from_bed(Path(given))
        elif _CHROMOSOME.fullmatch(given.strip()):
            yield given, 1, LAST_POSITION
        elif ":" in given:
            raise InputError(f"The region {given!r} cannot be read. Give regions {_FORMS}.")
        else:
            yield from _from_bed(Path(given).expanduser())
    elif isinstance(given, int | np.integer) and not isinstance(given, bool):
        yield given, 1, LAST_POSITION
    elif isinstance(given, Iterable) and not isinstance(given, bytes | dict):
        items = list(given)
        numbers = len(items) == 3 and all(isinstance(each, Real) for each in items[1:])
        # [1, 2, 3] is three chromosomes.
        if numbers and (isinstance(given, tuple) or max(items[1:]) > _MOST_CHROMOSOMES):
            yield items[0], items[1], items[2]
        else:
            for item in items:
                if isinstance(item, Real) and float(item) > _MOST_CHROMOSOMES:
                    raise InputError(f"The region {given!r} cannot be read. Give regions {_FORMS}.")
                yield from _spans(item)
    else:
        raise InputError(f"{given!r} is not a region. Give regions {_FORMS}.")


def _from_table(table: pd.DataFrame) -> Iterable[tuple[Any, Any, Any]]:
    names = {str(name).lower(): name for name in table.columns}
    found = [next((names[each] for each in known if each in names), None) for known in _COLUMNS]
    if None in found:
        raise InputError("A table of regions needs the columns chromosome, start and end.")
    return zip(*(table[name] for name in found), strict=True)


def _from_bed(path: Path) -> Iterable[tuple[Any, Any, Any]]:
    if not path.is_file():
        raise InputError(f"There is no file of regions {str(path)!r}. Give regions {_FORMS}.")
    with open(path, "rb") as file:
        magic = file.read(2)
    if magic == b"\x6c\x1b":
        raise InputError(f"{path.name} holds PLINK's genotypes, and not regions.")
    opener: Any = gzip.open if magic == b"\x1f\x8b" else open
    with opener(path, "rt", encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            fields = line.split()
            if not fields or fields[0].startswith("#") or fields[0] in ("track", "browser"):
                continue
            if len(fields) >= 3 and fields[1].isdecimal() and fields[2].isdecimal():
                yield fields[0], int(fields[1]) + 1, int(fields[2])  # BED counts from 0
            elif fields[0].lower() not in _COLUMNS[0]:
                raise InputError(
                    f"Line {number:,} of {path.name} should have a chromosome, a start and an "
                    f"end, and has {line.strip()[:60]!r}."
                )


def _region(chromosome: Any, start: Any, end: Any, genome: Genome) -> Region:
    whole = all(isinstance(each, Real) and float(each).is_integer() for each in (start, end))
    if not whole or not 0 <= start <= end or not end:
        raise InputError(
            f"The region {chromosome}:{start}-{end} must go from one position to a later one."
        )
    numbers = genome.numbers([chromosome] * 2)
    if numbers[0] == NOWHERE:
        raise InputError(f"The region {chromosome}:{start}-{end} has no chromosome.")
    bounds = np.array([min(max(int(each), 1), LAST_POSITION) for each in (start, end)])
    return Region(*place_of(numbers, bounds).tolist())
