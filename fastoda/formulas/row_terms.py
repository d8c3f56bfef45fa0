"""Read the parts of a formula that are not terms, but give a value for each row."""

from collections.abc import Iterable

from ..base.errors import InputError
from .lower_terms import Term
from .scanning import RANDOM_INTERCEPT
from .spelling import BAR, Factor

# For each call among the terms: the name of its values, and how a message speaks of it.
ROW_TERMS = {
    "offset": ("offset", "An offset", "offset(np.log(t))"),
    "strata": ("strata", "strata()", "strata(site)"),
    BAR: ("clusters", "A random intercept", "(1 | id)"),
}
_SURVIVAL = "Write Surv(time, event), or Surv(start, stop, event) for delayed entry."

Parts = dict[str, list[Factor]]


def read_response(left: Factor) -> tuple[Factor, Parts]:
    """Return y, and what else the left side gives: "trials", or "event" and "entry"."""
    if left.call == "Surv":
        return _read_survival(left)
    if left.call == "ordered":
        return _read_ordered(left), {}
    if left.call != "cbind":
        return left, {}
    if len(left.arguments) != 2:
        raise InputError(
            f"{left.label!r} must be cbind(events, failures). Fit several responses one by one."
        )
    events, failures = (each.text for each in left.arguments)
    trials = f"({events}) + ({failures})"
    return Factor(events.strip("`"), events), {"trials": [Factor(trials, trials)]}


def _matched(call: Factor, names: tuple[str, ...], usage: str) -> dict[str, Factor]:
    """Match arguments as R does: by keyword, and then the rest in order."""
    unnamed = len(call.arguments) - len(call.keywords)
    given = dict(zip(call.keywords, call.arguments[unnamed:], strict=True))
    free = [name for name in names if name not in given]
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"{call.label!r} cannot take {unknown[0]}=. {usage}")
    if unnamed > len(free) or len(given) < len(call.keywords):
        raise InputError(f"{call.label!r} has too many arguments. {usage}")
    given |= zip(free, call.arguments[:unnamed], strict=False)
    if names[0] not in given:
        raise InputError(f"{call.label!r} has no {names[0]}. {usage}")
    return given


def _read_survival(call: Factor) -> tuple[Factor, Parts]:
    given = _matched(call, ("time", "time2", "event", "type"), _SURVIVAL)
    kind = given.pop("type").text if "type" in given else None
    if kind not in (None, "'right'", "'counting'"):
        raise InputError(
            f"{call.label!r} has type={kind}, but only right censoring is supported, and not "
            f"interval or left censoring, or several states. {_SURVIVAL}"
        )
    parts = [given[name] for name in ("time", "time2", "event") if name in given]
    if kind and (kind == "'counting'") != (len(parts) == 3):
        raise InputError(f"{call.label!r} has the wrong arguments for type={kind}. {_SURVIVAL}")
    if len(parts) == 3:
        return parts[1], {"event": parts[2:], "entry": parts[:1]}
    return parts[0], {"event": parts[1:]}


def _read_ordered(call: Factor) -> Factor:
    given = _matched(call, ("x", "levels"), "Write ordered(y, levels=[lowest, ..., highest]).")
    values = given["x"]
    text = f"C({values.text}, levels={given['levels'].text})" if "levels" in given else values.text
    return Factor(call.label, text, values.column, "ordered")


def read_row_terms(terms: Iterable[Term], factors: dict[str, Factor]) -> Parts:
    """Return the parts of any "offset", "strata" and "clusters" among the terms."""
    found: Parts = {}
    for term in terms:
        for factor in (factors[label] for label in term):
            if factor.call not in ROW_TERMS:
                continue
            name, subject, example = ROW_TERMS[factor.call]
            if len(term) > 1:
                raise InputError(
                    f"{subject} has no coefficient, so it cannot be in the interaction "
                    f"{':'.join(term)!r}. Add it on its own, as in 'y ~ a * b + {example}'."
                    + " For a slope in each stratum, add x:C(site) too."
                    * (name == "strata")
                )
            if name == "clusters" and name in found:
                raise InputError(
                    f"The formula has a second random term, {factor.label!r}. {RANDOM_INTERCEPT}"
                )
            found.setdefault(name, []).extend(_arguments(factor))
    # Offsets add up, but crossing a label with itself changes nothing.
    return {name: own if name == "offset" else _distinct(own) for name, own in found.items()}


def _arguments(call: Factor) -> tuple[Factor, ...]:
    if call.call == "offset" and len(call.arguments) != 1:
        raise InputError(f"{call.label!r} must have one argument, as offset(np.log(t)) does.")
    if call.call == "strata" and (call.keywords or not call.arguments):
        raise InputError(f"{call.label!r} must list columns and no options, as strata(a, b) does.")
    return call.arguments


def _distinct(parts: list[Factor]) -> list[Factor]:
    return [*{part.label: part for part in parts}.values()]
