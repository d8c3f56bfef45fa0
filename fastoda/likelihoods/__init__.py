"""How y depends on η = β₀ + xᵀβ, one likelihood to a file."""
