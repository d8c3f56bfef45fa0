"""Plots of which predictors matter, and how much."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction, one_of, whole
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..fields.results.fit import FieldFit
from ..inputs.priors import in_column_order, per_predictor
from ..problem.names import Predictors
from ..results.fit import Fit
from ..results.pooling.pooled import PooledFit
from ..results.selection import ranked
from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    axes_for,
    check_kind,
    label,
    legend,
    name_rows,
    note_hidden,
    rows_size,
)
from .maps import pip_map

_MOST_BARS = 40
_MOST_NAMED_SETS = 10
_SHOWN = 20
_MOST_OF_A_TERM = 4  # columns, unless there is room for more
_PIP = "posterior inclusion probability"


def pips(
    fit: Fit | FieldFit,
    *,
    kind: Literal["auto", "bar", "manhattan"] = "auto",
    positions: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Plot the inclusion probabilities. For a field, they are a map of components by periods.

    Parameters
    ----------
    fit : Fit or FieldFit
    kind : {"auto", "bar", "manhattan"}, default "auto"
        Bars for the leading 40 predictors, with two Monte Carlo errors either way; or a point for
        every predictor, with each credible set in a colour. "auto" takes bars for up to 40,
        and for terms. What is in every model has a hollow bar if there is room, and no point.
    positions : array_like, shape (p,), optional
        For a Manhattan plot, where each predictor lies, such as its base pair. Markers from
        `read_plink` bring their own positions and groups.
    groups : array_like, shape (p,), optional
        For a Manhattan plot, each predictor's chromosome or other group. A Series that is indexed
        by the predictors' names is matched by name, here and for `positions`.
    level : float, default 0.95
        Of the credible sets.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    one_of(kind, "kind", ("auto", "bar", "manhattan"))
    if isinstance(fit, FieldFit):
        return pip_map(fit, ax)
    check_kind(fit, Fit)
    placed = positions is not None or groups is not None or fit._names.loci is not None
    units = fit._units()
    many = (~units.forced).sum() > _MOST_BARS and not fit._terms
    if kind == "manhattan" or (kind == "auto" and (placed or many)):
        return _manhattan(fit, positions, groups, level, ax)
    first = units.first
    leading = units.leading(fit.pip[first], _MOST_BARS, _SHOWN)
    shown = leading.shown
    ax, pip = axes_for(fit, Fit, ax, rows_size(len(shown))), fit.pip[first[shown]]
    errors = 2 * fit.pip_mcse[first[shown]] if fit.pip_mcse.any() else None
    bars = ax.barh(range(len(shown)), pip, xerr=errors, color=np.where(pip > 0.5, BLUE, GREY))
    for row in range(len(leading.forced)):
        bars[row].set(facecolor="none", edgecolor=GREY)
        ax.text(0.02, row, "always in", va="center", fontsize="x-small", color="#555555")
    ax.axvline(0.5, color="black", linewidth=0.6, linestyle=":")
    name_rows(ax, units.names.of(shown))
    ax.set(xlim=(0, 1), xlabel=_PIP)
    note_hidden(ax, units, leading.hidden)
    return ax


def _lay_out(fit: Fit, positions: Any, groups: Any) -> tuple[Vector, Indices, dict[Any, float]]:
    """Return each predictor's place and group number, and the middle of each group."""
    import pandas as pd

    count, loci = len(fit.pip), fit._names.loci
    if loci and positions is None and groups is None:  # covariates have no place, and no point
        beside = (0, len(fit._names.covariates))
        positions = np.pad(loci.positions.clip(0).astype(float), beside, constant_values=np.nan)
        groups = np.array(loci.words, object)[np.pad(loci.codes[0], beside, "edge")]
    given = np.arange(count) if positions is None else positions
    places = per_predictor(given, fit._names, "positions")
    if groups is None:
        return places, np.zeros(count, np.int64), {}
    groups = in_column_order(groups, fit._names)
    if np.shape(groups) != (count,):
        raise InputError(f"groups must have one value for each of the {count} predictors.")
    numbers, names = pd.factorize(np.asarray(groups), use_na_sentinel=False)
    extents = pd.Series(places).groupby(numbers).agg(["min", "max"])
    lengths = (extents["max"] - extents["min"]).to_numpy()
    starts = np.cumsum([0, *(lengths[:-1] + (0.005 * lengths.sum() or 1))])
    places += (starts - extents["min"].to_numpy())[numbers]
    return places, numbers, dict(zip(names, starts + lengths / 2, strict=True))


