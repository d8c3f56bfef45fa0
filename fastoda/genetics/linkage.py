"""Single-marker statistics, and how well a matrix of correlations (LD) accounts for them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Matrix, Vector
from ..inputs.kinship import ASYMMETRY
from ..problem.names import Names
from ..runtime.lapack import EIGENVECTORS
from ..runtime.watch import expect
from .cross_products import read_count, read_pair

if TYPE_CHECKING:
    import pandas as pd

_SHRINKAGES = np.geomspace(1e-8, 1.0, 161)
_SIGNALS = np.append(0.0, np.geomspace(1e-2, 1e4, 25))  # variances of many small effects
_EVIDENCE = 10.0  # in log likelihood, that the LD is not that of the same people
_POOR_PANEL = (0.1, 0.8)  # shrinkages; a singular panel needs much, however well it matches
# In a fit. A panel with few people calls for more, but that would weaken the correlations that let
# one marker explain its neighbours' z, and make effects of those too.
_MOST_SHRINKAGE = 0.03
_ROUNDING = 1e-3  # of an eigenvalue
_SPARE_ROWS = 20  # for each real one, which makes σ² all but known
_MOST_EFFECTS = 20  # taken from z, to see how much the rest varies
_SWAP_RATIO, _LEAST_Z = 2.0, 2.0  # Zou, Carbonetto, Wang and Stephens (2022)
_OUTLYING = 6.0  # SDs from what is expected
_WELL_PREDICTED = 0.05  # that SD squared
_SMALL = 0.02  # an r² near zero
_CHECKED = 120  # markers among which those are counted


class Statistics:
    """z scores and LD, checked and in one order."""

    def __init__(self, z: Any, ld: Any, n: Any) -> None:
        self.n = read_count(n)
        self.z, self.ld, self.names = read_pair(z, ld, "z", "ld")
        _check_entries(self.ld, self.names)
        self.adjusted = self.z * (np.sqrt(self.n - 1) / np.hypot(self.z, np.sqrt(self.n - 2)))
        expect(EIGENVECTORS * len(self.ld) ** 3, "the decomposition of ld")
        values, self._vectors = np.linalg.eigh(self.ld)
        self._least = float(values[0])
        self._values = values.clip(0)
        self._squares = np.square(self.adjusted @ self._vectors)
        # Rounding, and pairs with missing calls, leave a singular matrix a little indefinite.
        if self._least < -min(0.01 + 0.005 * len(values) ** 0.5, 0.25):
            raise InputError(
                f"ld is not a correlation matrix: it is not positive semi-definite, with an "
                f"eigenvalue of {self._least:.2g}. Compute it from one set of people, with gaps "
                "filled in and no entry set to zero."
            )

    def _log_likelihoods(self, signal: float) -> Vector:
        """Weigh each shrinkage s, under z ~ N(0, R_s + signal × R_s²)."""
        shrunk = self._values + _SHRINKAGES[:, None] * (1 - self._values)
        variances = shrunk + signal * shrunk**2
        return np.asarray(-0.5 * (np.log(variances) + self._squares / variances).sum(axis=1))

    @cached_property
    def shrinkage(self) -> float:
        """The likeliest s in R_s = (1 − s)R + sI."""
        return float(_SHRINKAGES[self._log_likelihoods(0.0).argmax()])

    def _explained(self, shrinkage: float) -> float:
        shrunk = self._values + shrinkage * (1 - self._values)
        return float((self._squares / shrunk).sum() / (self.n - 1))

    @cached_property
    def _rounding(self) -> float:
        """The shrinkage that a few decimals of z and LD could call for."""
        return float(np.clip(-self._least, 1e-4, _ROUNDING))

    @cached_property
    def from_panel(self) -> bool:
        """Whether the LD cannot be of the same people. Strong effects alone do not show that."""
        weights = np.array([self._log_likelihoods(signal) for signal in _SIGNALS])
        differs = weights.max() > weights[:, self._rounding >= _SHRINKAGES].max() + _EVIDENCE
        return bool(differs or self._explained(self._rounding) > 1.1)

    @property
    def _used_shrinkage(self) -> float:
        return max(self.shrinkage * self.from_panel, self._rounding)

    def cross_products(self) -> tuple[Matrix, Vector, float, int]:
        """Return XᵀX, Xᵀy and yᵀy of standardised data, and their degrees of freedom.

        With a panel and about as many markers as people, large models could explain more than all
        of y. Rows of pure noise are added to prevent that, with the variance that z has.
        """
        n = self.n
        ld = self.ld
        spare = 0
        dispersion = 1.0
        if self.from_panel or self._least < -1e-12 or self._explained(1e-15) > 1 + 1e-9:
            shrinkage = min(self._used_shrinkage, _MOST_SHRINKAGE)
            ld = (self._vectors * (self._values + shrinkage * (1 - self._values))) @ self._vectors.T
            spare = max(int(np.ceil(n * (self._explained(shrinkage) - 1))), 0)
        if self.from_panel:
            spare = _SPARE_ROWS * (n + spare)
            dispersion = _dispersion(self.adjusted, ld)
        return n * ld, n * self.adjusted / np.sqrt(n - 1), n + dispersion * spare, n - 1 + spare

    def table(self) -> "pd.DataFrame":
        """Compare each z with what the others predict."""
        import pandas as pd

        shrinkage = self._used_shrinkage
        inverse = 1 / (self._values + shrinkage * (1 - self._values))
        precision = np.square(self._vectors) @ inverse
        z = self.adjusted
        expected = z - self._vectors @ (inverse * (z @ self._vectors)) / precision
        ratio = -2 * z * expected * precision
        residual = (z - expected) * np.sqrt(precision)
        swapped = (ratio > _SWAP_RATIO) & (np.abs(self.z) > _LEAST_Z)
        # An effect of its own makes a marker's z larger than expected, and hardly ever smaller.
        absent = (np.abs(residual) > _OUTLYING) & (np.abs(z) < np.abs(expected) / 2)
        table = pd.DataFrame(
            {
                "z": self.z,
                "expected": expected,
                "residual": residual,
                "swap_log_ratio": ratio,
                "suspect": swapped | (absent & (precision > 1 / _WELL_PREDICTED)),
            },
            pd.Index(self.names.array, name="marker"),
        )
        table.attrs["shrinkage"] = shrinkage
        return table

    def warn_of_disagreement(self) -> None:
        """Name the suspect markers, or else say if the panel is a poor one."""
        table = self.table()
        suspects = table[table["suspect"]].sort_values("swap_log_ratio", ascending=False).index
        if len(suspects):
            warn(
                f"z disagrees with ld at marker {listing(suspects, 10)}, as it does if alleles are "
                "swapped, and credible sets nearby may be false. Check which allele each counts, "
                "or leave it out. check_ld has the figures."
            )
        elif self.from_panel and self.shrinkage > _POOR_PANEL[self._least < 1e-6]:
            warn(
                f"z disagrees with ld, which had to be shrunk by {self.shrinkage:.2g}, so credible "
                "sets may be false. Check that both have the same markers, order and alleles, "
                "that ld is r and not r², and that the panel is of the same ancestry."
            )
        if self._least < -30 * _ROUNDING:
            warn(
                f"ld has an eigenvalue of {self._least:.2g}, which no correlation matrix has. It "
                "has been raised to zero."
            )


def _dispersion(z: Vector, ld: Matrix) -> float:
    """Return the variance of z given its strongest effects, or 1 if that is more.

    A panel's correlations are off by chance, which adds to it in proportion to those effects.
    """
    rest = z.copy()
    pivots = ld.diagonal().copy()
    basis = np.empty((0, len(z)))
    for _ in range(min(_MOST_EFFECTS, len(z) // 4)):
        squares = np.where(pivots > 1e-6, rest**2 / pivots.clip(1e-6), 0.0)
        best = int(squares.argmax())
        variance = max(squares.sum() / (len(z) - len(basis)), 1.0)
        # Before the first is taken, it may well account for most of that variance.
        if squares[best] < (2 * np.log(len(z)) + 8) * (np.sqrt(variance) if len(basis) else 1):
            break
        row = (ld[best] - basis[:, best] @ basis) / np.sqrt(pivots[best])
        rest = rest - row * rest[best] / np.sqrt(pivots[best])
        pivots = pivots - row**2
        basis = np.vstack([basis, row])
    left = pivots > 1e-6
    return max(float(np.mean(rest[left] ** 2 / pivots[left])), 1.0)


def _check_entries(ld: Matrix, names: Names) -> None:
    if (off := np.flatnonzero(np.abs(ld.diagonal() - 1) > 5 * ASYMMETRY)).size:
        raise InputError(
            f"ld is not a correlation matrix: its diagonal is {ld[off[0], off[0]]:.3g} and not 1 "
            f"for {listing(names.of(off))}. Scale a covariance matrix first, and leave out "
            "constant markers."
        )
    if np.abs(ld).max() > 1 + 5 * ASYMMETRY:
        pair = np.unravel_index(np.abs(ld).argmax(), ld.shape)
        raise InputError(
            f"ld is not a correlation matrix: it is {ld[pair]:.3g} for {listing(names.of(pair))}."
        )
    if ld.min() >= 0 and _has_sampling_noise(ld[:_CHECKED, :_CHECKED]):
        raise InputError(
            "ld looks like r² (squared correlations) or |r|: many entries are near zero and none "
            "is negative. Pass the signed correlations r, as plink --r square gives."
        )


def _has_sampling_noise(ld: Matrix) -> bool:
    """Tell chance correlations near zero from a smooth decay, in which r_ik ≥ r_ij r_jk."""
    small = (ld > 0) & (ld < _SMALL)
    paths = ld - np.diag(ld.diagonal())
    through = (paths[:, :, None] * paths[None]).max(axis=1)
    if np.count_nonzero(small) < 6:
        return False
    # Or else nothing is much correlated, and no two pairs are alike.
    scattered = (
        len(np.unique(ld[small])) > 0.4 * small.sum() > 3 * len(ld) and np.median(ld[small]) > 1e-7
    )
    return bool((small & (2 * ld < through)).any() or (scattered and paths.max() < 0.2))
