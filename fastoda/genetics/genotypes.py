"""Genotypes from PLINK files, as an X."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix
from ..inputs.categories import code_as_fitted, code_table
from ..inputs.containers.foreign import is_pandas
from ..inputs.tables import Readable
from ..problem.names import Names
from ..runtime.memory import require_memory
from ..sources.packed import PackedCalls
from .loci import Loci, read_loci
from .marker_names import UNKNOWN_ALLELES, respelt_places
from .pgen_calls import PgenCalls
from .samples import Samples

if TYPE_CHECKING:
    import pandas as pd


class Unplaced(NamedTuple):
    """Markers that were left out for a negative position, which a name or a fit can still find."""

    markers: "pd.DataFrame"
    places: Indices  # in the file


def _places(index: Any, labels: Any, axis: str) -> Indices:
    """Read one axis of an index: positions, a slice, a mask or names."""
    if is_pandas(index, "Series") and index.dtype.kind == "b" and not index.index.equals(labels):
        index = index.reindex(labels) if index.index.isin(labels).all() else index
    if isinstance(index, slice) or index is Ellipsis:
        return np.arange(len(labels))[index]
    chosen = np.asarray(index)
    if chosen.dtype.kind in "OUT":
        places = labels.get_indexer_for(chosen.ravel().astype(object))
        if (places < 0).any():
            absent = [each for each in chosen.ravel().tolist() if each not in labels]
            raise InputError(f"These genotypes have no {axis} {listing(absent)}.")
        return np.asarray(places if chosen.ndim else places[0])
    places = np.arange(len(labels))[chosen if chosen.size else np.empty(0, int)]
    return np.asarray(places.ravel() if np.ndim(places) else places)


class Genotypes(NDArrayOperatorsMixin, Readable):
    """Counts of each marker's first allele, left in their file. `read_plink` makes one.

    Pass it to a fit function as X. ``G[rows, columns]`` takes positions, slices, masks or names on
    each axis, and reads nothing; one row or one column comes back as an array. `numpy.asarray` and
    arithmetic unpack it to floats, with NaN for a missing call.

    Attributes
    ----------
    markers : DataFrame
        Indexed by name: `chromosome`, `id`, `centimorgans`, `position`, `allele_1` and `allele_2`.
        The name is the ID, unless that is repeated or absent. A numbered chromosome is an integer
        and any other is text, in every file; 22, "22" and "chr22" select the same markers.
    samples : DataFrame
        Indexed by ID: `fid`, `iid`, `father`, `mother`, `sex` and `phenotype`, with NaN for an
        unknown sex or phenotype. Further columns of the .fam are `phenotype_2` and so on.
    covariates : DataFrame or None
        See `with_covariates`.
    shape : tuple of int
        The numbers of samples and of markers.
    """

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(
        self,
        calls: PackedCalls | PgenCalls,
        markers: "pd.DataFrame",
        samples: "pd.DataFrame",
        covariates: Any = None,
        unplaced: Unplaced | None = None,
    ) -> None:
        self._unplaced = unplaced
        self._calls = calls
        self.markers = markers
        self.samples = samples
        self.covariates = covariates
        self.shape = calls.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        beside = "" if self.covariates is None else f", with {listing(self.covariates.columns)}"
        return f"Genotypes({self.shape[0]:,} samples × {self.shape[1]:,} markers{beside})"

    def __getitem__(self, index: Any) -> Any:
        down, across = index if isinstance(index, tuple) else (index, slice(None))
        rows = _places(down, self.samples.index, "sample")
        source, columns = self._find(across)
        calls = source._calls
        if not (rows.ndim and columns.ndim):
            block = calls[np.atleast_1d(rows), np.atleast_1d(columns)]
            return block.reshape(rows.shape + columns.shape)[()]
        return Genotypes(
            calls.take_rows(rows).with_markers(calls.markers[columns]),
            source.markers.iloc[columns],
            self.samples.iloc[rows],
            None if self.covariates is None else self.covariates.iloc[rows],
            source._unplaced,
        )

    def _find(self, index: Any) -> tuple["Genotypes", Indices]:
        """Find markers, in these genotypes or, if names ask for them, with the unplaced ones."""
        try:
            return self, _places(index, self.markers.index, "marker")
        except InputError:
            source = self._with_unplaced()
        labels, shape = source.markers.index, np.shape(index)
        names = np.array(index, object).ravel()
        absent = np.flatnonzero(labels.unique().get_indexer(names) < 0)
        places = respelt_places(names, source.markers)[absent]
        # One marker must not answer to two names.
        found = (places >= 0) & ~labels[places].isin(names) if len(labels) else places >= 0
        names[absent[found]] = labels[places[found]]
        return source, _places(names.reshape(shape), labels, "marker")

    def _with_unplaced(self) -> "Genotypes":
        import pandas as pd

        if self._unplaced is None:
            return self
        markers = pd.concat([self.markers, self._unplaced.markers])
        places = np.append(self._calls.markers, self._unplaced.places)
        order = np.argsort(places, kind="stable")
        calls = self._calls.with_markers(places[order])
        return Genotypes(calls, markers.iloc[order], self.samples, self.covariates)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Matrix:
        require_memory(
            8 * self.shape[0] * self.shape[1], f"Unpacking {self!r}", "Take some markers first."
        )
        return np.asarray(self._calls[:, :], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Genotypes) for each in options.get("out", ())):
            return NotImplemented
        arrays = [np.asarray(each) if isinstance(each, Genotypes) else each for each in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def match(self, table: Any) -> Any:
        """Put a table in the order of the samples, as fit functions do with y.

        Parameters
        ----------
        table : DataFrame, Series or dict
            With sample IDs as its index, or in a column `IID`, and `FID` too if it is needed.

        Returns
        -------
        DataFrame or Series
            Indexed as `samples` is, with NaN for a sample that the table lacks.
        """
        return self._rows.in_order(table, "table")

    def with_covariates(self, table: Any) -> "Genotypes":
        """Return these genotypes with columns that a fit keeps in every model, after the markers.

        Parameters
        ----------
        table : DataFrame, Series or array_like
            Matched by sample ID as `match` does, or without IDs by position. Categories become
            indicator columns. It replaces any earlier covariates.

        Returns
        -------
        Genotypes
        """
        import pandas as pd

        matched = self._rows.in_order(table, "covariates")
        if not is_pandas(matched, "DataFrame", "Series"):
            if np.ndim(matched) not in (1, 2) or len(matched) != len(self):
                raise InputError(
                    f"covariates must have a row for each of the {len(self):,} samples, but their "
                    f"shape is {np.shape(matched)}."
                )
            matched = pd.DataFrame(matched, self.samples.index)
        frame = pd.DataFrame(matched).rename(
            columns=lambda name: name if isinstance(name, str) else f"covariate{name}"
        )
        covariates = frame if frame.shape[1] else None
        return Genotypes(self._calls, self.markers, self.samples, covariates, self._unplaced)

    @property
    def _rows(self) -> Samples:
        return Samples(self.samples.index, table=self.samples)

    def _read(self, intercept: bool) -> tuple[PackedCalls, Names]:
        if not self.shape[1]:
            raise InputError("X has no markers. Give at least one.")
        calls = self._calls.packed()
        given = self.markers.index.tolist()
        loci = read_loci(self.markers)
        if self.covariates is None:
            return calls, Names(len(given), given, loci=loci)
        values, own = code_table(self.covariates, intercept)
        given += own.given or []
        return _beside(calls, values), Names(len(given), given, own.factors, loci=loci)

    def _read_as_fitted(self, fitted: Names) -> PackedCalls:
        """Match the markers with a fit's by name, and count the alleles that it counted."""
        others = fitted.of(fitted.covariates)
        if fitted.given is None:
            return self._calls.packed()
        if not (fitted.loci or self.markers.index.isin(fitted.given).any()):
            warn("No marker has the name of a column of the fit, so they are matched by position.")
            return self._calls.packed()
        wanted = fitted.array[: fitted.count - len(others)]
        source, places = self._find(wanted)
        if len(places) > len(wanted):
            found = source.markers.index[places]
            repeated = found[found.duplicated()].unique()
            raise InputError(f"These genotypes have marker {listing(repeated)} more than once.")
        calls = source._calls.with_markers(source._calls.markers[places]).packed()
        if others:
            if self.covariates is None:
                raise InputError(f"The fit has {listing(others)}. Add them with with_covariates.")
            values = code_as_fitted(self.covariates, Names(len(others), others, fitted.factors))
            calls = _beside(calls, values)
        if not fitted.loci:
            return calls
        alleles = source.markers[["allele_1", "allele_2"]].to_numpy(object)[places].T
        return replace(calls, swapped=_swapped(alleles, fitted.loci, wanted))

    def _as_resumed(self, fitted: Names) -> "Genotypes":
        """Take the fit's spelling of names, and the unplaced markers that it has."""
        wanted = fitted.array[: len(fitted.loci.positions)] if fitted.loci else None
        if wanted is None or np.array_equal(wanted, self.markers.index):
            return self
        try:
            same = self[:, wanted]
        except InputError:
            return self
        places = same._calls.markers
        restored = np.isin(places, self._unplaced.places if self._unplaced else [])
        if len(places) != len(wanted) or not np.array_equal(places[~restored], self._calls.markers):
            return self  # these are other data, which the fit will say
        same.markers = same.markers.set_axis(wanted)
        return same


def _beside(calls: PackedCalls, covariates: Any) -> PackedCalls:
    return replace(calls, covariates=np.array(covariates.T, np.float64, order="C"))


def _swapped(alleles: NDArray[Any], fitted: Loci, names: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the markers whose two alleles are the fitted ones in the other order."""
    theirs = np.array(fitted.words, object)[fitted.codes[1:]]
    unknown = np.isin(theirs, UNKNOWN_ALLELES)
    same, swapped = (
        ((own == theirs) | np.isin(own, UNKNOWN_ALLELES) | unknown).all(axis=0)
        for own in (alleles, alleles[::-1])
    )
    # Unknown alleles let 0/G pass for G/0, but the known one has changed places.
    same &= ~(swapped & ((alleles[::-1] == theirs) & ~unknown & (alleles != theirs)).any(axis=0))
    if (unlike := np.flatnonzero(~(same | swapped))).size:
        raise InputError(
            f"Marker {listing(names[unlike])} has other alleles than in the fit: "
            f"{'/'.join(alleles[:, unlike[0]])} for {'/'.join(theirs[:, unlike[0]])}. Put both "
            "files on one strand."
        )
    return np.asarray(~same)
