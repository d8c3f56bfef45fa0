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
        places, words = columns * is_marker, np.array([*self.words, None], object)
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
    import pandas as pd

    codes, words = pd.factorize(pd.concat([markers[name] for name in _TEXT], ignore_index=True))
    return Loci(
        [str(word) for word in words],
        codes.astype(np.int32).reshape(len(_TEXT), -1),
        markers["position"].to_numpy(np.int64),
    )
