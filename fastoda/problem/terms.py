"""Terms, which are columns that are in or out together, and the parents that each requires."""

import copy
from collections.abc import Iterable
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..kernels.model.inclusion import NEVER
from ..priors import Beta
from ..storage.layouts import stored
from .design_matrix import DesignMatrix
from .heredity import take_out_ancestors
from .inclusion import Inclusion, inclusion_from_chances
from .names import Names, Predictors, listed
from .orthonormal import Bases, OrthonormalDesign
from .ranks import collinear, spanning_columns


@stored("names owners fitted parent_starts parents inclusion residual")
class Terms:
    """Terms are numbered in the order of their first columns, and the prior counts them."""

    inclusion: Inclusion

    def __init__(
        self, names: Names, owners: Indices, fitted: NDArray[np.bool_], parents: list[list[int]]
    ) -> None:
        self.names = names
        self.owners = owners  # each column's term
        self.fitted = fitted  # false for a column that adds nothing to its term and its ancestors
        # Whether the slab is on what ancestors leave of a term. Before format 6 it was on all.
        self.residual = True
        self.parent_starts = np.cumsum([0, *map(len, parents)])
        self.parents = np.array([each for own in parents for each in own], np.int64)

    @property
    def plain(self) -> bool:
        """Whether each term is one column with no parents, as every sampler allows."""
        return self.names.count == len(self.owners) and not self.parents.size

    @property
    def inherits(self) -> bool:
        """Whether any term is fitted by what its ancestors leave of it."""
        return self.residual and bool(self.parents.size)

    @cached_property
    def columns(self) -> list[Indices]:
        """Each term's fitted columns."""
        used = np.flatnonzero(self.fitted)
        ends = np.bincount(self.owners[used], minlength=self.names.count).cumsum()
        return np.split(used[np.argsort(self.owners[used], kind="stable")], ends[:-1])

    @cached_property
    def first_columns(self) -> Indices:
        """A column of each term that has its PIP."""
        order = np.lexsort((~self.fitted, self.owners))
        return order[np.unique(self.owners[order], return_index=True)[1]]

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Whether each term has a fitted column."""
        return np.array([len(each) > 0 for each in self.columns])

    def columns_of(self, terms: Iterable[int]) -> Indices:
        """List these terms' fitted columns, term by term."""
        return np.concatenate([self.owners[:0], *(self.columns[term] for term in terms)])

    def parents_of(self, term: int) -> list[int]:
        """List the terms that one requires."""
        return self.parents[self.parent_starts[term] : self.parent_starts[term + 1]].tolist()

    @cached_property
    def lineages(self) -> dict[int, list[int]]:
        """The ancestors of each term that has a parent or a child. Parents always come first."""
        children = np.flatnonzero(np.diff(self.parent_starts)).tolist()
        sorter = TopologicalSorter({term: self.parents_of(term) for term in children})
        try:
            order = [*sorter.static_order()]
        except CycleError as error:
            circle = " requires ".join(map(repr, self.names.of(error.args[1][::-1])))
            raise InputError(
                f"requires has a circle: {circle}. Make those one group instead."
            ) from None
        found: dict[int, list[int]] = {}
        for term in order:
            lines = (each for parent in self.parents_of(term) for each in (*found[parent], parent))
            found[term] = [*dict.fromkeys(lines)]
        return found

    def with_ancestors(self, terms: Iterable[int]) -> list[int]:
        """Add all that these terms require, parents first."""
        return [
            *dict.fromkeys(each for term in terms for each in (*self.lineages.get(term, ()), term))
        ]

    def find(self, chosen: Predictors | None, columns: Names, argument: str) -> Indices:
        """Find terms given by their names, by any of their columns, or by a formula's variable."""
        known = self.names._position_of
        # A group's name may be a number, which then is not a position.
        items = [
            str(item) if str(item) in known and str(item) not in columns._position_of else item
            for item in listed(chosen)
        ]
        items = [_term_of_variable(item, columns) for item in items]
        own = [known[item] for item in items if isinstance(item, str) and item in known]
        rest = [item for item in items if not (isinstance(item, str) and item in known)]
        try:
            found = self.owners[columns.positions(rest, argument)]
        except InputError as error:
            raise InputError(f"{error} The terms are {listing(self.names.array, 10)}.") from None
        return np.union1d(np.array(own, np.int64), found)


