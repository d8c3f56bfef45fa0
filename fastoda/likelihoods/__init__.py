"""How y depends on η = β₀ + xᵀβ, one likelihood to a file."""

from ..base.members import import_members

import_members(__name__)
