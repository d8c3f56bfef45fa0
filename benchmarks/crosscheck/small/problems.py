"""From a recipe to numbers."""

import re
import zlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .columns import KINDS
from .models import MODELS, Model


@dataclass(frozen=True)
class Problem:
    model: Model
    X: np.ndarray
    y: np.ndarray
    terms: dict  # each one's columns. Answers, and arguments with a value for each, keep this order
    arguments: dict  # the recipe's, with arrays and terms in place of words
    form: str = "C"
    formula: str = ""
    table: pd.DataFrame | None = None  # what the formula reads; X is then formulaic's coding of it


def kinship_of_markers(rng, rows):
    markers = rng.binomial(2, 0.3, (rows, rng.choice([10, 300])))
    return markers @ markers.T / 1.0


def kinship_of_families(rng, rows):
    family = np.arange(rows) * 4 // rows  # the runs in which a clustered column is constant
    return (family[:, None] == family) + np.eye(rows)


def kinship_of_clans(rng, rows):
    """Of rank 4, in the runs in which a clustered column is constant."""
    return np.equal.outer(*[np.arange(rows) * 4 // rows] * 2) * 3.0


def kinship_of_few_markers(rng, rows):
    markers = rng.normal(1, 1, (rows, rng.choice([1, 3, 5])))
    return markers @ markers.T


def labels(rng, rows, count):
    """Return uneven groups. Each label is on two adjacent rows, so that some weight is on it."""
    rest = rng.choice(count, rows, p=rng.dirichlet(np.full(count, 2.0)))
    return np.r_[np.arange(2 * count) // 2, rest][:rows]


def some_events(share):
    return lambda rng, rows: (rng.random(rows) < share) | np.isin(np.arange(rows), [1, 2, 6])


ARRAYS = {
    "weights": {
        "uneven": lambda rng, rows: rng.lognormal(0, 0.8, rows),
        "with zeros": lambda rng, rows: rng.uniform(0.5, 2, rows) * (np.arange(rows) % 5 > 0),
        "whole": lambda rng, rows: rng.choice([1, 1, 2, 5], rows) * (np.arange(rows) % 9 > 0),
    },
    "offset": {
        "one number": lambda rng, rows: -0.7,
        "exposures": lambda rng, rows: np.log(rng.choice([0.25, 1, 3], rows)),
    },
    "trials": {
        "five": lambda rng, rows: 5,
        "varied": lambda rng, rows: rng.permutation(np.resize([1, 4, 0, 30, 2], rows)),
    },
    "background": {
        "families": kinship_of_families,
        "markers": kinship_of_markers,
        "clans": kinship_of_clans,
        "few markers": kinship_of_few_markers,
    },
    "clusters": {
        "two": lambda rng, rows: labels(rng, rows, 2),
        "four runs": lambda rng, rows: np.arange(rows) * 4 // rows,
        "singletons": lambda rng, rows: np.r_[labels(rng, rows - 3, 3), 7, 8, 9],
        "eight": lambda rng, rows: labels(rng, rows, 8),
        "pairs": lambda rng, rows: np.arange(rows) // 2,
        "each row": lambda rng, rows: np.arange(rows),
    },
    "event": {"all": some_events(1.0), "most": some_events(0.7), "few": some_events(0.1)},
    "strata": {
        "three": lambda rng, rows: np.arange(rows) % 3,
        "uneven": lambda rng, rows: np.r_[labels(rng, rows - 1, 2), 2],
    },
    "entry": {"late": lambda rng, rows: rng.choice([0.0, 0.0, 1.0, 2.0], rows)},
}


def by_row(arguments, rows):
    """Return the arguments that have a value for each row, at these rows."""
    return {
        name: value[np.ix_(*[rows] * value.ndim)]
        for name, value in arguments.items()
        if name in ARRAYS and np.ndim(value)
    }


def stream(recipe, purpose):
    """Give each part its own numbers, so that the shrinker can remove one and keep the rest."""
    return np.random.default_rng([recipe.seed, zlib.crc32(str(purpose).encode())])


def make_blocks(recipe):
    before, blocks = stream(recipe, "first").integers(0, 3, recipe.rows) / 1.0, {}
    before[:2] = 0, 1
    for number, kind in recipe.columns.items():
        block = KINDS[kind].make(stream(recipe, number), recipe.rows, before)
        blocks[number] = block.reshape(recipe.rows, -1).astype(float)
        before = blocks[number][:, -1]
    return blocks


def code_formula(recipe, blocks):
    """Return a table, and each term's columns as formulaic codes them with centred contrasts."""
    import formulaic

    rng = stream(recipe, "factors")
    # Every cell has rows, though not equally many.
    cells = np.r_[np.arange(24) % 12, rng.choice(12, recipe.rows, p=rng.dirichlet([1] * 12))]
    codes = np.unravel_index(rng.permutation(cells[: recipe.rows]), (3, 2, 2))
    table = pd.DataFrame({name: block[:, 0] for name, block in zip("xz", blocks, strict=False)})
    for name, code in zip("abc", codes, strict=True):
        table[name] = np.array(["north", "south", "west"])[code]
    parsed = [term for term in formulaic.Formula(recipe.formula) if term.degree]
    factors = {str(term): [str(factor) for factor in term.factors] for term in parsed}
    centred = re.sub(r"\b([abc])\b", r"C(\1, contr.sum)", recipe.formula)
    matrix = formulaic.model_matrix(centred, table)
    places = [own for term, own in matrix.model_spec.term_indices.items() if term.degree]
    coded = {
        name: matrix.to_numpy(float)[:, own] for name, own in zip(factors, places, strict=True)
    }
    parents = {a: [b for b in factors if {*factors[b]} < {*factors[a]}] for a in factors}
    return table, coded, parents


def resolve_arguments(recipe, names):
    """Replace each word by the array or the terms that it stands for."""
    arguments = {**MODELS[recipe.model].fixed, **recipe.arguments}
    for argument, word in recipe.arguments.items():
        rng = stream(recipe, argument)
        shuffled = [names[place] for place in rng.permutation(len(names))]
        if argument in ARRAYS and isinstance(word, str):
            arguments[argument] = ARRAYS[argument][word](rng, recipe.rows)
        elif argument == "panel_size":
            arguments[argument] = recipe.rows
        elif argument == "always":
            arguments[argument] = shuffled[:1]
        elif argument == "requires":
            chain = shuffled[: 2 if word == "one" else 3]
            arguments[argument] = {child: [parent] for child, parent in pairwise(chain)}
        elif (argument, word) == ("inclusion", "each"):
            arguments[argument] = rng.choice([0, 1, 0.05, 0.3, 0.3, 0.5, 0.6, 0.9], len(names))
        elif (argument, word) == ("slab", ("Normal", "each")):
            arguments[argument] = ("Normal", 10 ** rng.uniform(-1, 1, len(names)))
    return arguments


def effect(rng, block, information):
    """Return a part of the linear predictor whose z statistic mostly leaves its PIP in doubt."""
    centred = block - block.mean(0)
    part = centred / np.where(block.std(0) > 0, block.std(0), 1) @ rng.normal(size=block.shape[1])
    z = rng.choice([0, 0, 1.5, 2, 2.5, 3, 3.5, 7]) * block.shape[1] ** 0.35
    return np.clip(z * part / (np.linalg.norm(part) or 1) / np.sqrt(information), -4, 4)


def shared_effects(rng, arguments):
    """Return what clusters or a kinship add to the linear predictor, which may be nothing."""
    sd, kinship = rng.choice([0, 0.3, 0.7, 1.5]), arguments.get("background")
    if "clusters" in arguments:
        return rng.normal(0, sd, arguments["clusters"].max() + 1)[arguments["clusters"]]
    if not np.ndim(kinship):
        return 0.0
    unit = kinship / kinship.diagonal().mean()
    return sd * rng.multivariate_normal(np.zeros(len(unit)), unit, method="eigh")


def build(recipe):
    model, blocks = MODELS[recipe.model], make_blocks(recipe)
    eta, table, coded = np.full(recipe.rows, recipe.level), None, {}
    if recipe.formula:
        table, coded, parents = code_formula(recipe, blocks.values())
    else:
        for number, block in blocks.items():
            kind = KINDS[recipe.columns[number]]
            if kind.extreme is not None:
                eta += model.extremes[kind.extreme] * block[:, 0]
            parts = np.hsplit(block, kind.terms)
            coded |= {f"t{number}{'abcd'[place]}": part for place, part in enumerate(parts)}
    arguments = resolve_arguments(recipe, list(coded))
    if recipe.formula and arguments.get("heredity", True):
        arguments["requires"] = parents
    information = model.information(recipe.level) * np.mean(arguments.get("trials", 1))
    for name, block in coded.items():
        eta += effect(stream(recipe, name), block, information)
    if model.series:
        eta += shared_effects(stream(recipe, "effects"), arguments)
    y = model.simulate(stream(recipe, "y"), eta + arguments.get("offset", 0), arguments)
    if model.discrete and "weights" in arguments:  # no class may be left without weight
        firsts = np.unique(y, return_index=True)[1][:5]
        arguments["weights"][firsts] += arguments["weights"][firsts] == 0

    X = np.hstack(list(coded.values()))
    if recipe.form == "float32":
        X = X.astype(np.float32).astype(float)
    ends = pairwise(np.cumsum([0, *[block.shape[1] for block in coded.values()]]))
    terms = {name: list(range(*span)) for name, span in zip(coded, ends, strict=True)}
    return Problem(model, X, y, terms, arguments, recipe.form, recipe.formula, table)
