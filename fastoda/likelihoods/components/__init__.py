"""Variance components: clusters or a background, round any likelihood."""
