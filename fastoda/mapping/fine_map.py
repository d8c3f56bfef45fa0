"""Fine-map a genome from summary statistics and a reference panel."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..base.arguments import fraction, one_of, positive, whole
from ..base.errors import InputError
from ..genetics.genotypes import Genotypes
from ..priors import Beta
from ..slabs.slab import Slab
from ..storage.atomic import PathLike, read_path
from .result import FineMap

if TYPE_CHECKING:
    import pandas as pd


def fine_map(
    sumstats: "PathLike | pd.DataFrame",
    panel: PathLike | Genotypes,
    regions: Any = None,
    *,
    n: float | None = None,
    threshold: float = 5e-8,
    window: int = 500_000,
    max_markers: int = 15_000,
    level: float = 0.95,
    min_correlation: float = 0.5,
    panel_size: float | None = None,
    statistic: Literal["auto", "wald", "score"] = "auto",
    slab: Slab | None = None,
    inclusion: float | Beta | None = None,
    tol: float | None = None,
    max_seconds: float | None = None,
    seed: int | np.random.SeedSequence = 0,
    n_jobs: int | None = None,
    client: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
) -> FineMap:
    """Align summary statistics with a panel, and find the credible sets of each locus.

    Parameters
    ----------
    sumstats : path or DataFrame
        A file for `read_sumstats`, or a table with its columns. It needs `z`, `effect_allele`, and
        either `id` or `chromosome` and `position`.
    panel : path or Genotypes
        The people whose LD stands for the study's, or the study's own: a PLINK file set. Workers
        open it by its path.
    regions : optional
        The loci, on the statistics' genome build: text such as "1:1000000-2000000", a tuple
        (chromosome, start, end), a chromosome, a list of those, a DataFrame with those three
        columns, or a BED file. By default they are found from the significant markers.
    n : float, optional
        The number of people, in place of any that the statistics have.
    threshold : float, default 5e-8
        The p value below which a marker is significant.
    window : int, default 500,000
        The base pairs on each side of a significant marker that are in its locus. Loci that overlap
        are merged.
    max_markers : int, default 15,000
        A locus with more is reported and not fitted. None is ever split.
    level, min_correlation : float, default 0.95 and 0.5
        As for `Fit.credible_sets`.
    panel_size, statistic, slab, inclusion, tol, max_seconds : optional
        As for `fit_gwas`, in each locus.
    seed, n_jobs, client, progress
        As for `run_study`. The result does not depend on the workers.
    store : path, optional
        A file that keeps each locus as soon as it is fitted. A rerun fits only those that are
        missing or failed, or whose statistics, genotypes or options have changed.

    Returns
    -------
    FineMap
        With the tables `sets`, `markers`, `loci` and `dropped`.

    Raises
    ------
    InputError
        If an argument cannot be used, or no marker matches the panel.
    Interrupted
        On Ctrl-C during the fits, with the result so far as its `fit`.

    Warns
    -----
    UserWarning
        If no marker is significant, the genome builds differ, or any locus has an `error` or a
        `warning`. It is a `ConvergenceWarning` if a fit did not converge.
    """
    from .pipeline import run  # here, as pandas would slow the package's import
    from .running import Options

    if min_correlation not in (0, 1):
        fraction(min_correlation, "min_correlation")
    if slab is not None and not isinstance(slab, Slab):
        raise InputError(f"slab must be a prior such as Normal(100), not {slab!r}.")
    if not isinstance(inclusion, Real | Beta | None):
        raise InputError("inclusion must be one probability or a Beta, since the loci differ.")
    if isinstance(inclusion, Real):
        fraction(inclusion, "inclusion")
    if panel_size is not None and not (isinstance(panel_size, Real) and panel_size == math.inf):
        positive(panel_size, "panel_size")
    fit = {
        "panel_size": panel_size,
        "statistic": one_of(statistic, "statistic", ("auto", "wald", "score")),
        "slab": slab,
        "inclusion": inclusion,
        "tol": None if tol is None else positive(tol, "tol"),
        "max_seconds": None if max_seconds is None else positive(max_seconds, "max_seconds"),
    }
    fit = {name: value for name, value in fit.items() if value not in (None, "auto")}
    store = None if store is None else read_path(store, "store")
    return run(
        sumstats,
        panel,
        regions,
        n,
        fraction(threshold, "threshold", 5e-8),
        min(whole(window, "window"), 2**40),
        whole(max_markers, "max_markers"),
        Options(fit, fraction(level, "level"), min_correlation),
        {"seed": seed, "n_jobs": n_jobs, "client": client, "store": store, "progress": progress},
    )
