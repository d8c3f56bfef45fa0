"""Normal predictors of unit variance with a chosen correlation, in O(np) time and memory."""

from numbers import Real

import numpy as np

from ..base.arguments import Seed, generator, whole
from ..base.errors import InputError
from ..compiler import Matrix
from ..runtime.memory import require_memory

_CHUNK = 64  # columns of an autoregression that one small matrix product makes


def _independent_columns(n: int, p: int, seed: Seed) -> Matrix:
    """Return p × n, so that the design's columns are contiguous, as fits like them."""
    n, p = whole(n, "n"), whole(p, "p")
    require_memory(8 * n * p, f"A design of {n:,} × {p:,}", "Make it smaller.")
    return generator(seed, purpose=0).standard_normal((p, n))


def _read_correlation(value: float, least: float) -> float:
    if not isinstance(value, Real) or not least <= value <= 1:
        raise InputError(f"correlation must be between {least:.3g} and 1 here, not {value!r}.")
    return float(value)


def autoregressive(n: int, p: int, correlation: float = 0.5, *, seed: Seed = None) -> Matrix:
    """Draw predictors whose correlation falls with distance, as along a chromosome.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    correlation : float, default 0.5
        ρ, from −1 to 1. Columns i and j have correlation ρ^|i − j|.
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    ndarray, shape (n, p)
    """
    rho = _read_correlation(correlation, -1)
    columns = _independent_columns(n, p, seed)
    lags = np.subtract.outer(np.arange(1, _CHUNK + 1), np.arange(_CHUNK + 1))
    weights = np.where(lags >= 0, rho ** np.abs(lags), 0.0)  # of the last column, then the shocks
    weights[:, 1:] *= np.sqrt(1 - rho**2)
    for start in range(1, len(columns) if rho else 0, _CHUNK):
        count = min(_CHUNK, len(columns) - start)
        chunk = columns[start - 1 : start + count]
        chunk[1:] = weights[:count, : count + 1] @ chunk
    return columns.T


def equicorrelated(n: int, p: int, correlation: float = 0.5, *, seed: Seed = None) -> Matrix:
    """Draw predictors with the same correlation between every pair.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    correlation : float, default 0.5
        From −1/(p − 1) to 1.
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    ndarray, shape (n, p)
    """
    return block(n, p, correlation, size=p, seed=seed)


def block(n: int, p: int, correlation: float = 0.5, *, size: int = 10, seed: Seed = None) -> Matrix:
    """Draw independent blocks of neighbouring predictors, equally correlated within each.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    correlation : float, default 0.5
        From −1/(size − 1) to 1.
    size : int, default 10
        Columns in a block. The last block has what is left.
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    ndarray, shape (n, p)
    """
    size = min(whole(p, "p"), whole(size, "size"))
    rho = _read_correlation(correlation, -1 / max(size - 1, 1))
    columns = _independent_columns(n, p, seed)
    blocks, rest = np.split(columns, [len(columns) // size * size])
    for group in (blocks.reshape(-1, size, columns.shape[1]), rest[None]):
        if count := group.shape[1]:
            # The correlation matrix has one eigenvalue along the mean, and another across it.
            along, across = np.sqrt(max(1 + (count - 1) * rho, 0.0)), np.sqrt(1 - rho)
            common = (along - across) * group.mean(axis=1, keepdims=True)
            group *= across
            group += common
    return columns.T
