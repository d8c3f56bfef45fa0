"""Monte Carlo standard errors from the batch sums of several chains."""

import math

import numpy as np

from ...compiler import (
    LANES,
    Cube,
    Lanes,
    Matrix,
    Vector,
    entry,
    filled,
    inline,
    load,
    store,
    total,
    where,
)


@inline
def _lagged_products(work: Matrix, chains: int, batches: int, lag: int) -> Lanes:
    value = filled(0.0, np.float64, LANES)
    for chain in range(chains):
        for item in range(chain * batches, (chain + 1) * batches - lag):
            value += load(work, (item, 0), LANES) * load(work, (item + lag, 0), LANES)
    return value


@entry
def batch_errors(sums: Cube, batches: int, work: Matrix, out: Vector) -> None:
    """Set the error of the mean of sums[chain, :batches, quantity], for each quantity.

    Autocovariances about the mean of all chains are summed while their pairs stay positive
    (Geyer, 1992). Chains that disagree keep every lag positive, which gives the error that
    their disagreement implies.
    """
    chains, count = sums.shape[0], sums.shape[0] * batches
    for at in range(0, out.shape[0], LANES):
        mean = filled(0.0, np.float64, LANES)
        for chain in range(chains):
            for batch in range(batches):
                value = load(sums, (chain, batch, at), LANES)
                store(work, (chain * batches + batch, 0), value)
                mean += value
        mean = mean / count
        for item in range(count):
            store(work, (item, 0), load(work, (item, 0), LANES) - mean)
        independent = _lagged_products(work, chains, batches, 0)
        variance = independent + 2.0 * _lagged_products(work, chains, batches, 1)
        going, lag = filled(1.0, np.float64, LANES), 2
        while lag < batches and total(going) > 0.0:
            pair = _lagged_products(work, chains, batches, lag)
            pair += _lagged_products(work, chains, batches, lag + 1)
            going = where(pair > 0.0, going, 0.0)
            variance += 2.0 * going * pair
            lag += 2
        # Batches are seldom really antithetic, so a large negative correlation is noise.
        variance = where(variance > 0.75 * independent, variance, 0.75 * independent)
        # Estimating the mean uses up about one of the effectively independent batches.
        used = variance / (count * independent + 1e-300)
        store(out, at, variance / where(used < 0.67, 1.0 - used, 0.33))
    for quantity in range(out.shape[0]):
        out[quantity] = math.sqrt(out[quantity]) / count
