"""Match a table of phenotypes or covariates to genotyped samples by their IDs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector
from ..inputs.containers.foreign import is_pandas, is_xarray
from ..inputs.containers.labelled import as_table, is_numbered, row_labels
from ..inputs.rows import RowLabels

_FAMILY_WORDS = ("fid", "family", "familyid")
# These are in order of preference.
_SAMPLE_WORDS = ("iid", "sample", "sampleid", "id", "eid", "individual", "individualid")


@dataclass(frozen=True, eq=False)
class Samples(RowLabels):
    """Genotyped samples, with which other arguments are matched by ID wherever they have IDs."""

    table: Any = None  # as `Genotypes.samples`

    def in_order(self, values: Any, argument: str) -> Any:
        """Put labelled values in the order of the samples, with NaN for those that they lack.

        Anything without IDs is left to be matched by position.
        """
        import pandas as pd

        if isinstance(values, Mapping) and not any(map(np.ndim, values.values())):
            values = pd.Series(values).rename_axis("iid")
        elif is_xarray(values) and values.ndim == 1 and (labels := row_labels(values)) is not None:
            values = pd.Series(as_table(values)).set_axis(labels)
        if not is_pandas(table := as_table(values), "DataFrame", "Series"):
            return values
        table = _indexed(table, self.table)
        places = _sample_places(table.index, self.table, argument)
        if places is not None:
            table = table.reset_index(drop=True).reindex(places)
        elif len(table) != len(self.index):
            raise InputError(
                f"{argument} has {len(table):,} rows for {len(self.index):,} samples, and no IDs "
                "to match them by. Give it a column named IID."
            )
        return table.set_axis(self.index)

    def places_in(self, axis: Any, argument: str) -> Indices | None:
        """Find each sample on an axis of a matrix, where numbers are IDs unless they start at 0."""
        numeric_ids = axis.nlevels == 1 and axis.dtype.kind in "iu" and axis[0]
        return _sample_places(axis.rename("iid") if numeric_ids else axis, self.table, argument)

    def refuse_absent(self, gaps: NDArray[np.bool_], argument: str, remedy: str) -> None:
        """Name the samples that an argument has no value for."""
        if gaps.any():
            absent = listing(self.table["iid"][gaps])
            raise InputError(f"{argument} is missing for sample {absent}. {remedy}")

    def warn_of_codes(self, y: Vector) -> None:
        """Say if a phenotype seems to hold PLINK's codes for a gap, which can lie near the data."""
        levels = np.unique(y[~np.isnan(y)])
        if levels.tolist() == [0, 1, 2]:
            warn(
                "y has the values 0, 1 and 2, which are used as they are. If they are PLINK's "
                "missing, control and case, replace 0 with NaN."
            )
        elif len(levels) > 1 and levels[0] == -9 and levels[1] > -8:
            warn("y has -9, PLINK's code for a gap, which is used as data. Replace gaps with NaN.")


def _find(labels: Any, words: tuple[str, ...]) -> Any:
    plain = {"".join(filter(str.isalnum, str(label).lower())): label for label in labels}
    return next((plain[word] for word in words if word in plain), None)


def _indexed(table: Any, samples: Any) -> Any:
    """Move a table's columns of IDs to its index."""
    if table.ndim == 1:
        return table
    family, sample = (_find(table.columns, words) for words in (_FAMILY_WORDS, _SAMPLE_WORDS))
    if table.shape[1] > 2 and list(table.columns[:2]) == [0, 1]:  # PLINK's layout, with no header
        listed = table[1].astype(str).isin(samples["iid"]).mean() > 0.5
        family, sample = (0, 1) if listed else (None, None)
    if sample is None:
        return table
    return table.set_index([sample] if family is None else [family, sample])


def _comparable(ids: Any, like: Any) -> Any:
    """Read the file's IDs as numbers if the table's have been, which loses leading zeros."""
    import pandas as pd

    return pd.to_numeric(ids, errors="coerce") if like.dtype.kind in "iuf" else ids


def _has_no_families(families: Any, ids: Any) -> bool:
    """Say whether FIDs only fill their column, with 0, a gap or the IID, as PLINK's imports do."""
    import pandas as pd

    families, ids = (pd.Series(np.asarray(each, object)) for each in (families, ids))
    filler = families.isna() | families.isin([0, "0", "", ".", "NA", "nan"])
    return bool((filler | (families.astype(str) == ids.astype(str))).all())


