"""Real data for examples and tests."""

from importlib.resources import files
from itertools import combinations
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load_diabetes"]


def load_diabetes(*, quadratic: bool = False) -> tuple["pd.DataFrame", "pd.Series"]:
    """Load the diabetes data: disease progression of 442 patients a year after baseline.

    The data are those of Efron, Hastie, Johnstone and Tibshirani, "Least angle regression",
    Annals of Statistics 32 (2004), in the unscaled form that scikit-learn distributes.

    Parameters
    ----------
    quadratic : bool, default False
        Return the paper's 64-column form: the ten variables standardised, nine squares (sex has
        two values) and 45 products.

    Returns
    -------
    X : DataFrame, shape (442, 10) or (442, 64)
        Age, sex, body mass index, blood pressure and six serum measurements.
    y : Series, shape (442,)

    Examples
    --------
    >>> load_diabetes(quadratic=True)[0].shape
    (442, 64)
    """
    import pandas as pd

    with files(__name__).joinpath("diabetes.csv").open("rb") as file:
        X = pd.read_csv(file, dtype=float)
    y = X.pop("progression")
    if quadratic:
        X = (X - X.mean()) / X.std(ddof=0)
        squares = {f"{name}^2": X[name] ** 2 for name in X if name != "sex"}
        products = {f"{left}:{right}": X[left] * X[right] for left, right in combinations(X, 2)}
        X = pd.concat([X, pd.DataFrame(squares | products)], axis=1)
    return X, y
