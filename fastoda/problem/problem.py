"""A regression's data and priors, as the kernels need them."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Vector, padded, zeros
from ..kernels.model.columns import Columns
from ..kernels.model.g_mixture import draw_g
from ..kernels.model.inclusion import NEVER
from ..kernels.model.marginal import Marginal
from ..kernels.model.regression import Noise, Parameters, Regression
from ..likelihoods.likelihood import Likelihood
from ..slabs.g_prior import GPrior
from .copies import Copies, find_copies
from .design_matrix import DesignMatrix
from .inclusion import Inclusion
from .ranks import collinear
from .slab import ScaledSlab
from .terms import Terms, refuse_collinear_lineages


class Problem:
    """The data and priors of one fit. Columns have unit length, as does a response with a scale."""

    slab_unit = 1.0  # one unit of the sampler's η, in the units that the priors refer to

    def __init__(
        self,
        design: DesignMatrix,
        likelihood: Likelihood,
        inclusion: Inclusion,
        slab: ScaledSlab,
        search: str,
        terms: Terms | None = None,
    ) -> None:
        self.terms = terms
        self.grouped = bool(terms and not terms.plain)
        if terms and self.grouped:
            slab = slab.on_terms(terms, design)
        self.design = design
        self.y = likelihood.y
        self.likelihood = likelihood
        self.inclusion = inclusion
        self.slab = slab
        self.search = search
        source = design.source
        scaled = likelihood.has_scale
        self.predictors = source.predictors
        # A working scale has all n latent responses to go by.
        self.dof = design.dof if scaled else design.observations
        values = likelihood.starting_response()
        origin = values[np.argmax(source.weights)] * design.intercept
        self.response = zeros(padded(source.rows))
        with np.errstate(over="ignore", invalid="ignore"):  # `_length` reports what is not finite
            shift = source.weights @ (values - origin) / source.total_weight * design.intercept
            self.response[: source.rows] = (values - origin - shift) * source.root_weights
        self.y_length = _length(self.response) if scaled else 1.0
        self.y_mean = float(origin + shift) if scaled else 0.0
        self.offset = slab.form.unexplained
        self.response *= slab.form.shrinkage / self.y_length
        self.cross = zeros(padded(self.predictors))
        self.cross[: self.predictors] = source.products(self.response[None, : source.rows])[0]
        self.marginal = Marginal(half_dof=self.dof / 2, independent=slab.form.independent)
        self.sampled_dof = self.dof * (2 if likelihood.reference else 1)  # see that likelihood
        self.sampled_marginal = Marginal(
            half_dof=self.sampled_dof / 2, independent=slab.form.independent
        )
        if not slab.form.independent:
            self._exclude_singular_models()

    def _exclude_singular_models(self) -> None:
        if self.terms:
            refuse_collinear_lineages(self.terms, self.design)
        forced = self.inclusion.forced
        if forced.size and (faulty := forced[collinear(self.design.gram.among(forced))]).size:
            raise InputError(
                f"{type(self.slab.given).__name__} needs the predictors that are always in to be "
                f"linearly independent, but each of {listing(self.design.names.of(faulty))} "
                "depends on the others. Remove some from always, make them one term with groups=, "
                "or use a Normal slab."
            )
        size_log_odds = self.inclusion.size_log_odds.copy()
        size_log_odds[self.dof :] = NEVER / 4  # smaller than what forces a predictor in
        self.inclusion = replace(self.inclusion, size_log_odds=size_log_odds)

    @property
    def conjugate(self) -> bool:
        """Whether every model's probability has a closed form."""
        return self.likelihood.normal and not self.slab.form.drawn

    @cached_property
    def base(self) -> Vector:
        """The part of each predictor's log odds that never changes."""
        if self.slab.form.drawn:
            return self.inclusion.log_odds
        return self.inclusion.log_odds + self.slab.log_factor(self.slab.fixed)

    @cached_property
    def columns(self) -> Columns:
        """The design as compiled code reads it."""
        return self.design.source.for_kernels()

    def at_g(self, g: float) -> "Problem":
        """Return a mixture of g-priors with g fixed, and any other problem as it is."""
        if not self.slab.form.mixture:
            return self
        fixed = copy.copy(self)
        given = GPrior(float(np.clip(g, 1e-2, 1e12)))
        for name in ("base", "for_kernels"):
            vars(fixed).pop(name, None)
        form = given._conditional(self.design.observations)
        fixed.slab = replace(self.slab, form=form)
        fixed.offset = form.unexplained
        fixed.response = self.response * form.shrinkage
        fixed.cross = self.cross * form.shrinkage
        return fixed

    @cached_property
    def for_kernels(self) -> Regression:
        """The problem as compiled code reads it."""
        source = self.design.source
        likelihood = self.likelihood
        y = (self.y - self.y_mean) / self.y_length
        mixture = self.slab.form.mixture
        return Regression(
            columns=self.columns,
            log_odds=self.inclusion.log_odds,
            inclusion=self.inclusion.for_kernels(),
            slab=self.slab.for_kernels(),
            size_log_odds=self._mixed_size_log_odds(),
            robust_scale=mixture.scale if mixture and mixture.robust else 0.0,
            marginal=self.sampled_marginal,
            cross=self.cross,
            intercept_sd=self.design.intercept / source.total_weight**0.5,
            offset=self.offset,
            working_scale=not likelihood.has_scale,
            latent=likelihood.latent,
            draw_latent=likelihood.latent_hook(y) if likelihood.latent else None,
        )

    def _mixed_size_log_odds(self) -> Vector:
        """Add what the robust prior's normalising constant says of a model's size."""
        odds = self.inclusion.size_log_odds
        mixture = self.slab.form.mixture
        if not (mixture and mixture.robust):
            return odds
        return odds - 0.5 * np.log1p(1 / np.arange(1, len(odds) + 1))

    def given_cross(self) -> Vector:
        """Return Xᵀy for the columns that the user gave."""
        if (given := self.design.given) is self.design:
            return self.cross[: self.predictors]
        return np.asarray(given.source.products(self.response[None, : given.shape[0]])[0])

    def unit_cross(self) -> Vector:
        """Return Xᵀy for the response scaled so that S is 1 in the empty model."""
        squares = self.response @ self.response + self.offset
        return np.asarray(self.cross[: self.predictors] / np.sqrt(squares + 1e-300))

    def copies(self) -> Copies:
        """Find the predictors that the posterior cannot tell apart."""
        if self.grouped:
            return Copies(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return find_copies(self.design, self.inclusion.log_odds, self.slab.fixed)

    def new_parameters(self) -> Parameters:
        """Start one chain's response and hyperparameters."""
        column, fitted = zeros((2, len(self.response)))
        reference = self.likelihood.reference
        mixture = self.slab.form.mixture
        return Parameters(
            response=self.response.copy() if self.likelihood.latent else self.response,
            response_squares=self.response @ self.response + self.offset,
            inclusion_odds=1.0,
            noise=Noise(
                share=1.0, squares=reference > 0, background_ratio=reference, shrinkage=1.0
            ),
            draw_background=self.likelihood.background_hook(self.y / self.y_length)
            if reference
            else None,
            draw_g=mixture and draw_g.bound_to(mixture.for_kernels(self.dof)),
            precision=self.slab.form.typical_shared,
            column=column,
            fitted=fitted,
        )


def check_spread(largest: float) -> None:
    """Refuse a response by its largest departure from its centre."""
    if not largest:
        raise InputError(
            "y is constant, so there is nothing to explain. Check that it is the right column."
        )
    if not 1e-140 < largest < 1e140:
        raise InputError("y is too large or too small to square. Rescale it.")


def _length(response: Vector) -> float:
    check_spread(float(np.abs(response).max()))
    return float(np.linalg.norm(response))
