"""Lay out a result for a terminal or a notebook."""

from collections.abc import Callable
from html import escape
from typing import NamedTuple

import numpy as np

from ..compiler import Indices, Matrix, Vector
from ..problem.names import Names

_SHOWN = 10
_MOST_SHOWN = 25


class Table(NamedTuple):
    """Formatted cells. The first column holds names, and the others numbers."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    rest: str  # what was left out, if anything


def ranked(pip: Vector) -> Indices:
    """Order terms or predictors from the most probable down. Ties keep their order."""
    return np.argsort(-pip, kind="stable")


def _leading(
    header: tuple[str, ...], names: Names, pip: Vector, cells: Callable[[int], tuple[str, ...]]
) -> Table:
    order = ranked(pip)
    shown = min(max(_SHOWN, int((pip > 0.5).sum())), _MOST_SHOWN)
    rest = order[shown:]
    return Table(
        header,
        [(names[j], f"{pip[j]:.3f}", *cells(j)) for j in order[:shown]],
        f"... and {len(rest):,} more, with {header[1]}s up to {pip[rest[0]]:.3f}"
        if len(rest)
        else "",
    )


def leading_predictors(names: Names, pip: Vector, pip_mcse: Vector, coef: Vector) -> Table:
    """Tabulate the most probable predictors."""
    header = ("predictor", "PIP", "error", "mean coef")
    return _leading(header, names, pip, lambda j: (f"{pip_mcse[j]:.4f}", f"{coef[j]:.4g}"))


def leading_terms(names: Names, pip: Vector, pip_mcse: Vector, sizes: Indices) -> Table:
    """Tabulate the most probable terms."""
    header = ("term", "PIP", "error", "columns")
    return _leading(header, names, pip, lambda j: (f"{pip_mcse[j]:.4f}", str(sizes[j])))


def leading_components(names: Names, pip: Matrix) -> Table:
    """Tabulate a field's most probable components, from PIPs by period."""
    header = ("component", "mean PIP", "periods above 0.5")
    return _leading(header, names, pip.mean(axis=0), lambda j: (str(np.sum(pip[:, j] > 0.5)),))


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
    rows = [table.header, *table.rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    return "\n".join([*lines, table.rest]).rstrip()


def as_html(title: str, trust: str, converged: bool, details: str, table: Table) -> str:
    """Write a result as HTML. All text is escaped, since names come from the user's data."""

    def row(tag: str, cells: tuple[str, ...]) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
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
        f"<p>{_escaped(table.rest)}</p></div>"
    )


def _escaped(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")
