"""The command `fastoda fine-map`."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..genetics.sumstats.reader import read_sumstats
from ..runtime.extras import require
from ..storage.atomic import replacing
from .fine_map import fine_map
from .result import FineMap

_TABLES = ("sets", "markers", "loci", "dropped")
_TSV = {"sep": "\t", "na_rep": "NA", "index": False, "lineterminator": "\n"}
_OPTIONS: dict[str, tuple[Any, str]] = {
    "n": (float, "the number of people, in place of any in the file"),
    "threshold": (float, "the p value that makes a locus; 5e-8 by default"),
    "window": (float, "base pairs on each side of a significant marker; 500000 by default"),
    "max_markers": (int, "a locus with more is not fitted; 15000 by default"),
    "level": (float, "the probability of a credible set; 0.95 by default"),
    "min_correlation": (float, "between the markers of a set; 0.5 by default"),
    "panel_size": (float, "the panel's effective size, or inf for the study's own people"),
    "statistic": (str, "auto, wald or score"),
    "inclusion": (float, "each marker's prior probability of an effect"),
    "tol": (float, "the Monte Carlo error of a PIP; 0.01 by default"),
    "max_seconds": (float, "for each locus"),
    "seed": (int, "0 by default"),
    "store": (str, "a file that keeps finished loci, so that a rerun does only the rest"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("sumstats", help="a file of summary statistics")
    parser.add_argument("panel", help="the prefix of a PLINK file set")
    parser.add_argument(
        "--out",
        metavar="PREFIX",
        help="write PREFIX.sets.tsv, .markers.tsv, .loci.tsv and .dropped.tsv; by default the sets "
        "are printed",
    )
    parser.add_argument(
        "--regions",
        nargs="+",
        action="extend",
        metavar="REGION",
        help="such as 1:1000000-2000000, a chromosome or a BED file; by default the loci are found",
    )
    parser.add_argument("--plot", action="store_true", help="also write PREFIX.locusN.png")
    parser.add_argument(
        "--columns",
        nargs="+",
        action="extend",
        metavar="ROLE=NAME",
        help="name the file's columns, as in effect_allele=A2",
    )
    parser.add_argument("--jobs", type=int, help="processes, or -1 for all cores; 1 by default")
    for name, (kind, purpose) in _OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help=purpose)


def run(given: argparse.Namespace) -> None:
    """Run it, with warnings and errors as plain lines."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show
        try:
            _run(given)
        except BrokenPipeError:  # as under `head`
            sys.stdout = None
            sys.exit(141)
        except (InputError, OSError, ImportError, MemoryError, RuntimeError) as error:
            sys.exit(f"fastoda: {' '.join(str(error).split()) or type(error).__name__}")


def _show(message: Any, *_: Any, **__: Any) -> None:
    print(f"fastoda: warning: {message}", file=sys.stderr)


def _run(given: argparse.Namespace) -> None:
    _check_output(given)
    options = {name: value for name in _OPTIONS if (value := getattr(given, name)) is not None}
    result = fine_map(_statistics(given), given.panel, given.regions, n_jobs=given.jobs, **options)
    if given.out is None:
        result.sets.to_csv(sys.stdout, **_TSV)
        sys.stdout.flush()
    else:
        _write(result, given.out, given.plot)
        print(result)
    if len(result.loci) and result.loci["error"].notna().all():
        sys.exit("fastoda: no locus could be fitted.")


def _check_output(given: argparse.Namespace) -> None:
    """Find out before the fits what would lose them."""
    if given.out is None:
        if given.plot:
            raise InputError("--plot needs --out, to name its files.")
        return
    if given.out.endswith(("/", "\\")) or not given.out:
        raise InputError(f"--out must be the start of a file's name, such as {given.out}trait.")
    if given.plot:
        require("matplotlib.figure", "--plot")
    folder = Path(given.out).expanduser().parent
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {str(folder)!r} of --out cannot be written.")


def _statistics(given: argparse.Namespace) -> Any:
    if not given.columns:
        return given.sumstats
    if wrong := [each for each in given.columns if "=" not in each]:
        raise InputError(f"--columns takes pairs such as effect_allele=A2, not {wrong[0]!r}.")
    pairs = [each.split("=", 1) for each in given.columns]
    return read_sumstats(given.sumstats, given.n, {role: name or None for role, name in pairs})


def _write(result: FineMap, prefix: str, plots: bool) -> None:
    for name in _TABLES:
        table = getattr(result, name)
        if name == "loci":
            table = table.replace(r"\s+", " ", regex=True)  # a line for each, as awk expects
        with replacing(Path(f"{prefix}.{name}.tsv").expanduser()) as file:
            table.to_csv(file, **_TSV)
    for locus in result.markers["locus"].unique() if plots else ():
        # Without pyplot, which would look for a display.
        figure = require("matplotlib.figure", "--plot").Figure((9, 5.5), layout="constrained")
        result.plot(locus, axes=figure.subplots(2, sharex=True))
        with replacing(Path(f"{prefix}.locus{locus}.png").expanduser()) as file:
            figure.savefig(file, format="png", dpi=150)
