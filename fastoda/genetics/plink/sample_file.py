"""Read a .fam or a .psam."""

import csv
import re
from itertools import islice
from pathlib import Path
from typing import Any

from ...base.errors import InputError, warn
from ...base.limits import FAM_COLUMNS
from .text import GAP_WORDS, Opening, open_text, read_opening, short_line, wrong_width

_HEADINGS = {"FID": "fid", "IID": "iid", "PAT": "father", "MAT": "mother", "SEX": "sex"}
_FAM_HEADER = [*_HEADINGS, "PHENO1"]
_SEXES = {
    "1": 1.0,
    "1.0": 1.0,
    "m": 1.0,
    "male": 1.0,
    "2": 2.0,
    "2.0": 2.0,
    "f": 2.0,
    "female": 2.0,
}
_SEX_WORDS = (*_SEXES, *GAP_WORDS, "0", "0.0", "-9", "u", "unknown", "other")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_DECIMAL_COMMA = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"


def sample_opening(path: Path) -> Opening:
    """Read how the file starts, and refuse one that is far too wide."""
    opening = read_opening(path, ("FID", "IID"))
    if len(opening.line.split(maxsplit=FAM_COLUMNS.most)) > FAM_COLUMNS.most:
        raise FAM_COLUMNS.error(path.name)
    return opening


def read_samples(path: Path) -> Any:
    """Return a row for each sample, as `Genotypes.samples` has them."""
    import pandas as pd

    opening = sample_opening(path)
    header = opening.header
    if path.suffix == ".fam" and header and not {*_HEADINGS} <= {*header}:
        header = None  # a comment in someone's own words, which would make phenotypes of parents
    fields = pd.DataFrame(_rows(path, opening, header), dtype=str)
    if header is None:
        _refuse_header(fields, path)
        _warn_of_shift(fields, path)
        header = _FAM_HEADER + [""] * (fields.shape[1] - len(_FAM_HEADER))
    elif "IID" not in header:
        raise InputError(f"The header of {path.name} has no column IID.")
    table = pd.DataFrame(
        {
            own: fields[header.index(name)] if name in header else "0"
            for name, own in _HEADINGS.items()
        }
    )
    table["sex"] = table["sex"].str.lower().map(_SEXES).astype(float)
    traits = [fields[place] for place, name in enumerate(header) if name not in (*_HEADINGS, "SID")]
    phenotypes = {
        f"phenotype_{number}" if number > 1 else "phenotype": _phenotype(column, path)
        for number, column in enumerate(traits, 1)
    }
    table = table.join(pd.DataFrame(phenotypes or {"phenotype": float("nan")}, table.index))
    if table["iid"].is_unique:
        return table.set_axis(pd.Index(table["iid"], name="sample"))
    return table.set_axis(
        pd.MultiIndex.from_frame(table[["fid", "iid"]], names=["family", "sample"])
    )


def _words(line: str, quoted: bool) -> list[str]:
    return [one or other for one, other in _WORD.findall(line)] if quoted else line.split()


def _between_tabs(lines: list[str], quoted: bool, header: list[str] | None) -> Any:
    """Split at tabs alone, so that a field may hold a space or be empty; or return None."""
    least = len(header or _FAM_HEADER)
    if any(line.count("\t") < least - 1 for line in lines):
        return None
    split = csv.reader(lines, delimiter="\t") if quoted else (line.split("\t") for line in lines)
    rows = [[field.strip() for field in row] for row in split]
    width = least
    for row in rows:
        width = max(width, max((place + 1 for place, field in enumerate(row) if field), default=0))
    if any(len(row) < width or not row[header[0] == "FID" if header else 1] for row in rows):
        return None  # as when tabs are doubled to line columns up
    if header is None:
        # Pasted files have spaces between some columns and tabs between others.
        pasted = any(
            " " in field and re.fullmatch(r"[-+.\deENA ]+", field) for field in rows[0][4:]
        )
        joined = " " in rows[0][0] and (len(rows[0][0].split()) >= 5 or rows[0][1] == "0")
        if pasted or joined:
            return None
        if not all(rows[0][:5]) and len(rows[0][:width]) - rows[0][:width].count("") >= least:
            return None
    return [row[:width] for row in rows]


def _rows(path: Path, opening: Opening, header: list[str] | None) -> list[list[str]]:
    with open_text(path) as file:
        numbered = islice(enumerate(file, 1), opening.skipped, None)
        lines = {number: line.rstrip("\n") for number, line in numbered if line.strip()}
    try:
        rows = _between_tabs([*lines.values()], opening.quoted, header)
    except csv.Error as error:
        raise InputError(f"The quotes of {path.name} are not in pairs: {error}.") from None
    rows = rows or [_words(line, opening.quoted) for line in lines.values()]
    width = len(header) if header else max(len(rows[0]), len(_FAM_HEADER))
    if len(rows) != len(lines):
        raise InputError(f"The quotes of {path.name} are not in pairs.")
    if all(len(row) == len(rows[0]) != width for row in rows):
        raise wrong_width(path, width, len(rows[0]), opening.line)
    for number, row in zip(lines, rows, strict=True):
        if len(row) != width and (len(row) > width or len(rows[0]) > len(header or _FAM_HEADER)):
            raise InputError(
                f"The lines of {path.name} differ in length: line {number:,} has {len(row)} "
                f"columns, and not {width}. If IDs hold spaces, separate the columns by tabs."
            )
        if len(row) < width:
            raise short_line(path, number, row is rows[-1])
    return list(rows)


def _refuse_header(fields: Any, path: Path) -> None:
    """Refuse a header, which as a sample would give everyone their neighbour's genotypes."""
    first = [word.lower() for word in fields.iloc[0]]
    sexes = fields[4].str.lower()
    named = first[4] not in _SEX_WORDS and first[4].isidentifier() and (sexes == first[4]).sum() < 2
    if named or first[1] == "iid" or first == [str(place) for place in range(len(first))]:
        raise InputError(
            f"{path.name} starts with {' '.join(fields.iloc[0, :6])!r}, which is not a sample. "
            "These files have no header line, unless it starts with '#'."
        )


def _warn_of_shift(fields: Any, path: Path) -> None:
    """Notice a word too many on each line, which makes the sex the phenotype."""
    if fields.shape[1] == len(_FAM_HEADER):
        return
    founders = (fields[2] == "0").sum() > 1
    sexed = fields[4].str.lower().isin(_SEXES).all()
    if not (founders or sexed) and fields[5].str.lower().isin(_SEX_WORDS).all():
        warn(
            f"The columns of {path.name} seem shifted: its first sample has the IID "
            f"{fields[1][0]!r}, the father {fields[2][0]!r} and the phenotype {fields[5][0]!r}. "
            "Remove any row numbers, and if IDs hold spaces, separate the columns by tabs."
        )


def _phenotype(column: Any, path: Path) -> Any:
    """Read −9 as a gap, and 0 too among cases (2) and controls (1), as PLINK does."""
    import pandas as pd

    column = column.mask(column.str.lower().isin(GAP_WORDS))
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if (words := column[values.isna() & column.notna()]).size:
        if words.str.fullmatch(_DECIMAL_COMMA).all():
            warn(
                f"{path.name} has phenotypes such as {words.iloc[0]!r}, which are read as text. "
                "Write numbers with a decimal point, and no commas."
            )
        return column.mask(values == -9)
    values = values.mask(values == -9)
    binary = values.dropna().isin([0, 1, 2]).all() and ((values == 2).any() or not values.any())
    return values.mask(values == 0) if binary else values