def _manhattan(fit: Fit, positions: Any, groups: Any, level: float, ax: Axes) -> Axes:
    places, numbers, middles = _lay_out(fit, positions, groups)
    sets = fit.credible_sets(level)
    ax = axes_for(fit, Fit, ax, (9, 3.5))
    columns = fit._column_units()
    for parity, colour in enumerate(("#555555", "#aaaaaa")):
        own = (numbers % 2 == parity) & ~columns.forced  # which would look like discoveries
        # A vector file of a million points would be unusable.
        ax.plot(places[own], fit.pip[own], ".", color=colour, ms=4, rasterized=len(places) > 5000)
    points = []
    for number, group in enumerate(sets):
        members = list(fit._read_model(group, "credible set"))
        name = label(group[0]) + f" and {len(group) - 1} more" * (len(group) > 1)
        points += ax.plot(
            places[members],
            fit.pip[members],
            "os^D"[number // 9 % 4],
            color=f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[number % 9]}",  # C7 is grey
            markeredgecolor="white",
            markersize=7,
            label=name if number < _MOST_NAMED_SETS else None,
        )
    if sets:
        title = f"{level:.0%} credible sets"
        title += f"\n({_MOST_NAMED_SETS} of {len(sets)})" * (len(sets) > _MOST_NAMED_SETS)
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend(ax, points[:_MOST_NAMED_SETS], title=title, fontsize=8, **beside)
    if middles:
        ax.set_xticks(list(middles.values()), [label(name) for name in middles], fontsize="small")
    name = (
        ("group" if groups is not None else "chromosome")
        if middles
        else "predictor"
        if positions is None
        else "position"
    )
    ax.set(ylim=(-0.03, 1.05), xlabel=name, ylabel=_PIP)
    note_hidden(ax, columns, np.flatnonzero(columns.forced))
    return ax


def models(fit: Fit, n: int = 20, *, ax: Axes = None) -> Axes:
    """Map the most probable models: a column for each, as wide as its probability.

    A cell is filled if the model has that predictor, in a colour for the sign of the predictor's
    mean coefficient over all models. What is in every model comes first, if there is room.

    Parameters
    ----------
    fit : Fit
    n : int, default 20
        How many models.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Fit)
    top = fit._models.top(whole(n, "n"))
    used = np.array(sorted({j for model, _ in top for j in model}), np.int64)
    units = fit._units()
    used = np.unique(units.owners[used])
    used = used[~units.forced[used]]
    pip = np.zeros(units.names.count)
    pip[used] = fit.pip[units.first[used]] + 1  # above those that none of these models has
    leading = units.leading(pip, min(len(used), 2 * _MOST_BARS), _SHOWN)
    shown = units.first[leading.shown]
    ax = axes_for(fit, Fit, ax, rows_size(len(shown) + 2))
    inside = np.array([np.isin(shown, model) for model, _ in top]).T
    widths = np.array([probability for _, probability in top])
    edges = np.cumsum([0, *widths])
    several = units.sizes[units.owners[shown]] > 1
    kinds = np.where(
        several, "several columns", np.where(fit.coef[shown] >= 0, "positive", "negative")
    )
    for name, colour in (("positive", BLUE), ("negative", ORANGE), ("several columns", GREY)):
        rows, columns = np.nonzero(inside & (kinds == name)[:, None])
        if rows.size:
            style = {"color": colour, "edgecolor": "white", "linewidth": 0.4, "label": name}
            ax.barh(rows, widths[columns], 1, edges[columns], **style)
    if shown.size:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderpad=0)
    else:
        ax.text(0.5, 0.5, "no predictors", ha="center", va="center", transform=ax.transAxes)
    name_rows(ax, units.names.of(units.owners[shown]))
    ax.set(xlim=(0, edges[-1] or 1), xlabel="cumulative probability of the best models")
    if len(leading.free) < len(used):
        ax.set_ylabel(f"the leading {len(leading.free)} of their {len(used)} predictors")
    note_hidden(ax, units, leading.hidden)
    return ax


def chosen_columns(
    fit: Fit, columns: Predictors | None, without: Sequence[str] = ()
) -> tuple[Indices, Indices]:
    """Return the predictors to draw, and the forced ones that there is no room for.

    The terms in `without` are drawn only if they are asked for.
    """
    if isinstance(fit, PooledFit):
        fit._warn_of_codings()
    if columns is not None:
        return fit._chosen(columns), np.empty(0, np.int64)
    units, pip = fit._column_units(), fit.pip.copy()
    if fit._terms:  # nor may the levels of one factor crowd out the other terms
        order = np.argsort(fit._terms.owners, kind="stable")
        owners = fit._terms.owners[order]
        late = order[np.arange(len(order)) - owners.searchsorted(owners) >= _MOST_OF_A_TERM]
        pip[late] = np.minimum(pip[late], 0.5)
    barred = fit._names.positions(without, "without")
    pip[barred] = 0.0
    units.forced[barred] = False
    leading = units.leading(pip, _SHOWN + len(barred), _SHOWN)
    free = np.sort(leading.free[~np.isin(leading.free, barred)][:_SHOWN])
    return np.append(leading.forced, free[ranked(fit.pip[free])]), leading.hidden


def coefficients(
    fit: Fit,
    columns: Predictors | None = None,
    *,
    level: float = 0.95,
    standardized: bool = False,
    ax: Axes = None,
) -> Axes:
    """Plot coefficients' means and equal-tailed intervals, over all models.

    Parameters
    ----------
    fit : Fit
    columns : names or positions, optional
        By default the 20 most probable predictors, after any that are in every model, or a few
        of those if they are many.
    level : float, default 0.95
        Of the thin lines. The thick ones hold half the probability.
    standardized : bool, default False
        Give each coefficient per standard deviation of its predictor, so that they compare.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Fit)
    shown, hidden = chosen_columns(fit, columns)
    unit = fit._column_sd[shown] if standardized else 1.0
    ends = [unit * fit._draws.intervals(shown, each) for each in (fraction(level, "level"), 0.5)]
    ax = axes_for(fit, Fit, ax, rows_size(len(shown)))
    rows, colours = np.arange(len(shown)), np.where(fit.pip[shown] > 0.5, BLUE, GREY)
    ax.axvline(0, color="black", linewidth=0.6, linestyle=":")
    for (lower, upper), width in zip(ends, (1.2, 4), strict=True):
        ax.hlines(rows, lower, upper, colors=colours, linewidth=width)
    ax.scatter(unit * fit.coef[shown], rows, s=22, c="white", edgecolors=colours, zorder=3)
    name_rows(ax, fit._names.of(shown))
    ax.set_xlabel(f"coefficient{' per SD' * standardized} (50% and {level:.0%})")
    note_hidden(ax, fit._column_units(), hidden)
    return ax


