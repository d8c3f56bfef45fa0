"""A small table with every kind of column, and the columns that a formula makes of it."""

import numpy as np
import pandas as pd

from fastoda import from_formula


def table(rows=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=[*"yxz"])
    data["t"] = rng.uniform(1, 5, rows)
    for name, levels in {"a": "pqr", "b": "uv", "c": "kl"}.items():
        data[name] = rng.choice([*levels], rows)
    data["p"], data["q"] = rng.random((2, rows)) < 0.5
    data["i"] = rng.integers(1, 5, rows)
    data["big"] = rng.integers(10**9, 9 * 10**9, rows)
    grades = ["low", "mid", "high"]
    data["o"] = pd.Categorical(rng.choice(grades, rows), grades, ordered=True)
    data["u"] = pd.Categorical(rng.choice([*"fg"], rows), [*"efg"])
    return data


DATA = table()


def columns(formula, data=DATA):
    """Return the design as a table, with NaN for gaps."""
    design = from_formula(formula, data)[0]
    return pd.DataFrame(design._prepared.as_given().values, columns=design.names)
