"""Twins: other problems with the same PIPs. Each gives None where its rule does not hold."""

from dataclasses import replace

import numpy as np

from .problems import by_row
from .recipes import FORMS, pick


def changed(problem, arguments=(), **fields):
    return replace(problem, arguments={**problem.arguments, **dict(arguments)}, **fields)


def take_rows(problem, rows):
    arguments = by_row(problem.arguments, rows)
    table = problem.table.iloc[rows].reset_index(drop=True) if problem.formula else None
    return changed(problem, arguments, X=problem.X[rows], y=problem.y[rows], table=table)


def permute_rows(problem, rng):
    return take_rows(problem, rng.permutation(len(problem.y)))


def permute_columns(problem, rng):
    order = rng.permutation(problem.X.shape[1])
    terms = {name: sorted(np.argsort(order)[own]) for name, own in problem.terms.items()}
    return changed(problem, X=problem.X[:, order], terms=terms)


def change_units(problem, rng):
    X, count = problem.X, problem.X.shape[1]
    if problem.arguments.get("intercept", True):
        X = X + X.std(0) * rng.choice([-3, 1, 100], count)
    if problem.arguments.get("standardize", True):
        X = X * rng.choice([-1, 1e-4, 0.3, 1e5], count)
    return changed(problem, X=X)


def shift_variables(problem, rng):
    """Give a formula's numbers other origins and units, if no model then spans anything else."""
    terms = [{*name.split(":")} for name in problem.terms]
    whole = all(
        term - {each} in terms for term in terms for each in term - {*"abc"} if term - {each}
    )
    crossed = any(len(term) > 1 and term - {*"abc"} for term in terms)
    if not whole or "I(" in problem.formula or (crossed and "requires" not in problem.arguments):
        return None
    table = problem.table.copy()
    for name in "xz":
        shifted = table[name] + table[name].std() * rng.choice([-3, 12, 400])
        table[name] = shifted * rng.choice([-1, 1e-4, 0.3, 1e5])
    return changed(problem, table=table)


def recode(problem, rng):
    """Give the factors other baselines, or the groups other bases."""
    if problem.formula:
        return changed(problem, table=problem.table.replace({"north": "yonder"}))
    if problem.arguments.get("background") is True:
        return None
    X = problem.X.copy()
    for own in problem.terms.values():
        block, spread = X[:, own], X[:, own].std(0)
        # Which directions a nearly singular group loses does depend on its basis.
        if len(own) > 1 and spread.all() and np.linalg.cond((block - block.mean(0)) / spread) < 1e4:
            X[:, own] = block / spread @ np.linalg.qr(rng.normal(size=(len(own),) * 2))[0]
    return None if (problem.X == X).all() else changed(problem, X=X)


def other_form(problem, rng):
    return changed(problem, form=pick(rng, [form for form in FORMS if form != problem.form]))


def gaps(problem, rng):
    """Add rows with a gap, to be dropped."""
    rows = len(problem.y)
    longer = take_rows(problem, np.r_[np.arange(rows), rng.integers(rows, size=3)])
    longer.X[rows:, rng.integers(problem.X.shape[1])] = np.nan
    return changed(longer, {"missing": "drop"})


def rescale_y(problem, rng):
    if problem.model.y_unit and not problem.arguments.get("standardize", True):
        return None
    shift = 50 * problem.y.std() * problem.arguments.get("intercept", True)
    return changed(problem, y=(problem.y + shift) * rng.choice([1e-5, 7, 1e6]))


def flip_labels(problem, rng):
    given = problem.arguments
    offset = {"offset": -given["offset"]} if "offset" in given else {}
    return changed(problem, offset, y=given.get("trials", 1) - problem.y)


def name_the_event(problem, rng):
    if "trials" in problem.arguments:
        return None
    return changed(problem, {"event": "ill"}, y=np.where(problem.y, "ill", "well"))


def shift_offset(problem, rng):
    if not problem.arguments.get("intercept", True):
        return None
    return changed(problem, {"offset": problem.arguments.get("offset", 0) + rng.choice([-9, 6])})


def mirror_quantile(problem, rng):
    return changed(problem, {"quantile": 1 - problem.arguments.get("quantile", 0.5)}, y=-problem.y)


def after_another_quantile(problem, rng):
    return changed(problem, {"quantile": [0.4, problem.arguments.get("quantile", 0.5)]})


def repeat_rows(problem, rng):
    """Write whole weights as repeated rows, unless that would move a spline's knots."""
    weights = problem.arguments.get("weights")
    if weights is None or (weights % 1).any() or "df=" in problem.formula:
        return None
    longer = take_rows(problem, np.repeat(np.arange(len(weights)), weights))
    del longer.arguments["weights"]
    return longer


def relabel_clusters(problem, rng):
    if (clusters := problem.arguments.get("clusters")) is None:
        return None
    names = np.array([f"site {number}" for number in rng.permutation(clusters.max() + 1)])
    return changed(problem, {"clusters": names[clusters]})


def bend_time(problem, rng):
    """Keep only the order of the times and entries."""
    entry = problem.arguments.get("entry", problem.y)
    moments, places = np.unique([problem.y, entry], return_inverse=True)
    bent = rng.lognormal(0, 2, len(moments)).cumsum() * rng.choice([1e-6, 1, 1e6])
    time, entry = bent[places].reshape(2, -1)
    return changed(problem, {"entry": entry} if "entry" in problem.arguments else {}, y=time)


def reverse_levels(problem, rng):
    given = problem.arguments
    return changed(problem, {"offset": -given["offset"]} if "offset" in given else {}, y=-problem.y)


def name_the_levels(problem, rng):
    levels, codes = np.unique(problem.y, return_inverse=True)
    names = np.array(["none", "mild", "fair", "severe", "grave"])[: len(levels)]
    return changed(problem, {"levels": names.tolist()}, y=names[codes])


TWINS = {
    twin.__name__.replace("_", " "): twin
    for twin in (
        *(permute_rows, permute_columns, change_units, shift_variables, recode, other_form, gaps),
        *(rescale_y, flip_labels, name_the_event, shift_offset),
        *(mirror_quantile, after_another_quantile),
        *(repeat_rows, relabel_clusters, bend_time, reverse_levels, name_the_levels),
    )
}


def make_twin(problem, name, rng):
    return TWINS[name](problem, rng) or permute_rows(problem, rng)
