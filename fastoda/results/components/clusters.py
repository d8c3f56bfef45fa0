"""The effects of clusters: drawn for those that were fitted, and from their prior for any other."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...base.arguments import listing
from ...base.errors import warn
from ...compiler import Indices, Matrix, Matrix32, Vector
from ...inputs.groups import places_among, read_groups
from ...inputs.new_rows import NewRows
from ...inputs.vectors import refuse_missing
from ...storage.layouts import stored
from ..draws import equal_tails
from ..row_blocks import PlacedRows
from .effects import unseen_effects

if TYPE_CHECKING:
    import pandas as pd


@stored("labels mean drawn unit chosen sds")
class ClusterEffects(NamedTuple):
    """A row's place is its cluster's among the labels; or for a new cluster, a negative number."""

    labels: list[Any]
    mean: Vector
    drawn: Matrix32  # as (draw, cluster)
    unit: float  # what turns those into the user's units
    chosen: Indices
    sds: Vector  # of the effects' prior, in those draws

    @property
    def argument(self) -> str:
        """The argument that places new rows."""
        return "clusters"

    def _check_loaded(self) -> None:
        count, draws = len(self.labels), len(self.chosen)
        if (self.mean.shape, self.drawn.shape, self.sds.shape) != (
            (count,),
            (draws, count),
            (draws,),
        ):
            raise ValueError("the clusters' labels and effects do not agree")

    def places(self, new: NewRows, given: Any, settings: dict[str, Any]) -> Indices:
        """Find each row's cluster. With no labels, each row is of a new one."""
        given = new.by_row.get("clusters") if given is None else new.matched(given, "clusters")
        if given is None:
            return -1 - np.arange(new.count)
        if isinstance(given, str) and given in self.labels:
            given = [given] * new.count
        codes, labels = read_groups(given, new.count, "clusters")
        refuse_missing(codes, "clusters", "For a new cluster, give any label that the fit lacks.")
        found = places_among(labels, self.labels)
        self._warn_of_spellings([labels[place] for place in np.flatnonzero(found < 0)])
        return np.where(found < 0, -1 - np.arange(len(found)), found)[codes.astype(np.int64)]

    def _warn_of_spellings(self, unknown: list[Any]) -> None:
        def folded(label: Any) -> str:
            return str(label).strip().casefold().removesuffix(".0").lstrip("0")

        known = set(map(folded, self.labels)) if unknown else set()
        if near := [label for label in unknown if folded(label) in known]:
            warn(
                f"clusters has {listing(near)}, which the fit has only in another spelling. They "
                "are taken as new clusters. Spell them as they were fitted, if they are the same."
            )

    def fitted_places(self, by_row: dict[str, Vector]) -> Indices:
        """Take the codes that the fit gave."""
        return by_row["clusters"].astype(np.int64)

    def mean_for(self, new: PlacedRows, rows: slice) -> Vector:
        """Return the posterior means, which are zero for new clusters."""
        places = new.places[rows]
        return np.where(places < 0, 0.0, self.mean[places.clip(0)])

    def drawn_for(self, new: PlacedRows, rows: slice) -> Matrix:
        """Return the effects as (row, chosen draw)."""
        places = new.places[rows]
        effects = self.unit * self.drawn.T[places.clip(0)].astype(np.float64)
        effects[places < 0] = self.sds * unseen_effects(-places[places < 0], len(self.sds))
        return np.asarray(effects)

    def table(self, level: float) -> "pd.DataFrame":
        """Describe each cluster's effect."""
        import pandas as pd

        drawn = self.unit * self.drawn.astype(np.float64)
        lower, upper = equal_tails(drawn[None], level)
        columns = {"mean": self.mean, "sd": drawn.std(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(self.labels, name="cluster", tupleize_cols=False))
