"""Find the members of a family, so that a new one needs no line outside its own file."""

import importlib
import pkgutil
import sys


def import_members(package: str) -> None:
    """Import every module of a package, each of which registers what it defines."""
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        importlib.import_module(f"{package}.{module.name}")
