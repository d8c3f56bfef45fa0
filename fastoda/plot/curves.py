"""The plot of a prediction against one variable."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction, listing
from ..base.errors import InputError, without_warnings
from ..compiler import Indices, Matrix, Vector
from ..inputs.categories import levels_of
from ..inputs.complete_rows import read_given_rows
from ..inputs.tables import NamedMatrix
from ..results.fit import Fit
from ..results.row_blocks import dense_block
from .canvas import BLUE, Axes, axes_for, check_kind, footnote, label, legend
from .rows import formula_variables, predicted_quantity, single, thinned_draws, usable_rows

_POINTS = 40
_MOST_LINES = 8
_MOST_ROWS = 1000
_MOST_ITEMS = 2**24  # of those rows, if X is very wide
_LEAST_ROWS = 50
_MOST_PREDICTIONS = 1_200_000  # rows times draws, at each point
_BY_QUANTILES = (0.1, 0.5, 0.9)


class _Table:
    """Rows for a formula, whose variables can be set."""

    def __init__(self, fit: Fit, rows: Any) -> None:
        if not hasattr(rows, "rename"):
            raise InputError("This fit is from a formula, so data must be a table or its Design.")
        self._table = rows.rename(columns=str)
        self._variables = formula_variables(fit)
        self._categorical = formula_variables(fit, categorical=True)

    def find(self, variable: Any, argument: str) -> str:
        if str(variable) not in self._variables:
            raise InputError(
                f"{argument} is {variable!r}, which is not a column that the formula's terms use. "
                f"Those are {listing(self._variables, 20)}."
            )
        return str(variable)

    def observed(self, name: str) -> tuple[Any, list[Any] | None]:
        """Return a variable's values, and its levels if it can take no others."""
        column = self._table[name].dropna()
        numeric = column.dtype.kind in "iuf" and name not in self._categorical
        return column.to_numpy(), None if numeric else levels_of(column)

    def with_values(self, values: dict[str, Any]) -> Any:
        import pandas as pd

        table = self._table.copy()
        for name, value in values.items():
            dtype = table[name].dtype
            known = isinstance(dtype, pd.CategoricalDtype) and value in dtype.categories
            table[name] = pd.Categorical([value] * len(table), dtype=dtype) if known else value
        return table


class _Columns:
    """Rows in a fit's own columns, which can be set."""

    def __init__(self, fit: Fit, rows: Any) -> None:
        self._names = fit._names
        self._stored = single(fit)._read_columns(rows).values

    def find(self, variable: Any, argument: str) -> str:
        if isinstance(variable, str) and variable in self._names.factors:
            return variable
        return self._names.source(self._names.positions(variable, argument)[0])

    def observed(self, name: str) -> tuple[Any, list[Any] | None]:
        """Return a variable's values, and its levels if it can take no others."""
        if factor := self._names.factors.get(name):
            return np.empty(0), factor.levels
        column = self._names.positions(name, "variable")
        return dense_block(self._stored, slice(None), column)[:, 0], None

    def with_values(self, values: dict[str, Any]) -> NamedMatrix:
        matrix = np.array(dense_block(self._stored, slice(None), np.arange(self._names.count)))
        for name, value in values.items():
            if factor := self._names.factors.get(name):
                if value not in factor.levels:
                    raise InputError(f"{name!r} has {listing(factor.levels)}, and not {value!r}.")
                value = [value == level for level in factor.levels[factor.first :]]
            matrix[:, self._names.positions(name, "variable")] = value
        return NamedMatrix(matrix, self._names)


