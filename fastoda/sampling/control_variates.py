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

from ..kernels.struct import Matrix, Vector
from ..kernels.tally import Tally

# Metropolised flips move between one and two times as fast as the Gibbs flips that are tallied.
FLIP_SPEED = 2.0
# Pseudo-observations of independence. They leave a predictor that never moved at its plain estimate.
PRIOR_COUNT = 3.0


class Moments:
    """Σ and the parts of K for the leading residents, pooled over chains, times `count`."""

    def __init__(self, tallies: list[Tally], count: int) -> None:
        together = np.triu(sum(tally.together for tally in tallies))
        exchange = sum(tally.exchange for tally in tallies)
        self.size = size = len(together)
        included = together.diagonal()
        self.covariance: Matrix = together + together.T - np.outer(included, included / count)
        self.covariance.flat[:: size + 1] += PRIOR_COUNT - included
        self.flips: Vector = FLIP_SPEED * (sum(tally.flip_variance[:size] for tally in tallies) + PRIOR_COUNT)
        jumps = -0.5 * (exchange + exchange.T)
        jumps.flat[:: size + 2] -= jumps.sum(axis=1)
        self.swaps: Matrix = jumps[:size, :size]

    def solve(self, right: Matrix, swap_factor: float = 1.0) -> Matrix:
        """Return K⁻¹ right, were swaps `swap_factor` times as frequent."""
        jumps = swap_factor * self.swaps
        jumps.flat[:: self.size + 1] += self.flips
        return np.asarray(scipy.linalg.lapack.dposv(jumps, right, overwrite_a=True)[1])

    def slowness(self, swap_factor: float) -> float:
        """Predict the summed variance of the PIPs, up to a constant, at another rate of swaps."""
        return float(np.vdot(self.covariance, self.solve(self.covariance, swap_factor)))


def resident_sums(batches: NDArray[np.float64], width: int, moments: Moments | None) -> NDArray[np.float64]:
    """Combine the three tallies of each resident in each batch into one estimate of its sum.

    The theory suits slow directions, and adds noise in fast ones. So the corrections with and
    without the swaps get the two weights, common to all predictors, that leave the least variance.
    """
    chance, inside, inflow = (batches[..., part * width : (part + 1) * width] for part in range(3))
    combined = chance.copy()
    if moments is None:
        return combined
    size, shape = moments.size, batches.shape[:2]
    plain = chance[..., :size].reshape(-1, size)
    drift = plain - inside[..., :size].reshape(-1, size)
    with_swaps = moments.solve((FLIP_SPEED * drift + inflow[..., :size].reshape(-1, size)).T).T
    controls = np.stack([FLIP_SPEED * drift / moments.flips, with_swaps]) @ moments.covariance - drift
    # The last batch of each chain is not full.
    full = np.concatenate([controls, plain[None]]).reshape(3, *shape, size)[:, :, :-1].reshape(3, -1, size)
    full = (full - full.mean(axis=1, keepdims=True)).reshape(3, -1)
    products = full @ full.T
    ridge = 1e-3 * np.trace(products) + 1e-300
    weights = np.linalg.solve(products[:2, :2] + ridge * np.eye(2), -products[:2, 2])
    combined[..., :size] += np.tensordot(weights, controls, 1).reshape(*shape, size)
    return combined
