"""Read the arguments that say which predictors may be in: inclusion, always, groups, requires."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..priors import Beta
from ..problem.design_matrix import DesignMatrix
from ..problem.inclusion import Inclusion, inclusion_from_chances
from ..problem.names import Names
from ..problem.ranks import collinear
from ..problem.terms import Terms, set_inclusion, terms_at_rank
from ..sampling.options import Resumption
from .containers.foreign import is_pandas, is_xarray
from .containers.labelled import as_row
from .containers.numbers import numeric_array

_EXPECTED_SIZE = 5


class Priors(NamedTuple):
    """The prior on models."""

    design: DesignMatrix  # the one to fit, whose terms are all well conditioned
    inclusion: Inclusion  # of its columns
    terms: Terms | None
    arguments: dict[str, Any]  # in their plain form, for a result to keep


def in_column_order(values: Any, names: Names) -> Any:
    """Reorder a Series, DataArray or dict that is labelled with the predictors' names."""
    if is_xarray(values) and values.ndim == 1 and (row := as_row(values)) is not None:
        values = row.iloc[0]
    if isinstance(values, Mapping) or (is_pandas(values, "Series") and names.given is not None):
        labelled = {str(name): value for name, value in values.items()}
        if len(labelled) == len(values) and labelled.keys() >= set(names.array):
            return [labelled[name] for name in names.array]
        if isinstance(values, Mapping):
            absent = [name for name in names.array if name not in labelled]
            raise InputError(f"A dict must have every predictor, and this lacks {listing(absent)}.")
    return values


def per_predictor(values: Any, names: Names, argument: str) -> Vector:
    """Return one number for each predictor, from one in all or one each."""
    return names.one_each(numeric_array(in_column_order(values, names), argument), argument)


def read_chances(inclusion: Any, names: Names) -> Vector:
    """Check fixed inclusion probabilities, and return one for each predictor."""
    if isinstance(inclusion, str) or is_dataclass(inclusion):
        raise InputError(
            "inclusion must be a probability, one for each predictor, or Beta(a, b), not "
            f"{inclusion!r}."
        )
    chances = per_predictor(inclusion, names, "inclusion")
    impossible = np.flatnonzero(~((chances >= 0) & (chances <= 1)))
    if impossible.size:
        raise InputError(
            f"inclusion must be a probability between 0 and 1, but it is {chances[impossible[0]]} "
            f"for {names[impossible[0]]!r}."
        )
    return chances


def plain_chances(chances: Vector) -> float | Vector:
    """Return one number if all are equal, and otherwise a copy."""
    return float(chances[0]) if (chances == chances[0]).all() else chances.copy()


def read_priors(
    arguments: Mapping[str, Any], design: DesignMatrix, earlier: Resumption | None = None
) -> Priors:
    """Read those of a fit's arguments that make its prior on models. Constant columns are out."""
    groups = arguments.get("groups")
    requires = arguments.get("requires")
    columns = design.names
    if groups is None and requires is None and not columns.formula:
        return _read_for_columns(arguments.get("inclusion"), arguments["always"], design)
    terms = _read_terms(groups, requires, design)
    terms.residual = earlier is None or earlier.residual_terms
    terms, design = terms_at_rank(design, terms)
    beta = _beta(arguments.get("inclusion"), int(terms.usable.sum()))
    if beta:
        chances = np.full(terms.names.count, 0.5)
    else:
        chances = _term_chances(arguments["inclusion"], terms, columns)
    always = terms.find(arguments["always"], columns, "always")
    always = np.union1d(always, terms.owners[columns.covariates])
    plain: dict[str, Any] = {"inclusion": beta or plain_chances(chances)}
    plain["always"] = tuple(terms.names.of(always))
    if groups is not None:
        plain["groups"] = _plain_groups(terms, columns)
    if requires is not None:
        plain["requires"] = {
            terms.names[term]: terms.names.of(terms.parents_of(term))
            for term in terms.lineages
            if terms.parents_of(term)
        }
    return Priors(design, set_inclusion(terms, chances, always, beta), terms, plain)


def _beta(inclusion: Any, count: int) -> Beta | None:
    """Return the Beta prior if there is one. The default expects a few of so many predictors."""
    if inclusion is None:
        return Beta(1, max(1, count / _EXPECTED_SIZE - 1))
    return inclusion if isinstance(inclusion, Beta) else None


