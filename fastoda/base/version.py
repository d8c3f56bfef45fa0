"""The package's version, which stored files record."""

__version__ = "0.6.0"
