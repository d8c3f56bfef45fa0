"""The statistics that runs compiled. Kernels fill preallocated arrays and never allocate."""
