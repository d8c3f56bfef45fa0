"""Read PLINK's .bed, .bim and .fam files, and say what is wrong with a set that disagrees."""

import csv
import warnings
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.limits import FAM_COLUMNS, LINE_BYTES
from ..runtime.memory import refusing_exhaustion, require_memory
from ..sources.packed import HEADER_BYTES, BedFile, PackedCalls
from ..storage.atomic import PathLike, read_path
from .genotypes import Genotypes

_ENDINGS = (".bed", ".bim", ".fam")
_MAGIC = b"\x6c\x1b"
_FIELDS = 6
_GAP_WORDS = ("na", "nan", ".", "none")
_CHECKED_MARKERS, _LEAST_CHECKED = 2000, 200  # whose last byte is looked at
_QUICKLY_PARSED = 2**22  # bytes of text
_TABLE_BYTES = 2  # at least, for a byte of text


def read_plink(prefix: PathLike) -> Genotypes:
    """Open a PLINK 1 binary file set. The genotypes stay in the file, through a memory map.

    Parameters
    ----------
    prefix : path
        Of the .bed, .bim and .fam files, with or without one of those endings.

    Returns
    -------
    Genotypes

    Raises
    ------
    InputError
        If a file is cut off or of another kind, or the three disagree in length.
    FileNotFoundError
        If one is absent.
    """
    stem = str(read_path(prefix, "prefix").absolute())
    if stem.endswith(_ENDINGS) and not Path(stem + ".bed").exists():
        stem = stem[:-4]
    bed, bim, fam = paths = [Path(stem + ending) for ending in _ENDINGS]
    for path in paths:
        if not path.is_file():
            packed = " Unpack its .gz first." * Path(f"{path}.gz").exists()
            newer = " Convert the .pgen with plink2 --make-bed." * Path(stem + ".pgen").exists()
            raise FileNotFoundError(f"There is no file {str(path)!r}.{packed or newer}")
    _check_header(bed)
    _check_texts(bed, bim, fam)
    markers, samples = _read_markers(bim), _read_samples(fam)
    _check_size(bed, len(samples), len(markers))
    with refusing_exhaustion(f"Mapping {bed.name}", "Raise ulimit -v, or split the markers."):
        file = BedFile(str(bed), len(samples), len(markers))
    _check_last_samples(file)
    calls = PackedCalls(
        file,
        np.arange(len(samples)),
        np.arange(len(markers)),
        np.empty((0, len(samples))),
        np.full(len(markers), np.nan),
    )
    return Genotypes(calls, markers, samples)


def _read_fields(path: Path, most: float, types: Any = str) -> Any:
    """Read lines of words, with any white space between them."""
    import pandas as pd

    with open(path, "rb") as file:
        quoted = file.readline().count(b'"') > 1  # as R writes them
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            table = pd.read_csv(
                path,
                sep=r"\s+",
                header=None,
                dtype=types,
                na_filter=False,
                quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
                encoding="utf-8-sig",
                encoding_errors="replace",
            )
    except pd.errors.EmptyDataError:
        raise InputError(f"{path.name} is empty. Copy it again.") from None
    except pd.errors.ParserError as error:
        raise InputError(
            f"The lines of {path.name} differ in length. {str(error).strip()}"
        ) from None
    if not _FIELDS <= table.shape[1] <= most:
        raise InputError(f"{path.name} should have {_FIELDS} columns, and has {table.shape[1]}.")
    if (short := np.flatnonzero(table.iloc[:, -1].isna() | (table.iloc[:, -1] == ""))).size:
        cause = "It may be cut off" if short[0] == len(table) - 1 else "Correct that line"
        raise InputError(f"Line {short[0] + 1:,} of {path.name} has too few columns. {cause}.")
    return table


def _numbers(column: Any, path: Path, name: str, gaps: Container[str] = ()) -> Any:
    import pandas as pd

    values = pd.to_numeric(column, errors="coerce")
    wrong = np.flatnonzero(~np.isfinite(values))
    wrong = wrong[[str(word).lower() not in gaps for word in column.iloc[wrong]]]
    if wrong.size:
        header = " These files have no header line." * bool(wrong[0] == 0 and name == "position")
        raise InputError(
            f"Line {wrong[0] + 1:,} of {path.name} has {column.iloc[wrong[0]]!r} as its {name}, "
            f"which is not a number.{header}"
        )
    return values


def _read_markers(path: Path) -> Any:
    import pandas as pd

    # As objects, a million names are held once, for the table and for every fit.
    table = _read_fields(path, _FIELDS, {0: "category", 1: object, 4: "category", 5: "category"})
    table.columns = ["chromosome", "id", "centimorgans", "position", "allele_1", "allele_2"]
    names = table["id"].copy()
    if (unclear := names.duplicated(keep=False) | (names == ".")).any():
        parts = table.loc[unclear, ["chromosome", "position", "allele_1", "allele_2"]].astype(str)
        names[unclear] = parts["chromosome"].str.cat(parts.iloc[:, 1:], ":")
        again = names[names.duplicated()]
        names[again.index] = again + "#" + (again.groupby(again).cumcount() + 2).astype(str)
    table["position"] = _numbers(table["position"], path, "position").astype(np.int64)
    distances = _numbers(table["centimorgans"], path, "centimorgans", {*_GAP_WORDS, "."})
    table["centimorgans"] = distances.astype(float)
    return table.set_axis(pd.Index(names, object, name="marker"))


