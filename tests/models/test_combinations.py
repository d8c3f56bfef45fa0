"""The manual's table of what works with what."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import fastoda
from fastoda.models.options import FIT_FUNCTIONS

_rng = np.random.default_rng(0)
X = _rng.normal(size=(40, 4))
Y = X[:, 0] + _rng.normal(size=40)
RESPONSES = {
    "fit_linear": (Y,),
    "fit_probit": (Y > 0,),
    "fit_logistic": (Y > 0,),
    "fit_counts": (np.rint(np.exp(Y)),),
    "fit_quantile": (Y,),
    "fit_ordinal": (np.digitize(Y, [-0.5, 0.5]),),
    "fit_survival": (np.exp(-Y), np.arange(40) % 4 > 0),
}
FEATURES = {
    "terms": {"groups": {"pair": [1, 2]}},
    "weights": {"weights": 1 + np.arange(40) % 3},
    "offset": {"offset": 0.1 * X[:, 3] ** 2},
    "clusters": {"clusters": np.arange(40) // 5},
    "background": {"background": True},
    "drawn slabs": {"slab": fastoda.StudentT(4)},
    "g-priors": {"slab": fastoda.GPrior()},
    "exact": {"method": "exact"},
    "oda": {"method": "oda"},
}


def read_table():
    text = (Path(__file__).parents[2] / "docs" / "combinations.md").read_text()
    lines = next(part for part in text.split("\n\n") if part.startswith("|")).splitlines()
    head, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}


TABLE = read_table()


def works(model, *features):
    options = {name: value for each in features for name, value in FEATURES[each].items()}
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = getattr(fastoda, model)(
                X, *RESPONSES[model], draws=8, warmup=16, chains=1, seed=1, **options
            )
    except (fastoda.InputError, TypeError) as error:
        assert isinstance(error, fastoda.InputError) or "argument" in str(error)
        return False
    return bool(np.isfinite(fit.predict(X)).all())


def test_the_table_has_every_regression():
    public = {name for name in FIT_FUNCTIONS if name in fastoda.__all__}
    assert public <= RESPONSES.keys() <= TABLE.keys()


@pytest.mark.parametrize("model", RESPONSES)
def test_a_model_takes_what_the_table_says(model):
    assert {each: "yes" if works(model, each) else "no" for each in FEATURES} == TABLE[model]


@pytest.mark.parametrize("row", [name for name in TABLE if name in FEATURES])
def test_two_features_go_together_as_the_table_says(row):
    for column, said in TABLE[row].items():
        able = [each for each in RESPONSES if TABLE[each][row] == TABLE[each][column] == "yes"]
        if said:
            expected = {"yes": able, "no": [], "linear": ["fit_linear"]}[said]
            assert [each for each in able if works(each, row, column)] == expected, column
            assert expected or said == "no"
