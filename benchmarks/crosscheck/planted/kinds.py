"""The kinds of hidden group on which a search may be tuned."""

import numpy as np

from .parts import standardized


def contrast(parts):
    """Two near copies with opposite effects."""
    return parts.take(1) + parts.gap / np.sqrt(2) * parts.noise(2), [1, -1]


def total_less_parts(parts):
    """What a total holds beyond its listed parts drives the response."""
    k = parts.count(2, 10)
    listed = parts.take(k)
    subtotal = listed.sum(axis=1)
    total = subtotal + parts.gap * subtotal.std() * parts.noise()
    return np.c_[total, listed], [1] + [-1] * k


def noisy_index(parts):
    """An index of the true items fits well enough to keep each of them out."""
    k = parts.count(4, 12)
    items = parts.take(k)
    index = standardized(items.sum(axis=1)) + (0.1 + parts.gap) * parts.noise()
    return np.c_[index, items], [0] + [1] * k


def second_difference(parts):
    """Three near copies whose level and slope both have to cancel."""
    slope = 1.5 * parts.gap * np.outer(parts.noise(), [-1, 0, 1])
    return parts.take(1) + slope + parts.gap / 2 * parts.noise(3), [1, -2, 1]


def chain(parts):
    """s + u1, u1 + u2, ..., u_last: each column cancels the nuisance that the one before brings."""
    k = parts.count(3, 6)
    terms = np.c_[1.5 * parts.gap * parts.noise(), parts.take(k - 1), np.zeros(parts.n)]
    return terms[:, :-1] + terms[:, 1:], (-1.0) ** np.arange(k)


def suppressors(parts):
    """A contaminated measurement, and columns unrelated to y that measure its contaminants."""
    k = parts.count(1, 4)
    contaminants = parts.take(k)
    loadings = parts.rng.uniform(0.5, 1.5, k) * parts.rng.choice([-1, 1], k)
    contamination = contaminants @ loadings
    measured = contamination + parts.gap * contamination.std() * parts.noise()
    readings = contaminants + parts.gap / 3 * parts.noise(k)
    return np.c_[measured, readings], np.r_[1, -loadings]


def two_contrasts(parts):
    """Finding one pair must not end the search."""
    return np.c_[contrast(parts)[0], contrast(parts)[0]], [1, -1, 1, -1]


def many_equal(parts):
    """So many equal effects that none stands out of the variance that the others leave."""
    most = min(parts.n // 8, parts.p // 3, 45)
    k = round(8 + (parts.count(2 * most // 3, most) - 8) * (1 - parts.ease))
    return parts.take(k), parts.rng.choice([-1, 1], k)


def rare_baseline(parts):
    """A factor whose small reference level is the one that differs, so every dummy is needed."""
    k = parts.count(4, 9)
    rare = 0.02 + parts.gap**2 / 2
    edges = rare + (1 - rare) * np.arange(k) / k
    level = np.digitize(parts.rng.permutation(parts.n) / parts.n, edges)
    return 1.0 * (level[:, None] == np.arange(1, k + 1)), np.ones(k)


def difference_in_differences(parts):
    """Readings at two levels of two or three factors, of which only the interaction matters."""
    k = parts.count(2, 3)
    signs = 2.0 * np.indices([2] * k).reshape(k, -1) - 1
    readings = parts.take(k + 1) @ np.r_[np.ones((1, 2**k)), signs] + 0.05 * parts.noise(2**k)
    interaction = signs.prod(axis=0)
    return readings + parts.gap * np.outer(parts.noise(), interaction), interaction


def sires_and_herds(parts):
    """Two crossed factors split into the same two regions, which only a few records connect."""
    rng, sires, herds = parts.rng, parts.count(2, 4), parts.count(2, 4)
    home = rng.permutation(parts.n) % 2
    moved = rng.permutation(parts.n) < parts.n * (0.02 + parts.gap**2 / 2)
    sire = home * sires + rng.integers(sires, size=parts.n)
    herd = (home ^ moved) * herds + rng.integers(herds, size=parts.n)
    # The first level of each factor is its reference. Better sires work in poorer herds.
    columns = np.c_[
        sire[:, None] == np.arange(1, 2 * sires), herd[:, None] == np.arange(1, 2 * herds)
    ]
    return 1.0 * columns, np.repeat([0, 1, 0, -1], [sires - 1, sires, herds - 1, herds])


KINDS = [
    contrast,
    total_less_parts,
    noisy_index,
    second_difference,
    chain,
    suppressors,
    two_contrasts,
    many_equal,
    rare_baseline,
    difference_in_differences,
    sires_and_herds,
]
