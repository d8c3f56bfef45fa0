"""What the text files of markers and of samples have in common."""

from pathlib import Path
from typing import NamedTuple, TextIO

from ...base.errors import InputError
from ...base.limits import FAM_COLUMNS, LINE_BYTES

GAP_WORDS = ("", "na", "nan", ".", "none", "n/a", "#n/a", "<na>", "null")


class Opening(NamedTuple):
    """How a file starts."""

    skipped: int  # lines before the data
    header: list[str] | None  # in capitals, without the "#"
    line: str  # the first of the data

    @property
    def quoted(self) -> bool:
        """Whether fields are in quotes, as R writes them."""
        return self.line.count('"') > 1


def open_text(path: Path) -> TextIO:
    """Open a file with any line endings."""
    return open(path, encoding="utf-8-sig", errors="replace")


def read_opening(path: Path, header_starts: tuple[str, ...]) -> Opening:
    """Pass over blank lines and those that start with "#", of which one may name the columns."""
    header = None
    with open_text(path) as file:
        for skipped, line in enumerate(iter(lambda: file.readline(LINE_BYTES.most + 1), "")):
            LINE_BYTES.check(len(line), path.name, at_least=True)
            if "\0" in line:
                raise InputError(
                    f"{path.name} is not plain text: it may be compressed, or in UTF-16. Save it "
                    "as UTF-8."
                )
            words = line.split(maxsplit=FAM_COLUMNS.most)
            if words and not words[0].startswith("#"):
                return Opening(skipped, header, line.rstrip("\n"))
            if words and words[0][1:].upper() in header_starts:
                header = line.strip()[1:].upper().split("\t" if "\t" in line.strip() else None)
    raise InputError(f"{path.name} is empty. Copy it again.")


def wrong_width(path: Path, expected: int, found: int, line: str) -> InputError:
    """Describe a file with another number of columns."""
    commas = found < expected and ("," in line or ";" in line)
    remedy = " Separate them by tabs or spaces, not by commas or semicolons." * commas
    remedy += " If IDs hold spaces, separate the columns by tabs." * (found > expected)
    return InputError(f"{path.name} should have {expected} columns, and has {found:,}.{remedy}")


def short_line(path: Path, number: int, last: bool) -> InputError:
    """Describe a line that lacks a field."""
    cause = "It may be cut off" if last else "Correct that line"
    return InputError(f"Line {number:,} of {path.name} has too few columns. {cause}.")


def count_lines(path: Path) -> int:
    """Count lines without holding them."""
    with open(path, "rb") as file:
        return max(1, sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b"")))