def _term_of_variable(item: str | int, columns: Names) -> str | int:
    """Let `trt` stand for `C(trt)`, if it names nothing else and has just one main effect."""
    formula = columns.formula
    if not (formula and isinstance(item, str)) or item in formula.groups:
        return item
    found = [] if item in columns._position_of else formula.terms_of(item)
    return found[0] if len(found) == 1 else item


def terms_at_rank(design: DesignMatrix, given: Terms) -> tuple[Terms, DesignMatrix]:
    """Make terms of independent columns, and a design in which all are well conditioned."""
    terms = copy.copy(given)
    terms.fitted = fitted = given.fitted.copy()
    lineages = given.lineages if given.residual else {}
    unclear, inheriting = [], 0
    for term, members in enumerate(given.columns):
        if lineages.get(term):
            inheriting += len(members)
        elif len(members) > 1:
            fitted[members], needs_basis = spanning_columns(design, members)
            if needs_basis:
                unclear.append(members[fitted[members]])
    for stale in ("columns", "first_columns"):
        vars(terms).pop(stale, None)
    if not (unclear or inheriting):
        return terms, design
    bases = Bases(design, inheriting + sum(map(len, unclear)))
    for members in unclear:
        bases.orthonormalise(members)
    take_out_ancestors(bases, given.columns, lineages, fitted)
    if spanned := terms.names.of(np.flatnonzero(given.usable & ~terms.usable)):
        warn(
            f"The term {listing(spanned)} adds nothing to the terms that it requires, and so is "
            "left out of every model (PIP 0). If it is a product of numbers that are very far "
            "from zero, it is lost in rounding: centre those."
        )
    return terms, OrthonormalDesign(bases) if (bases.places >= 0).any() else design


def set_inclusion(terms: Terms, chances: Vector, always: Indices, beta: Beta | None) -> Inclusion:
    """Give terms their prior, in which heredity forces some in or out. Return that of the columns.

    The latter serves only to say which columns can be in, and to guide the search.
    """
    usable = terms.usable
    barred = (chances == 0) | ~usable
    forced = np.union1d(always, np.flatnonzero(chances == 1))
    chances = chances.copy()
    chances[always] = 1.0
    chances[~usable] = 0.0
    counted = (chances > 0) & (chances < 1)
    needed = terms.with_ancestors(forced[usable[forced]].tolist())
    if clash := [term for term in needed if barred[term]]:
        raise InputError(
            f"{listing(terms.names.of(clash))} must be in every model, as a term that is always in "
            "or a parent of one, but adds nothing or has an inclusion probability of 0."
        )
    chances[needed] = 1.0
    for term, ancestors in terms.lineages.items():
        if chances[term] and not usable[ancestors].all():
            warn(
                f"{terms.names[term]!r} requires a constant term, or one that adds nothing, so it "
                "is in no model."
            )
        chances[term] *= chances[ancestors].all()
    if beta:  # terms that heredity fixes still count in it
        beta = Beta(beta.a + np.sum(chances[counted] == 1), beta.b + np.sum(chances[counted] == 0))
    terms.inclusion = inclusion_from_chances(chances, beta)
    return inclusion_from_chances(chances[terms.owners] * terms.fitted, beta)


def refuse_collinear_lineages(terms: Terms, design: DesignMatrix) -> None:
    """Under a g-prior, refuse a term that could never be in, as its lineage is singular."""
    for term, ancestors in terms.lineages.items():
        if ancestors and terms.inclusion.log_odds[term] > NEVER / 2:
            columns = terms.columns_of([*ancestors, term])
            if len(columns) <= design.dof and collinear(design.gram.among(columns)).any():
                raise InputError(
                    f"The term {terms.names[term]!r} and the terms that it requires are "
                    "collinear, so no model can have them all. Leave one out, or use a Normal slab."
                )
