"""Which classes a file may hold, and which of their attributes.

Each class says so where it is defined, so storage needs to import none of them. The names are in
users' files: any change to them needs a new format, a migration and a new set of test files.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)


class Layout(NamedTuple):
    """How one of our classes is stored: its attribute for each stored field."""

    kind: type
    attributes: Mapping[str, str]


LAYOUTS: dict[str, Layout] = {}  # what a saved fit may hold
PRIORS: dict[str, Layout] = {}  # what a study's store may hold too


def stored(attributes: str, *, name: str = "", prior: bool = False) -> Callable[[Class], Class]:
    """Let files hold a class, as these attributes, each named without any leading underscore.

    An object is rebuilt without its constructor. If it has a method `_check_loaded`, that is then
    called, and raises ValueError for sizes and indices that do not agree.
    """

    def register(kind: Class) -> Class:
        layout = Layout(kind, {each.lstrip("_"): each for each in attributes.split()})
        for table in (LAYOUTS, PRIORS) if prior else (LAYOUTS,):
            table[name or kind.__name__] = layout
        return kind

    return register
