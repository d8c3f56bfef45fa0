"""The traces of all chains over one stage of a run, and the estimates that they give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.batch_means import batch_errors
from ..kernels.simd import LANES, padded
from ..kernels.struct import Vector, zeros
from ..kernels.trace import Trace
from ..memory import require_memory

_SHORT_STAGE = 2**9  # batches start short and merge, so a run stopped early still has errors
_BATCH_BYTES = 2**24  # for each chain; very wide problems make do with fewer batches


class Keep(NamedTuple):
    """Which draws a stage keeps. Past `most` in a chain (then even), half of them are dropped."""

    most: int
    thin: int
    iterations: int  # the least that the stage is expected to run


class Record:
    """A `Trace` for each chain. Chains are always read at equal lengths."""

    def __init__(
        self, chains: int, keep: Keep, *, batched: int, totalled: int, scalars: int, size: float
    ) -> None:
        """Allocate for `batched` and `totalled` quantities, and draws of about `size` terms."""
        require_room(chains * keep.most, size)
        width = padded(batched)
        batches = (
            8 if 16 * 8 * width > 4 * _BATCH_BYTES else 16 if 32 * 8 * width > _BATCH_BYTES else 32
        )
        self.batches: NDArray[np.float64] = zeros((chains, batches, width))
        self.totals: NDArray[np.float64] = zeros((chains, padded(totalled)))
        self.traces = [
            Trace(
                batches=self.batches[chain],
                batch_length=2 ** (min(keep.iterations, _SHORT_STAGE) // batches).bit_length(),
                totals=self.totals[chain],
                thin=keep.thin,
                scalars=np.empty((keep.most, scalars)),
                starts=np.zeros(keep.most + 1, np.int64),
                columns=np.empty(0, np.int32),
                values=np.empty(0),
            )
            for chain in range(chains)
        ]
        for trace in self.traces:
            make_room(trace, int(min(keep.most, 1000) * size) + 256)

    @property
    def iterations(self) -> int:
        """How many iterations each chain has recorded."""
        return self.traces[0].iterations

    def mean_totals(self) -> Vector:
        """Average the totalled quantities."""
        return np.asarray(self.totals.sum(axis=0) / (len(self.traces) * self.iterations))

    def mean_and_error(self, sums: NDArray[np.float64]) -> tuple[Vector, Vector]:
        """Average quantities laid out like `batches`, with Monte Carlo standard errors."""
        chains, full, length = len(self.traces), self.traces[0].batch, self.traces[0].batch_length
        mean = sums[:, : full + 1].sum(axis=(0, 1)) / (chains * self.iterations)
        error = np.full(sums.shape[2], 0.5)  # the most that a probability can be known to
        if chains * full >= 2:
            batch_errors(sums, full, np.empty((chains * full, LANES)), error)
            error *= (full / (length * self.iterations)) ** 0.5
        return mean, error

    def scalar_draws(self) -> NDArray[np.float64]:
        """Return the kept scalars as (chain, draw, scalar)."""
        return np.stack([trace.scalars[: trace.kept] for trace in self.traces])

    def named_scalars(self, names: tuple[str, ...]) -> dict[str, NDArray[np.float64]]:
        """Return each kept scalar as (chain, draw)."""
        return dict(zip(names, np.moveaxis(self.scalar_draws(), 2, 0).copy(), strict=True))

    def sizes(self) -> NDArray[np.int64]:
        """Return the number of coefficients in each kept draw, as (chain, draw)."""
        starts = np.stack([trace.starts[: trace.kept + 1] for trace in self.traces])
        return np.asarray(starts[:, 1:] - starts[:, :-1])


def require_room(draws: int, size: float) -> None:
    """Refuse to keep more draws than memory holds."""
    require_memory(
        draws * (80 + 36 * size),
        f"Keeping {draws:,} draws of about {size:,.0f} coefficients",
        "Ask for fewer draws and raise thin: estimates use every iteration regardless.",
    )


def make_room(trace: Trace, items: int) -> None:
    """Let a trace take this many more coefficients."""
    used = int(trace.starts[trace.kept])
    if used + items > len(trace.values):
        capacity = 2 * used + items
        columns, values = np.empty(capacity, np.int32), np.empty(capacity)
        columns[:used], values[:used] = trace.columns[:used], trace.values[:used]
        trace.columns, trace.values = columns, values
