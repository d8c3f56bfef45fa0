"""A formula expands to the terms that formulaic gives it, in the same order."""

from itertools import combinations

import formulaic
import numpy as np
import pytest

from fastoda.formulas.expansion import expand
from fastoda.formulas.lower_terms import find_parents
from fastoda.formulas.scanning import scan

NAMES = [*"abcde"]


def random_terms(rng, depth):
    if not depth or rng.random() < 0.15:
        return str(rng.choice([*NAMES, "I(a + b)", "(.)"]))
    left, right = (random_terms(rng, depth - 1) for _ in range(2))
    sign = rng.choice(["+", "+", "+", "-", "*", ":", "/", "%in%", "**", "^"])
    if sign in ("**", "^"):
        return f"({left}){sign}{rng.integers(1, 4)}" if len(left) < 30 else left
    return f"({left} {sign} {right})" if rng.random() < 0.7 else f"{left} {sign} {right}"


def assert_as_formulaic(formula):
    context = {"__formulaic_variables_available__": [*NAMES, "y"]}
    try:
        wanted = formulaic.Formula(formula, _context=context).rhs
    except TypeError:  # there is nothing to nest in
        return
    written = scan(formula, NAMES)
    terms = expand(written.operators, [each.label for each in written.factors], NAMES)[0]
    assert [term for term in terms if term != ("1",)] == [
        tuple(factor.expr for factor in term.factors) for term in wanted if term != "1"
    ], formula
    assert (("1",) in terms) == ("1" in [*wanted]), formula
    named = {frozenset(term): ":".join(term) for term in terms}
    parents = find_parents(terms)
    for term in terms:
        subsets = (part for size in range(1, len(term)) for part in combinations(term, size))
        own = [named[key] for key in map(frozenset, subsets) if key in named]
        assert parents.get(":".join(term), []) == own


@pytest.mark.parametrize(
    "terms",
    [
        "(e + a + c + b)**4",
        "(c:a + b + e:d)**5 / (a + b)",
        "(a:b + b:c + d + c)**5 : (e + a)",
        "((a + b + c)**2)**2",
        "(a + b + c)**2**3",
        "(a + b + c)**(2)",
        ".**2 - a:b",
        "-1 + a + -b",
        "0 + a * b + 1",
        "a + b - 0",
        "[a + b]:c",
    ],
)
def test_chosen_formulas(terms):
    assert_as_formulaic(f"y ~ {terms}")


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    for _ in range(300 if seed else 40):
        assert_as_formulaic(f"y ~ {random_terms(rng, 3)}")
