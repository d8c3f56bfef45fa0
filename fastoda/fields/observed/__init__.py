"""Observations of a field, in any of their forms."""
