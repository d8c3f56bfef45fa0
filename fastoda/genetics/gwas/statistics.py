"""Single-marker statistics with their LD, and the regression that stands for them."""

import math
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.linalg import eigh

from ...base.arguments import listing, one_of
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...problem.rotated import RotatedDesign
from ..cross_products import find_root, one_number, rows_with_products
from .agreement import Agreement, are_scores, as_scores, shows_chance
from .linkage import read_linkage
from .panel_error import ClearEffects
from .panel_rows import PanelRows, panel_rows
from .sample_sizes import as_if_complete, read_sizes
from .swaps import compare_with_neighbours

if TYPE_CHECKING:
    import pandas as pd

_MOST_JUDGED = 1200  # markers that are decomposed, to tell whose LD it is
_SAME_SIZE = 0.05  # a panel within this of the study's size may be its people
_SAME_PEOPLE = 0.002  # the spread of n among markers that have all but the same
_USUAL_PANEL = 400.0
_EXACT = 1e-11  # an error in a correlation that the samplers would not notice
_KNOWN_NOISE = 10**7  # degrees of freedom that make σ² all but known
_POOR_PANEL = 0.05  # a variance of the errors in r, beyond those of the panel's size
_HIDING = 1.5, 4.0  # inflations that are told of, with a significant marker left over and without
_FAR_SHRUNK = 0.8  # a singular panel needs much, however well it matches


class Regression(NamedTuple):
    """Rows that have the statistics, and how far they allow for the LD's errors."""

    design: RotatedDesign
    y: Vector
    panel_size: float = math.inf
    noise_inflation: float = 1.0


