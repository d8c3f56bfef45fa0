"""What the driver asks of a sampler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler import Indices, Vector
from .checkpoint import Saved, State
from .intervals import NOT_JUDGED, Steadiness
from .record import Keep, Record, require_room

MOST_KEPT = 1000


@dataclass(frozen=True)
class Estimate:
    """What one stage's iterations say."""

    record: Record
    pip: Vector
    pip_mcse: Vector
    r_hat: float  # the worst among a few scalars that track the whole state
    doubt: str | None = None  # a reason for distrust that the errors do not show
    missed: Indices | None = None  # a mode that the audit found, and the chains had not
    searched: str = ""  # what the audit looked at
    extra: Any = None  # whatever else the sampler's result needs
    intervals: Steadiness = NOT_JUDGED  # until a run to `tol` has its PIPs

    @property
    def largest_error(self) -> float:
        """The largest Monte Carlo standard error of a PIP."""
        return float(self.pip_mcse.max())

    @property
    def lag(self) -> float:
        """About the longest autocorrelation time of a PIP. The worst alone would be too noisy."""
        worst = np.partition(self.pip_mcse, -min(3, len(self.pip)))[-3:]
        return float(4 * np.square(worst).mean() * self.record.iterations * len(self.record.traces))

    @property
    def variance(self) -> float:
        """The largest squared error times the iterations, which a longer run leaves alone."""
        return self.largest_error**2 * self.record.iterations


class Sampler(ABC):
    """A set of chains. All randomness is in their state, so chunking never changes a result."""

    method: str
    chains: int
    size: float  # about how many coefficients a draw has
    record: Record
    forced: Indices | None = None  # the predictors that are always in, if it is a regression
    tunes = False  # whether `adapt` does anything
    first_stage = 64  # iterations of the first warm-up stage
    warmup_kept = 64  # draws in each chain of a warm-up stage: enough for a rough R-hat
    most_kept = MOST_KEPT  # in each chain of a run to `tol`, unless intervals need more; even
    advice = "Run for longer with resume, or accept a larger tol."

    @abstractmethod
    def restart(self, keep: Keep) -> None:
        """Give the chains a new, empty `record`."""

    @abstractmethod
    def advance(self, chain: int, iterations: int) -> None:
        """Run one chain for up to this many iterations. Each chain has one caller at a time."""

    @abstractmethod
    def estimate(self, *, warming: bool = False) -> Estimate:
        """Summarise `record`; in warm-up, without refinements that cost time."""

    @abstractmethod
    def work(self) -> float:
        """Count the work done by all chains so far, in units of roughly a nanosecond."""

    @abstractmethod
    def checkpoint(self) -> State:
        """Return the tuning and each chain's state."""

    @abstractmethod
    def restore(self, saved: Saved, keep: Keep) -> None:
        """Take up a checkpoint, with a new, empty `record`."""

    def scrutinise(self, estimate: Estimate) -> Estimate:
        """Apply any slower checks to an estimate that may be the run's last."""
        return estimate

    def audit(self, estimate: Estimate) -> Estimate:
        """Look for modes that the chains have missed, without changing their state."""
        return estimate

    def complete(self, estimate: Estimate) -> Estimate:
        """Estimate the PIPs that the run itself says nothing of."""
        return estimate

    @property
    def news(self) -> str:
        """The predictors for whose sake `adapt` last moved a chain to a better mode, if any."""
        return ""

    def check_room(self, draws: int) -> None:
        """Refuse, before warm-up, a number of draws in each chain that cannot fit in memory."""
        require_room(self.chains * draws, self.size)

    def adapt(self, estimate: Estimate, expected: float) -> bool | None:  # noqa: B027
        """Tune for a run of about `expected` iterations. True if new moves need a warm-up too."""

    @property
    def least_iterations(self) -> int:
        """Iterations in each chain before a run to `tol` may stop."""
        return 128

    @property
    def unsettled(self) -> bool:
        """Whether the last `adapt` found that the chains are still on their way."""
        return False

    @property
    def gains_from_warmup(self) -> bool:
        """Whether a longer warm-up would tune the sampler better."""
        return False


def scalar_r_hat(record: Record) -> float:
    """Return the worst split R-hat among the model size and a record's scalars.

    Stopping needs this many times in a run that may last a millisecond, so it is not worth the
    seconds that importing ArviZ takes.
    """
    scalars = record.named_scalars()
    scalars.pop("inclusion", None)  # π has too heavy a tail to judge, and only follows the size
    judged = [values if name == "intercept" else np.log(values) for name, values in scalars.items()]
    series = np.stack([record.sizes(), *judged])
    half = series.shape[2] // 2
    if half < 8:
        return 1.0  # too few to tell; the errors, which use every iteration, must do
    halves = (series[..., : 2 * half] - series[:, :1, :1]).reshape(len(series), -1, half)
    means = halves.mean(axis=2)
    within = np.einsum("sij,sij->s", halves, halves) / (half * means.shape[1]) - (means**2).mean(
        axis=1
    )
    between = means.var(axis=1, ddof=1)
    return float(np.sqrt(1 + between / within.clip(1e-300)).max())
