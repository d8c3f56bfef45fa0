"""The correlations among markers (LD), from a matrix or from the people behind it."""

import os
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...inputs.kinship import ASYMMETRY
from ...problem.names import Names
from ...runtime.lapack import EIGENVECTORS
from ...runtime.memory import require_memory
from ...runtime.watch import expect, paced
from ...sources.packed import PackedCalls
from ..cross_products import find_root, read_named, read_pair
from ..genotypes import Genotypes
from ..loci import read_loci
from .squared import refuse_squares

_BLOCK_ITEMS = 2**22
_SLIGHT = 0.03  # a negative eigenvalue that rounding can give
# Of the correlations that a repair moves: their root mean square, and the largest. Pairs with 10%
# of their calls missing move less, and a matrix with its small entries set to zero more.
_MOST_REPAIR = 0.02, 0.15
_TELLING, _ROUNDED_Z = 20, 0.02  # markers beyond the people; and the most that z may be off
_QUARTILE = 0.3186  # of |N(0, 1)|


class Linkage:
    """Correlations R, held as a matrix or as rows F with FᵀF = R, whichever is smaller."""

    people: int | None = None  # if it is known
    means: Vector | None = None  # of their counts of alleles, with
    sds: Vector | None = None

    def __init__(self, names: Names, matrix: Matrix | None = None, rows: Matrix | None = None):
        self.names = names
        self.matrix = matrix
        self.rows = rows

    def diagonal(self) -> Vector:
        """Return the markers' variances, which are 1 but for rounding."""
        return np.ones(self.names.count) if self.matrix is None else self.matrix.diagonal()

    def __matmul__(self, vector: Vector) -> Vector:
        if self.matrix is not None:
            return self.matrix @ vector
        return np.asarray(self.root @ vector @ self.root)

    def row(self, marker: int) -> Vector:
        """Return one marker's correlations with all."""
        return self.root[:, marker] @ self.root if self.matrix is None else self.matrix[marker]

    def among(self, markers: Indices) -> Matrix:
        """Return the correlations among some markers."""
        if self.matrix is not None:
            return self.matrix[np.ix_(markers, markers)]
        rows = self.root[:, markers]
        return np.asarray(rows.T @ rows)

    def whole(self) -> Matrix:
        """Return all the correlations."""
        if self.matrix is not None:
            return self.matrix
        _require_squares(self.names.count)
        return np.asarray(self.root.T @ self.root)

    @cached_property
    def root(self) -> Matrix:
        """Rows with these correlations, or with the nearest that any rows have."""
        if self.rows is not None:
            return self.rows
        found = find_root(self.whole())
        if found is not None:
            return found[0]
        values, vectors = self.spectrum
        return np.asarray((vectors[:, values > 0] * np.sqrt(values[values > 0])).T)

    @cached_property
    def spectrum(self) -> tuple[Vector, Matrix]:
        """The eigenvalues and eigenvectors. A matrix far from any correlations is refused."""
        expect(EIGENVECTORS * self.names.count**3, "the decomposition of ld")
        values, vectors = np.linalg.eigh(self.whole())
        if values[0] < -_SLIGHT:
            _judge_repair(values, vectors)
        return values, vectors

    def trait_with(self, scores: Vector, n: float) -> Vector | None:
        """Return the part of a unit y that gives these people these scores, if that is telling."""
        if self.rows is None or self.names.count < len(self.rows) + _TELLING:
            return None
        y = cho_solve(self._kinship_factor, self.rows @ scores, check_finite=False)
        exact = np.abs(y @ self.rows - scores).max() < _ROUNDED_Z and y @ y <= 1.01 * (n - 1)
        return np.asarray(y / np.sqrt(n - 1)) if exact else None

    @cached_property
    def _kinship_factor(self) -> tuple[Matrix, bool]:
        rows = self.root
        expect(len(rows) ** 2 * (rows.shape[1] + len(rows) / 3), "the factorisation of ld")
        kinship = rows @ rows.T
        kinship[np.diag_indices(len(rows))] += 1e-9
        factor: tuple[Matrix, bool] = cho_factor(kinship, overwrite_a=True, check_finite=False)
        return factor

    @property
    def rank(self) -> int:
        """The number of directions beyond rounding, which is below the number of people."""
        return int(np.count_nonzero(np.einsum("ij,ij->i", self.root, self.root) > 1e-3))

    def people_by_chance(self, markers: Indices) -> float:
        """Return the fewest people among whom chance would leave correlations so near zero."""
        some = self.among(markers)
        apart = np.abs(some[np.triu_indices(len(some), 1)])
        chance = np.quantile(apart, 0.25) / _QUARTILE if apart.size else 0.0
        return float(chance**-2) if chance > 1e-6 else np.inf


