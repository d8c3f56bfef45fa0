"""Numba nopython code. Kernels fill preallocated arrays and never allocate."""
