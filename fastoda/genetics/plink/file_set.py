"""Find the three files of a set, or say how to make them from what is there."""

import shlex
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError

# By the ending of the calls: those of the markers and of the samples, in order of preference.
_COMPANIONS = {
    ".bed": ((".bim", ".bim.zst"), (".fam",)),
    ".pgen": ((".pvar", ".pvar.zst", ".bim", ".bim.zst"), (".psam", ".fam")),
}
_NEWER = (".pgen", ".pvar", ".pvar.zst", ".psam")
_OLDER = (".bed", ".bim", ".bim.zst", ".fam")
_FOREIGN = (".bgen", ".vcf", ".vcf.gz", ".vcf.bgz", ".vcf.zst", ".bcf", ".ped", ".map")


class FileSet(NamedTuple):
    """The files of calls, of markers and of samples."""

    calls: Path
    markers: Path
    samples: Path


def find_set(given: Path) -> FileSet:
    """Find a set by its prefix or by any of its files. A bare prefix prefers a .bed."""
    stem, ending = str(given), ""
    if not any(Path(stem + each).is_file() for each in _COMPANIONS):
        known = (*_NEWER, *_OLDER, *_FOREIGN)
        ending = next((each for each in known if stem.lower().endswith(each)), "")
        stem = stem[: len(stem) - len(ending)]
    if ending in _FOREIGN and given.is_file():
        raise _foreign(stem, str(given)[len(stem) :])
    kinds = (".pgen",) if ending in _NEWER else (".bed",) if ending == ".bed" else (".bed", ".pgen")
    if ending in _FOREIGN:
        raise FileNotFoundError(f"There is no file {str(given)!r}.")
    if not any(Path(stem + each).is_file() for each in kinds):
        for other in _FOREIGN if not ending else ():
            if Path(stem + other).is_file():
                raise _foreign(stem, other)
    calls = _first(stem, kinds)
    return FileSet(calls, *(_first(stem, endings) for endings in _COMPANIONS[calls.suffix]))


def _first(stem: str, endings: tuple[str, ...]) -> Path:
    for ending in endings:
        if (path := Path(stem + ending)).is_file():
            return path
    packed = any(Path(f"{stem}{ending}.gz").exists() for ending in endings)
    remedy = " Unpack its .gz first." * packed
    if ".pgen" in endings and Path(zst := f"{stem}.pgen.zst").exists():
        remedy = f" Unpack it with: {shlex.join(['plink2', '--zst-decompress', zst, zst[:-4]])}"
    raise FileNotFoundError(f"There is no file {stem + endings[0]!r}.{remedy}")


def _foreign(stem: str, ending: str) -> InputError:
    path, kind, note = stem + ending, ending.lower(), ""
    if kind == ".bgen":
        sample = ["--sample", f"{stem}.sample"] * Path(f"{stem}.sample").is_file()
        source = ["--bgen", path, "ref-first", *sample]
        note = " Write ref-last if each marker's last allele is the reference."
    elif kind in (".ped", ".map"):
        source = ["--pedmap", stem]
    else:
        source = ["--bcf" if kind == ".bcf" else "--vcf", path]
    command = shlex.join(["plink2", *source, "--make-pgen", "--out", stem])
    return InputError(
        f"read_plink opens .bed and .pgen sets, and not {Path(path).name}. Convert it with "
        f"`{command}`, then read {stem + '.pgen'!r}.{note}"
    )
