"""Which of two labels people mean as the event."""

import re
from typing import Any

from .checks.spellings import folded

_EVENTS = {
    *("yes", "y", "true", "t", "positive", "pos", "+", "+ve", "present", "presence", "detected"),
    *("case", "cases", "patient", "patients", "affected", "disease", "diseased", "sick", "ill"),
    *("infected", "cancer", "tumor", "tumour", "malignant", "abnormal", "exposed", "treated"),
    *("treatment", "dead", "died", "death", "deceased", "event", "success", "successful"),
    *("pass", "passed", "win", "won", "hit", "on", "high", "active", "correct", "accepted"),
    *("approved", "spam", "fraud", "ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero"),
}
_OTHERS = {
    *("no", "n", "false", "f", "negative", "neg", "-", "−", "-ve", "absent", "absence", "none"),
    *("undetected", "control", "controls", "ctrl", "unaffected", "healthy", "well", "uninfected"),
    *("normal", "benign", "unexposed", "untreated", "placebo", "alive", "living", "censored"),
    *("failure", "unsuccessful", "fail", "failed", "loss", "lose", "lost", "miss", "off", "low"),
    *("inactive", "incorrect", "rejected", "denied", "ham", "legitimate", "nein", "nee", "nej"),
    *("non", "não", "falsch", "faux", "falso"),
}
_NEGATION = re.compile(r"(?:not|non|no|without)[\s_-]*(.+)")


def usual_event(first: Any, second: Any) -> Any:
    """Return the label that is the event in a usual pair, or None if these are not one."""
    for event, other in ((first, second), (second, first)):
        yes, no = _word(event), _word(other)
        negated = _NEGATION.fullmatch(no)
        if (yes in _EVENTS and no in _OTHERS) or (negated and negated[1] == yes):
            return event
    return None


def _word(label: Any) -> str:
    return folded(label.decode(errors="replace") if isinstance(label, bytes) else str(label))
