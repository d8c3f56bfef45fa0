"""Read a .bim or a .pvar."""

import csv
import os
import warnings
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, warn
from ...runtime.extras import require
from .text import GAP_WORDS, Opening, read_opening, short_line, wrong_width

_COLUMNS = ["chromosome", "id", "centimorgans", "position", "allele_1", "allele_2"]
_REQUIRED = [name for name in _COLUMNS if name != "centimorgans"]
_CODED = ("chromosome", "allele_1", "allele_2")
_HEADINGS = dict(zip(("CHROM", "ID", "CM", "POS", "ALT", "REF"), _COLUMNS, strict=True))
_LAST_POSITION = 2**53  # past which a float is not exact


def marker_opening(path: Path) -> Opening:
    """Read how the file starts."""
    return read_opening(path, ("CHROM",))


def read_markers(path: Path) -> Any:
    """Return a row for each marker, with chromosomes and alleles as categories of its own text."""
    if path.suffix == ".zst":
        return _read_compressed(path)
    opening = marker_opening(path)
    if len(opening.line.strip().split("\t")) < len(_REQUIRED):
        return _read_table(path, opening, tabs=False)
    try:
        return _read_table(path, opening, tabs=True)
    except InputError as error:
        try:  # PLINK allows any mixture of tabs and spaces
            return _read_table(path, opening, tabs=False)
        except InputError:
            raise error from None


def _layout(path: Path, opening: Opening, tabs: bool) -> dict[int, str]:
    """Name the columns that are used, by their places."""
    if opening.header and (path.suffix == ".pvar" or {"REF", "ALT"} <= {*opening.header}):
        header = opening.header
        if absent := [name for name in _HEADINGS if name not in (*header, "CM")]:
            raise InputError(f"The header of {path.name} has no column {', '.join(absent)}.")
        return {header.index(name): own for name, own in _HEADINGS.items() if name in header}
    line = opening.line.strip()
    if opening.quoted and not tabs:
        width = len(next(csv.reader([" ".join(line.split())], delimiter=" ")))
    else:
        width = len(line.split("\t" if tabs else None))
    if width not in (len(_REQUIRED), len(_COLUMNS)):
        raise wrong_width(path, len(_COLUMNS), width, line)
    return dict(enumerate(_COLUMNS if width == len(_COLUMNS) else _REQUIRED))


def _parse(path: Path, opening: Opening, tabs: bool, types: Any, used: Any) -> Any:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                path,
                sep="\t" if tabs else r"\s+",
                header=None,
                skiprows=opening.skipped,
                usecols=used,
                dtype=types,
                na_filter=False,
                quoting=csv.QUOTE_MINIMAL if opening.quoted and not used else csv.QUOTE_NONE,
                encoding="utf-8-sig",
                encoding_errors="replace",
            )
    except ValueError as error:
        raise InputError(
            f"The lines of {path.name} differ in length. {str(error).strip()}"
        ) from None


def _read_table(path: Path, opening: Opening, tabs: bool) -> Any:
    layout = _layout(path, opening, tabs)
    # As objects, a million names are held once, for the table and for every fit. Categories are
    # made afterwards, because some versions of pandas would make numbers of them.
    types = {place: object for place, name in layout.items() if name in (*_CODED, "id")}
    has_more = opening.header and len(opening.header) > len(layout)  # such as a long INFO
    table = _parse(path, opening, tabs, types, list(layout) if has_more else None)
    if (table.drop(columns=list(layout), errors="ignore") != "").any(axis=None):
        raise wrong_width(path, len(layout), table.shape[1], opening.line)
    table = table.rename(columns=layout).reindex(columns=_COLUMNS, fill_value="")
    table.index += opening.skipped + 1  # which numbers the lines, for messages
    for name in _CODED:
        table[name] = _categories(table[name])
    if (lacking := (table[list(_CODED)] == "").any(axis=1)).any():
        blank = (table[lacking].astype(str) == "").all(axis=1)  # as spreadsheets leave
        if not blank.all():
            raise short_line(path, line := blank.idxmin(), line == table.index[-1])
        table = table[~lacking].copy()
        for name in _CODED:
            table[name] = table[name].cat.remove_unused_categories()
    if tabs:
        _tidy_spaces(table, path)
    table["position"] = _positions(table["position"], path)
    if "centimorgans" in layout.values():
        table["centimorgans"] = _numbers(table["centimorgans"], path, GAP_WORDS).astype(float)
    else:
        _refuse_positions_as_alleles(table, path)
        table["centimorgans"] = 0.0
    if table["position"].dtype.kind == "f":
        place = next(place for place, name in layout.items() if name == "position")
        _warn_of_rounding(_parse(path, opening, tabs, str, [place])[place], path)
    return table.astype({"position": np.int64}).reset_index(drop=True)


