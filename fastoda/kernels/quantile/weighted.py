"""The collapsed moves for a regression whose weights change at every iteration."""

import numpy as np

from ...compiler import LANES, Matrix, Struct, Vector, filled, kernel, load, store, total
from ..collapsed.candidates import Candidates, fill_gram_row


class Weighted(Struct):
    """Dense candidates under one chain's weights, with any intercept integrated out."""

    by_column: Matrix  # a padded row for each candidate; shared by all chains
    by_row: Matrix  # its transpose
    intercept: bool
    weights: Vector
    response: Vector
    total_weight: float
    response_mean: float  # weighted, as are the next; zero without an intercept
    means: Vector
    product: Vector  # work space of length n


@kernel
def reweigh(data: Weighted, candidates: Candidates, count: int) -> None:
    """Set the first `count` candidates' G_jj and b_j from the weights and response."""
    weights, response, product = data.weights, data.response, data.product
    sums = moments = filled(0.0, np.float64, LANES)
    for at in range(0, weights.shape[0], LANES):
        sums += load(weights, at, LANES)
        moments += load(weights, at, LANES) * load(response, at, LANES)
    data.total_weight = total(sums)
    data.response_mean = total(moments) / data.total_weight if data.intercept else 0.0
    for at in range(0, weights.shape[0], LANES):
        store(product, at, load(response, at, LANES) - data.response_mean)
    for position in range(count):
        column = data.by_column[position]
        sums = squares = cross = filled(0.0, np.float64, LANES)
        for at in range(0, weights.shape[0], LANES):
            values = load(column, at, LANES)
            weighted = values * load(weights, at, LANES)
            sums += weighted
            squares += weighted * values
            cross += weighted * load(product, at, LANES)
        data.means[position] = mean = total(sums) / data.total_weight if data.intercept else 0.0
        candidates.diagonal[position] = total(squares) - mean * mean * data.total_weight
        candidates.cross[position] = total(cross)


@kernel
def _weighted_row(data: Weighted, candidates: Candidates, position: int, out: Vector) -> None:
    column, mean, product = data.by_column[position], data.means[position], data.product
    for at in range(0, product.shape[0], LANES):
        store(product, at, (mean - load(column, at, LANES)) * load(data.weights, at, LANES))
    # Four running sums, as a narrow tile alone would wait on each addition.
    for at in range(0, candidates.width, LANES):
        first = second = third = fourth = filled(0.0, np.float64, LANES)
        for row in range(0, product.shape[0], 4):
            first -= product[row] * load(data.by_row, (row, at), LANES)
            second -= product[row + 1] * load(data.by_row, (row + 1, at), LANES)
            third -= product[row + 2] * load(data.by_row, (row + 2, at), LANES)
            fourth -= product[row + 3] * load(data.by_row, (row + 3, at), LANES)
        store(out, at, (first + second) + (third + fourth))


@fill_gram_row.register(Weighted)
def _gram_row(source: Weighted, candidates: Candidates, position: int, out: Vector) -> None:
    _weighted_row(source, candidates, position, out)
