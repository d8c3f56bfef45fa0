"""What the façades of the regressions share."""

from typing import Any

from ..compiler import Vector
from ..data.design import Design
from ..data.fingerprint import Fingerprint, digest
from ..data.labels import Encoded
from ..results.result import KEPT_DATA_BYTES, Call, record_call
from ..sampling.options import Settings


def regression_call(
    design: Design, y: Vector | Encoded, settings: Settings, **arguments: Any
) -> Call:
    """Describe a call, so that its result can be resumed."""
    digests, figures = design._fingerprint
    response = digest(y.events if isinstance(y, Encoded) else y)
    return record_call(
        settings,
        arguments | {"intercept": design.intercept, "standardize": design.standardize},
        Fingerprint(digests | {"y": response}, figures),
        (design._without_caches(), y) if design._matrix.nbytes <= KEPT_DATA_BYTES else None,
        lambda column: f"column {design._names.source(column)!r} of X",
    )
