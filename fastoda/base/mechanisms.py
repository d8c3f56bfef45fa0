"""The moves and stages that the ablation benchmark can switch off, by the option `_without`.

None of them changes the posterior. Each is there to reach it sooner, or to find a mode, and
docs/ablation.md has what each gains.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, get_args

CollapsedMechanism = Literal[
    "swaps",
    "swap tuning",
    "control variates",
    "working set",
    "scouting",
    "pairs",
    "blocks",
    "block estimates",
    "focus",
    "library",
    "annealing",
    "tempering",
]
GeneralMechanism = Literal[
    "visit tiers",
    "cheap moves",
    "shifted moves",
    "rival swaps",
    "redraws",
    "stretches",
    "renewals",
    "stragglers",
    "wide slab",
    "crowded start",
]
SearchMechanism = Literal[
    "search",
    "nodewise regressions",
    "companions",
    "crowds",
    "full fit",
    "dense crowd",
    "bars",
    "restarts",
    "jumps",
    "audit",
]
Mechanism = CollapsedMechanism | GeneralMechanism | SearchMechanism
MECHANISMS: tuple[str, ...] = sum(map(get_args, get_args(Mechanism)), ())

_off: ContextVar[Collection[str]] = ContextVar("mechanisms that are off", default=())


@contextmanager
def switched_off(mechanisms: Collection[str]) -> Iterator[None]:
    """Do without these mechanisms in this thread, which is the one that tunes its fits."""
    if unknown := set(mechanisms) - set(MECHANISMS):
        raise ValueError(f"There is no mechanism called {min(unknown)!r}.")
    token = _off.set(mechanisms)
    try:
        yield
    finally:
        _off.reset(token)


def uses(mechanism: Mechanism) -> bool:
    """Say whether a mechanism is on, as all are outside the ablation."""
    return mechanism not in _off.get()
