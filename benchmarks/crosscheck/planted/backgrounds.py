"""The designs among whose columns a group is hidden."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from .parts import standardized

LEAST_ROWS, LEAST_COLUMNS = 150, 60


def independent(rng, n, p):
    return rng.standard_normal((n, p))


def autoregressive(rng, n, p):
    return lfilter([1], [1, -rng.uniform(0.6, 0.95)], rng.standard_normal((n, p)), axis=1)


def factors(rng, n, p):
    """A few strong factors carry most of the variance, as in gene expression."""
    loadings = rng.standard_normal((8, p)) * (1.2 / np.sqrt(np.arange(1, 9)))[:, None]
    return rng.standard_normal((n, 8)) @ loadings + rng.standard_normal((n, p))


def genotypes(rng, n, p):
    """Allele counts in blocks of 20 linked markers, a tenth of which repeat their neighbour."""
    frequency = rng.uniform(0.08, 0.5, p)
    counts = np.zeros((n, p), np.int8)
    for _ in range(2):
        ancestral = rng.random((n, p // 20 + 1))[:, np.arange(p) // 20]
        counts += np.where(rng.random((n, p)) < 0.85, ancestral, rng.random((n, p))) < frequency
    repeated = rng.choice(np.arange(1, p, 2), p // 10, replace=False)
    counts[:, repeated] = counts[:, repeated - 1]
    return counts


def sparse(rng, n, p):
    return rng.random((n, p)) < rng.uniform(0.02, 0.15, p)


SIMULATED = {f.__name__: f for f in [independent, autoregressive, factors, genotypes, sparse]}


@cache
def real_designs(folder):
    """The X of each .npz file that is large enough and complete, by name."""
    designs = {}
    for path in sorted(Path(folder).glob("*.npz")) if folder else []:
        with np.load(path) as file:
            X = file.get("X", np.empty(0))
        large = X.ndim == 2 and X.shape[0] >= LEAST_ROWS and X.shape[1] >= LEAST_COLUMNS
        if large and np.isfinite(X).all():
            designs[f"real-{path.stem}"] = X
    return designs


def background(name, rng, n, p, folder=None):
    """An n × p design with standardised columns."""
    if name in SIMULATED:
        X = SIMULATED[name](rng, n, p).astype(float)
    elif name in real_designs(folder):
        whole = real_designs(folder)[name]
        # Adjacent columns, to keep the correlation between neighbours.
        first = rng.integers(whole.shape[1] - p + 1)
        X = whole[rng.choice(len(whole), n, replace=False), first : first + p].astype(float)
    else:
        raise ValueError(f"No background is called {name!r}. A real one needs its data folder.")
    # The library leaves constant columns out of p, which would change the prior.
    constant = np.ptp(X, axis=0) == 0
    X[:, constant] = rng.standard_normal((n, constant.sum()))
    return standardized(X)
