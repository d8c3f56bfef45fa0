"""The fit of one locus."""

from typing import Any

import numpy as np

from ..compiler import Vector
from ..genetics.genotypes import Genotypes
from ..genetics.summary_statistics import fit_gwas
from ..results.linear import LinearFit
from .panel import standardized


def fit_locus(
    z: Vector, genotypes: Genotypes, n: Vector, rng: np.random.Generator, **options: Any
) -> LinearFit:
    """Fit z, which counts each marker's allele_1, with the options that the user gave."""
    options.pop("panel_size", None)
    options.pop("statistic", None)
    calls, names = standardized(genotypes), genotypes.markers.index
    named = dict(zip(names, z, strict=True))
    return fit_gwas(named, calls.T @ calls, round(float(np.median(n))), seed=rng, **options)  # type: ignore[arg-type]