def _phenotype(column: Any) -> Any:
    """Read −9 as a gap, and 0 too among cases (2) and controls (1), as PLINK does."""
    import pandas as pd

    column = column.mask(column.str.lower().isin(_GAP_WORDS))
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if (values.isna() & column.notna()).any():
        return column.mask(values == -9)
    values = values.mask(values == -9)
    binary = values.dropna().isin([0, 1, 2]).all() and ((values == 2).any() or not values.any())
    return values.mask(values == 0) if binary else values


def _read_samples(path: Path) -> Any:
    import pandas as pd

    table = _read_fields(path, np.inf)
    traits = ["phenotype"] + [f"phenotype_{each}" for each in range(2, table.shape[1] - 4)]
    table.columns = ["fid", "iid", "father", "mother", "sex", *traits]
    table["sex"] = pd.to_numeric(table["sex"], errors="coerce").map({1: 1.0, 2: 2.0}).astype(float)
    for trait in traits:
        table[trait] = _phenotype(table[trait])
    if table["iid"].is_unique:
        return table.set_axis(pd.Index(table["iid"], name="sample"))
    return table.set_axis(
        pd.MultiIndex.from_frame(table[["fid", "iid"]], names=["family", "sample"])
    )


def _check_header(path: Path) -> None:
    with open(path, "rb") as file:
        header = file.read(HEADER_BYTES)
    if len(header) < HEADER_BYTES and _MAGIC.startswith(header):
        raise InputError(f"{path.name} is cut off: it has {len(header)} bytes. Copy it again.")
    if header == _MAGIC + b"\x00":
        raise InputError(
            f"{path.name} is in the old sample-major order. Rewrite it with plink --make-bed."
        )
    if header != _MAGIC + b"\x01":
        packed = " It is compressed: unpack it first." * header.startswith(b"\x1f\x8b")
        raise InputError(
            f"{path.name} is not a PLINK .bed file: its magic bytes are {header.hex(' ')}, and "
            f"not 6c 1b 01.{packed}"
        )


def _check_texts(bed: Path, bim: Path, fam: Path) -> None:
    """Refuse, before they are parsed, a .bim and .fam that are far too large to be right."""
    for path in bim, fam:
        with open(path, "rb") as file:
            line = file.readline(LINE_BYTES.most + 1).partition(b"\r")[0]
        LINE_BYTES.check(len(line), path.name, at_least=True)
        if len(line.split(maxsplit=FAM_COLUMNS.most)) > FAM_COLUMNS.most:
            if path == fam:
                raise FAM_COLUMNS.error(path.name)
            raise InputError(f"{path.name} should have {_FIELDS} columns, and has far more.")
    size = bim.stat().st_size + fam.stat().st_size
    require_memory(_TABLE_BYTES * size, f"Reading {bim.name} and {fam.name}", "Split the set.")
    if size > _QUICKLY_PARSED:
        samples, markers = _count_lines(fam), _count_lines(bim)
        # A call takes a quarter of a byte, so this leaves room for blank lines.
        if samples * markers > 32 * bed.stat().st_size:
            _check_size(bed, samples, markers)


def _count_lines(path: Path) -> int:
    with open(path, "rb") as file:
        return max(1, sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b"")))


def _check_size(path: Path, samples: int, markers: int) -> None:
    size = path.stat().st_size - HEADER_BYTES
    stride = -(-samples // 4)
    if size == stride * markers:
        return
    causes = ["the .bed is cut off"] * (size < stride * markers)
    if size and size % stride == 0:
        causes.append(f"the .bim should have {size // stride:,} markers")
    if size and size % markers == 0:
        most = 4 * size // markers
        causes.append(f"the .fam should have {most - 3:,} to {most:,} samples")
    raise InputError(
        f"{path.name} has {size + HEADER_BYTES:,} bytes, but the {samples:,} samples of its .fam "
        f"and the {markers:,} markers of its .bim need {stride * markers + HEADER_BYTES:,}. So "
        f"{', or '.join(causes) or 'the files are not of one set'}."
    )


def _check_last_samples(file: BedFile) -> None:
    """Find a .fam that is out by up to three lines, which leaves the size of the .bed right."""
    last = file.octets[:: file.markers // _CHECKED_MARKERS + 1, -1]
    used = (file.samples - 1) % 4 + 1
    name = Path(file.path).name
    spare = last.astype(np.int64) >> 2 * used
    if spare.min() != spare.max():
        raise InputError(
            f"{name} has calls for more samples than the {file.samples:,} of its .fam, which may "
            "be cut off."
        )
    if used > 1 and len(last) >= _LEAST_CHECKED and not (last >> 2 * used - 2).any() and last.any():
        raise InputError(
            f"{name} has no calls for the last of the {file.samples:,} samples of its .fam, so the "
            "files are not of one set."
        )
