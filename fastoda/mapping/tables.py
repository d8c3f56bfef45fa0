"""Lay out what became of each marker and locus."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..compiler import Indices
from .alignment import Alignment
from .loci import Locus
from .markers import NOWHERE, Genome, Markers, chromosome_of, position_of
from .reasons import WORDS, Reason, drop
from .result import FineMap
from .statistics import Statistics

_LOCI = {
    "locus": "int64",
    "chromosome": "object",
    "start": "int64",
    "end": "int64",
    "markers": "int64",
    "dropped": "int64",
    "lead": "object",
    "lead_z": "float64",
    "sets": "int64",
    "converged": "bool",
    "panel_size": "float64",
    "noise_inflation": "float64",
    "suspects": "object",
    "warning": "object",
    "error": "object",
}


@dataclass(frozen=True)
class Tables:
    """Describes rows of the statistics in the statistics' own terms."""

    statistics: Statistics
    panel: Markers
    alignment: Alignment
    genome: Genome

    def name(self, row: int) -> str:
        """Name one row."""
        return str(self._names(np.array([row]))[0])

    def result(self, loci: list[Locus], level: float) -> FineMap:
        """Gather the four tables."""
        fitted = [(number, each) for number, each in enumerate(loci, 1) if each.outcome]
        markers = self._markers(fitted)
        sets = markers[markers["set"].notna()].astype({"set": "int64"})
        sets = sets.sort_values(["set", "pip"], ascending=[True, False], kind="stable")
        first = ["locus", "set", "id", "pip", "chromosome", "position"]
        last = ["effect_allele", "other_allele", "z", "probability", "min_correlation"]
        summaries = [self._summary(number, each) for number, each in enumerate(loci, 1)]
        return FineMap(
            sets[first + last].reset_index(drop=True),
            markers.drop(columns=["probability", "min_correlation"]),
            pd.DataFrame(summaries, columns=list(_LOCI)).astype(_LOCI),
            self._dropped(loci),
            level,
        )

    def _names(self, rows: Indices, make_up: Any = True) -> Any:
        """Return the statistics' IDs, or else the panel's, or else a place and alleles."""
        ours, columns = self.statistics.markers, self.alignment.columns[rows]
        names = ours.ids[rows]
        borrowed = pd.isna(names) & (columns != NOWHERE)
        names[borrowed] = self.panel.ids[columns[borrowed]]
        blank = pd.isna(names) & (self.alignment.places[rows] != NOWHERE) & make_up
        places, chromosomes = self.alignment.places[rows[blank]].tolist(), self.genome.names
        alleles = [each.iloc[rows[blank]].astype(object).fillna(".") for each in ours.alleles]
        names[blank] = [
            f"{chromosomes[chromosome_of(place)]}:{position_of(place)}:{other}:{effect}"
            for place, effect, other in zip(places, *alleles, strict=True)
        ]
        return names

    def _describe(self, rows: Indices, make_up: Any = True) -> dict[str, Any]:
        ours, places = self.statistics.markers, self.genome.columns(self.alignment.places[rows])
        # As objects, ten million names are not copied.
        return {
            "id": pd.Series(self._names(rows, make_up), dtype=object),
            "chromosome": pd.Series(places["chromosome"], dtype=object),
            "position": places["position"],
            "effect_allele": ours.counted.iloc[rows].reset_index(drop=True),
            "other_allele": ours.other.iloc[rows].reset_index(drop=True),
            "z": self.statistics.z[rows],
            "n": self.statistics.n[rows],
        }

    def _markers(self, fitted: list[tuple[int, Locus]]) -> pd.DataFrame:
        rows = np.concatenate([np.empty(0, np.int64), *(each.used for _, each in fitted)])
        numbers, sets = np.zeros((2, len(rows)), np.int64)
        pip, error, probability, correlation = np.full((4, len(rows)), np.nan)
        suspect, first, count = np.zeros(len(rows), bool), 0, 0
        for number, locus in fitted:
            outcome: Any = locus.outcome
            own = np.arange(first, first := first + len(locus.used))
            numbers[own], pip[own], error[own] = number, outcome["pip"], outcome["pip_mcse"]
            suspect[own[outcome["suspects"]]] = True
            strength = np.abs(self.statistics.z[locus.used])
            for members, *figures in sorted(outcome["sets"], key=lambda s: -strength[s[0]].max()):
                sets[own[members]] = count = count + 1
                probability[own[members]], correlation[own[members]] = figures
        table = pd.DataFrame(
            {
                "locus": numbers,
                **self._describe(rows),
                "pip": pip,
                "pip_mcse": error,
                "set": pd.arrays.IntegerArray(sets, sets == 0),
                "suspect": suspect,
                "panel_id": self.panel.ids[self.alignment.columns[rows]],
                "swapped": self.alignment.signs[rows] < 0,
                "probability": probability,
                "min_correlation": correlation,
            }
        )
        table = table.astype({"position": "int64", "effect_allele": object, "other_allele": object})
        return table.sort_values(["locus", "position"], kind="stable", ignore_index=True)

    def _summary(self, number: int, locus: Locus) -> dict[str, Any]:
        z, outcome = self.statistics.z, locus.outcome or {}
        candidates = locus.used if outcome else locus.rows[~np.isnan(z[locus.rows])]
        lead = candidates[np.abs(z[candidates]).argmax()] if candidates.size else None
        fitted = len(locus.used) if outcome else 0
        return {
            "locus": number,
            "chromosome": self.genome.names[chromosome_of(locus.region.start)],
            "start": position_of(locus.region.start),
            "end": position_of(locus.region.end),
            "markers": fitted,
            "dropped": len(locus.rows) - fitted,
            "lead": None if lead is None else self.name(lead),
            "lead_z": np.nan if lead is None else z[lead],
            "sets": len(outcome.get("sets", ())),
            "converged": outcome.get("converged", False),
            "panel_size": outcome.get("panel_size", np.nan),
            "noise_inflation": outcome.get("noise_inflation", np.nan),
            "suspects": ",".join(self._names(locus.used[outcome.get("suspects", [])])) or None,
            "warning": " ".join(locus.warnings) or None,
            "error": locus.error,
        }

    def _dropped(self, loci: list[Locus]) -> pd.DataFrame:
        reasons = self.alignment.reasons.copy()
        drop(reasons, slice(None), Reason.LOCUS_NOT_FITTED)
        numbers = np.zeros(len(reasons), np.int32)
        for number, locus in reversed(list(enumerate(loci, 1))):
            numbers[locus.rows] = number
            if locus.outcome:
                reasons[locus.used] = Reason.USED
        rows = np.flatnonzero(reasons)
        numbers = numbers[rows]
        columns = {
            "locus": pd.arrays.IntegerArray(numbers, numbers == 0),
            **self._describe(rows, make_up=numbers > 0),
            "reason": pd.Categorical.from_codes(reasons[rows], WORDS).remove_unused_categories(),
        }
        table = pd.DataFrame(columns, copy=False)
        table.index = pd.Index(rows, name="row")
        return table
