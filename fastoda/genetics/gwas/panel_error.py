"""Find a locus's clear effects, and from what they leave of z, how far a panel's LD is off.

An effect b puts b times the error of each of its correlations into the other markers' z. So the
errors matter only in the rows of the strong effects, and there z itself shows them.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...compiler import Matrix, Vector
from ...runtime.watch import check

_MOST_EFFECTS, _SWEEPS = 12, 4
_EFFECT_VARIANCE = 200.0  # on the scale of z
_EVIDENCE = 3.0  # the log Bayes factor, averaged over markers, of an effect that is clear
_LEAST_PIVOT = 0.02  # a panel cannot tell a marker with less of its own from the effects
_FLOOR = 0.01  # a variance that even perfect proxies in the panel have in the study
_STRAYS = 0.01  # the share of close proxies whose z is unrelated, as after a wrong call or allele
_DENOISED = 0.9  # the share of its error that is gone once such a correlation is set to zero
_SIZE_MARGIN, _LEAST_SHARE = 3.0, 0.01  # on the errors that the residuals show
_CHANCE = [(0.0, 1.0), *product((0.4, 0.7, 1.0), (4.0, 12.0))]  # with its reach
_DRIFT = np.append(0.0, np.geomspace(1e-4, 0.1, 13))
_DECAY = np.append(0.0, np.geomspace(1e-3, 0.3, 8))


class Mismatch(NamedTuple):
    """A study's correlation differs from the panel's r by variance 1/size + drift + decay × r²."""

    size: float
    chance: float = 0.0  # the share of a weak r that is not in the study, and is taken out
    reach: float = 1.0  # r² times the size, up to which r is weak
    drift: float = 0.0
    decay: float = 0.0


class Residuals(NamedTuple):
    """What some effects leave of each marker."""

    values: Vector
    pivots: Vector  # the share of its variance
    variances: Vector  # of the values, with the panel's errors
    stray_variances: Vector
    correlations: Matrix  # effects × markers
    effects: Vector

    def squares(self) -> Vector:
        """Return the values as χ², allowing for strays."""
        wide = self.variances + self.stray_variances
        stray = np.log(_STRAYS**2 * self.variances / wide) - self.values**2 / wide
        usual = -(self.values**2) / self.variances
        squares = -2 * np.logaddexp(usual / 2, stray / 2) + 2 * np.log1p(_STRAYS)
        return np.asarray(squares.clip(0))

    def log_factors(self, squares: Vector) -> Vector:
        """Return each marker's Bayes factor for a further effect."""
        ratio = _EFFECT_VARIANCE * self.pivots**2 / self.variances
        factors = 0.5 * (squares * ratio / (1 + ratio) - np.log1p(ratio))
        return np.where(self.pivots > _LEAST_PIVOT, factors, -np.inf)


class ClearEffects:
    """A stepwise fit, which learns the mismatch as it goes."""

    def __init__(self, z: Vector, row: Callable[[int], Vector], size: float) -> None:
        """`row` gives a marker's correlations in a panel of this size."""
        self.z, self._row = z, row
        self.markers = list[int]()
        self.mismatch = Mismatch(size)
        while len(self.markers) < min(_MOST_EFFECTS, len(z)) and self._add_one():
            check()

    def residuals(self, markers: list[int], mismatch: Mismatch) -> Residuals:
        """Regress z on these markers."""
        z = self.z
        r = np.array([self._row(each) for each in markers]).reshape(-1, len(z))
        weak = np.exp(-np.square(r**2 * min(mismatch.size, 1e12) / mismatch.reach))
        removed = mismatch.chance * weak * (np.abs(r) < 0.5)
        r = r * (1 - removed)
        inverse = np.linalg.pinv(r[:, markers], hermitian=True)
        effects = inverse @ z[markers]
        pivots = (1 - np.einsum("ij,ij->j", inverse @ r, r)).clip(0)
        errors = (1 - _DENOISED * removed) / mismatch.size + mismatch.drift + mismatch.decay * r**2
        variances = pivots + _FLOOR * bool(markers) + effects**2 @ errors
        fitted = effects @ r
        strays = effects**2 @ r**8 * (fitted * (z - fitted) < 0)  # which only ever lose z
        return Residuals(z - fitted, pivots, variances, strays, r, effects)

    def each_given_the_rest(self, markers: list[int], mismatch: Mismatch) -> list[Residuals]:
        """Leave out each of these markers in turn."""
        return [self.residuals([k for k in markers if k != j], mismatch) for j in markers]

    def size_by_residuals(self) -> float:
        """Return a cautious size for a panel whose errors are far smaller than was assumed."""
        size = self.mismatch.size
        left = self.residuals(self.markers, Mismatch(size))
        allowed = (left.variances - left.pivots).sum()
        if not self.markers or allowed < len(self.z):
            return size
        share = max(float((left.values**2 - left.pivots).sum() / allowed), _LEAST_SHARE)
        return max(size, size / (_SIZE_MARGIN * share))

    def _add_one(self) -> bool:
        left = self.residuals(self.markers, self.mismatch)
        factors = left.log_factors(left.squares())
        if not np.isfinite(factors.max()):
            return False
        markers = self._relocated([*self.markers, int(factors.argmax())], self.mismatch)
        mismatch = self._likeliest(markers)
        for each in self.each_given_the_rest(markers, mismatch):
            if logsumexp(each.log_factors(each.squares())) < _EVIDENCE + np.log(len(self.z)):
                return False
        self.markers, self.mismatch = self._relocated(markers, mismatch), mismatch
        return True

    def _relocated(self, markers: list[int], mismatch: Mismatch) -> list[int]:
        """Move each effect to its best marker given the others."""
        for _ in range(_SWEEPS):
            before = markers.copy()
            for place in range(len(markers)):
                left = self.residuals(markers[:place] + markers[place + 1 :], mismatch)
                factors = left.log_factors(left.values**2 / left.variances)
                if np.isfinite(factors.max()):
                    markers[place] = int(factors.argmax())
            if markers == before:
                break
        return markers

    def _likeliest(self, markers: list[int]) -> Mismatch:
        """Maximise the product of the residuals' own densities, which decide what is added."""
        size, best = self.mismatch.size, (np.inf, self.mismatch)
        for chance, reach in _CHANCE:
            left = self.residuals(markers, Mismatch(size, chance, reach))
            power, near = left.effects @ left.effects, left.effects**2 @ left.correlations**2
            for drift, decay in product(_DRIFT, _DECAY):
                variances = left.variances + drift * power + decay * near
                deviance = (np.log(variances) + left.values**2 / variances).sum()
                best = min(best, (deviance, Mismatch(size, chance, reach, drift, decay)))
        return best[1]
