"""Whether some fits are of one model, as those of several imputations must be."""

import math
from collections.abc import Sequence
from typing import Any

from ...base.arguments import listing
from ...base.errors import InputError
from ...storage.layouts import LAYOUTS
from ...storage.values import Codec
from ..components.clusters import ClusterEffects
from ..fit import Fit

_OF_THE_RUN = ("tol", "draws", "warmup", "thin", "chains", "seed", "method", "search")
_OF_THE_DATA = ("missing", "yty")
_SPELT_MANY_WAYS = ("inclusion", "always", "groups", "requires")  # so compared as they were read


def _same(one: Any, other: Any) -> bool:
    codec = Codec(LAYOUTS)
    return one is other or bool(codec.encode(one) == codec.encode(other))


def _levels(fit: Fit) -> dict[str, Any]:
    names = fit._names
    factors = names.formula.codings if names.formula else names.factors
    return {name: each.levels for name, each in factors.items() if each.levels}


def _cluster_labels(fit: Fit) -> list[str]:
    effects = fit._effects
    return sorted(map(str, effects.labels)) if isinstance(effects, ClusterEffects) else []


def _description(fit: Fit) -> dict[str, Any]:
    """Return all that must agree, by what a message calls it, with the plainest causes first."""
    skipped = (*_OF_THE_RUN, *_OF_THE_DATA, *_SPELT_MANY_WAYS)
    units, terms = fit._units(), fit._terms
    inclusion = terms.inclusion if terms else fit._inclusion
    return {
        "the model": fit._likelihood.name,
        "the number of columns": fit._names.count,
        "the columns": fit._names.given,
        "the markers": fit._names.loci,
        "whether there is a formula": bool(fit._names.formula),
        "the levels of the categories": _levels(fit),
        "the number of rows": fit._observations,
        "the arguments by row": sorted(fit._given_by_row()),
        "whether there are clusters": "clusters" in fit._fingerprint.digests,
        "the clusters": _cluster_labels(fit),
        **{name: value for name, value in fit.settings.items() if name not in skipped},
        "the terms": terms and (terms.names.given, terms.owners),
        "what the terms require": terms and (terms.parent_starts, terms.parents),
        "what is always in": units.names.of(inclusion.forced),
        "inclusion, or the columns that can enter": inclusion,
        "the columns of a term that can be fitted, or the slab's meaning for it": terms,
    }


def _both(one: Any, other: Any) -> str:
    """Show two differing values, if that is short."""
    if isinstance(one, list) and isinstance(other, list):
        apart = set(one) ^ set(other)
        return f": only one has {listing(sorted(apart))}" if apart else ": the order is another"
    text = f": {one!r} and {other!r}"
    return text if len(text) < 120 and "\n" not in text else ""


def check_agreement(fits: Sequence[Fit]) -> None:
    """Raise InputError, naming the difference, unless the fits share their model and priors."""
    first = _description(fits[0])
    for place, fit in enumerate(fits[1:], 1):
        own = _description(fit)
        for what in first | own:
            # A saved fit lacks the arguments that are newer than it, and that it did not use.
            if not _same(one := first.get(what, False), other := own.get(what, False)):
                raise InputError(
                    f"fits[0] and fits[{place}] differ in {what}{_both(one, other)}. pool takes "
                    "one model with one prior, fitted to each imputation of one table."
                )


def differing_responses(fits: Sequence[Fit]) -> list[int]:
    """List the positions of the fits whose y is not that of the first."""
    first = fits[0]

    def differs(fit: Fit) -> bool:
        if "yty" in first._settings:  # the figures of summary statistics depend on X too
            return not math.isclose(first._settings["yty"], fit._settings["yty"], rel_tol=1e-9)
        return "n" not in first._settings and first._fingerprint.has_other_y(fit._fingerprint)

    return [place for place, fit in enumerate(fits) if differs(fit)]


def differing_codings(fits: Sequence[Fit]) -> list[str]:
    """Name the factors of a formula for which the fits learned other centres, knots or bases."""
    codings = [fit._names.formula.codings for fit in fits if fit._names.formula]
    return [
        label
        for label in (codings[0] if codings else ())
        if not all(_same(codings[0][label], own.get(label)) for own in codings[1:])
    ]