def _categories(words: Any) -> Any:
    import pandas as pd

    codes, distinct = pd.factorize(np.asarray(words, object))
    return pd.Categorical([word.strip() for word in distinct]).take(codes)


def _tidy_spaces(table: Any, path: Path) -> None:
    """Between tabs, only an ID may hold a space or be empty."""
    import pandas as pd

    for name in _CODED:
        if spaced := [word for word in table[name].cat.categories if " " in word]:
            raise InputError(
                f"The lines of {path.name} differ in length: line "
                f"{(table[name] == spaced[0]).idxmax():,} has {spaced[0]!r} as its {name}."
            )
    ids = [word.strip() or "." for word in table["id"].to_numpy()]
    table["id"] = pd.Series(ids, table.index, object)


def _numbers(column: Any, path: Path, gaps: Container[str] = ()) -> Any:
    import pandas as pd

    values = pd.to_numeric(column, errors="coerce")
    wrong = np.flatnonzero(~np.isfinite(values))
    wrong = wrong[[str(word).strip().lower() not in gaps for word in column.iloc[wrong]]]
    if wrong.size:
        header = wrong[0] == 0 and column.name == "position"
        remedy = " These files have no header line, unless it starts with '#'." * bool(header)
        raise InputError(
            f"Line {column.index[wrong[0]]:,} of {path.name} has {str(column.iloc[wrong[0]])!r} as "
            f"its {column.name}, which is not a number.{remedy}"
        )
    return values


def _positions(column: Any, path: Path) -> Any:
    values = _numbers(column, path)
    if (wrong := (values % 1 != 0) | (values.abs() > _LAST_POSITION)).any():
        raise InputError(
            f"Line {wrong.idxmax():,} of {path.name} has {column[wrong].iloc[0]} as its position, "
            "which is not a whole number of base pairs."
        )
    return values


def _warn_of_rounding(positions: Any, path: Path) -> None:
    """R writes 1e+05 only when that is exact, but a spreadsheet's 1.23E+08 has lost digits."""
    if (rounded := positions[positions.str.contains(r"\.\d+E")]).size:
        warn(
            f"{path.name} has positions such as {rounded.iloc[0]}, which a spreadsheet may have "
            "rounded. Use the file that PLINK wrote."
        )


def _refuse_positions_as_alleles(table: Any, path: Path) -> None:
    """Five columns may be six without the last, and not without the centimorgans."""
    first, second = (table[name].cat.categories for name in ("allele_1", "allele_2"))
    # Alleles may be numbered too, but then both are, and with one digit.
    numbers = first.str.fullmatch(r"-?\d+").all() and list(first) != ["0"]
    if numbers and (first.str.len().max() > 1 or not second.str.isdecimal().all()):
        raise wrong_width(path, len(_COLUMNS), len(_REQUIRED), "")


def _read_compressed(path: Path) -> Any:
    """Read through pgenlib, which unpacks Zstandard and does not give centimorgans."""
    import pandas as pd

    pgenlib = require("pgenlib", f"Reading {path.name}")
    try:
        with pgenlib.PvarReader(os.fsencode(path)) as reader:
            places = range(reader.get_variant_ct())

            def text(words: Any) -> Any:
                return pd.Series([word.decode(errors="replace") for word in words], dtype=object)

            def others(place: int) -> bytes:
                alleles = range(1, reader.get_allele_ct(place))
                return b",".join([reader.get_allele_code(place, each) for each in alleles])

            columns = [
                _categories(text(map(reader.get_variant_chrom, places))),
                text(map(reader.get_variant_id, places)),
                0.0,
                np.fromiter(map(reader.get_variant_pos, places), np.int64),
                _categories(text(map(others, places))),
                _categories(text(reader.get_allele_code(place, 0) for place in places)),
            ]
    except RuntimeError as error:
        raise InputError(f"{path.name} cannot be read. pgenlib says: {error}".strip()) from None
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
