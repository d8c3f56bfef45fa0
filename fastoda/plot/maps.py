"""Plots of a field."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import listing, one_of
from ..base.errors import InputError
from ..fields.patterns.basis import Basis
from ..fields.results.fit import FieldFit
from ..fields.results.scores import FieldScore
from ..fields.sites.axes import place_role
from ..fields.sites.grid import Grid
from ..fields.sites.sphere import in_degrees
from ..inputs.containers.foreign import is_pandas
from ..inputs.containers.numbers import numeric_array
from .canvas import BLUE, Axes, axes_for, check_kind, label, new_axes, whole_ticks


def field(
    fit: FieldFit,
    period: Any = None,
    quantity: Literal["mean", "sd"] = "mean",
    *,
    coordinates: ArrayLike | None = None,
    ax: Axes = None,
    **style: Any,
) -> Axes:
    """Map one period's reconstruction, with a dot at each site that was seen.

    Sites on a two-dimensional grid, with a latitude and longitude, or with `coordinates`, make a
    map. Others are drawn in order along a line, with a band of two standard deviations.

    Parameters
    ----------
    fit : FieldFit
    period : label, or position if the periods have none; optional
        By default the first.
    quantity : {"mean", "sd"}, default "mean"
    coordinates : array_like, shape (sites, 2), optional
        The x and y of scattered sites, such as longitude and latitude.
    ax : Axes, optional
    **style
        For Matplotlib's `pcolormesh`, `scatter` or `plot`: `cmap`, `vmin`, `vmax` and so on.

    Returns
    -------
    Axes
    """
    check_kind(fit, FieldFit)
    one_of(quantity, "quantity", ("mean", "sd"))
    chosen = np.array([0]) if period is None else fit._timeline.find(period)
    if len(chosen) != 1:
        raise InputError(f"period must be one period, and {period!r} matches {len(chosen)}.")
    sites = fit._field.sites()
    mean, sd = fit._field.mean(sites, chosen)[0], fit._field.sd(sites, chosen)[0]
    values, seen = mean if quantity == "mean" else sd, fit._seen_sites(chosen[0])
    places = _places(fit._grid, coordinates, fit._field.basis)
    ax = axes_for(fit, FieldFit, ax, (7, 3.8))
    when = label(fit._timeline.names(chosen)[0]).removesuffix(" 00:00:00")
    ax.set_title(f"{label(fit._timeline.dim)} {when}")
    if places is None:
        ax.plot(values, **{"color": BLUE} | style)
        if quantity == "mean":
            ax.fill_between(range(len(mean)), mean - 2 * sd, mean + 2 * sd, color=BLUE, alpha=0.2)
        ax.plot(seen, values[seen], "k.")
        ax.set(xlabel="site", ylabel=quantity)
        return ax
    _draw_map(ax, places, values, quantity, _colours(values, style))
    (_, x), (_, y) = places
    overlay = {"transform": style["transform"]} if "transform" in style else {}
    ax.plot(x.ravel()[seen], y.ravel()[seen], "k.", markersize=4, **overlay)
    return ax


def skill(
    score: FieldScore,
    name: str = "re",
    *,
    coordinates: ArrayLike | None = None,
    ax: Axes = None,
    **style: Any,
) -> Axes:
    """Map one score at each site that has a value, or a station nearby.

    Parameters
    ----------
    score : FieldScore
    name : {"rmse", "re", "ce", "crps", "coverage"}, default "re"
    coordinates, ax, **style
        As for `field`.

    Returns
    -------
    Axes
    """
    check_kind(score, FieldScore)
    values, places = np.ravel(score.map(name)), _places(score._grid, coordinates, score._basis)
    ax = new_axes((7, 3.8)) if ax is None else ax
    if places is None:
        ax.plot(values, ".", **{"color": BLUE} | style)
        ax.set(xlabel="site", ylabel=name)
        return ax
    centred = {"cmap": "RdBu"} | ({} if "norm" in style else {"vmin": -1, "vmax": 1})
    _draw_map(ax, places, values, name, (centred if name in ("re", "ce") else {}) | style)
    return ax


def _draw_map(
    ax: Axes, places: list[tuple[str, np.ndarray]], values: Any, name: str, colours: dict[str, Any]
) -> None:
    (x_name, x), (y_name, y) = places
    if x.ndim == 2:
        drawn = ax.pcolormesh(x, y, values.reshape(x.shape), **{"shading": "nearest"} | colours)
        ax.set_facecolor("#d9d9d9")  # sites outside the basis
    else:
        drawn = ax.scatter(x, y, c=values, **colours)
    ax.figure.colorbar(drawn, ax=ax, label=name)
    ax.set(xlabel=label(x_name), ylabel=label(y_name))


def _colours(values: np.ndarray, style: dict[str, Any]) -> dict[str, Any]:
    """Centre a diverging map on zero if the values have both signs."""
    finite = values[np.isfinite(values)]
    if not (finite.size and finite.min() < 0 < finite.max()):
        return style
    reach = np.abs(finite).max()
    return {"cmap": "RdBu_r"} | ({} if "norm" in style else {"vmin": -reach, "vmax": reach}) | style


def _places(grid: Grid, coordinates: Any, basis: Basis) -> list[tuple[str, np.ndarray]] | None:
    """Return the name and values of x and y, as matrices for a grid; None for a line."""
    if coordinates is not None:
        given = numeric_array(coordinates, "coordinates")
        if given.shape != (grid.size, 2):
            raise InputError(
                f"coordinates must have shape {(grid.size, 2)}, but its shape is {given.shape}."
            )
        labels: Any = coordinates.index if is_pandas(coordinates, "DataFrame") else None
        if grid.shares_labels(labels, "coordinates"):
            given = given[np.argsort(grid.find_named(labels))]
        return list(zip(getattr(coordinates, "columns", "xy"), given.T, strict=True))
    if basis._local and len(grid.shape) == 1:
        latitude, longitude = in_degrees(basis._local.sites.places)
        return [("longitude", longitude), ("latitude", latitude)]
    names = grid.dims or ("row", "column", *[""] * len(grid.shape))
    long = [(name, length) for name, length in zip(names, grid.shape, strict=False) if length > 1]
    if len(long) > 2:
        raise InputError(
            f"The sites have the dimensions {listing(grid.dims or grid.shape)}, and a map has two. "
            "Take a slice of fit.mean and plot that."
        )
    on_globe = _on_globe(grid, [length for _, length in long])
    if on_globe or len(long) < 2:
        return on_globe
    ticks = [
        grid.coords[name].to_numpy() if name in grid.coords else np.arange(length)
        for name, length in long
    ]
    for axis, (name, _) in enumerate(long):
        if grid.is_longitude(name) and not _monotonic(ticks[axis]):
            ticks[axis] = _unwrapped(ticks[axis])
    # A coordinate that is out of order would fold the map over itself.
    ticks = [each if _monotonic(each) else np.arange(len(each)) for each in ticks]
    places = list(zip((name for name, _ in long), np.meshgrid(*ticks, indexing="ij"), strict=True))
    first = long[0][0]
    across = str(first).lower().startswith(("lon", "x")) or grid.is_longitude(first)
    return places if across else places[::-1]


def _on_globe(grid: Grid, shape: list[int]) -> list[tuple[str, np.ndarray]] | None:
    """Return the longitudes and latitudes of stations or a curvilinear grid, if they make a map."""
    found = {
        place_role(name, coord): (name, coord.values.reshape(shape or -1))
        for name, coord in grid.coordinates().items()
        if name not in grid.dims and coord.values.dtype.kind in "iuf"
    }
    if not found.keys() >= {"longitude", "latitude"}:
        return None
    (name, x), latitudes = found["longitude"], found["latitude"]
    x = _unwrapped(x) if _folded(x) else x
    places = [(name, x), latitudes]
    # A grid round a pole stays folded.
    return None if _folded(x) or not all(np.isfinite(each).all() for _, each in places) else places


def _folded(longitudes: np.ndarray) -> bool:
    return longitudes.ndim == 2 and any(
        np.abs(np.diff(longitudes, axis=axis)).max() > 180 for axis in (0, 1)
    )


def _unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Let a grid's longitudes run on past their seam, from a western edge in [−180, 180)."""
    if longitudes.dtype.kind not in "iuf" or not np.isfinite(longitudes).all():
        return longitudes
    degrees = longitudes.astype(np.float64)
    for axis in range(degrees.ndim):
        degrees = np.unwrap(degrees, period=360, axis=axis)
    return np.asarray(degrees - 360 * ((degrees.min() + 180) // 360))


def _monotonic(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and len(set(values[1:] > values[:-1])) == 1


def pip_map(fit: FieldFit, ax: Axes) -> Axes:
    """Draw each component's PIP in each period."""
    ax = axes_for(fit, FieldFit, ax)
    image = ax.imshow(
        fit._pip.T, vmin=0, vmax=1, cmap="Blues", aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="posterior inclusion probability")
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    labels = fit._timeline.labels
    if labels is not None:
        yearly = hasattr(labels, "year") and len(set(labels.year)) == len(labels)
        ticks = np.arange(0, len(labels), -(-len(labels) // (8 if yearly else 5)))
        names = np.asarray(labels.year)[ticks] if yearly else labels[ticks].astype(str)
        ax.set_xticks(ticks, [label(name) for name in names])
    ax.set(xlabel=label(fit._timeline.dim), ylabel="component")
    return ax