def _read_for_columns(inclusion: Any, always: Any, design: DesignMatrix) -> Priors:
    names = design.names
    constant = design.source.length == 0
    beta = _beta(inclusion, names.count - int(constant.sum()))
    chances = np.full(names.count, 0.5) if beta else read_chances(inclusion, names)
    kept = names.positions(always, "always")
    kept = np.append(kept, np.setdiff1d(names.covariates, kept)) if names.loci else kept
    plain = {"inclusion": beta or plain_chances(chances), "always": tuple(names.of(kept))}
    if not chances[kept].all():
        raise InputError(
            f"always has {listing(names.of(kept[chances[kept] == 0]))}, whose inclusion "
            "probability is 0. Remove it from one of them."
        )
    chances[kept] = 1.0
    chances[constant] = 0.0
    return Priors(design, inclusion_from_chances(chances, beta), None, plain)


def _read_groups(groups: Any, columns: Names) -> tuple[Names, Indices]:
    """Return the terms' names, and each column's term."""
    if isinstance(groups, str | list | tuple) and all(isinstance(each, str) for each in groups):
        groups = {name: name for name in ([groups] if isinstance(groups, str) else groups)}
    if not isinstance(groups, Mapping):
        raise InputError(
            f"groups must be a dict from each term's name to its predictors, not {groups!r:.60}."
        )
    leaders = np.arange(columns.count)  # the first column of each one's term
    labels = columns.array.copy()
    owner: dict[int, Any] = {}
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
        leaders[own] = own[0]
        labels[own[0]] = str(name)
    first, owners = np.unique(leaders, return_inverse=True)
    if len(set(labels[first])) < len(first):
        names, counts = np.unique(labels[first], return_counts=True)
        raise InputError(
            f"The group {listing(names[counts > 1])} has another predictor's name. Rename it."
        )
    return Names(len(first), labels[first]), owners


def _plain_groups(terms: Terms, columns: Names) -> dict[str, list[str]]:
    """Name the columns of each term that is not just a column under its own name."""
    renamed = terms.names.array != columns.array[terms.first_columns]
    grouped = (np.bincount(terms.owners) > 1) | renamed
    groups: dict[str, list[str]] = {terms.names[term]: [] for term in np.flatnonzero(grouped)}
    for column in np.flatnonzero(grouped[terms.owners]):
        groups[terms.names[terms.owners[column]]].append(columns[column])
    return groups


def _read_terms(groups: Any, requires: Any, design: DesignMatrix) -> Terms:
    columns = design.names
    formula = columns.formula
    if formula and groups is not None:
        raise InputError("A design from a formula has its own terms, so leave groups out.")
    if not isinstance(requires, Mapping | None):
        raise InputError(
            f"requires must be a dict from terms to their parents, not {requires!r:.60}."
        )
    required = [*(requires or {}).items()]
    if formula:
        _refuse_empty_cells(formula.crossings(), design)
        groups = formula.groups
        required = [*formula.parents.items(), *required]
    names, owners = _read_groups({} if groups is None else groups, columns)
    unrelated = Terms(names, owners, design.source.length > 0, [])
    parents: list[list[int]] = [[] for _ in range(names.count)]
    for name, chosen in required:
        own = unrelated.find(chosen, columns, f"requires[{name!r}]").tolist()
        for term in unrelated.find(name, columns, "requires"):
            parents[term] = sorted({*parents[term], *own})
    return Terms(names, owners, unrelated.fitted, parents)


def _with_empty_cell(crossings: dict[str, list[str]], design: DesignMatrix) -> str | None:
    for name, own in crossings.items():
        places = design.names.positions(own, name)
        if not design.source.length[places].all() or collinear(design.gram.among(places)).any():
            return name
    return None


def _refuse_empty_cells(crossings: dict[str, list[str]], design: DesignMatrix) -> None:
    if name := _with_empty_cell(crossings, design):
        raise InputError(
            f"The term {name!r} has a level or a cell with no rows, once those with gaps or no "
            "weight are left out. Remove those rows from the table before from_formula."
        )


def check_cells_have_trials(design: DesignMatrix, trials: Vector | None) -> None:
    """Object to a formula's level or cell whose rows have no trials, as only the prior fits it."""
    formula = design.names.formula
    if not formula or trials is None or trials.all() or not (crossings := formula.crossings()):
        return
    peopled = DesignMatrix(
        design.source.stored, design.names, weights=np.sign(trials), intercept=design.intercept
    )
    if name := _with_empty_cell(crossings, peopled):
        message = (
            f"The term {name!r} has a level or a cell with no trials, so only the prior speaks for "
            "its effect. Remove the rows of no trials from the table before from_formula."
        )
        if "trials" in formula.row_codings:
            raise InputError(message)
        warn(message)  # calls with trials= have always run, and must go on doing so


def _term_chances(inclusion: Any, terms: Terms, columns: Names) -> Vector:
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
