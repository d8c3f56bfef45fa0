"""Parse a table's lines a block at a time, and refuse any that do not fit the header."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from ...base.errors import InputError, warn
from .header import COMMENT, FALLBACKS, SPACES, Header, split, trimmed
from .names import TEXT_ROLES
from .roles import Roles

_BLOCK = 2**24  # characters
_QUOTED = re.compile(r'"[^"\n]*"')


def read_block(stream: TextIO) -> str:
    """Return the next whole lines. Files that were joined may each have a byte-order mark."""
    return (stream.read(_BLOCK) + stream.readline()).replace("\ufeff", "")


def parse_blocks(first: str, stream: TextIO, header: Header, roles: Roles) -> Iterator[Any]:
    """Yield DataFrames of the lines below the header, which is in the `first` block."""
    parts = first.split("\n", header.number)
    text, before = parts[-1] if len(parts) > header.number else "", header.number
    while text := text or read_block(stream):
        lines = text.count("\n")
        if (table := _parse(text, header, roles, before)) is not None:
            if not text.endswith("\n"):
                _check_last_field(text, header, roles)
            yield table
        text, before = "", before + lines


def _parse(text: str, header: Header, roles: Roles, before: int) -> Any:
    if "\0" in text:
        raise InputError(f"{roles.file} is damaged: it has bytes of zero. Copy it again.")
    # Lines of no use are emptied and not removed, so that the rest keep their numbers.
    text = f"\n{text}\n" if text[-1] != "\n" else f"\n{text}"
    if header.line in text:
        text = re.sub(f"\n{re.escape(header.line)}(?=\n)", "\n", text)
    if "\n#" in text:
        text = re.sub(f"\n{COMMENT}.*", "\n", text)
    bare = np.frombuffer((_QUOTED.sub("q", text) if '"' in text else text).encode(), np.uint8)
    ends = np.flatnonzero(bare == ord("\n"))
    filled = np.diff(ends) > 1
    for separator in header.separator, *FALLBACKS[header.separator]:
        if (_widths(bare, ends, separator)[filled] == len(header.names)).all():
            break
    else:
        text, separator = _evened(text, header, roles.file, before), "\t"
        filled = np.array([bool(line) for line in text.split("\n")])
    if not filled.any():
        return None
    table = _to_table(text, separator, header, roles)
    if table is None or len(table) > filled.sum() or ('"' in text and len(table) < filled.sum()):
        raise InputError(
            f"{roles.file} has a quotation mark that is not closed, below line {before:,}."
        )
    return table


def _widths(octets: Any, ends: Any, separator: str) -> Any:
    """Count each line's fields. pandas would pad a short line, whose values may have shifted."""
    if separator == SPACES:
        blank = octets <= ord(" ")
        starts = np.flatnonzero(blank[:-1] & ~blank[1:])
        return np.diff(np.searchsorted(starts, ends))
    return np.diff(np.searchsorted(np.flatnonzero(octets == ord(separator)), ends)) + 1


def _evened(text: str, header: Header, file: str, before: int) -> str:
    """Rewrite, with tabs, lines that differ only in their separators."""
    width, least = len(header.names), len(trimmed(header.names))
    names = [name for name in split(header.line, header.separator) if name]
    lines, kept = text.split("\n")[1:-1], []
    for at, line in enumerate(lines):
        fields = split(line, header.separator)
        if not any(fields) or [field for field in fields if field] == names:
            continue
        for separator in header.separator, *FALLBACKS[header.separator]:
            tried = fields if separator == header.separator else split(line, separator)
            if len(tried) >= least and not any(tried[least:]):
                kept.append("\t".join([*tried, *[""] * width][:width]))
                break
        else:
            last = len(fields) < least and not any(lines[at + 1 :])
            raise InputError(
                f"Line {before + at + 1:,} of {file} has {len(fields)} fields, and should have "
                f"{least}: {line[:200]!r}. "
                + ("The file may be cut off: copy it again." if last else "Correct that line.")
            )
    return "\n".join(kept).replace('"', "'")


def _to_table(text: str, separator: str, header: Header, roles: Roles) -> Any:
    import pandas as pd

    index = {label: at for at, label in enumerate(roles.labels) if label}
    # A p-value stays text for now, since it may be too small for a float.
    texts = [label for role, label in roles.columns.items() if role in (*TEXT_ROLES, "p")]
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=separator,
                header=None,
                names=range(len(roles.labels)),
                index_col=False,
                dtype={index[label]: object for label in (*texts, *roles.pair, *roles.spare_ids)},
                na_values={
                    index[label]: ["."] for label in (*roles.columns.values(), *roles.spare_ids)
                },
                decimal=header.decimal,
                skipinitialspace=separator != " ",
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        return None
    table = table[list(index.values())].set_axis(list(index), axis=1)
    if separator not in (SPACES, " ") and (f" {separator}" in text or " \n" in text):
        for label in {*texts, *roles.pair}:
            table[label] = table[label].map(str.rstrip, na_action="ignore").astype(object)
    return table


def _check_last_field(text: str, header: Header, roles: Roles) -> None:
    """Warn if a file with no closing newline seems to stop within a number that matters."""
    label = roles.labels[-1]
    rows = [split(line, header.separator) for line in text.rsplit("\n", 50)[1:]]
    ends = [row[-1] for row in rows if len(row) == len(roles.labels)]
    if label not in roles.columns.values() or len(ends) < 5:
        return
    lengths = [len(end) for end in ends[:-1] if end[-1:].isdigit()]
    if lengths and re.match(r"-?\d", ends[-1]) and len(ends[-1]) < min(lengths):
        warn(
            f"{roles.file} may be cut off: it has no closing newline, and its last {label} is "
            f"{ends[-1]!r}, which is shorter than those above."
        )
