"""The weights of models as the search sees them: exact for the linear model, else approximate."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..compiler import Indices, Matrix, Vector, padded, zeros
from ..kernels.model.inclusion import NEVER
from ..kernels.model.marginal import KNOWN_VARIANCE, Marginal
from ..likelihoods.likelihood import Expansion, Likelihood
from ..likelihoods.products import curved_products
from ..problem.design_matrix import DesignMatrix
from ..problem.inclusion import Inclusion
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..runtime.lapack import dposv, log_determinant
from ..sources.unweighted import unweighted
from . import tuning

_MOST_STEPS = 30
_SETTLED = 0.01  # in log weight
_TYPICAL_COLUMNS = 16  # from which to judge what a coupling leaves of the curvature


class System(NamedTuple):
    """A linear model on some predictors, with the landscape's weights near one model."""

    gram: Matrix  # with padded rows
    cross: Vector
    squares: float
    variance: float  # what the slab's precisions are multiplied by


class Tangent(NamedTuple):
    """Such a model on all predictors and unweighted: Xᵀ(y − Xβ) = products + G(coef − β)."""

    products: Vector
    coef: Vector
    variance: float | None  # σ², if it is known


class Landscape(ABC):
    """A posterior on models, with any drawn precision replaced by a fixed one."""

    marginal: Marginal
    exact = False  # whether its weights are the posterior's own
    squares = 0.0  # yᵀy, if σ² is not known
    terms: Terms | None = None  # unless each is one column with no parents

    def __init__(self, design: DesignMatrix, inclusion: Inclusion, precision: Vector) -> None:
        self.design, self.inclusion, self.precision = design, inclusion, precision

    def base(self, columns: Indices, variance: float) -> Vector:
        """Return these predictors' prior log odds, plus what the slab adds."""
        return self.inclusion.log_odds[columns] + self.slab_factors(columns, variance)

    def slab_factors(self, columns: Indices, variance: float) -> Vector:
        """Return what the slab adds."""
        return np.asarray(0.5 * np.log(self.precision[columns] * variance))

    def whole(self, columns: Indices) -> Indices:
        """Return all the columns of these columns' terms."""
        if self.terms is None:
            return columns
        return self.terms.columns_of(np.unique(self.terms.owners[columns]).tolist())

    @abstractmethod
    def tangent(self, model: Indices) -> Tangent:
        """Describe all predictors near a model."""

    @abstractmethod
    def system(self, columns: Indices, model: Indices) -> System:
        """Describe some predictors near a model."""

    @abstractmethod
    def linear(self) -> "LinearLandscape":
        """Return a linear model that ranks predictors much as this does, far from any mode."""


class LinearLandscape(Landscape):
    """A linear model with a normal slab, given Xᵀy and yᵀy."""

    def __init__(
        self,
        design: DesignMatrix,
        inclusion: Inclusion,
        precision: Vector,
        cross: Vector,
        squares: float,
    ) -> None:
        super().__init__(design, inclusion, precision)
        self.cross, self.squares = cross, squares
        self.marginal = Marginal(half_dof=design.dof / 2, independent=True)

    def tangent(self, model: Indices) -> Tangent:
        """Return Xᵀy."""
        return Tangent(self.cross, np.zeros(len(model)), None)

    def system(self, columns: Indices, model: Indices) -> System:
        """Return the inner products as they are."""
        return System(self.design.gram.among(columns), self.cross[columns], self.squares, 1.0)

    def linear(self) -> "LinearLandscape":
        """Return this one."""
        return self


class NormalLandscape(LinearLandscape):
    """The linear model's own weights."""

    def __init__(self, problem: Problem, precision: Vector) -> None:
        cross = problem.cross[: problem.predictors]
        squares = float(problem.response @ problem.response + problem.offset)
        super().__init__(problem.design, problem.inclusion, precision, cross, squares)
        self._slab, self.marginal, self.exact = problem.slab, problem.marginal, problem.conjugate

    def slab_factors(self, columns: Indices, variance: float) -> Vector:
        """Ask the slab."""
        return np.zeros(len(columns)) + self._slab.log_factor(self.precision[columns])


