"""Hard calls in a .pgen file, which pgenlib decodes when they are asked for."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..compiler import Indices, Matrix
from ..runtime.extras import require
from ..runtime.memory import require_memory
from ..sources.packed import HeldFile, PackedCalls, whole_file

_BLOCK_CALLS = 2**22  # decoded at once
# By the two low bits of a count, which are 3 for a gap.
_COUNTS = np.array([0.0, 1.0, 2.0, np.nan])
_BED_CODES = np.array([3, 2, 0, 1], np.uint8)


class PgenFile:
    """A file of a known shape. It is opened for each read, so threads and forks share nothing."""

    def __init__(self, path: str, samples: int, markers: int) -> None:
        self.path, self.samples, self.markers = path, samples, markers
        self._stamp = self._present_stamp()

    def _present_stamp(self) -> tuple[int, int]:
        status = os.stat(self.path)
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def opened(self, samples: Indices) -> Iterator[Any]:
        """Give a reader of some samples, which are in the file's order."""
        pgenlib = require("pgenlib", "Reading a .pgen file")
        if self._present_stamp() != self._stamp:
            raise InputError(f"{self.path!r} has changed since it was read. Call read_plink again.")
        try:
            with pgenlib.PgenReader(
                os.fsencode(self.path),
                raw_sample_ct=self.samples,
                sample_subset=samples.astype(np.uint32) if len(samples) < self.samples else None,
                # Only markers with two alleles are ever read, so the others' counts do not matter.
                allele_idx_offsets=np.arange(0, 2 * self.markers + 1, 2, dtype=np.uintp),
            ) as reader:
                yield reader
        except RuntimeError as error:
            raise InputError(
                f"{Path(self.path).name} is cut off or damaged. Copy it again. pgenlib says: "
                f"{str(error).strip()}"
            ) from None


@dataclass(frozen=True, eq=False)
class PgenCalls:
    """Some of a file's samples and markers, as a matrix of counts of the ALT allele."""

    file: PgenFile
    samples: Indices
    markers: Indices

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.samples), len(self.markers)

    def take_rows(self, rows: Any) -> "PgenCalls":
        """Return a view of some rows."""
        return replace(self, samples=self.samples[rows])

    def with_markers(self, markers: Indices) -> "PgenCalls":
        """Return a view of the markers at these places in the file."""
        return replace(self, markers=markers)

    def _blocks(self, samples: Indices) -> Iterator[tuple[Indices, NDArray[np.int8]]]:
        """Yield some columns at a time, and their calls, a marker to a row, with 3 for a gap."""
        if not (len(samples) and len(self.markers)):
            return
        order = np.argsort(self.markers)  # as a marker may be stored as changes to an earlier one
        step = _BLOCK_CALLS // len(samples) + 1
        with self.file.opened(samples) as reader:
            for first in range(0, len(order), step):
                columns = order[first : first + step]
                block = np.empty((len(columns), len(samples)), np.int8)
                reader.read_list(self.markers[columns].astype(np.uint32), block)
                block &= 3  # pgenlib gives -9 for a gap
                yield columns, block

    def __getitem__(self, index: tuple[Any, Any]) -> Matrix:
        part = PgenCalls(self.file, self.samples[index[0]], self.markers[index[1]])
        distinct, rows = np.unique(part.samples, return_inverse=True)
        counts = np.empty(part.shape[::-1])
        for columns, block in part._blocks(distinct):
            counts[columns] = _COUNTS[block.take(rows, axis=1)]
        return counts.T

    def packed(self) -> PackedCalls:
        """Hold these calls in memory as a .bed has them, for compiled code."""
        distinct, rows = np.unique(self.samples, return_inverse=True)
        stride = -(-len(distinct) // 4)
        require_memory(
            stride * len(self.markers),
            f"Holding {len(self.markers):,} markers of {Path(self.file.path).name}",
            "Take some markers first, or convert it with plink2 --make-bed: a .bed stays on disk.",
        )
        octets = np.zeros((len(self.markers), stride), np.uint8)
        for columns, block in self._blocks(distinct):
            codes = np.pad(_BED_CODES[block], [(0, 0), (0, -len(distinct) % 4)])
            octets[columns] = (
                codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
            )
        return whole_file(HeldFile(octets, len(distinct))).take_rows(rows)
