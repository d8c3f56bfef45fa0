"""Whether z can be from the very people of the LD."""

from functools import cached_property

import numpy as np

from ...base.errors import warn
from ...compiler import Indices, Matrix, Vector
from .linkage import Linkage
from .panel_error import ClearEffects, Mismatch, Residuals

_SHRINKAGES = np.geomspace(1e-8, 1.0, 161)
_SIGNALS = np.append(0.0, np.geomspace(1e-2, 1e4, 25))  # variances of many small effects
_INFLATIONS = np.geomspace(1.0, 1000.0, 25)
_NOISY, _ENOUGH = 2.5, 15  # less will do if so many markers have no clear effect, and yet misfit
_EVIDENCE = 10.0  # in log likelihood, that the LD is not that of the same people
_ROUNDING = 1e-4, 1e-3  # of an eigenvalue: the least and the most that are allowed for
_MOST_EFFECTS, _CLEAR = 30, 30.0  # that are taken from z, and the z² that each must have
_BETTER = 20.0  # in χ², for statistics to be taken as scores
_DOUBTFUL = 2.5  # times the χ² that is expected
_SMALL_PANEL, _WEAK_R = 100.0, 0.2  # people, and a correlation that chance gives among them
_UNLIKE = 3.5  # standard errors


def as_scores(z: Vector, n: Vector | float, statistic: str) -> Vector:
    """Return √(n − 1) times each marker's correlation with the trait."""
    if statistic == "score":
        return z
    return np.asarray(z * (np.sqrt(n - 1) / np.hypot(z, np.sqrt(n - 2))))


class Agreement:
    """Scores against a matrix R, with its shrinkages R_s = (1 − s)R + sI."""

    def __init__(self, scores: Vector, spectrum: tuple[Vector, Matrix], n: float) -> None:
        self.scores, self.n = scores, n
        self.least, self.largest = float(spectrum[0][0]), float(spectrum[0][-1])
        self._values, self._vectors = spectrum[0].clip(0), spectrum[1]
        self._squares = np.square(scores @ self._vectors)
        self.rounding = float(np.clip(-self.least, *_ROUNDING))  # an s that a few decimals need

    def _shrunk_values(self, shrinkage: Vector | float) -> Vector:
        return self._values + shrinkage * (1 - self._values)

    def shrunk(self, shrinkage: float) -> Matrix:
        """Return R_s."""
        return np.asarray(self._vectors * self._shrunk_values(shrinkage) @ self._vectors.T)

    def _log_likelihoods(self, signal: float) -> Vector:
        """Weigh each s, under z ~ N(0, R_s + signal × R_s²)."""
        shrunk = self._shrunk_values(_SHRINKAGES[:, None])
        variances = shrunk + signal * shrunk**2
        return np.asarray(-0.5 * (np.log(variances) + self._squares / variances).sum(axis=1))

    @cached_property
    def shrinkage(self) -> float:
        """The likeliest s, or that of rounding for the same people."""
        likeliest = float(_SHRINKAGES[self._log_likelihoods(0.0).argmax()])
        return max(likeliest * (not self.same_people), self.rounding)

    def explained(self, shrinkage: float) -> float:
        """Return the share of the trait's variance that all the markers explain."""
        return float((self._squares / self._shrunk_values(shrinkage)).sum() / (self.n - 1))

    @cached_property
    def same_people(self) -> bool:
        """Whether the LD can be of the same people. Strong effects alone do not rule that out."""
        weights = np.array([self._log_likelihoods(signal) for signal in _SIGNALS])
        differs = weights.max() > weights[:, self.rounding >= _SHRINKAGES].max() + _EVIDENCE
        return not (differs or self.explained(self.rounding) > 1.1)

    def is_too_noisy(self, residuals: Vector, evidence: float) -> bool:
        """Say whether what some effects leave is noisier than true signals could make it."""
        values = self._shrunk_values(self.rounding)
        squares = np.square(residuals @ self._vectors)
        variances = _INFLATIONS[:, None, None] * values + _SIGNALS[:, None] * values**2
        weights = -0.5 * (np.log(variances) + squares / variances).sum(axis=2)
        return bool(weights.max() > weights[0].max() + evidence)

    def misfits(self) -> Vector:
        """Return the χ² that is left by 1, 2, … effects, for as long as each is a clear one."""
        ld, rest = self.shrunk(self.rounding), self.scores.copy()
        pivots, basis, taken = ld.diagonal().copy(), np.empty((0, len(rest))), [0.0]
        for _ in range(min(_MOST_EFFECTS, len(rest))):
            gains = rest**2 / pivots.clip(1e-6)
            best = int(gains.argmax())
            if gains[best] < _CLEAR * (1 - taken[-1] / (self.n - 1)):
                break
            row = (ld[best] - basis[:, best] @ basis) / np.sqrt(pivots[best])
            rest -= row * rest[best] / np.sqrt(pivots[best])
            pivots, basis = pivots - row**2, np.vstack([basis, row])
            taken.append(taken[-1] + gains[best])
        shares = np.array(taken[1:]) / (self.n - 1)
        return (self.n - 1) * (self.explained(self.rounding) - shares) / (1 - shares).clip(1e-9)


