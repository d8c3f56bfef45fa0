"""Lay out a result for a terminal or a notebook."""

import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from ..compiler import Indices, Matrix, Vector
from ..problem.names import Names
from .selection import Leading, Units, ranked

SHOWN = 10
MOST_SHOWN = 25
LEVEL = 0.95
_MOST_OF_A_TERM = 8  # columns that are listed under it
_MOST_OF_ALL_TERMS = 30
_LONGEST_NAME = 48
_MOST_NAMED = 3
_JOINERS = "\u200c\u200d"  # unprintable, but part of the spelling in some scripts


class Table(NamedTuple):
    """Formatted cells. The first column holds names, and the others numbers."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    notes: list[str]  # what was left out, and how to read the rest


def one_line(name: str, longest: int | None = None) -> str:
    """Spell out a name's control characters, and shorten it."""
    text = "".join(
        each
        if each.isprintable() or each in _JOINERS or unicodedata.category(each) == "Zs"
        else repr(each)[1:-1]
        for each in name
    )
    if longest and len(text) > longest:  # from the middle, as levels differ at the end
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text


def rows_for(pip: Vector) -> int:
    """Say how many of these terms or predictors to print."""
    return min(max(SHOWN, int((pip > 0.5).sum())), MOST_SHOWN)


def always_in(units: Units, hidden: Indices, longest: int = 24) -> str:
    """Sum up the forced terms or predictors that have no row of their own."""
    families = units.families(hidden)
    named = [
        one_line(name, longest) + f" ({width:,} columns)" * (width > 1)
        for name, own in [*families.items()][:_MOST_NAMED]
        if (width := int(units.sizes[own].sum()))
    ]
    rest = len(families) - len(named)
    return "Always in, and not shown: " + ", ".join(named) + f" and {rest:,} more" * (rest > 0)


def _more(count: int, heading: str, pip: float) -> str:
    return f"... and {count:,} more, with {heading}s up to {pip:.3f}"


def effect_texts(effect: Vector, ratio: bool, digits: int, style: str = "") -> tuple[str, str]:
    """Write a mean and its interval, or their exponentials, with enough digits to tell from 1."""
    if ratio:
        reach = np.abs(effect).max(initial=0, where=~np.isnan(effect))
        if 0 < reach < 0.1:
            digits = min(digits - math.ceil(math.log10(reach)), 15)
        with np.errstate(over="ignore"):
            effect = np.exp(effect)
    mean, lower, upper = (
        "" if np.isnan(each) else f"{each:{style}.{digits}g}".removesuffix(".") for each in effect
    )
    return mean, f"{lower} to {upper}" if lower else "too few draws"


def _lines(units: Units, leading: Leading, columns: Names) -> Iterator[tuple[str, int, int]]:
    """Yield each row's name, unit and column, with −1 for one that it does not have."""
    room = _MOST_OF_ALL_TERMS
    for unit in leading.shown.tolist():
        name, own = units.names[unit], np.flatnonzero(units.owners == unit).tolist()
        if len(own) == 1 and name in columns[own[0]]:
            yield columns[own[0]], unit, own[0]
            continue
        yield name, unit, -1
        most = MOST_SHOWN if units.forced[unit] else min(room, _MOST_OF_A_TERM)
        listed = own[: max(most, 1) if len(own) == 1 else most]
        room = room if units.forced[unit] else max(room - len(listed), 0)
        for column in listed:
            yield f"  {columns[column]}", -1, column
        if 0 < len(listed) < len(own):
            yield f"  ... and {len(own) - len(listed):,} more", -1, -1


