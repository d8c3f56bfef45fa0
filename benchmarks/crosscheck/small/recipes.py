"""A recipe says all that there is to a problem, and is drawn from one seed."""

from dataclasses import dataclass, field

import numpy as np

from .columns import FREQUENCY, GROUPS, KINDS
from .models import G_PRIORS, MODELS

SERIES = 1_000_000  # seeds in each
FORMS = ("C", "F", "float32", "integer", "pandas", "polars", "sparse", "design")
INVARIANCES = ("permute rows", "permute columns", "change units", "recode", "other form", "gaps")
# x and z are numbers, and a, b and c are factors.
FORMULAS = (
    *["x + a + b", "x * a", "a * b", "x * z", "x * b + z", "x + x:a", "a + a:b", "a + x:a"],
    *["x:a + x:b", "a:b + a:c", "x:a + z", "a:b + x", "x + I(x**2) + b", "poly(x, 2) * b"],
    *["bs(x, df=4) + z + a", "cr(x, df=4) + b", "cr(x, df=3) * b"],
)
LARGER_FORMULAS = ("x * z * b", "(x + z + a)**2", "x * b * c", "bs(x, df=3) * z")


@dataclass(frozen=True)
class Recipe:
    """Its repr can be pasted back. The seed makes the numbers; the other fields, their shape."""

    seed: int
    model: str
    rows: int
    columns: dict  # kinds, each by the number of its own random stream, so that others can go
    arguments: dict = field(default_factory=dict)
    level: float = 0.0
    formula: str = ""
    form: str = "C"
    twin: str = "permute rows"


def pick(rng, values, weights=None):
    values = list(values)
    chances = None if weights is None else np.divide(weights, sum(weights))
    return values[rng.choice(len(values), p=chances)]


def has_component(arguments):
    return "background" in arguments or "clusters" in arguments


def has_closed_form(model, arguments):
    slab = arguments.get("slab", model.slab)
    learned = slab[0] in ("StudentT", "Laplace") or isinstance(slab[-1], tuple)
    return not (model.log_likelihood or learned or has_component(arguments))


def draw_arguments(rng, model):
    """Draw until the method takes the slab, by the table of docs/priors.md.

    A model that may have clusters gets either those or a background.
    """
    while True:
        drawn = {name: pick(rng, values) for name, values in model.choices.items()}
        drawn = {name: value for name, value in drawn.items() if value is not None}
        method, slab = drawn.get("method"), drawn.get("slab", model.slab)
        if "clusters" in model.choices and ("clusters" in drawn) == ("background" in drawn):
            continue
        if method == "exact" and not has_closed_form(model, drawn):
            continue
        if method != "oda" or slab[0] not in G_PRIORS:
            return drawn


def draw_columns(rng, kinds, terms):
    columns = []
    while terms:
        fitting = [kind for kind in kinds if KINDS[kind].terms <= terms]
        columns.append(pick(rng, fitting, [FREQUENCY.get(kind, 1) for kind in fitting]))
        terms -= KINDS[columns[-1]].terms
        if columns[-1] in ("bumps", "powers"):  # a second would make the integrals too wide
            kinds = [kind for kind in kinds if kind not in ("bumps", "powers")]
    return dict(enumerate(columns))


def series_of(seed):
    return min(seed // SERIES, max(model.series for model in MODELS.values()))


def draw_recipe(seed):
    rng = np.random.default_rng([seed, 0])
    series = series_of(seed)
    shares = {name: model.share for name, model in MODELS.items() if model.series == series}
    name = pick(rng, shares, list(shares.values()))
    model = MODELS[name]
    arguments = draw_arguments(rng, model)
    takes_terms = arguments.get("method") != "oda" and name != "background"
    if not takes_terms:
        arguments.pop("requires", None)

    may_be_tall = model.discrete or not (model.log_likelihood or has_component(arguments))
    may_be_tall &= "background" not in arguments
    sampled_effects = model.log_likelihood and has_component(arguments)
    tall = may_be_tall and rng.random() < 0.15
    rows = pick(rng, [500, 1000, 2000] if tall else [8, 15, 30, 40, 40, 60, 60, 100, 150])
    kinds = [
        kind
        for kind, about in KINDS.items()
        if rows >= about.least_rows
        and (takes_terms or kind not in GROUPS)
        and (about.discrete or not (tall and model.discrete))
        and (kind != "constant" or not model.summarise)
        and not (sampled_effects and kind == "bumps")
    ]
    if has_closed_form(model, arguments):
        terms = min(pick(rng, [1, 2, 3, 4, 5, 6, 7, 8]), rows // 2)
    elif sampled_effects:
        terms = pick(rng, [1, 2, 2, 3, 3])
    else:
        terms = pick(rng, [1, 2, 2, 3, 3] if rows > 100 else [1, 2, 3, 3, 3, 4, 4, 5])
    columns, formula, form = draw_columns(rng, kinds, terms), "", pick(rng, FORMS)
    twins = [*INVARIANCES, *model.invariances]
    if "clusters" in model.choices and KINDS[columns[0]].terms == 1 and rng.random() < 0.3:
        columns[0] = "clustered"

    if model.summarise:
        form, twins = "C", [twin for twin in twins if twin not in ("other form", "gaps")]
    elif takes_terms and 40 <= rows <= 150 and rng.random() < 0.25:
        formula, form = pick(rng, FORMULAS), pick(rng, ["pandas", "polars"])
        columns = draw_columns(rng, ["normal", "correlated", "heavy", "far"], 2)
        twins = ["permute rows", "recode", *model.invariances]
        for argument in ("intercept", "standardize", "requires"):  # the formula has these
            arguments.pop(argument, None)
        if rng.random() < 0.3:
            arguments["heredity"] = False
        if arguments.get("background") is True:  # K would depend on the library's own coding
            arguments["background"] = "few markers"
    level = pick(rng, model.levels) if arguments.get("intercept", True) else 0.0
    twin = pick(rng, twins)
    if not model.summarise and "standardize" not in arguments and rng.random() < 0.15:
        arguments["standardize"] = "continuous"
    if formula and rng.random() < 0.5:
        twin = "shift variables"
        if has_closed_form(model, arguments) and rng.random() < 0.5:
            formula = pick(rng, LARGER_FORMULAS)
    return Recipe(seed, name, rows, columns, arguments, level, formula, form, twin)
