"""Genotypes, summary statistics and kinship."""
