"""Open a .pgen, and say what is wrong with one that does not fit its markers and samples."""

import struct
from pathlib import Path

import numpy as np

from ...base.errors import InputError, warn
from ..pgen_calls import PgenCalls, PgenFile
from .bed import MAGIC
from .file_set import FileSet

_HEADER = struct.Struct("<2sBIIB")  # magic, mode, markers, samples, the layout of the index
_FIXED_CALLS, _FIXED_DOSAGES, _INDEXED = (0x02,), (0x03, 0x04), (0x10, 0x11)  # modes
_BLOCK = 2**16  # markers in each part of the index
_DOSAGE_BITS = 0x60  # of a record's type


def is_bed(path: Path) -> bool:
    """Say whether the file is a .bed, which PLINK 2 accepts under either ending."""
    with open(path, "rb") as file:
        return path.suffix == ".bed" or file.read(3) == MAGIC + b"\x01"


def open_pgen(files: FileSet, samples: int, markers: int) -> PgenCalls:
    """Check the file, and return its calls unread."""
    path = files.calls
    with open(path, "rb") as file:
        header = file.read(_HEADER.size)
    if not MAGIC.startswith(header[:2]):
        raise InputError(
            f"{path.name} is not a PLINK .pgen file: its magic bytes are {header[:2].hex(' ')}, "
            "and not 6c 1b."
        )
    if len(header) < _HEADER.size:
        raise InputError(f"{path.name} is cut off: it has {len(header)} bytes. Copy it again.")
    _, mode, own_markers, own_samples, layout = _HEADER.unpack(header)
    if mode not in (*_FIXED_CALLS, *_FIXED_DOSAGES, *_INDEXED):
        raise InputError(
            f"{path.name} is in storage mode {mode:#04x}, which cannot be read. Rewrite it with "
            "plink2 --make-pgen."
        )
    for what, own, listed, other in [
        ("markers", own_markers, markers, files.markers),
        ("samples", own_samples, samples, files.samples),
    ]:
        if own != listed:
            raise InputError(
                f"{path.name} has {own:,} {what}, but {other.name} has {listed:,}. So that is cut "
                "off, or the files are not of one set."
            )
    calls = PgenCalls(PgenFile(str(path), samples, markers), np.arange(samples), np.arange(markers))
    calls[:1, -1:]  # which fails if the file is cut off
    dosed = _count_dosed(path, markers, layout) if mode in _INDEXED else 0
    if dosed := markers if mode in _FIXED_DOSAGES else dosed:
        warn(
            f"{path.name} has dosages for {dosed:,} of its {markers:,} markers. Only its hard "
            "calls are read, as by plink2 --make-bed, so an uncertain dosage is a missing call. To "
            "round them all, rewrite it with plink2 --make-pgen fill-missing-from-dosage "
            "erase-dosage."
        )
    return calls


def _count_dosed(path: Path, markers: int, layout: int) -> int:
    """Count the markers with dosages from the file's index, which pgenlib does not show."""
    if layout & 0x0C != 0x04:  # a record's type has no room for those bits
        return 0
    # After the types of a block come its lengths, any counts of alleles, and any flags.
    other_bytes = (layout & 3) + 1 + (layout >> 4 & 3)
    flag_bytes = _BLOCK // 8 * (layout >> 6 == 3)
    count = 0
    with open(path, "rb") as file:
        file.seek(_HEADER.size + 8 * -(-markers // _BLOCK))
        for first in range(0, markers, _BLOCK):
            types = np.frombuffer(file.read(min(_BLOCK, markers - first)), np.uint8)
            count += int(np.count_nonzero(types & _DOSAGE_BITS))
            file.seek(_BLOCK * other_bytes + flag_bytes, 1)
    return count
