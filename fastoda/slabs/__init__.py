"""The priors on the coefficients that are in a model, one to a file."""

from ..base.members import import_members

import_members(__name__)
