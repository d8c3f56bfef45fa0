"""Format 1 of a saved fit: which attributes of which classes it holds.

The names on the left, and the attributes' names less any leading underscore, are in users' files.
To rename an attribute, map its old field to it with `Layout`. Any other change needs a new format,
a migration in `archive.py` and a new set of test files.
"""

from ..data.fingerprint import Fingerprint
from ..data.inclusion import Inclusion
from ..data.labels import Labels
from ..data.names import Factor, Names
from ..fields.basis import Basis
from ..fields.grid import Grid, Timeline
from ..results.draws import Draws
from ..results.field import FieldFit
from ..results.gram_source import SavedGram
from ..results.model_space import (
    ConditionalProducts,
    Evidence,
    ExactProbabilities,
    Recaptured,
    VisitCounts,
)
from ..results.quantile import QuantileFit
from ..results.reconstruction import Reconstruction
from ..results.regression import LinearFit, ProbitFit
from ..sampling.checkpoint import Packed
from ..sampling.exact import Enumerated
from .values import PRIORS, layout

_RESULT = (
    "converged iterations method version _trouble _largest_error _settings _fingerprint _checkpoint"
)
_FIT = (
    f"{_RESULT} pip pip_mcse coef intercept _names _observations _column_sd _inclusion _draws "
    "_source _models"
)

LAYOUTS = PRIORS | {
    "LinearFit": layout(LinearFit, f"{_FIT} sigma2"),
    "ProbitFit": layout(ProbitFit, f"{_FIT} _labels"),
    "QuantileFit": layout(QuantileFit, f"{_FIT} quantile"),
    "FieldFit": layout(
        FieldFit,
        f"{_RESULT} _pip _pip_mcse _chances _grid _timeline _counts _seen _components _field "
        "_scalars",
    ),
    "Names": layout(Names, "count given factors"),
    "Factor": layout(Factor, "levels first"),
    "Labels": layout(Labels, "other event"),
    "Inclusion": layout(Inclusion, "log_odds size_log_odds forced free beta"),
    "Draws": layout(Draws, "shape starts columns values scale scalars"),
    "Gram": layout(SavedGram, "columns gram factor response"),
    "VisitCounts": layout(VisitCounts, "_draws"),
    "ConditionalProducts": layout(ConditionalProducts, "_draws _log_odds"),
    "Recaptured": layout(Recaptured, "_draws _evidence _pip"),
    "ExactProbabilities": layout(ExactProbabilities, "_draws _evidence _best"),
    "Enumerated": layout(Enumerated, "codes probabilities"),
    "Evidence": layout(
        Evidence, "inclusion _source _base _cross _precision _zellner _half_dof _offset"
    ),
    "Reconstruction": layout(
        Reconstruction,
        "basis terms sigma2 _seed _place _y_means _covariance _scale _origin _noise_draws "
        "_noise_variance _draws",
    ),
    "Basis": layout(
        Basis,
        "patterns mean explained _covered _grid _names _site_names _period_dim _sd "
        "_missed_variance _missed_share _leftovers",
    ),
    "Grid": layout(Grid, "shape index dims coords"),
    "Timeline": layout(Timeline, "length labels dim"),
    "Fingerprint": layout(Fingerprint, "digests figures"),
    "Packed": layout(Packed, "shape present values"),
}
