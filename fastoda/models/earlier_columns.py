"""Resume a saved fit whose formula gave its terms other columns than it does now."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.design import CheckedDesign, prepared_matrix
from ..inputs.tables import NamedMatrix
from ..problem.names import Formula, Names
from ..results.result import other_data
from ..sampling.options import Settings


def as_first_read(X: Any, y: Any, settings: Settings) -> tuple[Any, Any]:
    """Return a formula's X and y as they were for the fit being resumed, which keeps its model."""
    earlier = settings.resumption.formula if settings.resumption else None
    design = prepared_matrix(X)
    if not (earlier and earlier.native and design and design.rereading):
        return X, y
    table = design.rereading.with_response(design.table)
    if (values := design.rereading.columns(earlier, table)) is not None:
        names = [name for own in earlier.groups.values() for name in own]
        matrix = NamedMatrix(values, Names(len(names), names, formula=earlier), design.rows)
        X = CheckedDesign(matrix, **design.options())
        X.table = table
        X.by_row = design.by_row
    return X, design.rereading.response(y)


def without_recoded_chains(design: CheckedDesign, settings: Settings) -> Settings:
    """Recognise X by such a fit's own columns, and then start again on the present ones."""
    earlier = settings.resumption
    if not earlier or (fitted := _as_fitted(design, earlier.formula)) is design:
        return settings
    then, now = fitted.fingerprint, design.fingerprint
    # Counts of trials, y and any offset are still to be compared.
    seen = then._replace(digests=earlier.fingerprint.digests | then.digests)
    if (differing := earlier.fingerprint.difference(seen)) is not None:
        raise other_data(
            differing if isinstance(differing, str) else f"column {fitted.names[differing]!r} of X"
        )
    fingerprint = earlier.fingerprint._replace(
        digests=earlier.fingerprint.digests | now.digests, figures=now.figures
    )
    return replace(settings, resumption=earlier._replace(fingerprint=fingerprint, checkpoint=None))


def _as_fitted(design: CheckedDesign, earlier: Formula | None) -> CheckedDesign:
    """Return a formula's design with the columns of the fit being resumed."""
    formula = design.names.formula
    if not (earlier and formula) or design.table is None or not (coded := formula.recoded(earlier)):
        return design
    names = [name for own in coded.groups.values() for name in own]
    return CheckedDesign(
        NamedMatrix(coded.matrix(design.table), Names(len(names), names)),
        weights=design.source.weights if design.source.weighted else None,
        intercept=design.intercept,
        missing_code=np.nan,
    )
