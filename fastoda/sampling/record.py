"""The traces of all chains over one stage of a run, and the estimates that they give."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import LANES, Indices, Vector, padded, zeros
from ..kernels.output.batch_means import batch_errors
from ..kernels.output.trace import Trace
from ..runtime.memory import require_memory
from ..storage.packed import pack
from .checkpoint import Saved, State

_SHORT_STAGE = 2**9  # batches start short and merge, so a run stopped early still has errors
_BATCH_BYTES = 2**24  # for each chain; very wide problems make do with fewer batches
_EFFECT_ITEMS = 2**12  # of all chains, on average for each draw that they keep


class Keep(NamedTuple):
    """Which draws a stage keeps. Past `most` in a chain (then even), half of them are dropped."""

    most: int
    thin: int
    iterations: int  # the least that the stage will run; it only saves merging batches early on


class Contents(NamedTuple):
    """What a record holds, by the names that a checkpoint uses, and where kernels put it."""

    batched: dict[str, slice | Indices]  # sums that need a Monte Carlo error
    totalled: dict[str, slice]  # sums that need only a mean; negative places count from the end
    scalars: tuple[str, ...]  # kept with each draw
    terms: int  # the coefficients that a draw can have
    effects: int = 0  # of a variance component


def _width(places: Iterable[slice | Indices]) -> int:
    """Return the least length that has all these places."""
    ends, last = [1], 0
    for place in places:
        if not isinstance(place, slice):
            ends.append(int(place.max()) + 1)
        elif place.start < 0:
            last = max(last, -place.start)
        else:
            ends.append(place.stop)
    return padded(max(ends)) + padded(last)  # kernels add whole vectors to the first part


class Record:
    """A `Trace` for each chain. Chains are always read at equal lengths."""

    def __init__(self, chains: int, keep: Keep, contents: Contents, size: float) -> None:
        """Allocate for draws of about `size` terms."""
        require_room(chains * keep.most, size)
        self.chains = chains  # that draws are reported in; independent ones may share one trace
        self.contents, width = contents, _width(contents.batched.values())
        batches = (
            8 if 16 * 8 * width > 4 * _BATCH_BYTES else 16 if 32 * 8 * width > _BATCH_BYTES else 32
        )
        self.batches: NDArray[np.float64] = zeros((chains, batches, width))
        self.totals: NDArray[np.float64] = zeros((chains, _width(contents.totalled.values())))
        self.traces = [
            Trace(
                batches=self.batches[chain],
                batch_length=2 ** (min(keep.iterations, _SHORT_STAGE) // batches).bit_length(),
                totals=self.totals[chain],
                thin=keep.thin,
                scalars=np.empty((keep.most, len(contents.scalars))),
                starts=np.zeros(keep.most + 1, np.int64),
                columns=np.empty(0, np.int32),
                values=np.empty(0),
            )
            for chain in range(chains)
        ]
        self._joined: tuple[int, NDArray[np.int32], Vector] | None = None
        self._joined_effects: tuple[int, NDArray[np.float32]] | None = None
        # How many draws are to be kept must not matter, or a resumed run would differ.
        self.effect_stride = 2 ** (chains * contents.effects // _EFFECT_ITEMS).bit_length()
        for trace in self.traces if contents.effects else ():
            trace.effect_stride = self.effect_stride
            trace.effect_totals = zeros(padded(contents.effects))
            trace.effects = np.zeros((0, contents.effects), np.float32)
        self._make_room_for_effects()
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

    def _make_room_for_effects(self) -> None:
        rows = -(-len(self.traces[0].scalars) // self.effect_stride)
        require_memory(
            12 * len(self.traces) * rows * self.contents.effects,
            f"Keeping {rows:,} draws of {self.contents.effects:,} random effects in each chain",
            "Ask for fewer draws and raise thin: estimates use every iteration regardless.",
        )
        for trace in self.traces if self.contents.effects else ():
            trace.effects = np.pad(trace.effects, ((0, rows - len(trace.effects)), (0, 0)))

    def kept_effects(self) -> NDArray[np.float32]:
        """Return a component's effects as (chain, draw, effect), once in `effect_stride` draws."""
        if self._joined_effects is None or self._joined_effects[0] != self.iterations:
            rows = -(-self.traces[0].kept // self.effect_stride)
            kept = np.array([trace.effects[:rows] for trace in self.traces])
            self._joined_effects = self.iterations, kept
        return self._joined_effects[1]

    def effect_sums(self) -> NDArray[np.float64]:
        """Return each chain's sums of those effects, over all iterations."""
        return np.array([trace.effect_totals[: self.contents.effects] for trace in self.traces])

    def keep_up_to(self, most: int) -> None:
        """Raise the number of draws that a chain keeps before half are dropped, to an even one."""
        if (more := most - len(self.traces[0].scalars)) > 0:
            require_room(len(self.traces) * most, float(self.sizes().mean()))
            for trace in self.traces:
                trace.scalars = np.pad(trace.scalars, ((0, more), (0, 0)))
                trace.starts = np.pad(trace.starts, (0, more))
            self._make_room_for_effects()

    def checkpoint(self) -> State:
        """Return all that the traces hold. The result's draws share its largest arrays."""
        first, (columns, values) = self.traces[0], self.kept_coefficients()
        used, (batched, totalled, *_) = self.batches[:, : first.batch + 1], self.contents
        return {
            "iterations": first.iterations,  # these three are the same in every chain
            "batch_length": first.batch_length,
            "thin": first.thin,
            "batch_sums": {name: pack(used[..., place]) for name, place in batched.items()},
            "sums": {name: pack(self.totals[:, place]) for name, place in totalled.items()},
            "scalars": self.named_scalars(),
            "sizes": self.sizes(),
            "columns": columns,
            "values": values,
        } | (
            {"effects": self.kept_effects(), "effect_sums": self.effect_sums()}
            if self.contents.effects
            else {}
        )

    def restore(self, saved: Saved) -> None:
        """Fill an empty record from a checkpoint."""
        iterations, thin = saved.count("iterations"), saved.count("thin", 1)
        length = self._restore_sums(saved, iterations)
        kept, chains, terms = -(-iterations // thin), len(self.traces), self.contents.terms
        saved.require(kept <= len(self.traces[0].scalars), "iterations")
        sizes = saved.counts("sizes", chains, kept, most=terms)
        columns = saved.counts("columns", int(sizes.sum()), most=terms - 1)
        values, start = saved.array("values", len(columns)), 0
        scalars = [
            saved.part("scalars").array(name, chains, kept) for name in self.contents.scalars
        ]
        for trace, own_sizes, own_scalars in zip(
            self.traces, sizes, np.stack(scalars, 2), strict=True
        ):
            count = int(own_sizes.sum())
            make_room(trace, count)
            trace.columns[:count] = columns[start : start + count]
            trace.values[:count] = values[start : start + count]
            trace.starts[1 : kept + 1], trace.scalars[:kept] = own_sizes.cumsum(), own_scalars
            trace.iterations, trace.batch, trace.batch_length = (
                iterations,
                iterations // length,
                length,
            )
            trace.thin, trace.kept, trace.next_draw = thin, kept, kept * thin
            start += count
        if width := self.contents.effects:
            effects = saved.array("effects", chains, -(-kept // self.effect_stride), width)
            sums = saved.array("effect_sums", chains, width)
            for trace, own, own_sums in zip(self.traces, effects, sums, strict=True):
                trace.effects[: len(own)], trace.effect_totals[:width] = own, own_sums

    def _restore_sums(self, saved: Saved, iterations: int) -> int:
        """Fill the sums, merging batches if this record has fewer, and return their length."""
        (chains, capacity, _), length = self.batches.shape, saved.count("batch_length", 1)
        count = iterations // length + 1
        merged = 2 ** ((count - 1) // capacity).bit_length()
        for name, place in self.contents.batched.items():
            width = self.batches[0, 0, place].size
            sums = saved.part("batch_sums").array(name, chains, count, width)
            sums = np.add.reduceat(sums, np.arange(0, count, merged), axis=1)
            self.batches[:, : sums.shape[1], place] = sums
        for name, place in self.contents.totalled.items():
            self.totals[:, place] = saved.part("sums").array(name, *self.totals[:, place].shape)
        return length * merged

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

    def named_scalars(self) -> dict[str, NDArray[np.float64]]:
        """Return each kept scalar as (chain, draw)."""
        return {
            name: np.concatenate(
                [trace.scalars[: trace.kept, place] for trace in self.traces]
            ).reshape(self.chains, -1)
            for place, name in enumerate(self.contents.scalars)
        }

    def starts(self) -> Indices:
        """Return where each draw starts in `kept_coefficients`, and where the last one ends."""
        parts = [np.zeros(1, np.int64)]
        for trace in self.traces:
            parts.append(trace.starts[1 : trace.kept + 1] + parts[-1][-1:])
        return np.concatenate(parts)

    def sizes(self) -> NDArray[np.int64]:
        """Return the number of coefficients in each kept draw, as (chain, draw)."""
        starts = np.array([trace.starts[: trace.kept + 1] for trace in self.traces])
        return np.asarray(starts[:, 1:] - starts[:, :-1]).reshape(self.chains, -1)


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
