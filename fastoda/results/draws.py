"""The kept draws of all chains, stored sparsely."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Vector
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
    ordered = series.reshape(-1, series.shape[2]).T.copy()
    ordered.sort()  # with the interpolation below, this is np.quantile at a fifth of the cost
    places = (ordered.shape[1] - 1) * np.array([1 - level, 1 + level]) / 2
    below, above = (ordered[:, step(places).astype(int)] for step in (np.floor, np.ceil))
    return np.asarray((below + places % 1 * (above - below)).T)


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

    def __init__(self, record: Record, scale: Vector) -> None:
        sizes = record.sizes()
        self.shape: tuple[int, int] = sizes.shape
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.columns, self.values = record.kept_coefficients()
        self.scale = scale
        self.scalars: dict[str, NDArray[Any]] = {"size": sizes}

    def _check_loaded(self) -> None:
        """SciPy's sparse routines trust these indices."""
        starts, columns = self.starts, self.columns
        if not (
            starts.shape == (math.prod(self.shape) + 1,)
            and starts.dtype.kind == columns.dtype.kind == "i"
            and columns.shape == self.values.shape == (starts[-1],)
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

    def row_sums(self, multipliers: Vector) -> NDArray[np.float64]:
        """Return Σ_j multipliers[j] β_j for each draw, as (chain, draw)."""
        terms = np.append(self.values * (self.scale * multipliers).take(self.columns), 0.0)
        sums = np.add.reduceat(terms, self.starts[:-1]) * (np.diff(self.starts) > 0)
        return np.asarray(sums.reshape(self.shape))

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
        ends = [equal_tails(series, level) for _, series in self.blocks(columns)]
        return np.concatenate([np.empty((2, 0)), *ends], axis=1)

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
