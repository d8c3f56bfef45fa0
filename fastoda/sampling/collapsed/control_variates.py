"""Turn what the collapsed moves tally into PIPs of low variance.

At equilibrium each move's expected change of γ averages zero, so any linear function of those
changes can be added to the average of γ. If the changes are about linear in γ, the function
that cancels the most error is Σ K⁻¹, where Σ is the covariance of γ and K is half the covariance
of one iteration's jumps. For independent predictors this is plain Rao-Blackwellisation; for
correlated ones it also cancels the slow drift of weight between rivals.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ...compiler import Indices, Matrix, Vector
from ...kernels.collapsed.tally import BLOCK_CHANCE, BLOCK_VISITS, CHANCE, INFLOW, INSIDE
from ..record import Record
from . import tuning


class Moments:
    """Σ and the parts of K for the leading predictors, times `count`, from a pooled `Tally`."""

    def __init__(
        self, together: Matrix, exchange: Matrix, flip_variance: Vector, *, count: int
    ) -> None:
        self.size = size = len(together)
        included = together.diagonal()
        # Below the diagonal, only the vectors that cross it were counted.
        self.covariance: Matrix = np.maximum(together, together.T) - np.outer(
            included, included / count
        )
        self.covariance.flat[:: size + 1] += tuning.PRIOR_COUNT
        self.flips: Vector = tuning.FLIP_SPEED * (flip_variance[:size] + tuning.PRIOR_COUNT)
        jumps = exchange[:, : size + 1]
        jumps = -0.5 * (jumps + jumps.T)
        jumps.flat[:: size + 2] -= jumps.sum(axis=1)
        self.swaps: Matrix = jumps[:size, :size]

    def set_apart(self, positions: Indices) -> None:
        """Give plain Rao-Blackwellisation to those of these predictors that mix by jumps alone.

        K knows nothing of jumps, so it would magnify their rare flips until a short run is biased.
        """
        positions = positions[(positions >= 0) & (positions < self.size)]
        local = (self.flips + self.swaps.diagonal())[positions]
        slow = positions[self.covariance.diagonal()[positions] > tuning.JUMPS_ALONE * local]
        self.covariance[slow], self.covariance[:, slow] = 0.0, 0.0
        self.covariance[slow, slow] = self.flips[slow] / tuning.FLIP_SPEED

    def coefficients(self) -> Matrix:
        """Return K⁻¹Σ."""
        jumps = self.swaps + np.diag(self.flips)
        return np.asarray(scipy.linalg.lapack.dposv(jumps, self.covariance)[1])

    def predicted_variance(self, swap_factors: Vector, sets: Indices) -> Vector:
        """Predict the summed variance of the PIPs, up to a constant, at other rates of swaps.

        `sets` labels the core. Those with one label are copies, whose estimates are pooled.
        """
        sets = sets[: self.size]
        same, own = sets[:, None] == sets, slice(len(sets))
        variance, swaps = (
            np.einsum("ij,ij->i", same, each[own, own]) for each in (self.covariance, self.swaps)
        )
        variance, counts = same @ variance, same.sum(axis=1)
        rates = same @ self.flips[own] + np.outer(swap_factors, same @ swaps)
        return np.asarray((0.5 + 2 * variance / rates) @ (variance / counts**2))


def core_sums(
    batches: NDArray[np.float64], width: int, halves: list[Moments]
) -> NDArray[np.float64]:
    """Combine the three tallies of each of the core in each batch into one estimate of its sum.

    `halves` is empty, or the moments of the even and of the odd chains. Each half is corrected by
    the other's, since its own would bias a short run. The theory suits slow directions, and adds
    noise in fast ones, so the corrections with and without the swaps get the two weights, common
    to all predictors, that leave the least variance.
    """
    combined = batches[..., :width].copy()
    if not halves:
        return combined
    size = halves[0].size
    chance, inside, inflow = (
        batches[..., part * width : part * width + size] for part in (CHANCE, INSIDE, INFLOW)
    )
    drift, series = chance - inside, np.empty((3, *chance.shape))
    for half, moments in enumerate(reversed(halves)):
        own = tuning.FLIP_SPEED * drift[half::2]
        series[0, half::2] = (own / moments.flips) @ moments.covariance
        series[1, half::2] = (own + inflow[half::2]) @ moments.coefficients()
    series[:2] -= drift
    series[2] = chance
    full = series[:, :, :-1].reshape(3, -1, size)  # the last batch of each chain is not full
    full = (full - full.mean(axis=1, keepdims=True)).reshape(3, -1)
    products = full @ full.T
    ridge = 1e-3 * np.trace(products) + 1e-300
    weights = np.linalg.solve(products[:2, :2] + ridge * np.eye(2), -products[:2, 2])
    combined[..., :size] += weights[0] * series[0] + weights[1] * series[1]
    return combined


def blend_block_estimates(sums: NDArray[np.float64], record: Record) -> None:
    """Mix into `sums` the block move's own estimates, each by the weight of least variance.

    They average over every explanation within a block, which no estimate from single moves can.
    """
    (chains, batches, width), length = sums.shape, record.traces[0].batch_length
    chance, visits = (
        record.batches[:, :batches, part * width : (part + 1) * width]
        for part in (BLOCK_CHANCE, BLOCK_VISITS)
    )
    counts = visits.sum(axis=(0, 1))
    chosen = np.flatnonzero(counts >= tuning.LEAST_BLOCK_VISITS)
    if not chosen.size or batches < 5:
        return
    chance, visits, counts = chance[..., chosen], visits[..., chosen], counts[chosen]
    lengths = np.append(np.full(batches - 1, length), record.iterations % length)[:, None]
    # The mean over visits, as sums over iterations: a batch's number of visits must add no noise.
    mean = chance.sum(axis=(0, 1)) / counts
    own = mean * lengths + (chance - mean * visits) * (chains * record.iterations / counts)
    plain = sums[..., chosen]
    gap, base = (part[:, :-1] - part[:, :-1].mean(axis=(0, 1)) for part in (own - plain, plain))
    weight = -(gap * base).sum(axis=(0, 1)) / (np.square(gap).sum(axis=(0, 1)) + 1e-300)
    sums[..., chosen] = plain + weight.clip(0, 1) * (own - plain)
