"""Weigh models of whole terms, and climb from them, among a pool of terms."""

import numpy as np

from ..compiler import Indices
from ..kernels.general.room import new_chain
from ..kernels.general.state import Tangent, Tuning
from ..kernels.model.inclusion import NEVER
from ..kernels.model.slab import SlabModel
from ..kernels.numerics.random import Random
from ..kernels.search.term_climb import TermClimb, climb_terms
from ..problem.term_layout import half_log_determinants, term_layout
from . import tuning
from .landscape import Landscape
from .leads import largest


class TermPool:
    """The terms of some columns, with the weights that hold near `centre`. Models are columns."""

    def __init__(self, landscape: Landscape, wanted: Indices, centre: Indices) -> None:
        terms = landscape.terms
        assert terms is not None
        self._terms, count = terms, terms.names.count
        pool = self._with_ancestors(wanted)
        columns = terms.columns_of(pool.tolist())
        system, owners = landscape.system(columns, centre), terms.owners[columns]
        posterior, precision = term_layout(terms), landscape.precision[terms.first_columns]
        posterior.log_odds = np.where(terms.inclusion.log_odds > -NEVER / 2, 0, posterior.log_odds)
        posterior.slab = SlabModel(fixed=precision * system.variance)
        posterior.normal, posterior.marginal = True, landscape.marginal
        posterior.squares = system.squares
        if landscape.marginal.independent:
            posterior.log_constants = half_log_determinants(system.gram, owners, count)
            alone = np.bincount(owners, minlength=count) == 1
            # The slab of a single column is not weighted, as the kernels take a block to be.
            posterior.slab.fixed[alone] *= np.exp(-2 * posterior.log_constants[alone])
        else:
            by_column = landscape.slab_factors(columns, 1.0)
            posterior.log_constants = np.bincount(owners, by_column, count).astype(np.float64)
        places, addresses = np.full(len(terms.owners), -1), np.zeros(len(terms.owners), np.int64)
        places[columns], self._gram = np.arange(len(columns)), np.ascontiguousarray(system.gram)
        addresses[columns] = self._gram.ctypes.data + self._gram.strides[0] * places[columns]
        tangent = Tangent(places=places, row_addresses=addresses, cross=system.cross.copy())
        chain = new_chain(posterior, len(columns), 0)
        chain.tuning, chain.rng = Tuning(tangent=tangent), Random()
        free = np.setdiff1d(pool, terms.inclusion.forced)
        self._climbed: dict[object, tuple[Indices, float, Indices]] = {}
        self._climb = TermClimb(chain=chain, free=free, drop_odds=np.zeros(len(free)))

    def _with_ancestors(self, columns: Indices) -> Indices:
        inclusion, owners = self._terms.inclusion, self._terms.owners[columns]
        wanted = np.append(inclusion.forced, owners[inclusion.log_odds[owners] > NEVER / 2])
        return np.array(self._terms.with_ancestors(dict.fromkeys(wanted.tolist())), np.int64)

    def _held(self) -> Indices:
        return np.sort(self._climb.chain.slots[: self._climb.chain.size])

    def weigh(self, model: Indices) -> tuple[Indices, float]:
        """Return as much as a model can hold of these columns' terms, and its log weight."""
        climb_terms(self._climb, self._with_ancestors(model), 0, 0)
        return self._held(), self._climb.start_weight

    def climb(self, model: Indices, crowd: int = 0) -> tuple[Indices, float, Indices]:
        """Fill a model up to `crowd` columns, and climb. Return the fields of a `Mode`."""
        climb, start = self._climb, self._with_ancestors(model)
        key = frozenset(start.tolist()), crowd
        if key not in self._climbed:
            climb_terms(climb, start, crowd, 2**30)
            self._climbed[key] = self._mode()
        return self._climbed[key]

    def _mode(self) -> tuple[Indices, float, Indices]:
        climb = self._climb
        inside = climb.chain.inside[climb.free] > 0
        firm = climb.free[inside & (climb.drop_odds > NEVER / 8) & (climb.drop_odds < -tuning.FIRM)]
        firm = np.intersect1d(self._terms.with_ancestors(firm.tolist()), climb.free)
        return self._held(), climb.log_weight, self._terms.first_columns[firm.astype(np.int64)]


def promising_terms(landscape: Landscape, model: Indices) -> Indices:
    """List a column of each term whose columns together say most of a model's residual."""
    terms = landscape.terms
    assert terms is not None
    free, tangent = terms.inclusion.free, landscape.tangent(model)
    products = tangent.products
    if tangent.variance is None and len(model):
        gram = landscape.design.gram.among(model)[:, : len(model)]
        coef = np.linalg.solve(gram + np.diag(landscape.precision[model] + 1e-9), products[model])
        products = products - landscape.design.gram.times(model, np.asarray(coef, np.float64))
    squares = np.square(products) * terms.fitted
    sizes, mean = np.bincount(terms.owners, terms.fitted)[free], squares.mean() + 1e-300
    excess = (np.bincount(terms.owners, squares)[free] / mean - sizes) / np.sqrt(sizes)
    best = largest(excess, int(tuning.POOLED_IN_TERMS / sizes.mean()) + 1) if free.size else free
    return terms.first_columns[free[best]]
