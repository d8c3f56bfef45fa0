"""Add a background to a linear problem, new or resumed."""

from dataclasses import replace

from ..compiler import Matrix
from ..problem.background import BackgroundProblem
from ..problem.problem import Problem
from ..problem.spectrum import expect_spectrum
from ..sampling.checkpoint import Saved
from ..sampling.options import Settings
from ..sampling.regression import landscape_of
from ..search.pruning import crowded_modes


def with_background(
    plain: Problem, kinship: Matrix | None, settings: Settings
) -> tuple[BackgroundProblem, Settings]:
    """Search at h = 0 for the reference h, unless a checkpoint has it. Its draws depend on it."""
    expect_spectrum(plain.design, kinship)  # so that a refusal does not wait for the search
    resumption = settings.resumption
    saved = Saved(resumption and resumption.checkpoint).part("sampler")
    reference = saved.positive("reference") if saved.has("reference") else 0.0
    landscape, free = landscape_of(plain, plain.slab.form.typical_shared), plain.inclusion.free
    modes = crowded_modes(landscape, free[:0]) if len(free) > 1 else []
    problem = BackgroundProblem(plain, kinship, modes, reference)
    # A checkpoint with no reference had one from forward selection.
    if resumption and problem.from_modes and not reference:
        settings = replace(settings, resumption=resumption._replace(checkpoint=None))
    return problem, settings
