"""Lay out the values that a formula passes on uncoded: events, strata and clusters."""

from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..inputs.categories import levels_of
from .expressions import Categorical

RAW = ("event", "strata", "clusters")


def raw_values(name: str, text: str, values: Any, whole: np.ndarray) -> Any:
    """Return a value for each row, given those of the `whole` ones.

    Categories stay a pandas Categorical. In an array, a gap is NaN among floats and otherwise None.
    """
    import pandas as pd

    subject = f"The formula's {name}, {text!r},"
    factor = values if isinstance(values, Categorical) else Categorical(values)
    values = getattr(factor.values, "__wrapped__", factor.values)
    if np.ndim(values) != 1 or len(values) != whole.sum():
        raise InputError(f"{subject} must be one column.")
    column = pd.Series(values).infer_objects()
    if (wrong := np.flatnonzero(whole)[column.isna().to_numpy()]).size:
        raise InputError(f"{subject} cannot be computed in row {listing(wrong)}.")
    if name == "event" and factor.levels is not None:  # whose order may say which is the event
        if unlisted := [level for level in levels_of(column) if level not in factor.levels]:
            raise InputError(f"{subject} has the value {listing(unlisted)}, which its levels lack.")
        levels = [*dict.fromkeys(factor.levels)]
        column = column.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))
    if column.dtype == "category":
        codes = np.full(len(whole), -1)
        codes[whole] = column.cat.codes
        return pd.Categorical.from_codes(codes, dtype=column.dtype)
    kind = column.dtype.kind
    if kind in "biu" and whole.all():
        return np.array(column, bool if kind == "b" else None)
    # Integers do not become floats, which would merge long identifiers.
    result = np.full(len(whole), np.nan if kind == "f" else None)
    result[whole] = column.to_numpy(result.dtype)
    return result


def crossed_labels(parts: list[tuple[str, Any]]) -> np.ndarray:
    """Label each row as "a=1, b=x", from the name and the raw values of each part."""
    import pandas as pd

    texts, gaps = [], []
    for name, values in parts:
        try:
            codes, levels = pd.factorize(values)
        except TypeError as error:
            raise InputError(f"The formula's {name!r} cannot label rows: {error}.") from None
        written = [f"{name}={_written(level)}" for level in levels.tolist()]
        texts.append(np.array([*written, ""], object)[codes])
        gaps.append(codes < 0)
    labels = np.array([*map(", ".join, zip(*texts, strict=True))], object)
    labels[np.any(gaps, axis=0)] = None
    return labels


def _written(level: Any) -> str:
    """Write 1.0 as 1, since one gap makes floats of a table's integers."""
    whole = isinstance(level, float | np.floating) and level.is_integer()
    return str(int(level) if whole else level)
