"""The design as kernels see it: centred, weighted columns of unit length, read through hooks."""

from collections.abc import Callable

from ...compiler import LANES, Bytes, Indices, Struct, Vector, inline, kernel, load, store


class Staging(Struct):
    """One chain's room for copies of the columns in use, for a source that is slow to read."""

    held: Indices  # the column in each place, or −1
    stored: Bytes


class Columns(Struct):
    """Column j, as the models see it, is root_weights × (x_j − centre[j]) × scale[j]."""

    rows: int
    centre: Vector
    scale: Vector
    root_weights: Vector
    # Writes x_j as it is stored, given j.
    read: Callable[[int, Vector], None]
    # Returns (x_j − centre)ᵀv, given j, that centre, v, and a place in a staging area that it may
    # use. If the centre is not zero, v sums to zero.
    multiply: Callable[[int, float, Vector, Staging, int], float]


@kernel
def load_column(columns: Columns, column: int, out: Vector) -> None:
    """Write one centred, weighted, unit-length column."""
    columns.read(column, out)
    centre = columns.centre[column]
    scale = columns.scale[column]
    root_weights = columns.root_weights
    whole = columns.rows & -LANES
    for at in range(0, whole, LANES):
        store(out, at, (load(out, at, LANES) - centre) * scale * load(root_weights, at, LANES))
    for row in range(whole, columns.rows):
        out[row] = (out[row] - centre) * scale * root_weights[row]


@inline
def column_product(
    columns: Columns, column: int, vector: Vector, staging: Staging, place: int
) -> float:
    """Multiply a column by a vector that holds root_weights already.

    If columns are centred the vector must sum to zero, as a weighted centred column does.
    """
    product = columns.multiply(column, columns.centre[column], vector, staging, place)
    return product * columns.scale[column]