class Peak(NamedTuple):
    """The most probable coefficients of one model."""

    coef: Vector
    intercept: float
    eta: Vector
    near: Expansion
    log_weight: float  # of the model, by Laplace's method
    drop_odds: Vector  # the log odds of doing without each predictor, or the term that it leads


def climb_to_peak(
    likelihood: Likelihood, columns: Matrix, slab: Matrix
) -> tuple[Vector, Vector, Expansion, float]:
    """Fit columns, given as rows; return the coefficients, η, the expansion and the log density."""

    def weigh(coef: Vector, last: Expansion | None) -> tuple[Vector, Expansion, float]:
        eta, squares = coef @ columns, float(coef @ slab @ coef)
        near = likelihood.expand_from(eta, last, squares)
        return eta, near, near.value - 0.5 * squares / near.variance

    coef = np.zeros(len(columns))
    if len(columns) and (guess := likelihood.first_guess()):
        _, start, failed = dposv(_gram(columns, guess[1]) + slab, columns @ (guess[0] * guess[1]))
        coef = coef if failed else start
    eta, near, value = weigh(coef, None)
    for _ in range(_MOST_STEPS if len(columns) else 0):
        weighted = near._replace(curvature=likelihood.step_weights(eta, near))
        prior = slab / near.variance
        matrix = _curved_gram(columns, weighted) + prior
        _, step, failed = dposv(matrix, columns @ near.slope - prior @ coef)
        before = value
        for length in () if failed else (1.0, 0.3, 0.05, 0.003):
            trial = coef + length * step
            if (reached := weigh(trial, near))[2] > value:
                coef, (eta, near, value) = trial, reached
                break
        if value < before + _SETTLED:
            break
    return coef, eta, near, float(value)


def _curved_gram(columns: Matrix, near: Expansion) -> Matrix:
    if not near.coupling:
        return _gram(columns, near.curvature)
    products = columns @ near.times(columns).T
    return np.asarray((products + products.T) / 2)


def _half_log_determinant(matrix: np.ndarray) -> float:
    return 0.5 * log_determinant(matrix)


def _gram(columns: Matrix, weights: Vector) -> Matrix:
    scaled = columns * np.sqrt(weights)
    return np.asarray(scaled @ scaled.T)


