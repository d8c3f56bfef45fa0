"""Events beside failures at some log odds, which logistic and count regression share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import (
    LANES,
    Struct,
    Vector,
    Vector32,
    convert,
    filled,
    inline,
    kernel,
    load,
    store,
    total,
    where,
)
from ..kernels.numerics import elementary, precise
from ..kernels.numerics.precise import magnitude
from .likelihood import LEAST_CURVATURE, Expansion, padded_copy

LARGEST_COUNT = 2.0**53  # past this a float cannot hold every whole number
# Each row's term is rounded to about 10⁻⁷ of its count in single precision. If the counts have a
# greater length than this, those errors could add up to a thousandth.
_MOST_IN_SINGLE = 2000.0


def check_counts(values: Vector, argument: str) -> None:
    """Refuse values that are not counts, but for NaN."""
    for fault, rows in (
        ("negative", values < 0),
        ("not a whole number", values - np.floor(values) > 0),
        ("too large", values > LARGEST_COUNT),
    ):
        if rows.any():
            found = np.flatnonzero(rows)
            shown = repr(float(values[found[0]])).removesuffix(".0")  # with every digit
            raise InputError(
                f"{argument} must be counts, but it is {fault} ({shown}) in row "
                f"{listing(found)}. Give the numbers counted, and not rates or shares."
            )


class Outcomes(Struct):
    """The data, padded with zeros."""

    offset: Vector
    events: Vector
    failures: Vector
    single_events: Vector32  # these two are empty if that precision will not do
    single_failures: Vector32


def outcomes(events: Vector, failures: Vector, offset: Vector | float) -> Outcomes:
    """Describe the data to the kernels."""
    rows = len(events)
    data = Outcomes(
        offset=padded_copy(offset, rows),
        events=padded_copy(events, rows),
        failures=padded_copy(failures, rows),
    )
    if np.linalg.norm(np.minimum(events + failures, 1e100)) < _MOST_IN_SINGLE:
        data.single_events = padded_copy(events, rows, np.float32)
        data.single_failures = padded_copy(failures, rows, np.float32)
    return data


def row_work(data: Outcomes) -> float:
    """Return the work of expanding one row."""
    return 0.4 if hasattr(data, "single_events") else 1.2


def _expansion_in(dtype: type, functions: Any) -> Callable[..., float]:
    exp, log1p = functions.exp, functions.log1p

    @inline
    def expand(
        data: Outcomes,
        counts: tuple[Any, Any],
        eta: Vector,
        repeats: float,
        shift: float,
        out: tuple[Vector32, Vector32],
    ) -> float:
        losses = filled(0.0, np.float64, LANES)
        for at in range(0, eta.shape[0], LANES):
            events = load(counts[0], at, LANES)
            failures = repeats * load(counts[1], at, LANES)
            odds = convert(load(eta, at, LANES) + load(data.offset, at, LANES) + shift, dtype)
            size = magnitude(odds)
            trials = events + failures
            lesser = exp(0.0 - size)
            likelier = 1.0 / (1.0 + lesser)
            # No term is negative, so nothing cancels.
            loss = trials * log1p(lesser) + size * where(odds < 0.0, events, failures)
            losses += convert(loss, np.float64)
            pull = where(odds < 0.0, events - failures * lesser, events * lesser - failures)
            store(out[0], at, convert(pull * likelier, np.float32))
            store(out[1], at, convert(trials * lesser * likelier * likelier, np.float32))
        return -total(losses)

    return expand


_in_single = _expansion_in(np.float32, elementary)
_in_double = _expansion_in(np.float64, precise)


@kernel
def expand_binomial(
    data: Outcomes, eta: Vector, repeats: float, shift: float, slope: Vector32, curvature: Vector32
) -> float:
    """Weigh the events and `repeats` times the failures, at log odds offset + η + shift."""
    if data.single_events.shape[0] and 1e-12 < repeats < 1e12:
        counts = data.single_events, data.single_failures
        return _in_single(data, counts, eta, repeats, shift, (slope, curvature))
    return _in_double(data, (data.events, data.failures), eta, repeats, shift, (slope, curvature))


def binomial_expansion(events: Vector, failures: Vector, log_odds: Vector) -> Expansion:
    """Expand the binomial log likelihood, without its coefficients."""
    lesser = np.exp(-np.abs(log_odds))
    likelier = 1 / (1 + lesser)
    trials = events + failures
    losses = trials * np.log1p(lesser) + np.abs(log_odds) * np.where(log_odds < 0, events, failures)
    pull = np.where(log_odds < 0, events - failures * lesser, events * lesser - failures)
    curvature = (trials * lesser * likelier**2).clip(LEAST_CURVATURE)
    return Expansion(-float(losses.sum()), pull * likelier, curvature)
