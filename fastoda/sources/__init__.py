"""Where inner products come from: one file for each way that a design can be stored."""

from ..base.members import import_members

import_members(__name__)