class ExpandedLandscape(Landscape):
    """Any other likelihood, through its slope and curvature."""

    marginal = Marginal(half_dof=KNOWN_VARIANCE, independent=True)

    def __init__(
        self,
        design: DesignMatrix,
        inclusion: Inclusion,
        precision: Vector,
        likelihood: Likelihood,
    ) -> None:
        super().__init__(design, inclusion, precision)
        self.likelihood, self.y = likelihood, likelihood.y
        self._intercept = design.intercept and likelihood.has_level
        self.hidden_modes: list[Indices] | None = None  # those of `hidden`, once they are found
        self._peaks: dict[bytes, Peak] = {}

    def peak(self, model: Indices) -> Peak:
        """Fit a model, from a start that depends on nothing else."""
        key = model.tobytes()
        if key not in self._peaks:
            if len(self._peaks) * len(self.y) > 2**22:
                self._peaks.clear()
            self._peaks[key] = self._fit(model)
        return self._peaks[key]

    def _fit(self, model: Indices) -> Peak:
        size = len(model)
        columns = np.ones((size + self._intercept, len(self.y)))
        columns[:size] = self.design.columns(model)
        slab = np.diag(np.append(self.precision[model], [0.0] * self._intercept))
        blocks, weights = self._blocks(model), self.design.source.weights
        for own in blocks:
            slab[np.ix_(own, own)] = slab[own[0], own[0]] * _gram(columns[own], weights)
        coef, eta, near, value = climb_to_peak(self.likelihood, columns, slab)
        slab /= near.variance
        matrix = _curved_gram(columns, near) + slab
        covariance = np.linalg.pinv(matrix, 1e-15, hermitian=True)
        variances = covariance.diagonal()[:size].clip(1e-300)
        inclusion, units = self.inclusion, model
        if self.terms:
            inclusion, units = self.terms.inclusion, self.terms.owners[model]
        log_odds = inclusion.log_odds[units]
        priors = np.where(log_odds < -NEVER / 2, log_odds, 0)
        priors += self.slab_factors(model, 1 / near.variance)
        worth = 0.5 * (coef[:size] ** 2 / variances + np.log(variances))
        for own in blocks:  # a term's first column stands for it
            block, spread = slab[np.ix_(own, own)], covariance[np.ix_(own, own)]
            first = priors[own[0]] - 0.5 * np.log(block[0, 0]) + _half_log_determinant(block)
            priors[own], worth[own] = 0.0, -np.inf
            priors[own[0]] = first
            fit = coef[own] @ np.linalg.lstsq(spread, coef[own])[0]
            worth[own[0]] = 0.5 * fit + _half_log_determinant(spread)
        count = size - sum(len(own) - 1 for own in blocks)
        prior = priors.sum() + inclusion.size_log_odds[:count].sum()
        log_weight = value + prior - _half_log_determinant(matrix)
        worth += priors + inclusion.size_log_odds[max(count - 1, 0)]
        worth[log_odds > -NEVER / 2] = np.inf
        return Peak(coef[:size], float(coef[size:].sum()), eta, near, float(log_weight), -worth)

    def _blocks(self, model: Indices) -> list[Indices]:
        """List the places of each term that has several columns in a model."""
        if self.terms is None:
            return []
        owners = self.terms.owners[model]
        return [np.flatnonzero(owners == term) for term in np.flatnonzero(np.bincount(owners) > 1)]

    def linear(self) -> LinearLandscape:
        """Regress what the likelihood says of each row's η, with a wide slab."""
        peak = self.peak(self.inclusion.forced)
        return self._regression_of(self.likelihood.rough_eta(peak.eta, peak.near), self.design)

    def hidden(self) -> LinearLandscape:
        """Regress what a variance component takes up, with a variance that is not known.

        Effects that only together explain it would not show one by one, at a large h.
        """
        peak = self.peak(self.inclusion.forced)
        response, count = self.likelihood.hidden_eta(peak.eta, peak.near)
        design = copy.copy(self.design)
        design.observations, design.dof = count, count - design.intercept
        landscape = self._regression_of(response, design)
        landscape.precision *= self.design.observations / count
        return landscape

    def _regression_of(self, response: Vector, design: DesignMatrix) -> LinearLandscape:
        level = design.intercept * np.average(response, weights=design.source.weights)
        response = (response - level) * design.source.root_weights
        response /= np.abs(response).max() + 1e-300
        precision = np.full(len(self.precision), tuning.WIDE_SLAB / design.total_weight)
        cross, squares = design.source.products(response[None])[0], float(response @ response)
        return LinearLandscape(design, self.inclusion, precision, cross, squares + 1e-300)

    def _variance(self, near: Expansion) -> float:
        """Return the noise variance at which a unit column is about as well known, over σ²."""
        curvature = float(near.curvature.sum()) / self.design.total_weight
        if near.coupling:
            free = self.inclusion.free
            columns = self.design.columns(free[:: len(free) // _TYPICAL_COLUMNS + 1])
            own = (columns * near.times(columns)).sum(axis=1)
            curvature = max(float(own.mean()) if own.size else curvature, 1e-12 * curvature)
        return 1 / (curvature * near.variance)

    def tangent(self, model: Indices) -> Tangent:
        """Give every column a typical curvature. Coefficients are in units of σ."""
        peak, source = self.peak(model), self.design.source
        variance, sd = self._variance(peak.near), peak.near.variance**0.5
        level = self.design.intercept * peak.near.slope.sum() / source.total_weight
        slope = variance * sd * (peak.near.slope - level * source.weights)
        return Tangent(unweighted(source).products(slope[None])[0], peak.coef / sd, variance)

    def system(self, columns: Indices, model: Indices) -> System:
        """Weight each row by its own curvature."""
        peak, count = self.peak(model), len(columns)
        near, variance = peak.near, self._variance(peak.near)
        pull = near.slope + near.times(peak.eta[None])[0]
        products, cross = curved_products(self.design.columns, columns, near, pull)
        if self._intercept:
            shares = products[-1] / products[-1, -1]
            products, cross = products - np.outer(shares, products[-1]), cross - shares * cross[-1]
        gram: Matrix = zeros((count, padded(count)))
        gram[:, :count] = variance * near.variance * products[:-1, :-1]
        cross = variance * near.variance**0.5 * cross[:-1]
        return System(gram, cross, 2 * KNOWN_VARIANCE * variance, variance)
