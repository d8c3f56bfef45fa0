"""What stands in for a fit's models and correlations, in a mixture of several fits."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from ...compiler import Indices, Matrix
from ...inputs.groups import places_among
from ..components.clusters import ClusterEffects
from ..draws import Draws
from ..evidence import Model
from ..gram_source import GramLookup
from ..model_space import VisitCounts

_SPARE_MODELS = 100  # of each fit, as the best on average need not be the best in any


class PooledModels(VisitCounts):
    """The mean of each fit's own estimates."""

    def __init__(self, draws: Draws, parts: list[VisitCounts]) -> None:
        super().__init__(draws)
        self._parts = parts

    def probability(self, model: Model) -> float:
        """Estimate one model's probability."""
        return float(np.mean([part.probability(model) for part in self._parts]))

    def top(self, count: int) -> list[tuple[Model, float]]:
        """List the most probable of the models that lead in any fit."""
        listed = [dict(part.top(count + _SPARE_MODELS)) for part in self._parts]
        found = dict.fromkeys((model for own in listed for model in own), 0.0)
        for part, own in zip(self._parts, listed, strict=True):
            for model in found:
                found[model] += (own.get(model) or part.probability(model)) / len(listed)
        return heapq.nlargest(count, found.items(), key=lambda item: item[1])


class PooledGram(NamedTuple):
    """The mean of the fits' correlations."""

    parts: list[GramLookup]

    def block(self, columns: Indices) -> Matrix:
        """Average over the fits that know each pair. A large saved one knows only some."""
        sums, counts = np.zeros((2, len(columns), len(columns)))
        for part in self.parts:
            known = np.arange(len(columns))
            if not part.covers(columns):
                known = known[[part.covers(each) for each in columns[:, None]]]
            sums[np.ix_(known, known)] += part.block(columns[known])
            counts[np.ix_(known, known)] += 1
        return np.asarray(sums / counts.clip(1))


def pooled_clusters(parts: list[ClusterEffects], taken: list[Indices]) -> ClusterEffects:
    """Join the effects in these kept draws of each fit, in the first one's order of clusters."""
    labels, means, drawn, sds = parts[0].labels, [], [], []
    for part, own in zip(parts, taken, strict=True):
        order, draws = places_among(labels, part.labels), part.chosen.searchsorted(own.ravel())
        means.append(part.mean[order])
        drawn.append(part.drawn[np.ix_(draws, order)] * np.float32(part.unit / parts[0].unit))
        sds.append(part.sds[draws])
    chosen = np.arange(sum(map(len, sds)))
    return ClusterEffects(
        labels, np.mean(means, axis=0), np.vstack(drawn), parts[0].unit, chosen, np.hstack(sds)
    )


class CodedRows(NamedTuple):
    """New rows, in the columns that each fit makes of them."""

    parts: list[Any]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.parts[0].shape
