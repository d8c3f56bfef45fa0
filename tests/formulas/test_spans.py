"""A formula's columns span what those of R's `model.matrix` do, as `write_spans` recorded."""

import numpy as np
import pytest

from fastoda import from_formula

from .tables import DATA
from .write_spans import FILE, FORMULAS, PROBES

# For each formula: the rank, and the squared lengths of two random vectors' projections.
IN_R = {
    formula: [*map(float, facts)]
    for formula, *facts in (line.split("\t") for line in FILE.read_text().splitlines())
}
# Those that the manual explains, each with what R needs to be told.
DIFFERENT = {
    "x + x^2": "x + I(x^2)",
    "x + x^2 - 1": "x + I(x^2) - 1",
    "a * t^2": "a * I(t^2)",
    "a * t^2 - 1": "a * I(t^2) - 1",
    "x:z + x:a": "x + x:z + x:a",
    "a:x + a:b": "a + a:x + a:b",
    "a:x + a:b - 1": "a + a:x + a:b - 1",
}


def test_every_formula_is_recorded():
    assert [*IN_R] == FORMULAS
    assert (len(IN_R), len(DIFFERENT)) == (230, 7)


@pytest.mark.filterwarnings("ignore:The formula's power")
@pytest.mark.parametrize("formula", IN_R)
def test_the_span_is_that_of_r(formula):
    design = from_formula(f"y ~ {formula}", DATA)[0]
    X = np.c_[np.ones((len(DATA), int(design.intercept))), design._prepared.as_given().values]
    vectors, values, _ = np.linalg.svd(X / np.linalg.norm(X, axis=0), full_matrices=False)
    basis = vectors[:, values > 1e-9]
    facts = [basis.shape[1], *((basis.T @ PROBES) ** 2).sum(axis=0)]
    np.testing.assert_allclose(facts, IN_R[DIFFERENT.get(formula, formula)], 0, 1e-7)
    assert np.allclose(facts, IN_R[formula]) == (formula not in DIFFERENT)
