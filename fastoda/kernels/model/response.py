"""A likelihood other than the normal, as kernels see it."""

from collections.abc import Callable

from ...compiler import Struct, Vector, Vector32
from ..numerics.random import Random


class Response(Struct):
    """Vectors are padded, and η does not hold any offset.

    The slope and the curvature only shape proposals. So they are in single precision, may be
    smoothed, and need be no more than the diagonal if the rows are not independent.
    """

    # Given η and the likelihood's own parameters: writes the slope in each η_i and minus the
    # curvature, with zeros in the padding. Returns the log likelihood, up to a function of those
    # parameters.
    expand: Callable[[Vector, Vector, Vector32, Vector32], float]
    # Given η, replaces those parameters by their next draw, and may overwrite the next two
    # arguments. Empty if they are fixed.
    draw_parameters: Callable[[Vector, Vector, Vector32, Vector32, Random], None]
    row_work: float  # of `expand`, for each row
