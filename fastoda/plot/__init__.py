"""Plots. Each draws on the Matplotlib axes given as `ax`, or new ones, and returns them.

Examples
--------
>>> import fastoda
>>> fit = fastoda.fit_linear(*fastoda.datasets.load_diabetes(), seed=1)
>>> pips(fit).get_xlabel()
'posterior inclusion probability'
"""

from .chains import model_size, trace
from .checks import check
from .curves import curve
from .effects import forest
from .loci import locus
from .maps import field, skill
from .predictors import coefficients, models, pips, sensitivity
from .studies import study
from .survival import survival

__all__ = [
    "check",
    "coefficients",
    "curve",
    "field",
    "forest",
    "locus",
    "model_size",
    "models",
    "pips",
    "sensitivity",
    "skill",
    "study",
    "survival",
    "trace",
]
