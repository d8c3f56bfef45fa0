"""Kinds of column, after those of real tables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Kind(NamedTuple):
    make: Callable  # (rng, rows, the column before) -> a column or several
    terms: int = 1  # 1 if its columns are one term; else each is a term, and it makes this many
    discrete: bool = False  # few different rows, so the oracle can afford thousands of them
    extreme: int | None = None  # its carriers' y is pushed down (0) or up (1)
    least_rows: int = 0


def normal(rng, rows, before):
    return rng.normal(size=rows) * 10 ** rng.uniform(-1, 1)


def correlated(rng, rows, before):
    return before / (before.std() or 1) + rng.uniform(0.3, 1) * rng.normal(size=rows)


def near_copy(rng, rows, before):
    return before + (before.std() or 1) * 10 ** rng.uniform(-6, -1) * rng.normal(size=rows)


def copy(rng, rows, before):
    return before * rng.choice([1, 1, -1, 2])


def rare(rng, rows, before):
    return rng.permutation(rows) < rng.integers(2, 6)


def indicator(rng, rows, before):
    return rng.permutation(rows) < rng.uniform(0.15, 0.5) * rows


def heavy(rng, rows, before):
    return rng.standard_t(1.5, rows) if rng.random() < 0.5 else rng.lognormal(0, 1.5, rows)


def far(rng, rows, before):
    return 10 ** rng.uniform(1.5, 5) + rng.normal(size=rows)


def clustered(rng, rows, before):
    """Constant within each of four runs of rows, which all such columns share."""
    return rng.normal(size=4)[np.arange(rows) * 4 // rows]


def constant(rng, rows, before):
    return np.full(rows, rng.choice([1.0, 2.5]))


def pair(rng, rows, before):
    return rng.normal(size=(rows, 2)) @ rng.normal(size=(2, 2))


def factor(rng, rows, before, levels=None):
    levels = levels or rng.integers(3, 5)
    codes = rng.choice(levels, rows, p=rng.dirichlet(np.full(levels, 2.0)))
    codes[:levels] = range(levels)
    return rng.permutation(codes)[:, None] == np.arange(1, levels)


def bumps(rng, rows, before, count=None):
    centres = np.linspace(-3, 3, count or rng.choice([4, 6, 8, 10, 12]))
    return np.exp(-(((rng.normal(size=(rows, 1)) - centres) / rng.choice([1, 2, 3])) ** 2) / 2)


def powers(rng, rows, before, count=None):
    """Raw powers of a dose, an age or a year."""
    low, high = [(0, 2), (20, 80), (1990, 2020)][rng.integers(3)]
    return rng.uniform(low, high, (rows, 1)) ** np.arange(1, 1 + (count or rng.integers(2, 6)))


KINDS = {
    "normal": Kind(normal),
    "correlated": Kind(correlated),
    "near copy": Kind(near_copy),
    "copy": Kind(copy, discrete=True),
    "rare": Kind(rare, discrete=True),
    "rare, low y": Kind(rare, discrete=True, extreme=0),
    "rare, high y": Kind(rare, discrete=True, extreme=1),
    "indicator": Kind(indicator, discrete=True),
    "heavy": Kind(heavy),
    "far": Kind(far),
    "clustered": Kind(clustered, discrete=True),
    "constant": Kind(constant, discrete=True),
    "pair": Kind(pair, least_rows=12),
    "factor": Kind(factor, discrete=True, least_rows=20),
    "dummies": Kind(lambda *given: factor(*given, 3), terms=2, discrete=True),
    "bumps": Kind(bumps, least_rows=40),
    "powers": Kind(powers, least_rows=30),
    "bumps apart": Kind(lambda *given: bumps(*given, 4), terms=4),
    "powers apart": Kind(lambda *given: powers(*given, 3), terms=3),
}
# The kinds that make a term of several columns.
GROUPS = ("pair", "factor", "bumps", "powers")
# How often each is drawn, against 1 for the others.
FREQUENCY = {"normal": 2, "rare, low y": 1.5, "constant": 0.2, "bumps apart": 0.4, "copy": 0.6}
