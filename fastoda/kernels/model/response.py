"""A likelihood other than the plain normal, as one chain's kernels see it."""

from collections.abc import Callable

from ...compiler import Struct, Vector, Vector32
from ..numerics.random import Random


class Response(Struct):
    """Vectors are padded, and η does not hold any offset. Each chain has its own.

    The slope and the curvature only shape proposals. So they are in single precision, may be
    smoothed, and need be no more than the diagonal if the rows are not independent.
    """

    # Given η and the likelihood's own parameters: writes the slope in each η_i and minus the
    # curvature, with zeros in the padding. Returns the log likelihood, up to a function of the
    # parameters that are not `stretched`.
    expand: Callable[[Vector, Vector, Vector32, Vector32], float]
    # Given η, replaces those parameters by their next draw, and may overwrite the next two
    # arguments. Empty if they are fixed.
    draw_parameters: Callable[[Vector, Vector, Vector32, Vector32, Random], None]
    # The same, if the first parameter is a σ² that multiplies the slab's variance. It is also given
    # the number of coefficients that have a slab, and their Σλβ² at σ = 1.
    draw_scale: Callable[[Vector, Vector, int, float, Random], None]
    stretched: int  # the first so many parameters have a flat prior, and are in the units of η
    row_work: float  # of `expand`, for each row
    draw_calls: float  # of `expand`, beyond two, to which a draw of the parameters comes
    # If the rows are not independent: multiplies a column by the tangent model's whole curvature.
    times_curvature: Callable[[Vector, Vector], None]
    # For a variance component. Its effects move with η, so that these stay as they are.
    standardised: Vector
    find_effects: Callable[[Vector, Vector], None]  # given η and the parameters, writes the next
    effects: Vector
    trajectories: Vector  # of the standardised effects: their step, those tried, those accepted
