"""Import the optional dependencies, and say how to get one that is missing."""

import importlib
from typing import Any

# By top-level module: the name to give pip, and the extra of fastoda that installs it.
_SOURCES = {
    "cftime": ("cftime", "examples"),
    "formulaic": ("formulaic", "formula"),
    "matplotlib": ("matplotlib", "plot"),
    "pgenlib": ("pgenlib", "pgen"),
    "sklearn": ("scikit-learn", "sklearn"),
    "xarray": ("xarray", "xarray"),
}


def require(module: str, purpose: str) -> Any:
    """Return an optional module, or raise an ImportError that says how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        name, extra = _SOURCES[package]
        raise ModuleNotFoundError(
            f"{purpose} needs {name}, which is not installed. Run `pip install {name}`, or "
            f'`pip install ".[{extra}]"` in a checkout of fastoda.',
            name=package,
        ) from None