def _families_can_be_ignored(levels: Any, wanted: Any, samples: Any, argument: str) -> bool:
    """Judge samples whose IID a table has under another FID, which may be other people."""
    import pandas as pd

    paired = pd.MultiIndex.from_arrays(wanted).isin(pd.MultiIndex.from_arrays(levels))
    people = wanted[1][~samples.index.duplicated()]  # a selection may repeat a sample
    shared = people[people.duplicated()]
    clear = wanted[1].notna() & ~wanted[1].isin(shared)
    astray = np.asarray(~paired & clear & wanted[1].isin(levels[1]))
    rows = levels[1].isin(wanted[1])
    if not astray.any():
        if paired.any() or not rows.any():
            return False
        astray = np.asarray(wanted[1].isin(levels[1]))
    elif (
        shared.dropna().empty
        and levels[1][rows].is_unique
        and (_has_no_families(*levels) or _has_no_families(samples["fid"], samples["iid"]))
    ):
        return True
    first = int(astray.argmax())
    theirs = levels[0][levels[1] == wanted[1].iloc[first]]
    complaint = (
        f"{argument} has another FID than the genotypes for {astray.sum():,} of their IIDs: "
        f"{samples['iid'].iloc[first]!r} is in family {listing(theirs, 3)} there, and in "
        f"{samples['fid'].iloc[first]!r} here."
    )
    remedy = "If they are the same people, correct the FIDs, or drop that column to match by IID."
    if not paired.any():
        raise InputError(f"{complaint} {remedy}")
    warn(f"{complaint} They are taken for other people. {remedy}")
    return False


def _sample_places(index: Any, samples: Any, argument: str) -> Indices | None:
    """Find each sample in an index, or −1; or return None if the index only numbers its rows."""
    import pandas as pd

    unnamed_numbers = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    if unnamed_numbers and is_numbered(index):
        ids = _comparable(samples["iid"], index)
        if set(ids) == set(index) and not np.array_equal(ids, index):
            warn(
                f"{argument} is matched by position, though its index 0, 1, 2, … has the samples' "
                "IDs in another order. Name it 'IID' if they are IDs, and otherwise pass an array."
            )
        return None
    levels = [index.get_level_values(level) for level in range(index.nlevels)][-2:]
    if len(levels) == 2 and _find(index.names[-1:], _FAMILY_WORDS):
        levels.reverse()
    levels = [each if each.dtype.kind in "iuf" else each.astype(str).str.strip() for each in levels]
    wanted = [
        _comparable(samples[name], like)
        for name, like in zip(("fid", "iid")[-len(levels) :], levels, strict=True)
    ]
    if len(levels) == 2 and _families_can_be_ignored(levels, wanted, samples, argument):
        levels, wanted = levels[1:], wanted[1:]
    own, sought = pd.MultiIndex.from_arrays(levels), pd.MultiIndex.from_arrays(wanted)
    relevant = np.flatnonzero(own.isin(sought) & levels[-1].notna())
    if (twice := own[relevant].duplicated()).any() and not own.equals(sought):
        repeated = listing(levels[-1][relevant][twice].unique())
        raise InputError(f"{argument} has more than one row for sample {repeated}. Keep one each.")
    if len(sought.dropna().unique()) < len(samples.index[wanted[-1].notna()].unique()):
        raise InputError(
            f"Some samples share an IID, so {argument} needs both FID and IID, read as text."
        )
    if own.equals(sought):
        return np.arange(len(own))
    places = np.append(relevant, -1)[own[relevant].get_indexer(sought)]
    if unnamed_numbers and (places < 0).any():
        raise InputError(
            f"{argument} has an unnamed index of numbers, which could be IDs or row numbers. "
            f"Name it 'IID' if they are IDs, or pass {argument}.to_numpy() to match by position."
        )
    if (places < 0).all():
        raise InputError(
            f"No sample ID of {argument} is among the genotypes: it has {listing(levels[-1], 3)}, "
            f"and they have {listing(samples['iid'], 3)}."
        )
    return np.asarray(places)
