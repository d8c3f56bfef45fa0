"""What a chain leaves behind: batch sums for errors, running totals, and sparse draws."""

from ...compiler import Indices, Indices32, Matrix, Matrix32, Struct, Vector, inline, kernel


class Trace(Struct):
    """One chain's record. Its size is bounded: full batches merge, and full draws are thinned."""

    iterations: int
    batches: Matrix  # sums of whatever needs a Monte Carlo error, a row to a batch
    batch: int  # the row being filled
    batch_length: int
    totals: Vector  # sums of whatever needs only a mean
    thin: int
    next_draw: int  # the iteration whose draw is kept next
    kept: int
    scalars: Matrix  # a row to a draw
    starts: Indices  # draw i owns items starts[i] … starts[i + 1] of the next two
    columns: Indices32
    values: Vector
    # Those of any variance component, which may be too many to keep with every draw.
    effect_totals: Vector
    effects: Matrix32  # row i is of draw i × effect_stride
    effect_stride: int


@inline
def wants_draw(trace: Trace) -> bool:
    """Say whether this iteration's draw is to be kept."""
    return trace.iterations == trace.next_draw


@inline
def has_room(trace: Trace, items: int) -> bool:
    """Say whether a draw with this many coefficients fits; if not, Python must make room."""
    return trace.starts[trace.kept] + items <= trace.values.shape[0]


@kernel
def _halve_draws(trace: Trace) -> None:
    starts, filled = trace.starts, 0
    trace.kept //= 2
    trace.thin *= 2
    for draw in range(trace.kept):
        for item in range(starts[2 * draw], starts[2 * draw + 1]):
            trace.columns[filled], trace.values[filled] = trace.columns[item], trace.values[item]
            filled += 1
        starts[draw + 1] = filled
        for scalar in range(trace.scalars.shape[1]):
            trace.scalars[draw, scalar] = trace.scalars[2 * draw, scalar]
    for row in range((trace.effects.shape[0] + 1) // 2):
        for item in range(trace.effects.shape[1]):
            trace.effects[row, item] = trace.effects[2 * row, item]


@inline
def keep_draw(trace: Trace, columns: Indices, values: Vector, count: int) -> int:
    """Store the non-zero coefficients of a draw, and return its row in `scalars`."""
    if trace.kept == trace.scalars.shape[0]:
        _halve_draws(trace)
    start, kept_columns, kept_values = trace.starts[trace.kept], trace.columns, trace.values
    for item in range(count):
        kept_columns[start + item], kept_values[start + item] = columns[item], values[item]
    trace.kept += 1
    trace.starts[trace.kept] = start + count
    trace.next_draw += trace.thin
    return trace.kept - 1


@inline
def keep_effects(trace: Trace, draw: int, effects: Vector) -> None:
    """Store the effects of a kept draw, if it is their turn."""
    if draw % trace.effect_stride == 0:
        for item in range(trace.effects.shape[1]):
            trace.effects[draw // trace.effect_stride, item] = effects[item]


@kernel
def _merge_batches(trace: Trace) -> None:
    batches = trace.batches
    trace.batch //= 2
    trace.batch_length *= 2
    for batch in range(batches.shape[0]):
        for item in range(batches.shape[1]):
            batches[batch, item] = (
                batches[2 * batch, item] + batches[2 * batch + 1, item]
                if batch < trace.batch
                else 0.0
            )


@inline
def end_iteration(trace: Trace) -> None:
    """Count an iteration, and move on to the next batch if it completed one."""
    trace.iterations += 1
    if trace.iterations >= (trace.batch + 1) * trace.batch_length:
        trace.batch += 1
        if trace.batch == trace.batches.shape[0]:
            _merge_batches(trace)
