"""Passes over kept draws, of which the i-th owns items starts[i] … starts[i + 1]."""

from ...compiler import Indices, Indices32, Matrix, Vector, entry


@entry
def sum_draws(
    starts: Indices, columns: Indices32, values: Vector, multipliers: Vector, out: Vector
) -> None:
    """Write each draw's sum of its values times their columns' multipliers."""
    for draw in range(out.shape[0]):
        value = 0.0
        for item in range(starts[draw], starts[draw + 1]):
            value += values[item] * multipliers[columns[item]]
        out[draw] = value


@entry
def spread_draws(
    starts: Indices, columns: Indices32, values: Vector, scale: Vector, rows: Indices, out: Matrix
) -> None:
    """Write each scaled value at out[rows[its column], its draw]."""
    for draw in range(out.shape[1]):
        for item in range(starts[draw], starts[draw + 1]):
            out[rows[columns[item]], draw] = values[item] * scale[columns[item]]
