"""Find the predictors outside the core that would hold a chain in some of a stage's draws."""

import math

import numpy as np

from ...compiler import LANES, Indices, Vector, Vector32, empty, zeros
from ...kernels.collapsed.survey import Survey, survey_additions
from ...kernels.model.subset import new_subset
from ...problem.problem import Problem
from ...runtime.workers import in_parallel
from ..record import Record
from . import tuning
from .working_set import WorkingSetPlan

_TASKS = 4


def surveyed_pips(problem: Problem, record: Record, plan: WorkingSetPlan, budget: float) -> Vector:
    """Return rough PIPs for them in a linear model, from as many draws as this much work allows."""
    count, sizes = problem.predictors, record.sizes().ravel()
    size = float(sizes.mean())
    affordable = budget / (count * (0.5 + 0.3 * size + 0.03 * size**2))
    if affordable < tuning.LEAST_SURVEYED or not plan.invited:
        return np.zeros(count)
    chosen = np.arange(0, len(sizes), math.ceil(len(sizes) / affordable))
    columns, stops, most = record.kept_coefficients()[0], sizes.cumsum(), int(sizes.max()) + 1
    precision, in_core = problem.slab.typical_precision(), (plan.position >= 0).astype(np.float32)
    base = (problem.inclusion.log_odds + problem.slab.log_factor(precision)).astype(np.float32)
    cross = problem.unit_cross()

    def holds_in(draws: Indices) -> Vector32:
        survey = Survey(
            columns=columns,
            starts=stops[draws] - sizes[draws],
            stops=stops[draws],
            row_addresses=plan.for_kernels.row_addresses,
            cross=cross,
            precision=precision,
            base=base,
            in_core=in_core,
            size_log_odds=problem.inclusion.size_log_odds,
            marginal=problem.marginal,
            holds=zeros(count, np.float32),
            subset=new_subset(most),
            tile=empty((most, LANES)),
            inside=zeros(count, np.float32),
            listed=np.empty(count // LANES + 1, np.int64),
            odds=empty((count // LANES + 1, LANES), np.float32),
        )
        survey_additions(survey)
        return survey.holds

    holds = np.sum(in_parallel(holds_in, np.array_split(chosen, _TASKS)), axis=0, dtype=np.float64)
    pips = holds * (1 - in_core) * (tuning.PIP_PER_HOLD / len(chosen))
    return np.asarray(np.minimum(pips, tuning.MOST_SURVEYED_PIP))
