"""Terms as the general sampler's kernels see them."""

import numpy as np

from ..compiler import Indices, Matrix, Vector
from ..kernels.general.room import lists
from ..kernels.general.state import Lists, Posterior
from ..runtime.lapack import log_determinant
from .terms import Terms


def term_layout(terms: Terms) -> Posterior:
    """Describe the terms and their prior. An intercept is a last column, of a last term."""
    count = terms.names.count
    inclusion = terms.inclusion
    owners = np.append(terms.owners, count)
    used = np.flatnonzero(np.append(terms.fitted, True))
    sizes = np.bincount(owners[used], minlength=count + 1)
    free = set(inclusion.free.tolist()) if terms.lineages else set()
    ancestors = Lists(starts=np.zeros(count + 2, np.int64), items=np.empty(0, np.int64))
    if terms.lineages:
        ancestors = lists(
            [
                [*filter(free.__contains__, terms.lineages.get(term, ()))]
                for term in range(count + 1)
            ]
        )
    return Posterior(
        members=Lists(
            starts=np.append(0, sizes.cumsum()), items=used[np.argsort(owners[used], kind="stable")]
        ),
        owners=owners,
        parents=Lists(
            starts=np.append(terms.parent_starts, len(terms.parents)), items=terms.parents
        ),
        ancestors=ancestors,
        log_odds=inclusion.log_odds,
        size_log_odds=inclusion.size_log_odds,
        inclusion=inclusion.for_kernels(),
    )


def half_log_determinants(gram: Matrix, owners: Indices, count: int) -> Vector:
    """Return one for each term's block, given the Gram matrix of some columns and their terms."""
    found = np.zeros(count)
    found[owners] = 0.5 * np.log(gram.diagonal().clip(1e-300))
    for term in np.flatnonzero(np.bincount(owners) > 1):
        own = np.flatnonzero(owners == term)
        found[term] = 0.5 * log_determinant(gram[own][:, own])
    return found
