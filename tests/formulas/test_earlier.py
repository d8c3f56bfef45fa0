"""A fit from a file before format 6 keeps the meaning that its formula had."""

import numpy as np
import pytest

import fastoda
from fastoda import Design, InputError, fit_linear, from_formula
from fastoda.inputs.tables import NamedMatrix
from fastoda.problem.names import Names
from fastoda.storage.migrations import upgrade

from .tables import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::fastoda.ConvergenceWarning")
RUN = {"method": "collapsed", "seed": 1, "draws": 50, "threads": 1}
TABLE = DATA[["y", "x", "z", "b", "p", "q"]]


def earlier_fit(formula, path):
    """Fit a formula that has the earlier meaning, with its factors as a file gives them."""
    design, y = from_formula(formula, TABLE)
    coded = design._prepared.names.formula
    for label, coding in coded.codings.items():
        fields = upgrade("Coding", coding._asdict(), 5)
        coded.codings[label] = coding._make(fields.values())
    matrix = NamedMatrix(coded.matrix(TABLE), Names(coded.count, coded.names, formula=coded))
    fit = fit_linear(Design(matrix, intercept=design.intercept), y, **RUN)
    fit.save(path)
    return fit, matrix.values


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("y ~ x + z + z**2", "y ~ x + z"),
        ("y ~ x * C(b, Treatment)", "y ~ x * C(b, Treatment)"),
        ("y ~ x + I(p + q)", "y ~ x + I(p + q)"),
        ("scale(y) ~ . - b", "scale(y) ~ y + x + z + p + q"),
        ("I(p + q) ~ x + z", "I(p | q) ~ x + z"),
        ("y - z ~ x + b", "y ~ x + b"),
    ],
)
def test_it_predicts_and_resumes_as_it_did(written, meant, tmp_path):
    fit, values = earlier_fit(meant, tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    for new in (TABLE, from_formula(written, TABLE)[0]):
        np.testing.assert_allclose(loaded.predict(new), values @ fit.coef + fit.intercept)
    resumed = loaded.resume(*from_formula(written, TABLE), draws=80)
    np.testing.assert_array_equal(resumed.predict(TABLE), fit.resume(draws=80).predict(TABLE))
    resumed.resume(*from_formula(written, TABLE), draws=90)
    for formula, data in ((written, TABLE.assign(x=TABLE["x"] ** 2)), (written + " + x:q", TABLE)):
        with pytest.raises(InputError, match="not the data of this fit"):
            loaded.resume(*from_formula(formula, data))


def test_its_sum_of_booleans_is_logical_and_its_contrasts_are_centred(tmp_path):
    values = earlier_fit("y ~ I(p + q) + x * C(b, Treatment)", tmp_path / "fit.npz")[1]
    np.testing.assert_array_equal(values[:, 0], TABLE["p"] | TABLE["q"])
    np.testing.assert_allclose(values[:, -1], TABLE["x"] * ((TABLE["b"] == "v") - 0.5))
