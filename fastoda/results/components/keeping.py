"""Turn what the chains recorded of a variance component into what a fit keeps."""

from collections.abc import Callable

import numpy as np

from ...compiler import Matrix
from ...likelihoods.components.component import Clusters
from ...likelihoods.components.mixed import RATIO, MixedLikelihood
from ...problem.problem import Problem
from ...sampling.record import Record
from .background import fitted_products
from .clusters import ClusterEffects
from .drawn_background import RelatedEffects, marker_effects
from .effects import Effects, recorded_effects


def _effect_sds(likelihood: MixedLikelihood, scalars: dict[str, Matrix]) -> Matrix:
    return np.asarray(np.sqrt(scalars[RATIO] * likelihood.unit * scalars.get("sigma2", 1.0)))


def with_component_draws(
    problem: Problem, scalars: dict[str, Matrix], y_unit: float
) -> dict[str, Matrix]:
    """Replace any h among the sampler's scalars by what users are given."""
    if not isinstance(likelihood := problem.likelihood, MixedLikelihood):
        return scalars
    others = {name: values for name, values in scalars.items() if name != RATIO}
    if isinstance(likelihood.component, Clusters):
        return others | {"cluster_sd": y_unit * _effect_sds(likelihood, scalars)}
    return others | {"background_share": scalars[RATIO] / (1 + scalars[RATIO])}


def kept_effects(
    problem: Problem,
    record: Record,
    y_unit: float,
    kinship: bool,
    generator: Callable[[int], np.random.Generator],
) -> Effects | None:
    """Gather the effects of any component that the general sampler drew."""
    if not isinstance(likelihood := problem.likelihood, MixedLikelihood):
        return None
    effects = mean, drawn, chosen = recorded_effects(record)
    sds, design = _effect_sds(likelihood, record.named_scalars()).ravel()[chosen], problem.design
    own = y_unit * mean, drawn, y_unit, chosen, y_unit * sds
    if isinstance(likelihood.component, Clusters):
        return ClusterEffects(likelihood.component.labels, *own)
    if not kinship:
        return marker_effects(design.given, effects, sds, y_unit, generator(1))
    shares = design.source.weights / design.source.total_weight
    return RelatedEffects(*own, shares, fitted_products(design.given), design.given.row_names())
