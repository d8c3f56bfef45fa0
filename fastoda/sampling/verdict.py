"""Say whether an estimate can be trusted."""

from .sampler import Estimate

LARGEST_R_HAT = 1.05  # the usual limit for a few summaries of long chains
_LEAST_TRUSTED_ITERATIONS = 50  # fewer give too few batches to estimate errors from


def fault_of(estimate: Estimate, tol: float) -> str | None:
    """Return the first reason for distrust, if there is one."""
    if estimate.doubt:
        return estimate.doubt
    if not estimate.largest_error < tol:
        more = max(min(estimate.largest_error / tol, 1e9) ** 2, 1.1)
        return (
            f"the largest Monte Carlo error of a PIP is {estimate.largest_error:.3g}, and "
            f"tol={tol:g} needs a run about {more:,.{int(more < 10)}f} times as long"
        )
    if estimate.record.iterations < _LEAST_TRUSTED_ITERATIONS:
        return f"{estimate.record.iterations} iterations are too few to judge it by"
    if not estimate.r_hat < LARGEST_R_HAT:
        return f"the chains disagree or are drifting (R-hat {estimate.r_hat:.3g})"
    if (ends := estimate.intervals).shortfall > 1:
        return (
            f"the end of a 95% interval has a Monte Carlo error of {ends.error:.2g} posterior SDs, "
            f"and needs a run about {max(ends.shortfall, 1.1):,.1f} times as long"
        )
    return None
