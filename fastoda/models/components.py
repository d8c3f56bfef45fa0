"""Add clusters or a background to a problem."""

import copy
from typing import Any

import numpy as np

from ..base.errors import InputError, warn
from ..compiler import Matrix
from ..inputs.prepare import Data
from ..likelihoods.components.component import Background, Clusters, Component
from ..likelihoods.components.latent import MixedLatent
from ..likelihoods.components.normal import MixedNormal
from ..problem.problem import Problem
from ..problem.spectrum import background_directions
from ..sampling.combinations import check_combination
from ..sampling.options import Settings
from .background import with_background

_ROUNDING = 1e-12  # of the range of y


def with_component(
    problem: Problem, data: Data, arguments: dict[str, Any], settings: Settings
) -> tuple[Problem, Settings]:
    """Check all that a call combines, and return the problem with any variance component."""
    background, clustered = arguments.get("background", False), "clusters" in data.by_row
    method = arguments.get("method", "auto")
    check_combination(problem, method, clusters=clustered, background=background is not False)
    if clustered:
        clusters = Clusters(data.by_row["clusters"].astype(np.int64), data.levels["clusters"])
        _check_clusters(problem, clusters)
        return _mixed(problem, clusters), settings
    if background is False:
        return problem, settings
    kinship = None if background is True else background
    if problem.likelihood.normal and not problem.grouped:  # which can keep its Gram matrix
        return with_background(problem, kinship, settings)
    return _mixed(problem, _background(problem, kinship)), settings


def _mixed(problem: Problem, component: Component) -> Problem:
    mixed, given = copy.copy(problem), problem.likelihood
    if given.normal:
        y = (problem.y - problem.y_mean) / problem.y_length
        mixed.likelihood = MixedNormal(given, component, y, problem.design.source.weights)
    else:
        mixed.likelihood = MixedLatent(given, component, problem.slab_unit**-2)
    return mixed


def _background(problem: Problem, kinship: Matrix | None) -> Background:
    design = problem.design.given
    values, vectors = background_directions(design, kinship)
    roots = np.where(design.source.weights > 0, design.source.root_weights, np.inf)
    return Background((vectors * np.sqrt(values)).T / roots, design.source.weights)


def _check_clusters(problem: Problem, clusters: Clusters) -> None:
    """Refuse clusters that leave no proper posterior, and warn of those that say little."""
    used, likelihood = problem.design.source.weights > 0, problem.likelihood
    codes, outcomes = clusters.codes[used], likelihood.outcomes()[used]
    sizes = np.bincount(codes)
    count = np.count_nonzero(sizes)
    if count < 2:
        raise InputError(
            "clusters has one label for all rows, so there is no variation between clusters to "
            "model. Check that it is the right column."
        )
    one_of_each = np.zeros((len(sizes), outcomes.shape[1]))
    one_of_each[codes] = outcomes
    differs = np.abs(outcomes - one_of_each[codes]) > _ROUNDING * np.ptp(outcomes, axis=0)
    varied = len(np.unique(codes[differs.any(axis=1)]))
    # Each cluster in which y varies holds back one cutpoint from growing with the effects.
    if likelihood.stretched and varied <= likelihood.stretched:
        raise InputError(
            f"y varies within only {varied} of the {count:,} clusters, which is too few to tell "
            "the cutpoints from the clusters' SD. Fit one row for each cluster instead."
        )
    if sizes.max() == 1:
        warn(
            "Every row is a cluster of its own, so the clusters' effects can hardly be told from "
            "noise. Check that clusters is the right column."
        )
    elif not varied:
        fault = "y is the same in all the rows of each cluster"
        remedy = "Fit one row for each cluster instead."
        if likelihood.continuous:
            raise InputError(f"{fault}, which leaves no noise to estimate. {remedy}")
        warn(f"{fault}, so the data set no upper bound on the clusters' SD. {remedy}")
