"""Decide which predictors are the core of the working set, and how often the rest are invited."""

import numpy as np

from ...compiler import Indices, Vector, padded
from ...kernels.collapsed.working_set import WorkingSet
from ...problem.inclusion import Inclusion
from ...problem.problem import Problem
from . import tuning

_LEAST_RIDGE = 1e-5  # λ_j that dwarfs the error of Gram rows from single-precision columns


class WorkingSetPlan:
    """A working set, and the Gram rows that it points to."""

    def __init__(
        self,
        problem: Problem,
        base: Vector,
        core: Indices,
        rough_pip: Vector,
    ) -> None:
        gram, inclusion, slab = problem.design.gram, problem.inclusion, problem.slab
        self.core = core
        self.free = core[: len(core) - len(inclusion.forced)]
        self.position = np.full(len(base), -1)
        self.position[core] = np.arange(len(core))
        self.core_width = padded(len(core))
        self.invited = 0.0  # predictors at a time, on average
        self.for_kernels = WorkingSet(
            core=core, positions=self.position, core_width=self.core_width, base=base
        )
        with_rows = core
        if gram.rounds:  # a row takes a pass over X, and only pays for a predictor that is often in
            likely = np.count_nonzero(rough_pip[self.free] > tuning.ROW_PIP)
            with_rows = np.append(inclusion.forced, self.free[: max(likely, tuning.LEAST_ROWS)])
            self.for_kernels.rounded = gram.rounded
        if not gram.keeps_whole and gram.source.bit_planes is not None:
            self.for_kernels.product = gram.source.bit_planes.pair_product
        # A sum of many columns is close to none of them, so only a ridge keeps its pivot large.
        exact = not slab.form.independent or slab.fixed.min() < _LEAST_RIDGE
        self.for_kernels.row_addresses, self._rows = gram.addresses(with_rows, exact=bool(exact))
        self.for_kernels.block = gram.block(core)
        if (outside := inclusion.free[self.position[inclusion.free] < 0]).size:
            rate = min(tuning.MOST_RATE, max(tuning.INVITED / len(outside), tuning.LEAST_RATE))
            self.for_kernels.outside = outside
            self.for_kernels.rate = rate
            self.for_kernels.base = base - np.log(rate) * (self.position < 0)
            self.invited = rate * len(outside)


def choose_core(inclusion: Inclusion, rough_pip: Vector, count: int) -> Indices:
    """Take the likeliest free predictors, best first, then the forced, to fill vectors."""
    free, forced = inclusion.free, inclusion.forced
    rough_pip = rough_pip.astype(np.float32)  # so that ties do not turn on how X is stored
    count = padded(count + len(forced)) - len(forced)
    if count < len(free):
        free = free[np.argpartition(-rough_pip[free], count)[:count]]
    return np.concatenate([free[np.argsort(-rough_pip[free], kind="stable")], forced])
