"""Proportional odds: P(y ≤ level l) = expit(c_l − η).

The sampler keeps its intercept. So a fixed weighted mean of the cutpoints is held at zero, and the
likelihood's parameters are the gaps between them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import (
    LANES,
    Indices,
    Indices32,
    Matrix,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    hook,
    inline,
    load,
    padded,
    store,
    zeros,
)
from ..kernels.model.response import Response
from ..kernels.numerics.elementary import log
from ..kernels.numerics.rounded import widened_total
from .likelihood import LEAST_CURVATURE, Expansion, Likelihood, padded_copy
from .ordinal_gaps import (
    FAR,
    HALF_RUN,
    Ladder,
    draw_gaps,
    factorise,
    find_gaps,
    place_cutpoints,
    tails,
)

_MANY_ROWS = 4096  # beyond which a trajectory of the gaps is much of an iteration's work


class Grades(Struct):
    """The data, and one chain's cutpoints for each row."""

    codes: Indices32
    offset: Vector  # or empty
    weights: Vector32  # padded with zeros
    weighted: bool
    totals: Vector  # of each level's weights
    anchor: Vector
    # What follows is that of these gaps, which are NaN at first.
    gaps: Vector
    gap_terms: float
    cutpoints: Vector
    ends: Vector32  # the cutpoints, between two that are infinite
    lower: Vector32  # by row
    upper: Vector32


@inline
def _follow(data: Grades, parameters: Vector) -> None:
    """Bring the rows' cutpoints up to date."""
    count, same = data.anchor.shape[0], True
    for place in range(count - 1):
        same = same and data.gaps[place] == parameters[place]
        data.gaps[place] = parameters[place]
    if same:
        return
    data.gap_terms = place_cutpoints(data.gaps, data.anchor, data.totals, data.cutpoints)
    codes, ends, lower, upper = data.codes, data.ends, data.lower, data.upper
    for place in range(count):
        ends[place + 1] = data.cutpoints[place]
    for row in range(codes.shape[0]):
        code = int(codes[row])
        lower[row] = ends[code]
        upper[row] = ends[code + 1]


