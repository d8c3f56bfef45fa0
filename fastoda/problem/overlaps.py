"""Warn of terms that a g-prior keeps out of one model, as their columns overlap."""

from collections.abc import Generator, Iterator

import numpy as np

from ..base.arguments import listing
from ..base.errors import warn
from ..compiler import Indices, Matrix, Vector
from ..kernels.model.marginal import SINGULAR
from .design_matrix import DesignMatrix
from .problem import Problem
from .ranks import collinear, inflations
from .terms import Terms

_MOST_COLUMNS = 1000  # that are all compared with each other
_LIKELY = 0.05  # with more columns, only terms of such a PIP are compared with the rest
_SUSPECT = 1e-4  # the share of some direction of a term that the others leave
_INVOLVED = 1e-4  # of the largest inflation
_MOST_NAMED = 3


def warn_of_overlaps(problem: Problem, pip: Vector) -> None:
    """Name terms that cannot all be in, unless they are single columns or have the same span."""
    terms = problem.terms
    design = problem.design
    found = list[list[int]]()
    if terms is None or problem.slab.form.independent or len(terms.owners) == terms.names.count:
        return
    for clash in _clashes(design, terms, pip[terms.first_columns]):
        if not _are_rivals(design, terms, clash):
            found.append(clash)
        if len(found) == _MOST_NAMED:
            break
    if found:
        named = "; also ".join(listing(terms.names.of(clash)) for clash in found)
        warn(
            f"These terms overlap in what their columns span: {named}. "
            f"{type(problem.slab.given).__name__} never has such terms in together, so one may get "
            "a PIP near 0 however large its effect. Take what they share out of all but one, make "
            "them one term, or use a Normal slab."
        )


def _clashes(design: DesignMatrix, terms: Terms, pip: Vector) -> Iterator[list[int]]:
    """Build up a model, likeliest terms first, and yield each that cannot join with its causes."""
    free = terms.inclusion.free
    order = np.append(terms.inclusion.forced, free[np.argsort(-pip[free], kind="stable")])
    ends = np.cumsum([len(terms.columns[term]) for term in order])
    joining = ends <= min(design.dof, _MOST_COLUMNS)
    if not joining.all():
        joining &= pip[order] > _LIKELY
    model, rest = order[joining].tolist(), order[~joining].tolist()
    if model and collinear(design.gram.among(terms.columns_of(model))).any():
        model = yield from _joined(design, terms, model)
    if not (model and rest):
        return
    columns = terms.columns_of(model)
    along = design.source.products(np.linalg.qr(design.source.dense(columns)).Q.T.copy())
    for term in rest:
        own = terms.columns[term]
        if len(columns) + len(own) <= design.dof:
            gram = design.gram.among(own)[:, : len(own)] if len(own) > 1 else 1.0
            if np.linalg.eigvalsh(gram - along[:, own].T @ along[:, own])[0] < _SUSPECT:
                both = terms.columns_of([*model, term])
                if clash := _involved(design.gram.among(both), terms.owners[both]):
                    yield clash


def _joined(
    design: DesignMatrix, terms: Terms, wanted: list[int]
) -> Generator[list[int], None, list[int]]:
    """Yield the clashes among these terms, and return those that could join."""
    columns = terms.columns_of(wanted)
    gram = design.gram.among(columns)[:, : len(columns)]
    owners = terms.owners[columns]
    rows = np.zeros(gram.shape)
    inside = np.zeros(len(columns), bool)
    for term in wanted:
        own = owners == term
        left = gram[own] - rows[:, own].T @ rows
        both = inside | own
        values, vectors = np.linalg.eigh(left[:, own])
        if values[0] < _SUSPECT and (clash := _involved(gram[np.ix_(both, both)], owners[both])):
            yield clash
        else:
            rows[own] = (vectors / np.sqrt(values.clip(SINGULAR**2))).T @ left
            inside = both
    return [*dict.fromkeys(owners[inside].tolist())]


def _involved(gram: Matrix, owners: Indices) -> list[int]:
    """List the terms that make a model singular, if it is. The last is one of them."""
    found = inflations(gram)
    if found.max() * SINGULAR <= 1:
        return []
    return sorted({*owners[found > _INVOLVED * found.max()].tolist(), int(owners[-1])})


def _are_rivals(design: DesignMatrix, terms: Terms, clash: list[int]) -> bool:
    """Say whether these terms are single columns, or all have one span."""
    widths = {len(terms.columns[term]) for term in clash}
    if widths == {1}:
        return True
    gram = design.gram.among(terms.columns_of(clash))
    rank = np.count_nonzero(np.linalg.eigvalsh(gram[:, : len(gram)]) > SINGULAR)
    return widths == {rank}
