"""A large array in row order, whose passes are compiled: NumPy would make several for each."""

from typing import Any

import numpy as np

from ..compiler import (
    LANES,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    entry,
    inline,
    load,
    padded,
    store,
    where,
    zeros,
)
from ..runtime.workers import in_parallel
from .dense import DenseSource, Strided, read_strided, strided

_LEAST_ITEMS = 2**22  # that repay the compiling
_BAND = 512  # columns in a task, whose running sums stay in cache


class Band(Struct):
    """Some adjacent columns."""

    array: Strided  # their transpose, so that reading one of its columns gives a row
    rows: int
    weights: Vector  # by row
    centre: Vector  # by column, padded
    tile: Matrix  # LANES rows of work space


@inline
def _add(sums: Matrix, part: int, at: int, values: Any) -> None:
    store(sums, (part, at), load(sums, (part, at), LANES) + values)


@entry
def measure_band(band: Band, out: Matrix) -> None:
    """Update four rows: the weighted sums and squares about `centre`, and the least and most."""
    values = band.tile[0]
    for row in range(band.rows):
        read_strided(band.array, row, values)
        for at in range(0, band.array.rows, LANES):
            value = load(values, at, LANES)
            least, most = load(out, (2, at), LANES), load(out, (3, at), LANES)
            store(out, (2, at), where(value < least, value, least))
            store(out, (3, at), where(value > most, value, most))
            value -= load(band.centre, at, LANES)
            _add(out, 0, at, value * band.weights[row])
            _add(out, 1, at, (value * value) * band.weights[row])


@entry
def transpose_band(band: Band, scale: Vector, out: Matrix32) -> None:
    """Write each column to a row, less `centre`, and times its scale and the `weights`."""
    tile, weights = band.tile, band.weights
    for top in range(0, band.rows, LANES):
        height = LANES if top + LANES < band.rows else band.rows - top
        for row in range(height):
            read_strided(band.array, top + row, tile[row])
        for column in range(band.array.rows):
            centre, factor = band.centre[column], scale[column]
            for row in range(height):
                out[column, top + row] = (tile[row, column] - centre) * factor * weights[top + row]


class RowOrderSource(DenseSource):
    """Floating-point numbers, with those of a row side by side."""

    @staticmethod
    def accepts(stored: Any) -> bool:
        """Take large, wide arrays."""
        return (
            DenseSource.accepts(stored)
            and stored.dtype.kind == "f"
            and stored.size >= _LEAST_ITEMS
            and stored.shape[1] >= LANES
            and stored.strides[1] == stored.itemsize
        )

    def _bands(self) -> list[slice]:
        return [slice(start, start + _BAND) for start in range(0, self.predictors, _BAND)]

    def _band(self, some: slice, weights: Vector, centre: Vector) -> Band:
        return Band(
            array=strided(self.stored[:, some].T),
            rows=self.rows,
            weights=weights,
            centre=np.append(centre[some], np.zeros(LANES)),
            tile=zeros((LANES, _BAND + 8)),
        )

    def _sums_about(self, origin: Vector) -> Matrix:
        def measure(some: slice) -> Matrix:
            out: Matrix = zeros((4, _BAND))
            out[2], out[3] = np.inf, -np.inf
            measure_band(self._band(some, self.weights, origin), out)
            return out

        measured = np.hstack(in_parallel(measure, self._bands()))[:, : self.predictors]
        self.lowest, self.highest = measured[2:]
        return measured[:2]

    def transposed(self, dtype: type) -> Any:
        """Copy all the scaled columns, one to a padded row."""
        if dtype is not np.float32:
            return super().transposed(dtype)
        columns = zeros((self.predictors, padded(self.rows)), dtype)

        def copy(some: slice) -> None:
            band = self._band(some, self.root_weights, self.centre)
            transpose_band(band, self.scale[some], columns[some])

        in_parallel(copy, self._bands())
        return columns