def curve(
    fit: Fit,
    variable: str | int,
    data: Any,
    *,
    by: str | int | None = None,
    values: Sequence[Any] | None = None,
    level: float = 0.95,
    offset: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    ax: Axes = None,
) -> Axes:
    """Plot the prediction against one variable, averaged over the other variables and over models.

    Each point is the mean of `fit.predict` over the rows of `data`, with the variable set to that
    value in all of them. The band is its pointwise credible interval, without the noise of a new
    observation. A category gets a point and an interval for each level.

    Parameters
    ----------
    fit : Fit
    variable : name or position
        A column of `data`, such as "age", and not a term, such as "bs(age, df=4)".
    data : table, array_like or Design
        Rows with gaps are left out, unless the fit fills them. Of more than 1,000 rows, that many
        are taken at random, or fewer if X is very wide. To hold the other variables at chosen
        values, give one row, and `values`.
    by : name or position, optional
        A second variable, with a curve for each of its levels. One with many values is set at its
        10th, 50th and 90th percentiles.
    values : sequence, optional
        Those of `variable`. By default its levels, or 40 over its range in `data`.
    level : float, default 0.95
    offset : float or array_like, shape (rows,), optional
        As for `predict`.
    trials : int or array_like, shape (rows,), optional
        As for `fit.contrast`: the people in each row, by which the mean is weighted.
    weights : array_like, shape (rows,), optional
        They weight the mean too, and are found as `fit.contrast` finds them.
    clusters : array_like, shape (rows,), optional
        As for `predict`. With a kinship, the rows are taken as unrelated to the fitted ones.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Fit)
    tail = (1 - fraction(level, "level")) / 2
    if not all(isinstance(each, str | int | np.integer) for each in (variable, by or 0)):
        raise InputError(
            "variable and by each name one column, and data comes third, as in "
            "plot.curve(fit, 'age', table)."
        )
    total = len(read_given_rows(data, fit._names, formula_variables(fit), "data").complete)
    weights = fit._weights_in_mean(data, weights, total)
    arguments = {"offset": offset, "trials": trials, "weights": weights}
    given, usable, by_row = usable_rows(fit, data, "data", clusters, **arguments)
    kind = _Table if fit._names.formula else _Columns
    rows = kind(fit, given.take(usable))
    name = rows.find(variable, "variable")
    grid, continuous = _grid(name, *rows.observed(name), values)
    lines: list[dict[str, Any]] = [{}]
    if by is not None:
        if (other := rows.find(by, "by")) == name:
            raise InputError(f"by must be another variable than {name!r}.")
        lines = [{other: each} for each in _by_values(other, *rows.observed(other))]
    most = int(np.clip(_MOST_ITEMS // len(fit.pip), _LEAST_ROWS, _MOST_ROWS))
    people = _people(
        fit,
        given.take(usable),
        len(usable),
        by_row["trials"][usable] if "trials" in by_row else None,
    )
    weighted_by = ["trials"] * bool((people != 1).any()) + ["weights"] * ("weights" in by_row)
    if "weights" in by_row:
        if (by_row["weights"][usable] < 0).any():
            raise InputError("weights must not be negative.")
        people = people * by_row["weights"][usable]
    some, sizes = _sample(people, most)
    sample = rows if len(some) == len(usable) else kind(fit, given.take(usable[some]))
    draws = thinned_draws(fit, _MOST_PREDICTIONS // len(some))
    offsets, labels = (
        by_row[each][usable[some]] if each in by_row else None for each in ("offset", "clusters")
    )

    def estimates(fixed: dict[str, Any]) -> Matrix:
        found = np.empty((3, len(grid)))
        for place, value in enumerate(grid):
            # What there is to warn of, such as the end of a spline's range, shows at the ends.
            with without_warnings() if 0 < place < len(grid) - 1 else nullcontext():
                changed = fit._read_compared(sample.with_values(fixed | {name: value}), labels)
                mean, drawn = fit._average_prediction(changed, offsets, sizes, draws)
            found[:, place] = mean, *np.quantile(drawn, [tail, 1 - tail])
        return found

    fit._warn_of_unseen_parts()
    curves = [estimates(fixed) for fixed in lines]
    ax = axes_for(fit, Fit, ax, (6, 3.8))
    _draw(ax, grid, continuous, lines, curves)
    ax.set(xlabel=label(name), ylabel=predicted_quantity(fit))
    count = f"{len(some):,}" + f" of {total:,}" * (len(some) < total)
    others = f"averaged over {count} rows" if total > 1 else "as in the row given"
    others += f", weighted by their {' and '.join(weighted_by)}" * bool(total > 1 and weighted_by)
    footnote(ax, f"{100 * level:g}% credible intervals; other variables {others}")
    return ax


def _people(fit: Fit, rows: Any, count: int, trials: Vector | None) -> Vector:
    """Return what each row counts for. It stays so, even if the trials use the variable."""
    if trials is None and "trials" not in fit._given_by_row():
        return np.ones(count)
    with without_warnings():  # which predicting gives
        new = single(fit)._read_columns(rows)
    return fit._people(new, trials, "data")


def _sample(people: Vector, most: int) -> tuple[Indices, Vector]:
    """Choose at most so many rows, with the weights by which they stand for all."""
    peopled = np.flatnonzero(people)
    if len(peopled) <= most:
        return peopled, people[peopled]
    order = np.random.default_rng(0).permutation(peopled)
    if np.ptp(people[peopled]) == 0:
        return np.sort(order[:most]), np.ones(most)
    # Take people and not rows, lest a row that holds most of them be missed.
    ends = people[order].cumsum()
    taken = order[ends.searchsorted((np.arange(most) + 0.5) * ends[-1] / most)]
    some, times = np.unique(taken, return_counts=True)
    return some, times.astype(float)


def _grid(name: str, observed: Any, levels: Any, values: Any) -> tuple[list[Any], bool]:
    """Return the values to predict at, and whether a line should join them."""
    if values is not None:
        if np.ndim(values) != 1 or not len(values):
            raise InputError(f"values must list some values of {name!r}, not {values!r}.")
        if levels is not None:
            return [*values], False
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "biuf" or not np.isfinite(numbers).all():
            raise InputError(f"values must be finite numbers, as {name!r} is numeric.")
        return np.unique(numbers.astype(float)).tolist(), len(values) > 1
    if levels is not None:
        if len(levels) <= _POINTS or observed.dtype.kind not in "iuf" or not observed.size:
            return levels, False
        # Numbers that a formula cuts into levels, or codes, between which there may be none.
        return [
            levels[place] for place in np.linspace(0, len(levels) - 1, _POINTS, dtype=int)
        ], True
    distinct = np.unique(observed.astype(float))
    if len(distinct) < 2:
        raise InputError(f"{name!r} does not vary in data. Say where to draw it, with values=.")
    if len(distinct) == 2:
        return distinct.tolist(), False
    return np.linspace(distinct[0], distinct[-1], _POINTS).tolist(), True


def _by_values(name: str, observed: Any, levels: Any) -> list[Any]:
    if levels is None:
        levels = np.unique(observed)
        if len(levels) > _MOST_LINES:
            levels = np.unique(np.quantile(observed, _BY_QUANTILES, method="nearest"))
    if len(levels) > _MOST_LINES:
        raise InputError(
            f"by={name!r} has {len(levels)} levels, and a plot has room for {_MOST_LINES}. Plot "
            "the rows of each level that you want on the same ax."
        )
    return [*levels]


def _text(value: Any) -> str:
    return label(f"{value:.5g}" if isinstance(value, float | np.floating) else value)


def _draw(
    ax: Axes, grid: list[Any], continuous: bool, lines: list[dict[str, Any]], curves: list[Matrix]
) -> None:
    drawn = []
    for number, (fixed, (mean, lower, upper)) in enumerate(zip(lines, curves, strict=True)):
        colour = f"C{number}" if fixed else BLUE
        style = {"color": colour, "label": "".join(map(_text, fixed.values())) or None}
        if continuous:
            drawn += ax.plot(grid, mean, **style)
            ax.fill_between(grid, lower, upper, color=colour, alpha=0.18, linewidth=0)
        else:
            places = np.arange(len(grid)) + 0.4 * ((number + 0.5) / len(lines) - 0.5)
            drawn += ax.plot(places, mean, "o", **style)
            ax.vlines(places, lower, upper, colors=colour)
    if not continuous:
        ax.set_xticks(range(len(grid)), [*map(_text, grid)], rotation=90 * (len(grid) > 8))
        ax.set_xlim(-0.5, len(grid) - 0.5)
    for name in lines[0]:
        legend(ax, drawn, title=label(name), frameon=False, fontsize="small")
