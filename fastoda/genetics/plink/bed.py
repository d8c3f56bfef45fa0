"""Open a .bed, and say what is wrong with one that does not fit its .bim and .fam."""

from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, warn
from ...runtime.memory import refusing_exhaustion
from ...sources.packed import HEADER_BYTES, BedFile, PackedCalls, whole_file

MAGIC = b"\x6c\x1b"
_CHECKED_MARKERS, _LEAST_CHECKED = 2000, 200  # whose last byte is looked at


def open_bed(path: Path, samples: Any, markers: int) -> PackedCalls:
    """Map the calls of a table of samples at so many markers."""
    check_size(path, len(samples), markers)
    with refusing_exhaustion(f"Mapping {path.name}", "Raise ulimit -v, or split the markers."):
        file = BedFile(str(path), len(samples), markers)
    _check_last_samples(file, samples)
    return whole_file(file)


def check_header(path: Path) -> None:
    """Refuse a file that does not start as a .bed does."""
    with open(path, "rb") as file:
        header = file.read(HEADER_BYTES)
    if len(header) < HEADER_BYTES and MAGIC.startswith(header):
        raise InputError(f"{path.name} is cut off: it has {len(header)} bytes. Copy it again.")
    if header == MAGIC + b"\x00":
        raise InputError(
            f"{path.name} is in the old sample-major order. Rewrite it with plink --make-bed."
        )
    if header != MAGIC + b"\x01":
        packed = " It is compressed: unpack it first." * header.startswith(b"\x1f\x8b")
        raise InputError(
            f"{path.name} is not a PLINK .bed file: its magic bytes are {header.hex(' ')}, and "
            f"not 6c 1b 01.{packed}"
        )


def check_size(path: Path, samples: int, markers: int) -> None:
    """Refuse a file of another size than this shape needs, with the likely cause."""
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


def _check_last_samples(file: BedFile, samples: Any) -> None:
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
    if used == 1 or len(last) < _LEAST_CHECKED or (last >> 2 * used - 2).any() or not last.any():
        return
    # Padding has the bits of two copies of allele 1, which a reference strain has too.
    if samples.index.duplicated()[-1]:
        raise InputError(
            f"{name} has no calls for the last of the {file.samples:,} samples of its .fam, which "
            "repeats an earlier one, so the files are not of one set."
        )
    warn(
        f"The last sample of {name}, {samples['iid'].iloc[-1]!r}, has two copies of allele 1 at "
        f"all {len(last):,} markers that were checked. That is right for a reference strain. "
        "Otherwise the .fam has a line too many, and samples may have each other's genotypes."
    )
