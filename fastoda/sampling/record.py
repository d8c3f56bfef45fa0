"""The traces of all chains over one stage of a run, and the estimates that they give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import LANES, Vector, padded, zeros
from ..kernels.output.batch_means import batch_errors
from ..kernels.output.trace import Trace
from ..runtime.memory import require_memory
from .checkpoint import State, fill_corner, pack, put_state, take_state

_COUNTS = ("iterations", "batch", "batch_length", "thin", "next_draw", "kept")
_SHORT_STAGE = 2**9  # batches start short and merge, so a run stopped early still has errors
_BATCH_BYTES = 2**24  # for each chain; very wide problems make do with fewer batches


class Keep(NamedTuple):
    """Which draws a stage keeps. Past `most` in a chain (then even), half of them are dropped."""

    most: int
    thin: int
    iterations: int  # the least that the stage will run; it only saves merging batches early on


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
        self._joined: tuple[int, NDArray[np.int32], Vector] | None = None
        for trace in self.traces:
            make_room(trace, int(min(keep.most, 1000) * size) + 256)

    @property
    def iterations(self) -> int:
        """How many iterations each chain has recorded."""
        return self.traces[0].iterations

    def kept_coefficients(self) -> tuple[NDArray[np.int32], Vector]:
        """Return the columns and values of all kept draws, chain after chain."""
        if self._joined is None or self._joined[0] != self.iterations:
            used = [(trace, trace.starts[trace.kept]) for trace in self.traces]
            self._joined = (
                self.iterations,
                np.concatenate([trace.columns[:count] for trace, count in used]),
                np.concatenate([trace.values[:count] for trace, count in used]),
            )
        return self._joined[1:]

    def checkpoint(self) -> State:
        """Return all that the traces hold. The result's draws share its largest arrays."""
        first, (columns, values) = self.traces[0], self.kept_coefficients()
        return {
            "counts": take_state(first, _COUNTS),  # the same in every chain
            "batches": pack(self.batches[:, : first.batch + 1]),
            "totals": pack(self.totals),
            "scalars": self.scalar_draws(),
            "sizes": self.sizes(),
            "columns": columns,
            "values": values,
        }

    def restore(self, state: State) -> None:
        """Fill an empty record from a checkpoint."""
        fill_corner(self.batches, state["batches"])
        fill_corner(self.totals, state["totals"])
        ends = state["sizes"].sum(axis=1).cumsum()[:-1]
        for trace, scalars, sizes, columns, values in zip(
            self.traces,
            state["scalars"],
            state["sizes"],
            np.split(state["columns"], ends),
            np.split(state["values"], ends),
            strict=True,
        ):
            make_room(trace, len(values))
            starts = np.cumsum(np.append(0, sizes))
            drawn = {"scalars": scalars, "starts": starts, "columns": columns, "values": values}
            put_state(trace, drawn | state["counts"])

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
