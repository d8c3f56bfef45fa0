"""Moves between models with the coefficients integrated out."""