class Statistics:
    """z, n and LD, checked and in one order."""

    def __init__(self, z: Any, ld: Any, n: Any, panel_size: Any, statistic: Any) -> None:
        self.z, self.ld = read_linkage(z, ld)
        self.names = self.ld.names
        self.sizes = read_sizes(n, self.names)
        self.n = float(self.sizes.max())
        self.panel_size = _read_panel_size(panel_size) or self.ld.people
        one_of(statistic, "statistic", ("auto", "wald", "score"))
        size = self.panel_size
        may_be_own = size is None or size == math.inf or abs(size / self.n - 1) <= _SAME_SIZE
        kinds = [statistic] if statistic != "auto" else ["wald", "score"][: 1 + may_be_own]
        self._scores = {kind: as_scores(self.z, self.sizes, kind) for kind in kinds}
        # With more markers than people, no trait of theirs gives other people's statistics.
        self._trait: Vector | None = None
        for kind in kinds if may_be_own else ():
            self._trait = self.ld.trait_with(self._scores[kind], self.n)
            if self._trait is not None:
                break
        else:
            kind = "score" if len(kinds) > 1 and are_scores(*self._fits.values()) else kinds[0]
        self._kind, self.scores = kind, self._scores[kind]
        self.same_people = may_be_own and (self._trait is not None or self._fits[kind].same_people)
        if self.same_people and size is None:
            agreement = self._fits[kind]
            self.same_people = not shows_chance(self.scores, self.ld, self._judged, agreement)
        # No one matrix is exact for markers that were seen in different people.
        if (
            self.same_people
            and self.ld.people is None
            and np.ptp(self.sizes) > _SAME_PEOPLE * self.n
        ):
            self.same_people, self.panel_size = False, self.n

    @property
    def plain_sizes(self) -> float | Vector:
        """One number if all are equal."""
        if np.ptp(self.sizes):
            return self.sizes.copy()
        return int(self.n) if self.n.is_integer() else self.n

    @property
    def as_in_format_5(self) -> bool:
        """Whether these statistics have the model that they had then."""
        return self.same_people and self._kind == "wald"

    @cached_property
    def _fits(self) -> dict[str, Agreement]:
        some = self._judged
        spectrum = self.ld.spectrum if len(some) == len(self.z) else eigh(self.ld.among(some))
        return {kind: Agreement(own[some], spectrum, self.n) for kind, own in self._scores.items()}

    @cached_property
    def _judged(self) -> Indices:
        if len(self.z) <= _MOST_JUDGED:
            return np.arange(len(self.z))
        closeness = np.abs(self.ld.row(int(np.abs(self.z).argmax())))
        return np.sort(np.argsort(-closeness, kind="stable")[:_MOST_JUDGED])

    @cached_property
    def table(self) -> "pd.DataFrame":
        """Each z beside what the others predict."""
        scores = self.scores if self.same_people else self.scores * np.sqrt(self.n / self.sizes)
        return compare_with_neighbours(self.z, scores, self.ld, self._fits[self._kind].shrinkage)

    @cached_property
    def suspects(self) -> list[str]:
        """The markers whose alleles or calls look wrong, worst first."""
        if self._trait is not None:
            return []
        table = self.table[self.table["suspect"]]
        return [*table.sort_values("swap_log_ratio", ascending=False).index]

    def regression(self) -> Regression:
        """Return the rows to fit, and warn of what makes them doubtful."""
        if self.suspects:
            warn(
                f"z disagrees with ld at marker {listing(self.suspects, 10)}, as it does if "
                "alleles are swapped, and credible sets nearby may be false. Check which allele "
                "each counts, or leave it out. check_ld has the figures."
            )
        found = self._of_the_study() if self.same_people else None
        return found or self._with_a_panel()

    def _of_the_study(self) -> Regression | None:
        """Return rows with the study's cross-products, or None if no rows have them."""
        n, ld, spare = round(self.n), self.ld, 0
        if (y := self._trait) is not None:
            columns = np.vstack([ld.root, np.zeros(len(self.z))])
            y = np.append(y, np.sqrt(max(1 - float(y @ y), 0.0)))
            return self._from_rows(columns * n**0.5, y * n**0.5, n - 1)
        correlations, agreement = self.scores / np.sqrt(self.n - 1), self._fits[self._kind]
        if len(self._judged) < len(self.z):  # which is too large to decompose without need
            joint = np.block([[ld.whole(), correlations[:, None]], [correlations, 1.0]])
            if found := find_root(joint):
                rows, error = found
                rows = np.vstack([rows, np.zeros(len(joint))]) * n**0.5
                regression = self._from_rows(rows[:, :-1], rows[:, -1].copy(), n - 1)
                if error < _EXACT and np.abs(ld.diagonal() - 1).max() < _EXACT:
                    regression.design.gram.adopt(ld.whole())
                return regression
            agreement = Agreement(self.scores, ld.spectrum, self.n)
        if not agreement.same_people:
            return None
        matrix = ld.whole()
        if agreement.least < -1e-12 or agreement.explained(1e-15) > 1 + 1e-9:
            # Rounding can let large models explain more than all of y. Rows of noise prevent that.
            matrix = agreement.shrunk(agreement.rounding)
            spare = max(int(np.ceil(n * (agreement.explained(agreement.rounding) - 1))), 0)
        sds = np.ones(len(self.z)) if ld.sds is None else ld.sds
        products = n * matrix * sds * sds[:, None], n * correlations * sds, n + spare
        return Regression(
            *rows_with_products(*products, self.names, n, n - 1 + spare, True, checked=True)
        )

    def _from_rows(self, columns: Matrix, y: Vector, dof: int) -> Regression:
        """Take rows of standardised markers, and restate them for any known counts of alleles."""
        sds = np.ones(len(self.z)) if self.ld.sds is None else self.ld.sds
        stored = np.multiply(columns, sds, order="F")
        design = RotatedDesign(stored, self.names, round(self.n), dof, True)
        design.source.sd = sds  # whatever has been discounted
        return Regression(design, y)

    def _with_a_panel(self) -> Regression:
        size = self.panel_size or self._first_guess_of_size()
        inflation = 1 + np.square(self.scores).max() / size
        scores, ld = as_if_complete(self.scores, self.sizes, self.ld, inflation)
        root = ld.root
        found = ClearEffects(scores, ld.row, size)
        if self.panel_size is None and (larger := found.size_by_residuals()) > size:
            found = ClearEffects(scores, ld.row, size := larger)
        rows = panel_rows(root, found)
        self._warn_of_the_panel(found, rows)
        y = rows.y / rows.variance**0.5
        columns = np.vstack([rows.columns, np.zeros(len(scores))]) * (self.n / rows.variance) ** 0.5
        dof = _KNOWN_NOISE + round(100 * (y @ y))
        effects = len(found.markers)
        noise = np.sqrt(dof - y[effects:] @ y[effects:])
        regression = self._from_rows(columns, np.append(y, noise), dof)
        return regression._replace(panel_size=float(size), noise_inflation=rows.inflation)

    def _first_guess_of_size(self) -> float:
        """Bound it from below. A matrix of full rank says little, so a usual size is tried."""
        rank = self.ld.rank
        usual = _USUAL_PANEL if rank > 0.9 * len(self.z) else 0.0
        return max(rank + 1.0, self.ld.people_by_chance(self._judged), usual)

    def _warn_of_the_panel(self, found: ClearEffects, rows: PanelRows) -> None:
        inflation, hidden = rows.inflation, rows.hidden
        agreement, mismatch = self._fits[self._kind], found.mismatch
        # Correlations that are all chance should be shrunk away, whoever's they are.
        by_chance = (1 + np.sqrt(len(self._judged) / mismatch.size)) ** 2
        strange = agreement.shrinkage > _FAR_SHRUNK and np.square(found.z).max() < mismatch.size
        strange &= agreement.largest > 1.5 * by_chance
        if not self.suspects and (strange or mismatch.drift + mismatch.decay / 4 > _POOR_PANEL):
            warn(
                "z disagrees with ld by far more than a panel's size accounts for, so credible "
                "sets may be false or missing. Check that both have the same markers, order and "
                "alleles, that any matrix is r and not r², and that the panel has the study's "
                "ancestry."
            )
        if inflation > _HIDING[not hidden.size] or (rows.has_strays and not self.suspects):
            where = f" at {listing(self.names.of(hidden), 3)}" if hidden.size else ""
            warn(
                f"For the errors of a panel of {mismatch.size:,.0f}, the noise variance beside the "
                f"strong signals was inflated {inflation:.1f} times. That could hide a further "
                f"signal{where}. If the alleles are right, LD from more people would tell."
            )


def _read_panel_size(size: Any) -> float | None:
    size = one_number(size)
    number: Any = size if isinstance(size, Real) and not isinstance(size, bool) else 0
    if size is not None and not (2 <= number < 1e308 or number == math.inf):
        raise InputError(
            f"panel_size must be the number of people behind ld, at least 2, not {size!r}."
        )
    return None if size is None else float(size)
