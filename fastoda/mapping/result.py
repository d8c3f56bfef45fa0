"""What `fine_map` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import plot

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_SETS = 20


@dataclass(frozen=True, eq=False, repr=False)
class FineMap:
    """The credible sets of some loci, and what became of every marker. `fine_map` makes one.

    IDs, positions, alleles and z are those of the statistics. The panel supplies an ID or a
    position that they lack.

    Attributes
    ----------
    sets : DataFrame
        A row for each marker of a credible set: `locus`, `set`, `id`, `pip`, `chromosome`,
        `position`, `effect_allele`, `other_allele`, `z`, and the set's `probability` and
        `min_correlation`. Loci and sets are each numbered from 1, over the whole result.
    markers : DataFrame
        A row for each marker that was fitted, with `n`, `pip`, `pip_mcse`, its `set` if any,
        whether its z is `suspect`, its `panel_id`, and whether it was `swapped` to count the
        panel's first allele.
    loci : DataFrame
        A row for each locus: `chromosome`, `start` and `end`; the numbers of `markers` fitted and
        `dropped`; the `lead` marker and `lead_z`; the number of `sets`; the fit's `converged`,
        `panel_size`, `noise_inflation` and `suspects`; and any `warning` or `error`.
    dropped : DataFrame
        Every row of the statistics that is not in `markers`, indexed by its place among them, with
        its `reason` and any `locus` that it lies in.
    level : float
        The least probability of a set.
    """

    sets: "pd.DataFrame"
    markers: "pd.DataFrame"
    loci: "pd.DataFrame"
    dropped: "pd.DataFrame"
    level: float

    def plot(self, locus: int | str | None = None, *, axes: Any = None) -> Any:
        """Draw a locus, as `fastoda.plot.locus` does, and return its two axes."""
        return plot.locus(self, locus, axes=axes)

    def __repr__(self) -> str:
        loci, count = self.loci, self.sets["set"].nunique()
        lines = [
            f"FineMap: {count:,} credible set{'s' * (count != 1)} at {100 * self.level:g}%, in "
            f"{len(loci):,} {'locus' if len(loci) == 1 else 'loci'} with {len(self.markers):,} "
            "markers"
        ]
        if count:
            best = self.sets.assign(size=self.sets.groupby("set")["id"].transform("size"))
            columns = ["locus", "set", "size", "id", "chromosome", "position", "z", "pip"]
            best = best.drop_duplicates("set")[columns].rename(columns={"id": "best"})
            lines.append(best[:_SHOWN_SETS].round({"z": 2, "pip": 3}).to_string(index=False))
            lines += [f"and {count - _SHOWN_SETS:,} more; see .sets"] * (count > _SHOWN_SETS)
        if len(self.dropped):
            counts = self.dropped["reason"].value_counts()
            reasons = ", ".join(f"{word}: {each:,}" for word, each in counts.items() if each)
            lines.append(f"Not used, in .dropped: {reasons}")
        troubles = {
            "not fitted": loci["error"].notna(),
            "not converged": loci["error"].isna() & ~loci["converged"],
            "with warnings": loci["warning"].notna(),
        }
        if found := [f"{own.sum():,} {what}" for what, own in troubles.items() if own.any()]:
            lines.append(f"See .loci for {', '.join(found)}")
        return "\n".join(lines)
