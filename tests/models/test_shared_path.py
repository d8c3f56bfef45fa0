"""What every regression gets from the one path."""

import inspect
import re

import numpy as np
import pytest

from fastoda import InputError
from fastoda.models.options import DEFAULTS, FIT_FUNCTIONS, Options
from fastoda.sampling.options import RunOptions
from tests.fits import CASES


def test_every_shared_argument_has_a_type_and_a_default():
    assert Options.__annotations__.keys() - RunOptions.__annotations__.keys() == DEFAULTS.keys()


@pytest.mark.parametrize("name", FIT_FUNCTIONS)
def test_help_shows_and_describes_every_argument(name):
    function = FIT_FUNCTIONS[name]
    shown = inspect.signature(function).parameters.keys()
    assert shown >= Options.__annotations__.keys()
    assert shown == set(re.findall(r"^(\w+) : ", function.__doc__, re.MULTILINE))


@pytest.mark.parametrize(
    ("model", "argument"),
    [
        ("exact", "offset"),
        ("probit", "offset"),
        ("quantile", "trials"),
        ("counts", "trials"),
        ("quantile", "offset"),
    ],
)
def test_a_result_refuses_values_for_rows_that_its_model_lacks(model, argument):
    fit = CASES[model].fit(draws=5)
    X, y = CASES[model].data
    for method in (fit.log_score, fit.resume):
        with pytest.raises(InputError, match=f"has no {argument}"):
            method(X, y, **{argument: np.ones(len(y))})
