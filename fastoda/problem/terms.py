"""Terms, which are columns that are in or out together, and the parents that each requires."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices
from ..kernels.model.inclusion import NEVER
from ..priors import Beta
from ..storage.layouts import stored
from .design_matrix import DesignMatrix
from .inclusion import (
    Inclusion,
    default_inclusion,
    inclusion_from_chances,
    plain_chances,
    read_chances,
    read_inclusion,
)
from .names import Names, Predictors
from .orthonormal import OrthonormalDesign
from .ranks import collinear, spanning_columns


@stored("names owners fitted parent_starts parents inclusion")
class Terms:
    """Terms are numbered in the order of their first columns, and the prior counts them."""

    inclusion: Inclusion

    def __init__(
        self, names: Names, owners: Indices, fitted: NDArray[np.bool_], parents: list[list[int]]
    ) -> None:
        self.names, self.owners = names, owners  # each column's term
        self.fitted = fitted  # false for a column that adds nothing to the rest of its term
        self.parent_starts = np.cumsum([0, *map(len, parents)])
        self.parents = np.array([each for own in parents for each in own], np.int64)

    @property
    def plain(self) -> bool:
        """Whether each term is one column with no parents, as every sampler allows."""
        return self.names.count == len(self.owners) and not self.parents.size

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
        try:
            order = [
                *TopologicalSorter(
                    {term: self.parents_of(term) for term in children}
                ).static_order()
            ]
        except CycleError as error:
            circle = " requires ".join(map(repr, self.names.of(error.args[1][::-1])))
            raise InputError(
                f"requires has a circle: {circle}. Make those one group instead."
            ) from None
        found: dict[int, list[int]] = {}
        for term in order:
            found[term] = [
                *dict.fromkeys(
                    each for parent in self.parents_of(term) for each in (*found[parent], parent)
                )
            ]
        return found

    def with_ancestors(self, terms: Iterable[int]) -> list[int]:
        """Add all that these terms require, parents first."""
        return [
            *dict.fromkeys(each for term in terms for each in (*self.lineages.get(term, ()), term))
        ]

    def find(self, chosen: Predictors | None, columns: Names, argument: str) -> Indices:
        """Find terms given by their names, or by any of their columns."""
        items = (
            []
            if chosen is None
            else [*chosen]
            if isinstance(chosen, Iterable) and not isinstance(chosen, str)
            else [chosen]
        )
        known = self.names._position_of
        # A group's name may be a number, which then is not a position.
        items = [
            str(item) if str(item) in known and str(item) not in columns._position_of else item
            for item in items
        ]
        own = [known[item] for item in items if isinstance(item, str) and item in known]
        rest = [item for item in items if not (isinstance(item, str) and item in known)]
        try:
            found = self.owners[columns.positions(rest, argument)]
        except InputError as error:
            raise InputError(f"{error} The terms are {listing(self.names.array, 10)}.") from None
        return np.union1d(np.array(own, np.int64), found)


def _read_groups(groups: Any, columns: Names) -> tuple[Names, Indices]:
    """Return the terms' names, and each column's term."""
    if isinstance(groups, str | list | tuple) and all(isinstance(each, str) for each in groups):
        groups = {name: name for name in ([groups] if isinstance(groups, str) else groups)}
    if not isinstance(groups, Mapping):
        raise InputError(
            f"groups must be a dict from each term's name to its predictors, not {groups!r:.60}."
        )
    leaders, labels, owner = np.arange(columns.count), columns.array.copy(), dict[int, Any]()
    for name, chosen in groups.items():
        own = np.unique(columns.positions(chosen, f"groups[{name!r}]"))
        if not own.size:
            raise InputError(f"groups[{name!r}] has no predictors.")
        if shared := [column for column in own.tolist() if column in owner]:
            raise InputError(
                f"The groups {owner[shared[0]]!r} and {name!r} overlap in "
                f"{listing(columns.of(shared))}. A predictor can be in only one."
            )
        owner |= dict.fromkeys(own.tolist(), name)
        leaders[own], labels[own[0]] = own[0], str(name)
    first, owners = np.unique(leaders, return_inverse=True)
    if len(set(labels[first])) < len(first):
        names, counts = np.unique(labels[first], return_counts=True)
        raise InputError(
            f"The group {listing(names[counts > 1])} has another predictor's name. Rename it."
        )
    return Names(len(first), labels[first]), owners


def _read_terms(groups: Any, requires: Any, design: DesignMatrix) -> tuple[Terms, DesignMatrix]:
    columns, formula = design.names, design.names.formula
    if formula and groups is not None:
        raise InputError("A design from a formula has its own terms, so leave groups out.")
    if not isinstance(requires, Mapping | None):
        raise InputError(
            f"requires must be a dict from terms to their parents, not {requires!r:.60}."
        )
    for name, own in (formula.crossings() if formula else {}).items():
        places = columns.positions(own, name)
        if not design.source.length[places].all() or collinear(design.gram.among(places)).any():
            raise InputError(
                f"The term {name!r} has a level or a cell with no rows, once those with gaps or no "
                "weight are left out. Remove those rows from the table before from_formula."
            )
    names, owners = _read_groups(
        formula.groups if formula else {} if groups is None else groups, columns
    )
    terms, parents = (
        Terms(names, owners, design.source.length > 0, []),
        [list[int]() for _ in range(names.count)],
    )
    for name, chosen in [*(formula.parents if formula else {}).items(), *(requires or {}).items()]:
        own = terms.find(chosen, columns, f"requires[{name!r}]").tolist()
        for term in terms.find(name, columns, "requires"):
            parents[term] = sorted({*parents[term], *own})
    fitted, unclear = terms.fitted.copy(), []
    for members in terms.columns:
        if len(members) > 1:
            fitted[members], needs_basis = spanning_columns(design, members)
            if needs_basis:
                unclear.append(members[fitted[members]])
    design = OrthonormalDesign(design, unclear) if unclear else design
    return Terms(names, owners, fitted, parents), design


def _term_chances(inclusion: Any, terms: Terms, columns: Names) -> Any:
    """Read one probability in all, one for each term, or one for each column."""
    by_column = np.ndim(inclusion) == 1 and len(inclusion) == columns.count != terms.names.count
    if not by_column:
        return read_chances(inclusion, terms.names)
    chances = read_chances(inclusion, columns)
    if (uneven := np.flatnonzero(chances != chances[terms.first_columns][terms.owners])).size:
        raise InputError(
            f"inclusion differs within the term {terms.names[terms.owners[uneven[0]]]!r}."
        )
    return chances[terms.first_columns]


def read_priors(
    arguments: Mapping[str, Any], design: DesignMatrix
) -> tuple[DesignMatrix, Inclusion, Terms | None, dict[str, Any]]:
    """Do as `read_inclusion` does, with any `groups` and `requires` among the arguments too.

    With terms, the prior on columns serves only to say which can be in, and to guide the search.
    The design that is returned is the one to fit, whose terms are all well conditioned.
    """
    groups, requires, inclusion = (
        arguments.get(name) for name in ("groups", "requires", "inclusion")
    )
    if groups is None and requires is None and not design.names.formula:
        by_column, given = read_inclusion(inclusion, arguments["always"], design)
        return design, by_column, None, given
    (terms, design), columns = _read_terms(groups, requires, design), design.names
    usable = np.array([len(each) > 0 for each in terms.columns])
    inclusion = default_inclusion(int(usable.sum())) if inclusion is None else inclusion
    beta = inclusion if isinstance(inclusion, Beta) else None
    chances = np.full(len(usable), 0.5) if beta else _term_chances(inclusion, terms, columns)
    kept = np.union1d(
        terms.find(arguments["always"], columns, "always"), terms.owners[columns.covariates]
    )
    given = {"inclusion": beta or plain_chances(chances), "always": tuple(terms.names.of(kept))}
    if groups is not None:
        grouped = (np.bincount(terms.owners) > 1) | (
            terms.names.array != columns.array[terms.first_columns]
        )
        given["groups"] = {terms.names[term]: list[str]() for term in np.flatnonzero(grouped)}
        for column in np.flatnonzero(grouped[terms.owners]):
            given["groups"][terms.names[terms.owners[column]]].append(columns[column])
    if requires is not None:
        given["requires"] = {
            terms.names[term]: terms.names.of(terms.parents_of(term))
            for term in terms.lineages
            if terms.parents_of(term)
        }
    barred, forced = chances == 0, np.union1d(kept, np.flatnonzero(chances == 1))
    chances[kept], chances[~usable] = 1.0, 0.0
    counted, needed = (
        (chances > 0) & (chances < 1),
        terms.with_ancestors(forced[usable[forced]].tolist()),
    )
    if (clash := np.array(needed, np.int64)[(barred | ~usable)[needed]]).size:
        raise InputError(
            f"{listing(terms.names.of(clash))} must be in every model, as a term that is always in "
            "or a parent of one, but is constant or has an inclusion probability of 0."
        )
    chances[needed] = 1.0
    for term, ancestors in terms.lineages.items():
        if chances[term] and not usable[ancestors].all():
            warn(f"{terms.names[term]!r} requires a constant term, so it is in no model.")
        chances[term] *= chances[ancestors].all()
    if beta:  # terms that heredity fixes still count in it
        beta = Beta(beta.a + np.sum(chances[counted] == 1), beta.b + np.sum(chances[counted] == 0))
    terms.inclusion = inclusion_from_chances(chances, beta)
    return design, inclusion_from_chances(chances[terms.owners] * terms.fitted, beta), terms, given


def refuse_collinear_lineages(terms: Terms, design: DesignMatrix) -> None:
    """Under a g-prior, refuse a term that could never be in, as its ancestors span a part of it."""
    for term, ancestors in terms.lineages.items():
        if ancestors and terms.inclusion.log_odds[term] > NEVER / 2:
            columns = terms.columns_of([*ancestors, term])
            if len(columns) <= design.dof and collinear(design.gram.among(columns)).any():
                raise InputError(
                    f"The term {terms.names[term]!r} is collinear with the terms that it "
                    "requires, as an interaction is with an empty cell, or with numbers that are "
                    "far from zero. Centre those, leave the term out, or use a Normal slab."
                )
