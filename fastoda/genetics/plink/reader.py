"""Open a PLINK file set as `Genotypes`."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...runtime.extras import require
from ...runtime.memory import require_memory
from ...storage.atomic import PathLike, read_path
from ..genotypes import Genotypes, Unplaced
from ..marker_names import marker_names
from .bed import check_header, check_size, open_bed
from .file_set import FileSet, find_set
from .marker_file import marker_opening, read_markers
from .pgen import is_bed, open_pgen
from .sample_file import read_samples, sample_opening
from .text import count_lines

_QUICKLY_PARSED = 2**22  # bytes of text
_TABLE_BYTES = 2  # at least, for a byte of a .bim or .fam


def read_plink(prefix: PathLike, *, keep_unplaced: bool = False) -> Genotypes:
    """Open a PLINK file set: .bed, .bim and .fam, or .pgen, .pvar and .psam.

    The genotypes stay in the file. A .pgen needs pgenlib, and gives what ``plink2 --make-bed``
    would: hard calls, which count the ALT allele. Markers with several ALT alleles are left out,
    with a warning.

    Parameters
    ----------
    prefix : path
        Of the three files, or any one of them. A bare prefix takes a .bed before a .pgen.
    keep_unplaced : bool, default False
        Whether to keep markers with a negative position. PLINK leaves them out, and by default so
        does this, with a warning.

    Returns
    -------
    Genotypes

    Raises
    ------
    InputError
        If a file is cut off or of another kind, or the three disagree in length. For BGEN, VCF,
        BCF and .ped files, it gives the command that converts them.
    FileNotFoundError
        If one is absent.
    """
    from ..chromosome_column import chromosome_column  # here, as it imports pandas

    files = find_set(read_path(prefix, "prefix").absolute())
    if bed := is_bed(files.calls):
        check_header(files.calls)
    else:
        require("pgenlib", f"Reading {files.calls.name}")
    _check_texts(files, bed)
    markers, samples = read_markers(files.markers), read_samples(files.samples)
    calls: Any
    if bed:
        calls = open_bed(files.calls, samples, len(markers))
    else:
        calls = open_pgen(files, len(samples), len(markers))
        markers = _with_two_alleles(markers, files)
    places = markers.index.to_numpy()
    markers = markers.set_axis(marker_names(markers))
    markers["chromosome"] = chromosome_column(markers["chromosome"])
    negative = markers["position"].to_numpy() < 0
    if keep_unplaced or not negative.any():
        return Genotypes(calls.with_markers(places), markers, samples)
    if negative.all():
        raise InputError(
            f"Every marker of {files.markers.name} has a negative position, which makes PLINK "
            "leave it out. read_plink(…, keep_unplaced=True) keeps them."
        )
    warn(
        f"Left out {negative.sum():,} of the {len(markers):,} markers of {files.markers.name} for "
        f"a negative position, as PLINK does: {listing(markers.index[negative], 3)}. "
        "read_plink(…, keep_unplaced=True) keeps them."
    )
    unplaced = Unplaced(markers[negative], places[negative])
    return Genotypes(
        calls.with_markers(places[~negative]), markers[~negative], samples, unplaced=unplaced
    )


def _check_texts(files: FileSet, bed: bool) -> None:
    """Refuse, before they are parsed, files of markers and samples that are far too large."""
    sample_opening(files.samples)
    size = files.samples.stat().st_size
    if files.markers.suffix == ".bim":
        marker_opening(files.markers)
        size += files.markers.stat().st_size
    elif files.markers.suffix == ".pvar":  # of which most may be INFO, and is not kept
        size += min(files.markers.stat().st_size, 32 * count_lines(files.markers))
    purpose = f"Reading {files.markers.name} and {files.samples.name}"
    require_memory(_TABLE_BYTES * size, purpose, "Split the set.")
    if bed and files.markers.suffix == ".bim" and size > _QUICKLY_PARSED:
        samples, markers = count_lines(files.samples), count_lines(files.markers)
        # A call takes a quarter of a byte, so this leaves room for blank lines.
        if samples * markers > 32 * files.calls.stat().st_size:
            check_size(files.calls, samples, markers)


def _with_two_alleles(markers: Any, files: FileSet) -> Any:
    """Leave out the markers that one count cannot describe."""
    alleles = markers["allele_1"].cat
    several = np.array(["," in each for each in alleles.categories])[alleles.codes]
    if not several.any():
        return markers
    remedy = "To keep them, split them first, as bcftools norm -m- does."
    if several.all():
        raise InputError(f"Every marker of {files.markers.name} is multi-allelic. {remedy}")
    warn(
        f"Left out {several.sum():,} multi-allelic markers of the {len(markers):,} in "
        f"{files.markers.name}: {listing(marker_names(markers[several]), 3)}. {remedy}"
    )
    markers = markers[~several].copy()
    for name in ("chromosome", "allele_1", "allele_2"):
        markers[name] = markers[name].cat.remove_unused_categories()
    return markers
