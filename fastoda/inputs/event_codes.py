"""Read whether each row's time is that of the event or of censoring, and refuse to guess."""

import re
from typing import Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Vector
from .checks.spellings import folded, marks_a_gap, may_mark_a_gap
from .containers.labelled import as_table
from .groups import read_groups

# Fewer words than a binary y may have: here "failure" is the event, and "active" is not.
_HAPPENED = {"1", "1.0", "true", "t", "yes", "y", "event", "dead", "died", "death", "deceased"}
_HAPPENED |= {"failed", "failure", "relapse", "relapsed", "recurrence", "recurred", "progressed"}
_CENSORED = {"censored", "censor", "censoring", "right censored"}
_SURVIVED = {"0", "0.0", "false", "f", "no", "n", "alive", "living", "survived"} | _CENSORED
_ANSWERS = {"0", "0.0", "1", "1.0", "true", "t", "false", "f", "yes", "y", "no", "n"}
_NEGATION = re.compile(r"(?:not|non|no|without|un) ?(..+)")  # "non" is not "no n"
_LEGEND_OF_ZERO = re.compile(r"\b0 ?[=:] ?[a-z ]+|[a-z]+ ?[=:] ?0\b(?! ?[=:])")
_OPPOSITE_NAMES = {"censored", "iscensored", "cnsr", "alive", "survived", "living"}
_DOUBTFUL_NAMES = {"cens", "censor", "censoring", "censorship"}  # which are used both ways
# Names that say that nothing happened, though "relapse_free_status" often has 1 for a relapse.
_SPARED = re.compile(
    r"\b(?:(?:event|disease|relapse|recurrence|progression|failure|cancer)?free|lost\w*|ltfu"
    r"|survivors?|surviving|(?:no|not|non|without) ?(?:events?|dead|died|deaths?|deceased|disease"
    r"|failed|failure|relapsed?|recurrence|recurred|progressed|progression))\b"
)


def _words(text: Any) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return re.sub(r"[\s_-]+", " ", folded(spaced)).strip()


def _meaning(label: Any) -> bool | None:
    """Say whether a label means the event, if it says so on its own."""
    if not isinstance(label, str):
        return {0: False, 1: True}.get(label)
    if re.match(r"\s*-\d", label):
        return None
    word = re.sub(r"^[01]:", "", _words(label))  # as in "1:DECEASED"
    for form, negated in ((word, False), ((_NEGATION.fullmatch(word) or [word] * 2)[1], True)):
        if form in _HAPPENED or form in _SURVIVED:
            return (form in _HAPPENED) != negated
    return None


def _meanings(labels: list[Any]) -> list[bool | None]:
    meanings = [*map(_meaning, labels)]
    if len(labels) == 2 and None in meanings and all(isinstance(each, str) for each in labels):
        unknown = meanings.index(None)
        gap = marks_a_gap(labels[unknown], labels) or may_mark_a_gap(labels[unknown], labels)
        # Whatever else is not censored is the event.
        if not gap and _words(labels[1 - unknown]) in _CENSORED:
            meanings[unknown] = True
    # Death and relapse, or death and "no relapse", may be competing events.
    return meanings if len(labels) <= 2 and meanings != [True, True] else [None]


def could_be_events(values: Any) -> bool:
    """Say whether a column is one that `read_events` understands."""
    return None not in _meanings(read_groups(values, len(values), "event")[1])


def check_event_name(values: Any, name: Any, *, by_convention: bool = False) -> None:
    """Refuse or doubt yes-or-no codes under a name by which 1 may mean that nothing happened.

    `by_convention`, True is the event unless the name clearly says otherwise.
    """
    # A legend such as "0 = censored" says the usual thing.
    words = re.findall(r"[^\W\d]+", _LEGEND_OF_ZERO.sub(" ", _words(name)))
    opposite = _OPPOSITE_NAMES | (set() if by_convention else _DOUBTFUL_NAMES)
    refused = bool(opposite & {*words}) and not {"not", "non"} & {*words}
    if not refused and (by_convention or not _SPARED.search(" ".join(words))):
        return
    labels = read_groups(values, len(values), "event")[1]
    if not all(_words(label) in _ANSWERS for label in labels):
        return
    spelt = name if str(name).isidentifier() else f"`{name}`"
    remedy = (
        f"If 1 is the event, pass event=(table[{name!r}] == 1).rename('event'), or in a formula "
        f"Surv(time, {spelt} == 1). If 0 is, pass event=(table[{name!r}] == 0).rename('event'), or "
        f"Surv(time, {spelt} == 0)."
    )
    if refused:
        raise InputError(
            f"The event is read from a column named {name!r}, so 1 or True may mean that it did "
            f"not happen, or that it did. Say which, under another name. {remedy}"
        )
    warn(
        f"The event is read from a column named {name!r}, and 1 or True is taken as the event, "
        f"though that name may mean that it did not happen. {remedy}"
    )


def read_events(values: Any, rows: int) -> Vector:
    """Return 1 for the event, 0 for censoring and NaN for a gap."""
    if isinstance(values, str):
        raise InputError(f"event must be the values, such as table[{values!r}], not a name.")
    codes, labels = read_groups(as_table(values), rows, "event")
    if None in (meanings := _meanings(labels)):
        raise InputError(_ambiguity(labels))
    return np.asarray(
        np.array([*meanings, np.nan], float)[np.nan_to_num(codes, nan=-1).astype(int)]
    )


def _ambiguity(labels: list[Any]) -> str:
    numeric = not any(isinstance(label, str) for label in labels)
    labels = sorted(labels, key=None if numeric else str)
    if numeric and len(labels) > 10:
        return (
            f"event has {len(labels):,} distinct values, such as {listing(labels[:3])}, but it "
            "must be True or 1 for the event and False or 0 for censoring. If those are the times, "
            "they are swapped: the order is X, time, event."
        )
    for label in labels:
        if isinstance(label, str) and (marks_a_gap(label, labels) or may_mark_a_gap(label, labels)):
            return (
                f"event has the codes {listing(labels)}, and {label!r} looks like a missing value. "
                "If it is, replace it with None. Otherwise pass True for the event and False for "
                "censoring."
            )
    example = next((each for each in labels[::-1] if _meaning(each) and not numeric), labels[-1])
    return (
        f"event has the codes {listing(labels)}, which do not say what is the event and what is "
        f"censoring. Pass True for the event, such as event=status == {example!r}, or in a formula "
        f"Surv(time, status == {example!r})."
        + " Any competing event then counts as censoring, for a cause-specific hazard."
        * (len(labels) > 2)
    )