def sensitivity(fits: Mapping[Any, Fit], n: int = _SHOWN, *, ax: Axes = None) -> Axes:
    """Show how the PIPs of terms or predictors depend on the prior.

    Parameters
    ----------
    fits : dict
        Fits of the same predictors, by a label for each one's prior.
    n : int, default 20
        How many to show: those with the largest PIP under any prior. Those that every fit forces in
        do not count, and come first if there is room.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits must be a dict from a label for each prior to its fit.")
    for fit in fits.values():
        check_kind(fit, Fit)
    names, *others = (fit._units().names for fit in fits.values())
    if not all(np.array_equal(each.array, names.array) for each in others):
        raise InputError("These fits do not all have the same terms or predictors.")
    table = np.array([fit.pip[fit._units().first] for fit in fits.values()])
    each_units = [fit._units() for fit in fits.values()]
    units = replace(each_units[0], forced=np.all([each.forced for each in each_units], axis=0))
    # A PIP of 1 that was forced is no reason to be shown.
    earned = np.where([each.forced for each in each_units], 0.0, table).max(axis=0)
    leading = units.leading(earned, whole(n, "n"), n)
    shown = leading.shown
    ax = axes_for(
        min(fits.values(), key=lambda fit: fit.converged), Fit, ax, rows_size(len(shown) + 3)
    )
    rows, table = np.arange(len(shown)), table[:, shown]
    ax.hlines(rows, table.min(axis=0), table.max(axis=0), GREY, linewidth=1)
    points = []
    for number, (name, own) in enumerate(zip(fits, table, strict=True)):
        points += ax.plot(own, rows, "os^Dv"[number % 5], fillstyle="none", label=label(name))
    ax.axvline(0.5, color="black", linewidth=0.6, linestyle=":")
    legend(ax, points, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderpad=0)
    name_rows(ax, names.of(shown))
    ax.set(xlim=(-0.03, 1.03), xlabel=_PIP)
    note_hidden(ax, units, leading.hidden)
    return ax
