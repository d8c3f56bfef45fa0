"""Read observations of a field, in any of their forms."""

from typing import Any

from ..patterns.basis import Basis
from .observations import Observations, by_period
from .pairs import as_pairs, read_pairs
from .stations import Rows
from .tables import read_rows, refuse_mixture


def read_observations(Y: Any, basis: Basis) -> Observations:
    """Recognise the form of Y and read it."""
    if isinstance(Y, Observations):
        return Y
    refuse_mixture(Y)
    if not isinstance(Y, Rows) and (pairs := as_pairs(Y)):
        return read_pairs(pairs, basis)
    return by_period(basis, read_rows(Y, basis))
