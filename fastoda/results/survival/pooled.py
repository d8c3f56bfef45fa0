"""Survival curves and concordance for the fits of several imputations."""

from typing import Any, cast

from ...base.errors import without_warnings
from ...storage.layouts import stored
from ..pooling.pooled import PooledFit
from .curves import Placed
from .methods import SurvivalMethods


@stored("fits")
class PooledSurvivalFit(SurvivalMethods, PooledFit):
    """What `pool` makes of Cox regressions. Each keeps its own baseline hazard."""

    @property
    def _in_days(self) -> bool:  # type: ignore[override]
        return all(cast(SurvivalMethods, fit)._in_days for fit in self.fits)

    def _placed(self, X: Any, strata: Any, **others: Any) -> list[Placed]:
        first, *rest = cast(tuple[SurvivalMethods, ...], self.fits)
        parts = first._placed(X, strata, **others)
        with without_warnings():
            return parts + [part for fit in rest for part in fit._placed(X, strata, **others)]
