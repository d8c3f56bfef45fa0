"""The regressions as scikit-learn estimators. Needs scikit-learn.

They take numeric X, as scikit-learn's own do; code categories with its `OneHotEncoder`.
`SpikeSlabRegressor` has no `sample_weight`, which there means repeated rows, and in `fit_linear`
means precision.
"""

from ..runtime.extras import require

require("sklearn", "fastoda.sklearn")

from .classifiers import SpikeSlabClassifier, SpikeSlabLogisticClassifier  # noqa: E402
from .ordinal import SpikeSlabOrdinalClassifier  # noqa: E402
from .regressors import (  # noqa: E402
    SpikeSlabCountRegressor,
    SpikeSlabQuantileRegressor,
    SpikeSlabRegressor,
)
from .survival import SpikeSlabCoxRegressor  # noqa: E402

__all__ = [
    "SpikeSlabClassifier",
    "SpikeSlabCountRegressor",
    "SpikeSlabCoxRegressor",
    "SpikeSlabLogisticClassifier",
    "SpikeSlabOrdinalClassifier",
    "SpikeSlabQuantileRegressor",
    "SpikeSlabRegressor",
]