def _require_squares(count: int) -> None:
    require_memory(24 * count**2, f"The LD of {count:,} markers", "Fit a smaller region.")


def _judge_repair(values: Vector, vectors: Matrix) -> None:
    lacking = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    typical = np.linalg.norm(values[values < 0]) / len(values)
    if typical > _MOST_REPAIR[0] or np.square(lacking).sum(axis=1).max() > _MOST_REPAIR[1]:
        raise InputError(
            f"ld is not a correlation matrix: it is not positive semi-definite, with an "
            f"eigenvalue of {values[0]:.2g}. Compute it from one set of people, with gaps "
            "filled in and no entry set to zero, or pass their Genotypes."
        )
    warn(
        f"ld has an eigenvalue of {values[0]:.2g}, as when each pair leaves out its missing calls. "
        f"It has been raised to zero, which moves a correlation by about {typical:.1g}."
    )


def read_linkage(z: Any, ld: Any) -> tuple[Vector, Linkage]:
    """Check z and ld, and put them in one order."""
    if isinstance(ld, Genotypes):
        return _from_genotypes(z, ld)
    if isinstance(ld, str | os.PathLike):
        raise InputError("ld is a path. Read it first, with numpy.loadtxt or read_plink.")
    values, matrix, names = read_pair(z, ld, "z", "ld")
    _check_entries(matrix, names)
    refuse_squares(values, matrix)
    return values, Linkage(names, matrix)


def _check_entries(ld: Matrix, names: Names) -> None:
    if (off := np.flatnonzero(np.abs(ld.diagonal() - 1) > 5 * ASYMMETRY)).size:
        raise InputError(
            f"ld is not a correlation matrix: its diagonal is {ld[off[0], off[0]]:.3g} and not 1 "
            f"for {listing(names.of(off))}. Scale a covariance matrix first, and leave out "
            "constant markers."
        )
    if max(ld.max(), -ld.min()) > 1 + 5 * ASYMMETRY:
        pair = np.unravel_index(np.abs(ld).argmax(), ld.shape)
        raise InputError(
            f"ld is not a correlation matrix: it is {ld[pair]:.3g} for {listing(names.of(pair))}."
        )


def _from_genotypes(z: Any, panel: Genotypes) -> tuple[Vector, Linkage]:
    values, wanted = read_named(z, "z")
    if panel.covariates is not None:
        raise InputError("ld cannot have covariates. Pass the genotypes without them.")
    panel = panel[:, wanted] if wanted else panel
    people, count = panel.shape
    if count != len(values) or not count:
        raise InputError(
            f"z has {len(values):,} values, but ld has {count:,} markers. Give z as a Series by "
            "marker name, or take those markers first."
        )
    names = Names(count, panel.markers.index, argument="ld", loci=read_loci(panel.markers))
    if (unknown := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(f"z is missing (NaN) for {listing(names.of(unknown))}. Leave that out.")
    _require_squares(int(np.sqrt(count * min(count, people))))
    calls = panel._calls.packed()
    ones, twos, gaps = calls.counts() if calls.distinct else _counts(np.asarray(panel))
    means = (ones + 2 * twos) / np.maximum(people - gaps, 1)
    squares = ones + 4 * twos - (people - gaps) * means**2
    if (constant := np.flatnonzero(squares < 1e-6)).size:
        raise InputError(
            f"Marker {listing(names.of(constant))} does not vary in ld, so it has no correlations. "
            "Leave it out."
        )

    lengths = np.sqrt(squares)
    if people <= count:
        linkage = Linkage(names, rows=np.nan_to_num((calls[:, :] - means) / lengths, copy=False))
    else:
        products = _centred_products(calls, means, complete=not gaps.any())
        products /= lengths
        products /= lengths[:, None]
        linkage = Linkage(names, products)
    linkage.people, linkage.means, linkage.sds = people, means, np.sqrt(squares / people)
    return values, linkage


def _centred_products(calls: PackedCalls, means: Vector, *, complete: bool) -> Matrix:
    people, count = calls.shape
    expect(people * count**2 / 2, "the correlations of the markers")
    step, products = max(count, _BLOCK_ITEMS // count), np.zeros((count, count))
    for top in paced(range(0, people, step)):
        block = calls[top : top + step, :]
        # Sums of whole counts are exact in single precision, which is twice as fast.
        values = block.astype(np.float32) if complete else np.nan_to_num(block - means, copy=False)
        products += values.T @ values
    if complete:
        products -= np.outer(people * means, means)
    return products


def _counts(calls: Matrix) -> tuple[Indices, Indices, Indices]:
    return (calls == 1).sum(axis=0), (calls == 2).sum(axis=0), np.isnan(calls).sum(axis=0)
