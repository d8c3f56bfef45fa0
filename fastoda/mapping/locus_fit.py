"""The fit of one locus."""

from typing import Any

import numpy as np

from ..compiler import Vector
from ..genetics.genotypes import Genotypes
from ..genetics.gwas.result import GwasFit
from ..genetics.summary_statistics import fit_gwas
from ..priors import Beta
from ..slabs.normal import Normal

_LEAST_VARIANCE = 25.0  # of an effect on the scale of z; a smaller one could not be told from none
# The usual prior expects five effects. Among a few markers it would have most in, whatever z is.
_LEAST_MARKERS = 500


def default_priors(z: Vector, n: Vector) -> dict[str, Any]:
    """Learn the size of a locus's effects from its strongest signal, by empirical Bayes.

    Later signals are weaker, so the variance is the geometric mean of that one's and the least.
    """
    lead = max(float(np.square(z).max()) - 1, _LEAST_VARIANCE)
    return {
        "slab": Normal(float(n.max()) / (lead * _LEAST_VARIANCE) ** 0.5),
        "inclusion": Beta(1, max(len(z), _LEAST_MARKERS) / 5 - 1),
    }


def fit_locus(
    z: Vector, genotypes: Genotypes, n: Vector, rng: np.random.Generator, **options: Any
) -> GwasFit:
    """Fit z, which counts each marker's allele_1, with the options that the user gave."""
    return fit_gwas(z, genotypes, n, seed=rng, **default_priors(z, n) | options)
