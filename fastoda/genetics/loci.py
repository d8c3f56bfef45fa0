"""Where markers lie, and which allele each counts."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices
from ..storage.layouts import stored

if TYPE_CHECKING:
    import pandas as pd

_TEXT = ("chromosome", "allele_1", "allele_2")


@stored("words codes positions")
class Loci(NamedTuple):
    """The markers of a design, which are its first columns. Any others are covariates."""

    words: list[str]
    codes: NDArray[np.int32]  # places in `words`: a row each for the chromosome and the alleles
    positions: Indices

    def table(self, names: Any, columns: Indices) -> "pd.DataFrame":
        """Describe some columns, with gaps for covariates."""
        import pandas as pd

        is_marker = columns < len(self.positions)
        places = columns * is_marker
        words = np.array([*self.words, None], object)
        chromosome, first, second = words[np.where(is_marker, self.codes[:, places], -1)]
        position: Any = self.positions[places]
        if not is_marker.all():
            position = pd.arrays.IntegerArray(position, ~is_marker)
        table = {"chromosome": chromosome, "position": position}
        return pd.DataFrame(
            table | {"allele_1": first, "allele_2": second}, pd.Index(names, name="predictor")
        )


def read_loci(markers: "pd.DataFrame") -> Loci:
    """Keep the columns of a marker table that results show."""
    columns = [markers[name].astype("category").cat for name in _TEXT]
    starts = np.cumsum([0] + [len(each.categories) for each in columns])
    return Loci(
        [str(word) for each in columns for word in each.categories],
        np.array([each.codes for each in columns], np.int32) + starts[:-1, None].astype(np.int32),
        markers["position"].to_numpy(np.int64),
    )