def leading_effects(
    units: Units,
    names: Names,
    estimates: tuple[Vector, Vector, Vector],
    given_inclusion: Callable[[Indices, float], Matrix],
    ratio: str | None,
) -> Table:
    """Tabulate the leading terms or predictors, from the columns' PIPs, errors and coefficients."""
    pip, pip_mcse, coef = estimates
    pip = pip[units.first]
    leading = units.leading(pip, rows_for(pip[~units.forced]), MOST_SHOWN)
    lines = [*_lines(units, leading, names)]
    columns = np.array([column for *_, column in lines if column >= 0], np.int64)
    effects = iter(given_inclusion(columns, LEVEL).T)
    rows: list[tuple[str, ...]] = []
    for name, unit, column in lines:
        chance, size = ("", ""), ("", "", "")
        if unit >= 0:
            error = "always" if units.forced[unit] else f"{pip_mcse[units.first[unit]]:.4f}"
            chance = f"{pip[unit]:.3f}", error
        if column >= 0:
            mean, interval = effect_texts(next(effects), bool(ratio), 4)
            never = unit >= 0 and pip[unit] == 0
            size = f"{coef[column]:.4g}", mean, "" if never else interval
        rows.append((name, *chance, *size))

    kind = "predictor" if units.names is names else "term"
    effect = (ratio or "coef").replace("_", " ")
    notes = []
    if left := int((~units.forced).sum()) - len(leading.free):
        others = np.delete(np.where(units.forced, 0.0, pip), leading.free)
        notes.append(_more(left, "PIP", others.max()))
    if leading.hidden.size:
        notes.append(f"{always_in(units, leading.hidden)}.")
    notes.append(
        f"The mean coef is averaged over all models; 'if in' is given that the {kind} is in."
    )
    header = (kind, "PIP", "error", "mean coef", f"{effect} if in", f"{LEVEL:.0%} interval if in")
    return Table(header, rows, notes)


def leading_components(names: Names, pip: Matrix) -> Table:
    """Tabulate a field's most probable components, from PIPs by period."""
    header, means = ("component", "mean PIP", "periods above 0.5"), pip.mean(axis=0)
    shown, rest = np.split(ranked(means), [rows_for(means)])
    rows: list[tuple[str, ...]] = [
        (names[j], f"{means[j]:.3f}", str(np.sum(pip[:, j] > 0.5))) for j in shown
    ]
    return Table(header, rows, [_more(len(rest), header[1], means[rest[0]])] if rest.size else [])


def verdict(method: str, iterations: int, largest_error: float, trouble: str | None) -> str:
    """Say whether to trust the run."""
    if method == "exact":
        return "Exact: every model was enumerated, so the PIPs have no Monte Carlo error."
    if trouble:
        reason = trouble.removeprefix("The run has not converged: ")  # as its warning starts
        return f"NOT CONVERGED ({method}, {iterations:,} iterations): {reason}"
    return (
        f"Converged ({method}, {iterations:,} iterations): the largest Monte Carlo error of a PIP "
        f"is {largest_error:.2g}."
    )


def as_text(table: Table) -> str:
    """Align a table's columns."""
    rows = [(one_line(name, _LONGEST_NAME), *cells) for name, *cells in (table.header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    notes = (line for note in table.notes for line in textwrap.wrap(note, 100))
    return "\n".join(map(str.rstrip, [*lines, *notes]))


def as_html(title: str, trust: str, converged: bool, details: str, table: Table) -> str:
    """Write a result as HTML. All text is escaped, since names come from the user's data."""

    def row(tag: str, cells: tuple[str, ...]) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side};white-space:pre-wrap">{_escaped(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
        )

    colour = "#2e8b57" if converged else "#d62728"
    return (
        # The classes keep a notebook from reading the dollar signs in names as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{_escaped(title)}</strong></p>"
        f'<p style="border-left:4px solid {colour};padding-left:0.6em">{_escaped(trust)}</p>'
        f"<p>{_escaped(details)}</p>"
        f"<table><thead>{row('th', table.header)}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in table.rows)}</tbody></table>"
        f"{''.join(f'<p>{_escaped(note)}</p>' for note in table.notes)}</div>"
    )


def _escaped(text: str) -> str:
    return escape(one_line(text)).replace("$", "<span>$</span>")
