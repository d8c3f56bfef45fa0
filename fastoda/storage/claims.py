"""Check what a file says of its own contents, before any memory is set aside for them."""

import json
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..base.limits import LENGTH, NESTING
from ..runtime.memory import require_memory

# What decoding raises when a file's values make no sense.
NONSENSE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
_MOST_DEFLATION = 1032  # no deflated stream grows by more
REMEDY = "Open it where there is more. If it should be small, it is damaged: copy it again."


def require_room(size: float, subject: str) -> None:
    """Refuse to read what would take more than memory holds."""
    require_memory(size, subject, REMEDY)


def check_members(archive: zipfile.ZipFile, size: int, subject: str) -> None:
    """Raise ValueError unless a file of this size can hold the members that it lists."""
    members = archive.infolist()
    if (packed := sum(each.compress_size for each in members)) > size:
        raise ValueError(f"its members claim {packed:,} bytes, and it has {size:,}")
    for each in members:
        growth = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _MOST_DEFLATION}
        if each.file_size > growth.get(each.compress_type, math.inf) * each.compress_size:
            raise ValueError(
                f"{each.filename} claims {each.file_size:,} bytes, packed in {each.compress_size:,}"
            )
    require_room(sum(each.file_size for each in members), subject)


def read_array(file: IO[bytes], size: int, subject: str) -> NDArray[Any]:
    """Read `size` bytes in the .npy format. Raise ValueError if its header claims others."""
    npy = np.lib.format
    # Format 3 differs from 2 only in the encoding of field names.
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    items, held = math.prod(shape), size - file.tell()
    if dtype.hasobject:
        raise TypeError("an array holds a pickle, which is never read")
    if items * dtype.itemsize != held:
        raise ValueError(f"an array claims the shape {shape} of {dtype}, and has {held:,} bytes")
    if not held:  # so its size says nothing of its lengths
        LENGTH.check(math.prod(max(length, 1) for length in shape), subject)
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))


def check_nesting(value: Any, subject: str) -> None:
    """Refuse lists and dicts that are nested too deep to decode."""
    level = [value]
    for _ in range(NESTING.most + 1):
        groups = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for group in groups for item in group if isinstance(item, list | dict)]
        if not level:
            return
    raise NESTING.error(subject)


def read_json(text: bytes, subject: str) -> Any:
    """Parse JSON. Raise InputError if it is nested too deep, and ValueError if it is not JSON."""
    try:
        value = json.loads(text)
    except RecursionError:
        raise NESTING.error(subject) from None
    if text.count(b"[") + text.count(b"{") > NESTING.most:
        check_nesting([value], subject)
    return value


def check_count(claimed: Any, actual: int, what: str) -> None:
    """Raise ValueError if a count in a header is not that of the arrays beside it."""
    if claimed != actual:
        raise ValueError(f"it claims {claimed!r:.40} {what}, and holds {actual:,}")