@hook
def _expand(
    data: Grades, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Without weights, multiply the rows' chances, which spares a logarithm for each."""
    _follow(data, parameters)
    value, length = data.gap_terms, eta.shape[0]
    for top in range(0, length, HALF_RUN):
        losses = filled(0.0, np.float32, LANES)
        factors = filled(1.0, np.float32, LANES)
        stop = top + HALF_RUN if top + HALF_RUN < length else length
        for at in range(top, stop, LANES):
            wide = load(eta, at, LANES)
            if data.offset.shape[0]:
                wide += load(data.offset, at, LANES)
            fit, weights = convert(wide, np.float32), load(data.weights, at, LANES)
            below, above = fit - load(data.lower, at, LANES), load(data.upper, at, LANES) - fit
            under, over, loss, factor = tails(below, above)
            if data.weighted:
                losses += weights * (loss + log(factor))
            else:
                losses += loss
                factors = factors * factor
            store(slope, at, weights * (under - over))
            store(curvature, at, weights * (under * (1.0 - under) + over * (1.0 - over)))
        value -= widened_total(losses + log(factors))
    return value


@dataclass(frozen=True)
class Scores:
    """The numbers that stand for the levels in a y, from the lowest level up."""

    values: Vector

    def codes(self, y: Any) -> Indices:
        """Return the position of each one's level."""
        order = np.argsort(self.values)
        return np.asarray(order[np.searchsorted(self.values[order], y)])


def anchored(gaps: Any, anchor: Vector) -> Any:
    """Return the cutpoints with these gaps, along the last axis, whose weighted mean is zero."""
    cutpoints = np.concatenate([np.zeros((*gaps.shape[:-1], 1)), gaps.cumsum(axis=-1)], axis=-1)
    return cutpoints - (cutpoints @ anchor)[..., None]


def _with_ends(cutpoints: Any) -> Any:
    far = np.full((1, *cutpoints.shape[1:]), np.inf)
    return np.concatenate([-far, cutpoints, far])


class OrdinalLikelihood(Likelihood):
    """y holds the `scores` of its levels, each of which has some weight.

    In predictions the `cutpoints` are (cutpoint, draw).
    """

    name = "Ordinal regression"
    has_scale = False
    expands = True
    row_arguments = ("offset", "weights")
    ratio = "odds_ratio"

    def __init__(
        self, y: Vector, scores: Scores, offset: Vector | float = 0.0, weights: Vector | float = 1.0
    ) -> None:
        super().__init__(y, offset, weights)
        count = len(scores.values)
        self.stretched = count - 2
        self.parameter_names = tuple(f"gap_{place}" for place in range(count - 2))
        self.codes = scores.codes(y)
        totals = np.bincount(self.codes, self.weights, count).astype(np.float64)
        self._totals: Vector = totals
        below, above = totals.cumsum()[:-1], totals[::-1].cumsum()[-2::-1]
        self._marginal = np.log(below / above)  # the cutpoints with no predictor
        # With the cutpoints' information as weights, the gaps say little of the intercept.
        information = (totals[:-1] + totals[1:]) * below * above
        self.anchor: Vector = information / information.sum()
        self._by_level = self._sorted_rows()

    def _sorted_rows(self) -> dict[str, Any]:
        """Return the fields of a `Ladder` that all share."""
        sizes, rows = np.bincount(self.codes), len(self.y)
        starts = np.append(0, np.cumsum([padded(size) for size in sizes.tolist()]))
        places = np.empty(rows, np.int64)
        shifts = np.repeat(starts[:-1] - sizes.cumsum() + sizes, sizes)
        places[np.argsort(self.codes, kind="stable")] = np.arange(rows) + shifts
        weights = zeros(starts[-1], np.float32)
        weights[places] = self.weights
        return {
            "places": places,
            "starts": starts,
            "weights": weights,
            "weighted": bool((self.weights != 1).any()),
            "offset": padded_copy(self.offset, rows),
            "totals": self._totals,
            "anchor": self.anchor,
        }

    def _ladder(self, gaps: Vector) -> Ladder:
        names = "typical roots links cutpoints slope curvature momentum solved gaps gradient"
        work = dict(zip(names.split(), np.zeros((10, len(self.anchor))), strict=True))
        work["gaps"][:-1] = work["typical"][:-1] = gaps
        eta = zeros(len(self._by_level["weights"]), np.float32)
        return Ladder(eta=eta, **self._by_level, **work)

    def check(self, intercept: bool) -> None:
        """Refuse a model with no intercept."""
        if not intercept:
            raise InputError(
                "An ordinal model's cutpoints take the place of its intercept, and cannot be left "
                "out. Remove intercept=False, or the formula's '- 1'."
            )

    @staticmethod
    def log_density(y: Matrix, eta: Matrix, cutpoints: Matrix, scores: Scores) -> Matrix:
        """Return the log probability of each row's level."""
        from scipy.special import log_expit

        ends, codes = _with_ends(cutpoints), scores.codes(y[:, 0])
        with np.errstate(divide="ignore"):
            widths = np.log(-np.expm1(ends[:-1] - ends[1:]))[codes]
        return np.asarray(log_expit(ends[codes + 1] - eta) + log_expit(eta - ends[codes]) + widths)

    @staticmethod
    def _chances(eta: Matrix, cutpoints: Matrix) -> Iterator[Matrix]:
        """Yield each level's probability, as a product, which keeps the digits of a small one."""
        from scipy.special import expit

        ends = _with_ends(cutpoints)
        for lower, upper in pairwise(ends):
            yield expit(upper - eta) * expit(eta - lower) * -np.expm1(lower - upper)

    @classmethod
    def probabilities(cls, eta: Matrix, cutpoints: Matrix) -> Matrix:
        """Average over the draws, and return (row, level)."""
        return np.column_stack([each.mean(axis=1) for each in cls._chances(eta, cutpoints)])

    @staticmethod
    def mean(eta: Matrix, cutpoints: Matrix, scores: Scores) -> Matrix:
        """Return the mean score."""
        from scipy.special import expit

        mean = np.full(eta.shape, scores.values[0])
        for rise, cutpoint in zip(np.diff(scores.values), cutpoints, strict=True):
            mean += rise * expit(eta - cutpoint)
        return mean

    @staticmethod
    def simulate(
        rng: np.random.Generator, eta: Matrix, cutpoints: Matrix, scores: Scores
    ) -> Matrix:
        """Draw the scores of new levels."""
        latent = eta + rng.logistic(size=eta.shape)
        return np.asarray(scores.values[sum(latent > cutpoint for cutpoint in cutpoints)])

    @classmethod
    def interval(cls, eta: Matrix, tail: float, **parameters: Any) -> Matrix:
        """Return the quantiles of a new score."""
        scores = parameters["scores"].values
        order = np.argsort(scores)
        below = cls.probabilities(eta, parameters["cutpoints"])[:, order[:-1]].cumsum(axis=1)
        return np.array([scores[order][(below < end).sum(axis=1)] for end in (tail, 1 - tail)])

    def starting_response(self) -> Vector:
        """Return the logistic quantile at the middle of each row's level, less the offset."""
        totals = self._totals
        middles = np.log(
            (totals.cumsum() - totals / 2) / (totals[::-1].cumsum()[::-1] - totals / 2)
        )
        return np.asarray(middles[self.codes] - self.anchor @ self._marginal - self.offset)

    def first_guess(self) -> tuple[Vector, Vector]:
        """Give each row about the information that it has with no predictor."""
        return self.starting_response(), self.weights / 3

    def expand(self, eta: Vector) -> Expansion:
        """Profile the gaps out."""
        return self.expand_from(eta, None, 0.0)

    def expand_from(self, eta: Vector, last: Expansion | None, slab_squares: float) -> Expansion:
        """Start the gaps from where they last were."""
        gaps = np.diff(self._marginal).clip(1e-12)
        if self.stretched:
            ladder = self._ladder(np.array(last.parameters) if last else gaps)
            find_gaps(ladder, np.require(eta, np.float64, ["C", "W"]))
            gaps = ladder.gaps[:-1]
        ends, fit = _with_ends(anchored(gaps, self.anchor)), eta + self.offset
        sides = np.array([fit - ends[self.codes], ends[1:][self.codes] - fit])
        lesser = np.exp(-np.abs(sides).clip(max=100.0))
        likelier = 1 / (1 + lesser)
        rows = np.minimum(sides, 0.0).sum(axis=0) + np.log(likelier[0] * likelier[1])
        value = self.weights @ rows + self._totals[1:-1] @ np.log(-np.expm1(-gaps))
        under, over = np.where(sides > 0, lesser, 1.0) * likelier
        curvature = (lesser * likelier * likelier).sum(axis=0).clip(LEAST_CURVATURE)
        slope = self.weights * (under - over)
        return Expansion(float(value), slope, self.weights * curvature, tuple(gaps.tolist()))

    def _shaped_ladder(self, typical: Expansion) -> Ladder:
        """Give the trajectories the curvature of the tangent model, with the gaps' prior."""
        ladder = self._ladder(np.array(typical.parameters[: self.stretched]))
        shares = np.bincount(self.codes, typical.curvature).astype(np.float64)
        shares[1:-1] /= 2  # between a level's two cutpoints
        ladder.curvature[:] = shares[:-1] + shares[1:]
        ladder.totals = self._totals + 1.0
        factorise(ladder)
        ladder.totals = self._totals
        ladder.leaps = math.ceil(1.4 * self.stretched**0.25)
        ladder.share = 1.2 / ladder.leaps if len(self.y) > _MANY_ROWS else 1.0
        return ladder

    def response(self, typical: Expansion) -> Response:
        """Add up the log probabilities, and draw all the gaps together."""
        rows, count = len(self.y), len(self.anchor)
        ends = np.concatenate([[-FAR], np.zeros(count), [FAR]]).astype(np.float32)
        data = Grades(
            codes=self.codes.astype(np.int32),
            weights=padded_copy(self.weights, rows, np.float32),
            weighted=self._by_level["weighted"],
            totals=self._totals,
            anchor=self.anchor,
            gaps=np.full(count, np.nan),
            cutpoints=np.zeros(count),
            ends=ends,
            lower=padded_copy(ends[self.codes], rows, np.float32),
            upper=padded_copy(ends[self.codes + 1], rows, np.float32),
        )
        data.lower[rows:] = -FAR
        data.upper[rows:] = FAR
        if np.any(self.offset):
            data.offset = self._by_level["offset"]
        response = Response(
            expand=_expand.bound_to(data),
            stretched=self.stretched,
            row_work=0.7 if data.weighted else 0.5,
        )
        if self.stretched:
            ladder = self._shaped_ladder(typical)
            response.draw_parameters = draw_gaps.bound_to(ladder)
            response.draw_calls = ladder.share * (ladder.leaps + 2.0)
        return response
