"""The header that says what a stored file is."""

from typing import Any

from ..base.errors import InputError
from ..base.version import __version__


def new_header(kind: str, number: int) -> dict[str, Any]:
    """Start the header of a file of this kind and format."""
    return {"kind": f"fastoda {kind}", "format": number, "version": __version__}


def is_readable(header: Any, kind: str, newest: int, name: str) -> bool:
    """Say whether a header is of this kind. Raise InputError if its format is too new."""
    if not isinstance(header, dict) or header.get("kind") != f"fastoda {kind}":
        return False
    number = header.get("format")
    if isinstance(number, int) and number > newest:
        raise InputError(
            f"{name} has format {number}, from a newer fastoda ({header.get('version')}). This one "
            f"({__version__}) reads up to format {newest}: upgrade it."
        )
    return isinstance(number, int)
