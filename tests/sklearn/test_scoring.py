"""The estimators score the rows that they would fit."""

import numpy as np
import pandas as pd
import pytest

from fastoda import InputError
from fastoda.sklearn import SpikeSlabLogisticClassifier, SpikeSlabRegressor


@pytest.mark.filterwarnings("ignore:Dropped", "ignore::fastoda.ConvergenceWarning")
@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("kind", [SpikeSlabRegressor, SpikeSlabLogisticClassifier])
def test_rows_with_no_y_are_not_scored(kind, missing):
    rng = np.random.default_rng(1)
    X, weights = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"]), rng.random(80)
    y = X["a"] + rng.normal(size=80)
    y = (y if kind is SpikeSlabRegressor else (y > 0).map({True: "yes", False: "no"})).mask(
        X.index < 5
    )
    model = kind(missing=missing, random_state=1, draws=100).fit(X, y)
    with pytest.warns(UserWarning, match="Dropped 5 of 80"):
        assert model.score(X, y, weights) == model.score(X[5:], y[5:], weights[5:])
    with pytest.raises(InputError, match="y is missing"):
        model.set_params(missing="raise").score(X, y)
