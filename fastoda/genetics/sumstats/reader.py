"""Read a file of summary statistics into one layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...storage.atomic import PathLike
from ..chromosomes import chromosome_names

_NAMES = {
    "id": "id snp",
    "chromosome": "chromosome chr chrom #chrom",
    "position": "position pos bp genpos",
    "effect_allele": "effect_allele a1 allele1 al1",
    "other_allele": "other_allele non_effect_allele a2 allele0 al2",
    "z": "z t_stat z_stat",
    "n": "n obs_ct",
    "beta": "beta effect",
    "se": "se",
}


def read_sumstats(
    path: PathLike, n: float | None = None, columns: Mapping[str, str] | None = None
) -> Any:
    """Read the results of an association study."""
    import pandas as pd

    table = pd.read_csv(path, sep=r"\s+")
    if "TEST" in table:
        table = table[table["TEST"] == "ADD"].reset_index(drop=True)
    have, found = {name.lower(): name for name in table}, {}
    for role, names in _NAMES.items():
        name = (columns or {}).get(role) or next(
            (have[x] for x in names.split() if x in have), None
        )
        found[role] = table.pop(name) if name else pd.Series(np.nan, table.index)
    if "REF" in table:
        found["other_allele"] = table["REF"].where(
            table["REF"] != found["effect_allele"], table["ALT"]
        )
    for role in "effect_allele", "other_allele":
        found[role] = (
            found[role].astype(str).str.upper().replace(dict(zip("1234", "ACGT", strict=True)))
        )
    found["id"] = found["id"].astype(str)
    found["chromosome"] = chromosome_names(found["chromosome"])
    found["z"] = found["z"].fillna(found["beta"] / found["se"])
    result = pd.concat([pd.DataFrame(found), table], axis=1)
    return result if n is None else result.assign(n=float(n))
