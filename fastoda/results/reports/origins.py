"""Find the effects that an interaction makes those at a zero that is far from the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arguments import listing
from ...compiler import Indices, Vector
from ...problem.names import Formula, Names
from ..prediction import Predicting

_FAR = 1.5  # SDs from the mean; evenly spread values end at 1.7
_LEAST_PIP = 0.01  # of a term whose effect anyone would read
# The interaction's share of the term's models, times that distance. A rare interaction still
# moves the mean if the variable is a calendar year.
_LEAST_SHIFT = 0.1


class AtZero(NamedTuple):
    """A term whose coefficients, in the models that have the interaction, are for variable = 0."""

    term: str
    interaction: str
    variable: str


class _Moments(NamedTuple):
    """Of the fitted columns."""

    names: Names
    mean: Vector
    sd: Vector

    def of(self, term: str) -> tuple[Vector, Vector]:
        columns = self.names.positions(term, "term")
        return self.mean[columns], self.sd[columns]


def origin_note(fit: Predicting, pip: Vector, columns: Indices | None = None) -> str:
    """Say which of these columns' effects are not to be read as overall ones, if any are."""
    found = [
        each
        for each in _effects_at_zero(fit, pip)
        if columns is None or np.isin(fit._names.positions(each.term, "term"), columns).any()
    ]
    if not found:
        return ""
    terms, interactions, variables = (
        listing(dict.fromkeys(own)) for own in zip(*found, strict=True)
    )
    return (
        f"The effect shown for {terms} is not an overall one: in the models with {interactions} it "
        f"is the effect where {variables} is 0, which is far from the data. Centre the variable, "
        "as in center(x) or I(x - 50), or use fit.contrast."
    )


def _effects_at_zero(fit: Predicting, pip: Vector) -> Iterator[AtZero]:
    names, formula = fit._names, fit._names.formula
    if not formula or (moments := _moments(fit)) is None:
        return
    pieces = {frozenset(piece): piece for piece in formula.terms}
    chances = {
        factors: pip[names.positions(":".join(piece), "term")].max()
        for factors, piece in pieces.items()
    }
    for factors, piece in pieces.items():
        for label, use in piece.items():
            rest = factors - {label}
            # Levels have no zero, and the splines that sum to one are crossed in a centred form.
            if formula.codings[label].levels or use or chances.get(rest, 0) < _LEAST_PIP:
                continue
            term, interaction = ":".join(pieces[rest]), ":".join(piece)
            found = AtZero(term, interaction, label)
            distance = _distance(formula, moments, found)
            share = min(chances[factors] / chances[rest], 1)
            if distance > _FAR and share * distance > _LEAST_SHIFT:
                yield found


def _moments(fit: Predicting) -> _Moments | None:
    """Recover the columns' means from the fingerprint, which a loaded fit has too."""
    figures, sd = fit._fingerprint.figures, fit._column_sd
    if figures.shape != (3, len(sd)):
        return None
    if fit._settings["intercept"]:
        return _Moments(fit._names, figures[1] * sd, sd)
    if "weights" in fit._given_by_row():  # whose sum is not kept
        return None
    squares = np.exp(2 * figures[0]) / fit._observations  # which leave the means' signs unknown
    return _Moments(fit._names, np.sqrt((squares - sd**2).clip(0)), sd)


def _indicates(mean: Vector, sd: Vector) -> bool:
    """Say whether these are the moments of one column of 0 and 1."""
    return len(mean) == 1 and bool(np.isclose(sd[0] ** 2, mean[0] * (1 - mean[0]), 1e-6, 0))


def _distance(formula: Formula, moments: _Moments, found: AtZero) -> float:
    """Return how many SDs the variable's mean is from 0, or 0 if that is usual or is not known."""
    if found.variable in formula.groups:
        mean, sd = moments.of(found.variable)
    else:  # as in `a / x`: its products with indicators add up to it, in the rows that they mark
        mean, sd = moments.of(found.interaction)
        other = formula.codings.get(found.term)
        if other and other.levels and len(other.levels) == len(mean):
            share = 1.0
        elif len(mean) == 1 and _indicates(*moments.of(found.term)):
            share = moments.of(found.term)[0][0]
        else:
            return 0.0
        mean, squares = np.sum([mean, mean**2 + sd**2], axis=1, keepdims=True) / share
        sd = np.sqrt((squares - mean**2).clip(0))
    if _indicates(mean, sd):
        return 0.0
    return float(np.linalg.norm(mean[sd > 0] / sd[sd > 0]))
