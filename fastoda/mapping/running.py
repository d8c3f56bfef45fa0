"""Fit the loci as the trials of a study."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import Interrupted, held_warnings, warn
from ..base.version import __version__
from ..compiler import Indices, Vector
from ..genetics.genotypes import Genotypes
from ..studies.grid import setting_key
from ..studies.study import run_study
from ..studies.trials import NOT_CONVERGED
from .alignment import Alignment
from .loci import Locus
from .locus_fit import fit_locus
from .panel import calls_digest
from .statistics import Statistics

_STUDYS_REPORT = re.compile(r"[\d,]+ of [\d,]+ trials ")


class Options(NamedTuple):
    """What the user asked of each fit, and of its credible sets."""

    fit: dict[str, Any]
    level: float
    min_correlation: float


class Work(NamedTuple):
    """One locus, as a worker needs it."""

    columns: Indices
    z: Vector  # of allele_1
    n: Vector


def fit_loci(
    loci: list[Locus],
    statistics: Statistics,
    alignment: Alignment,
    panel: Genotypes,
    options: Options,
    **study: Any,
) -> None:
    """Give each locus its outcome or its error, and its warnings, even if Ctrl-C ends the run."""
    if not loci:
        return
    needed = np.unique(np.concatenate([alignment.columns[locus.used] for locus in loci]))
    panel = panel[:, needed]  # whose calls travel as the file's path
    digests, work = [], {}
    for locus in loci:
        rows = locus.used
        z = statistics.z[rows] * alignment.signs[rows] + 0.0  # so that -0 has the bytes of 0
        own = Work(np.searchsorted(needed, alignment.columns[rows]), z, statistics.n[rows])
        digests.append(_digest(own, panel, options))
        work[digests[-1]] = own
    shared = {"work": work, "panel": panel, "options": options}
    try:
        with _without_the_studys_report():
            table = run_study(fine_map_locus, {"digest": list(work)}, shared=shared, **study)
    except Interrupted as stop:
        _record(loci, digests, stop.fit)
        raise
    _record(loci, digests, table)


def fine_map_locus(
    rng: np.random.Generator, digest: str, work: dict[str, Work], panel: Genotypes, options: Options
) -> dict[str, Any]:
    """Run one trial. Stores know it by its name, and hold what it returns."""
    columns, z, n = work[digest]
    genotypes = panel[:, columns]
    token = held_warnings.set(None)  # in the caller's process too, they are the trial's
    try:
        fit = fit_locus(z, genotypes, n, rng, **options.fit)
        sets = fit.credible_sets(options.level, min_correlation=options.min_correlation)
    finally:
        held_warnings.reset(token)
    place = {name: column for column, name in enumerate(fit.names)}
    return {
        "pip": np.asarray(fit.pip),
        "pip_mcse": np.asarray(fit.pip_mcse),
        "sets": [
            ([place[name] for name in each], each.probability, each.min_correlation)
            for each in sets
        ],
        "converged": bool(fit.converged),
        "panel_size": fit.panel_size,
        "noise_inflation": fit.noise_inflation,
        "suspects": [place[name] for name in fit.suspects],
    }


def _digest(work: Work, panel: Genotypes, options: Options) -> str:
    """Hash all that the result depends on, so that a store cannot give a stale one.

    Names and positions are left out, so one set of data has one random stream however it is spelt.
    """
    digest = hashlib.sha256(setting_key({"version": __version__, "options": options}).encode())
    digest.update(np.concatenate([work.z, work.n]).astype("<f8").tobytes())
    digest.update(calls_digest(panel, work.columns))
    return digest.hexdigest()[:32]


@contextmanager
def _without_the_studys_report() -> Iterator[None]:
    """Drop the warnings that speak of trials, since `fine_map` gives them by locus."""
    held: list[Warning] = []
    token = held_warnings.set(held)
    try:
        yield
    finally:
        held_warnings.reset(token)
    for warning in held:
        if not _STUDYS_REPORT.match(str(warning)):
            warn(str(warning), type(warning))


def _record(loci: list[Locus], digests: list[str], table: pd.DataFrame | None) -> None:
    rows = {} if table is None else {row["digest"]: row for row in table.to_dict("records")}
    for locus, digest in zip(loci, digests, strict=True):
        row = rows.get(digest, {"trial_error": "The run was interrupted.", "trial_warning": None})
        if pd.notna(row["trial_warning"]):
            locus.warnings.append(row["trial_warning"])
        if pd.notna(row["trial_error"]):
            locus.error = row["trial_error"]
            continue
        locus.outcome = row
        if not row["converged"] and pd.isna(row["trial_warning"]):
            locus.warnings.append(f"{NOT_CONVERGED}.")
