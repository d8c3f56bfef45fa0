"""The slab, checked and stated for unit-length columns."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..kernels.model.slab import LARGEST_PRECISION, SMALLEST_PRECISION, SlabModel
from ..slabs.slab import ConditionalNormal, Slab
from .design_matrix import DesignMatrix
from .terms import Terms


@dataclass(frozen=True)
class ScaledSlab:
    """A slab on the columns of one design."""

    given: Slab
    form: ConditionalNormal
    fixed: Vector  # λ_j, or what multiplies its drawn factors
    stated: Vector | float = 0.0  # the same for the columns that the slab refers to, and unbounded

    def typical_precision(self, columns: Indices | slice = slice(None)) -> Vector:
        """Return λ_j for these predictors, with any drawn factor at its typical value."""
        if not self.form.drawn:
            return self.fixed[columns]
        typical = self.form.typical_local * self.form.typical_shared
        return (typical * self.fixed[columns]).clip(SMALLEST_PRECISION, LARGEST_PRECISION)

    def log_factor(self, precision: Vector) -> Vector | float:
        """Return what a predictor of this precision adds to the log weight of a model."""
        return 0.5 * np.log(precision if self.form.independent else self.form.unexplained or 1.0)

    def on_terms(self, terms: Terms, design: DesignMatrix) -> "ScaledSlab":
        """Give the columns of a larger term the λ that its orthonormal columns have.

        The precision matrix of its coefficients is then that times its Gram matrix.
        """
        larger = (np.bincount(terms.owners) > 1)[terms.owners]
        least, most = (0, np.inf) if self.form.drawn else (SMALLEST_PRECISION, LARGEST_PRECISION)
        orthonormal = self.stated * design.given.crossed_balance.clip(1) ** 2 / design.total_weight
        fixed = np.where(larger, orthonormal.clip(least, most), self.fixed)
        common = fixed[terms.first_columns][terms.owners]
        if (uneven := np.flatnonzero(terms.fitted & ~np.isclose(fixed, common, 1e-9, 0))).size:
            name = terms.names[terms.owners[uneven[0]]]
            raise InputError(f"The slab's precision differs within the term {name!r}.")
        return replace(self, fixed=common)

    def for_kernels(self) -> SlabModel:
        """Describe the slab to compiled code."""
        return SlabModel(
            fixed=self.fixed,
            drawn=self.form.drawn,
            draw_local_prior=self.form.draw_local_prior,
            draw_local=self.form.draw_local,
            draw_shared=self.form.draw_shared,
        )


def read_slab(slab: object, design: DesignMatrix, unit: float = 1.0) -> ScaledSlab:
    """Check the `slab` argument. One unit of the sampler's η is this much of the slab's."""
    if not isinstance(slab, Slab):
        raise InputError(
            "slab must be Normal(precision), StudentT(df, scale), Laplace(rate_squared), "
            f"GPrior(g), ZellnerSiow(scale), HyperG(a) or RobustG(), not {slab!r}."
        )
    form = slab._conditional(design.observations)
    if not form.independent:
        return ScaledSlab(slab, form, np.zeros(design.shape[1]))
    argument = f"{type(slab).__name__}'s precision"
    stated = unit**2 * design.names.one_each(form.precision, argument)
    fixed = design.prior_scale**-2 * stated
    typical = fixed * (form.typical_local * form.typical_shared)
    bounded = _bound_slab(typical, SMALLEST_PRECISION, LARGEST_PRECISION, design)
    return ScaledSlab(slab, form, fixed if form.drawn else bounded, stated)  # kernels bound draws


def _bound_slab(values: Vector, least: float, most: float, design: DesignMatrix) -> Vector:
    """Hold each column's slab inside what the kernels can work with, and say if that binds."""
    bounded = values.clip(least, most)
    extreme = np.flatnonzero((bounded != values) & (design.source.length > 0))
    if extreme.size:
        warn(
            f"The slab of {listing(design.names.of(extreme))} is too wide or narrow for its "
            "column's scale, and has been bounded. Rescale the data, or use standardize=True."
        )
    return bounded
