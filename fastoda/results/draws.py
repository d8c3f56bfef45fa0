"""The kept draws of all chains, stored sparsely."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Vector
from ..kernels.output.sparse_draws import spread_draws, sum_draws
from ..runtime.extras import require
from ..runtime.memory import require_memory
from ..sampling.record import Record
from ..storage.layouts import stored

if TYPE_CHECKING:
    import xarray as xr
    from scipy.sparse import csc_array

_BLOCK_ITEMS = 2**22


def equal_tails(series: NDArray[np.float64], level: float) -> NDArray[np.float64]:
    """Return the two ends of the interval of each series[chain, draw, quantity]."""
    return _tails_of_rows(series.reshape(-1, series.shape[2]).T.copy(), level)


def _tails_of_rows(rows: NDArray[np.float64], level: float) -> NDArray[np.float64]:
    rows.sort()  # with the interpolation below, this is np.quantile at a fifth of the cost
    ends = np.empty((2, len(rows)))
    for end, share in zip(ends, (1 - level, 1 + level), strict=True):
        place = (rows.shape[1] - 1) * share / 2
        below, above = rows[:, math.floor(place)], rows[:, math.ceil(place)]
        end[:] = below + place % 1 * (above - below)
    return ends


def dataset(variables: dict[str, NDArray[Any]], coords: dict[str, Any]) -> "xr.Dataset":
    """Label draws for ArviZ. Their dimensions are chain, draw, and the first few of `coords`."""
    xr, dims = require("xarray", "to_xarray"), ("chain", "draw", *coords)
    chains, length = next(iter(variables.values())).shape[:2]
    return xr.Dataset(
        {
            # ArviZ's trace plot fails on booleans.
            name: (
                dims[: values.ndim],
                values.astype(np.int8 if name == "included" else values.dtype),
            )
            for name, values in variables.items()
        },
        {"chain": np.arange(chains), "draw": np.arange(length)}
        | {dim: (dim, labels) for dim, labels in coords.items()},
    )


@stored("shape starts columns values scale scalars")
class Draws:
    """Draw i, counting through the chains in turn, owns items starts[i] … starts[i + 1].

    An item's coefficient is its value times the `scale` of its column. The values stay as the
    sampler left them if its columns were the user's, so that its checkpoint can share them.
    """

    # A fit may set this. It must pickle, and hold nothing that the user can change.
    make_scalars: Callable[["Draws"], dict[str, NDArray[Any]]] | None = None

    def __init__(self, record: Record, scale: Vector) -> None:
        self.starts = record.starts()
        self.shape = record.chains, (len(self.starts) - 1) // record.chains
        self.columns, self.values = record.kept_coefficients()
        self.scale = scale

    @classmethod
    def joined(cls, parts: list["Draws"], chosen: list[Indices]) -> "Draws":
        """Put together some draws of each part, listed as (chain, draw) of one length."""
        from scipy.sparse import vstack

        pairs = [*zip(parts, chosen, strict=True)]
        matrix = vstack([part.matrix.tocsr()[own.ravel()] for part, own in pairs], format="csr")
        draws = cls.__new__(cls)
        draws.starts, draws.columns, draws.values = matrix.indptr, matrix.indices, matrix.data
        draws.shape = sum(map(len, chosen)), chosen[0].shape[1]
        draws.scale = np.ones(matrix.shape[1])
        draws.scalars = {
            name: np.vstack([part.scalars[name].ravel()[own] for part, own in pairs])
            for name in parts[0].scalars
            if all(name in part.scalars for part in parts)
        }
        return draws

    def take(self, chosen: Indices) -> "Draws":
        """Copy the coefficients of some draws, as one chain, without touching the others."""
        parts = [slice(self.starts[draw], self.starts[draw + 1]) for draw in chosen]
        draws = Draws.__new__(Draws)
        draws.starts = np.cumsum([0] + [part.stop - part.start for part in parts])
        draws.columns = np.concatenate([self.columns[part] for part in parts])
        draws.values = np.concatenate([self.values[part] for part in parts])
        draws.shape, draws.scale = (1, len(parts)), self.scale
        return draws

    @cached_property
    def scalars(self) -> dict[str, NDArray[Any]]:
        """The other quantities as (chain, draw), which most fits are never asked for."""
        return {"size": self.sizes()} | (self.make_scalars(self) if self.make_scalars else {})

    def sizes(self) -> Indices:
        """Return the number of predictors in each draw, as (chain, draw)."""
        return np.diff(self.starts).reshape(self.shape)

    def _check_loaded(self) -> None:
        """Kernels and SciPy's sparse routines trust these indices."""
        starts, columns = self.starts, self.columns
        if not (
            starts.shape == (math.prod(self.shape) + 1,)
            and starts.dtype.kind == columns.dtype.kind == "i"
            and columns.shape == self.values.shape == (starts[-1],)
            and all(each.shape == tuple(self.shape) for each in self.scalars.values())
            and starts[0] == 0 <= np.diff(starts).min()
            and ((columns >= 0) & (columns < len(self.scale))).all()
        ):
            raise ValueError("the draws' sizes and indices do not agree")

    @property
    def count(self) -> int:
        """The number of draws in all chains."""
        return len(self.starts) - 1

    @cached_property
    def matrix(self) -> "csc_array":
        """The coefficients, draws by predictors."""
        from scipy.sparse import csr_array

        values = self.values * self.scale.take(self.columns)
        return csr_array((values, self.columns, self.starts), (self.count, len(self.scale))).tocsc()

    def _for_kernels(self) -> tuple[Indices, NDArray[np.int32], Vector]:
        """Return the starts, columns and values, which may be read-only or of other types."""
        return (
            np.require(self.starts, np.int64, ["C", "W"]),
            np.require(self.columns, np.int32, ["C", "W"]),
            np.require(self.values, np.float64, ["C", "W"]),
        )

    def row_sums(self, multipliers: Vector) -> NDArray[np.float64]:
        """Return Σ_j multipliers[j] β_j for each draw, as (chain, draw)."""
        sums = np.empty(self.count)
        sum_draws(*self._for_kernels(), self.scale * multipliers, sums)
        return sums.reshape(self.shape)

    def dense(
        self, columns: Indices, *, indicators: bool = False, remedy: str = "Pick some with columns="
    ) -> NDArray[np.generic]:
        """Return coefficients or inclusion indicators as (chain, draw, predictor)."""
        require_memory(
            self.count * len(columns) * (1 if indicators else 8),
            f"A dense array of {self.count:,} draws of {len(columns):,} coefficients",
            f"{remedy}.",
        )
        chosen = self.matrix[:, columns]
        if indicators:
            chosen.data = np.ones(chosen.nnz, bool)
        return np.asarray(chosen.toarray(order="C").reshape(*self.shape, len(columns)))

    def blocks(self, columns: Indices) -> Iterator[tuple[Indices, NDArray[np.float64]]]:
        """Yield these predictors a few at a time, with their coefficients' dense draws."""
        step = max(1, _BLOCK_ITEMS // self.count)
        for start in range(0, len(columns), step):
            some = columns[start : start + step]
            yield some, np.asarray(self.dense(some), np.float64)

    def intervals(self, columns: Indices, level: float) -> NDArray[np.float64]:
        """Return the lower and the upper ends of these coefficients' intervals."""
        ends, step = np.empty((2, len(columns))), max(1, _BLOCK_ITEMS // self.count)
        for start in range(0, len(columns), step):
            some = columns[start : start + step]
            rows = np.full(len(self.scale), len(some))  # all other columns share a spare row
            rows[some] = np.arange(len(some))
            series = np.zeros((len(some) + 1, self.count))
            spread_draws(*self._for_kernels(), np.array(self.scale), rows, series)
            ends[:, start : start + step] = _tails_of_rows(series[:-1], level)[:, rows[some]]
        return ends

    def draws_with(self, column: int) -> NDArray[np.integer]:
        """List the draws that include a predictor."""
        matrix = self.matrix
        return np.asarray(matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]])

    def evenly_spaced(self, most: int) -> Indices:
        """List at most about this many draws."""
        return np.arange(0, self.count, -(-self.count // most))

    def models(self, draws: Indices) -> Iterator[tuple[int, ...]]:
        """Yield the sorted predictors of these draws."""
        for draw in draws:
            yield tuple(sorted(self.columns[self.starts[draw] : self.starts[draw + 1]].tolist()))
