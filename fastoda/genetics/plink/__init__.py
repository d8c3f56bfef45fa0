"""Read PLINK's file sets."""

from .reader import read_plink

__all__ = ["read_plink"]