def are_scores(as_wald: Agreement, as_given: Agreement) -> bool:
    """Say whether adjusting z as Wald statistics plainly bends them away from their own LD."""
    if np.abs(as_wald.scores - as_given.scores).max() < 0.05 or not as_given.same_people:
        return False
    if not as_wald.same_people:
        return True
    bent, straight = as_wald.misfits(), as_given.misfits()
    effects = min(len(bent), len(straight))
    return bool(effects and bent[effects - 1] > straight[effects - 1] + _BETTER)


def shows_chance(scores: Vector, ld: Linkage, judged: Indices, agreement: Agreement) -> bool:
    """Say whether strong effects reveal a panel, in a locus too small to strain its rank.

    Warn if they leave it in doubt.
    """
    strongest = np.square(scores).max()
    if strongest < _SMALL_PANEL:
        return False
    size = max(ld.people_by_chance(judged), _SMALL_PANEL)
    if 2 * strongest < size or agreement.n < 2 * size:  # a panel would do little harm
        return False
    misfits = agreement.misfits()
    left_over = len(judged) - len(misfits)
    if 2 * len(misfits) < left_over and misfits[-1] < left_over + 4 * np.sqrt(2 * left_over):
        return False  # some effects explain all of z, as the LD stands
    found = ClearEffects(scores, ld.row, size)
    left = found.residuals(found.markers, Mismatch(np.inf))
    evidence = _NOISY if left_over >= max(_ENOUGH, 2 * len(misfits)) else _EVIDENCE
    noisy = agreement.is_too_noisy(left.values[judged], evidence)
    if noisy or _lacks_weak_correlations(left, ld):
        return True
    if left_over >= _ENOUGH and misfits[-1] > _DOUBTFUL * left_over:
        warn(
            "z has more in it than its clear effects explain: either many small effects, or the "
            "errors of a reference panel, which make false sets. ld was taken for the study's own. "
            "Give panel_size, the number of people behind it, to settle that."
        )
    return False


def _lacks_weak_correlations(left: Residuals, ld: Linkage) -> bool:
    """Say whether the effects fail to reach z through correlations that could be chance."""
    passed_on = left.effects @ left.correlations
    weak = (np.abs(left.correlations) < _WEAK_R).all(axis=0)
    if np.count_nonzero(weak) < 5 or not (passed_on := passed_on * weak).any():
        return False
    slope = -(passed_on @ left.values) / (passed_on @ passed_on)
    spread = max(float(np.mean((left.values + slope * passed_on)[weak] ** 2)), 1.0)
    error = np.sqrt(spread * abs(passed_on @ (ld @ passed_on))) / (passed_on @ passed_on)
    return bool(slope > _UNLIKE * error)
