"""Simulation studies: a grid of settings, run anywhere, and kept as it goes."""
