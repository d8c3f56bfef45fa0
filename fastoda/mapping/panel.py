"""What fine-mapping asks of a reference panel, short of its LD."""

import hashlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Indices, Matrix, Vector
from ..genetics.genotypes import Genotypes
from ..genetics.plink import read_plink
from ..sources.packed import PackedCalls
from .markers import Genome, Markers, place_of, read_ids
from .reasons import Mask

_LEAST_PEOPLE = 3
_CALLS_AT_ONCE = 2**28


def read_panel(panel: Any) -> Genotypes:
    """Open a file set, or take its genotypes."""
    if isinstance(panel, str | os.PathLike):
        panel = read_plink(panel)
    if not isinstance(panel, Genotypes):
        raise InputError(
            "panel must be the prefix of a PLINK file set, or Genotypes from read_plink, not a "
            f"{type(panel).__name__}. For a matrix of LD, use fit_gwas."
        )
    if panel.covariates is not None:
        raise InputError("panel has covariates, which fine_map cannot use. Leave them out.")
    if len(panel) < _LEAST_PEOPLE or not panel.shape[1]:
        raise InputError(f"panel is {panel!r}, which is too few for LD.")
    if len(np.unique(panel._calls.samples)) < len(panel):
        raise InputError("panel has a sample more than once. Take each only once.")
    return panel


def panel_markers(panel: Genotypes, genome: Genome) -> Markers:
    """Describe its markers."""
    table = panel.markers.reset_index(drop=True)
    places = place_of(genome.numbers(table["chromosome"]), table["position"].to_numpy(np.int64))
    return Markers(read_ids(table["id"]), places, table["allele_1"], table["allele_2"])


def count_alleles(panel: Genotypes, columns: Indices) -> tuple[Vector, Indices, Mask]:
    """Return some markers' frequencies of allele_1, numbers of calls, and whether those vary."""
    counts = [calls.counts() for calls in _packed(panel, columns)]
    ones, twos, gaps = np.concatenate([np.empty((3, 0), np.int64), *counts], axis=1)
    called = len(panel) - gaps
    varies = np.max([called - ones - twos, ones, twos], axis=0) < called
    return (ones + 2 * twos) / np.maximum(2 * called, 1), called, varies


def standardized(panel: Genotypes) -> Matrix:
    """Unpack a few markers so that their products are correlations, with gaps at the mean."""
    calls = np.asarray(panel)
    means = np.nansum(calls, axis=0) / np.maximum(np.isfinite(calls).sum(axis=0), 1)
    centred = np.nan_to_num(calls - means)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300))


def calls_digest(panel: Genotypes, columns: Indices) -> bytes:
    """Hash some markers' calls, wherever the file is and whatever else it holds."""
    digest = hashlib.sha256()
    for calls in _packed(panel, columns):
        calls.file.address()  # refuses a file that has changed under its map
        digest.update(calls.samples.astype("<i8").tobytes())
        digest.update(calls.file.octets[calls.markers].tobytes())
    return digest.digest()


def _packed(panel: Genotypes, columns: Indices) -> Iterator[PackedCalls]:
    """Yield a few markers at a time, since those of a .pgen are decoded into memory."""
    calls = panel._calls
    step = _CALLS_AT_ONCE // calls.file.samples + 1
    for first in range(0, len(columns), step):
        yield calls.with_markers(calls.markers[columns[first : first + step]]).packed()
