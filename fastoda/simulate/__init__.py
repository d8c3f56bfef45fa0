"""Simulated data with a known truth, and scores of any method against it.

Examples
--------
>>> import numpy as np
>>> import fastoda
>>> rng = np.random.default_rng(1)
>>> X = autoregressive(200, 50, correlation=0.5, seed=rng)
>>> data = sparse_response(X, effects=3, snr=2.0, seed=rng)
>>> score(fastoda.fit_linear(data.X, data.y, seed=rng), data)["power"]
1.0
"""

from .designs import autoregressive, block, equicorrelated
from .responses import Simulated, nott_kohn, sparse_response
from .scores import calibration, score

__all__ = [
    "Simulated",
    "autoregressive",
    "block",
    "calibration",
    "equicorrelated",
    "nott_kohn",
    "score",
    "sparse_response",
]
