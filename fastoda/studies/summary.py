"""The table of a study's means, with their Monte Carlo errors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..problem.names import listed
from .columns import Columns

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = ("replicates", "failures", "unconverged")


def summarize_study(
    table: "pd.DataFrame",
    by: str | Sequence[str] | None = None,
    against: Mapping[str, Any] | None = None,
) -> "pd.DataFrame":
    """Average a study's measures over replicates, with Monte Carlo standard errors.

    The error of a mean of R replicates is their standard deviation over √R (Morris, White and
    Crowther, 2019). Rows that one trial gives to one group count as one replicate.

    Parameters
    ----------
    table : DataFrame
        From `run_study`, or some of its rows. The measures are the columns of numbers or booleans,
        other than the settings and those in `by`.
    by : str or list of str, optional
        The settings, and labels such as "method", to give a row for. Any others are averaged over.
    against : dict, optional
        Such as ``{"method": "lasso"}``. Each other row then has that row of the same setting and
        replicate subtracted from it, and the means and errors are of those paired differences.

    Returns
    -------
    DataFrame
        Indexed by `by`. Each measure has its mean and its `…_mcse`. `replicates` counts the trials
        that those come from, `unconverged` those of them in which any fit did not converge, and
        `failures` the trials that raised. A trial that fails counts against each of its methods.
        A measure that is NaN in only some of a group's replicates is averaged over the others, and
        has a column `…_missing` that counts them.

    Raises
    ------
    InputError
        If a column is not in the table, or `against` does not pick one row of each trial.

    Examples
    --------
    >>> import fastoda
    >>> def trial(rng, n):
    ...     y = rng.standard_normal(n)
    ...     estimates = {"mean": np.mean(y), "median": np.median(y)}
    ...     return [{"method": name, "error": each**2} for name, each in estimates.items()]
    >>> table = fastoda.run_study(trial, {"n": [5, 25]}, replicates=400, seed=1)
    >>> gaps = summarize_study(table, ["n", "method"], against={"method": "mean"})
    >>> list(gaps)
    ['error', 'error_mcse', 'replicates', 'failures', 'unconverged']
    >>> bool((gaps["error"] > 2 * gaps["error_mcse"]).all())
    True
    """
    columns, by = Columns(table), [*dict.fromkeys(listed(by))]
    summary = summarize(columns, by, against)
    columns.warn_of_edits([*by, *(against or ())])
    return summary


def summarize(columns: Columns, by: list[Any], against: Mapping[str, Any] | None) -> "pd.DataFrame":
    """Do the work of `summarize_study`."""
    import pandas as pd

    columns.require(by, "by")
    if against is not None and not (isinstance(against, Mapping) and against):
        raise InputError(f"against must be a dict such as {{'method': 'lasso'}}, not {against!r}.")
    against = against or {}
    columns.require([*against], "against")
    labels = [*dict.fromkeys([*by, *against])]
    measures = {name: each for name, each in columns.measures.items() if name not in labels}
    _refuse_clashes(by, [*measures])

    rows, codes = _with_failures_labelled(columns, labels)
    failed, unconverged = columns.failed[rows], columns.unconverged[rows]
    values = np.array([*measures.values()]).reshape(len(measures), len(columns.table))
    own = values[:, rows]
    if against:
        partners = _partners(columns, by, against)[rows]
        failed = failed | (partners >= 0) & columns.failed[partners]
        unconverged = unconverged | (partners >= 0) & columns.unconverged[partners]
        with np.errstate(invalid="ignore"):
            own = np.where(partners >= 0, own - values[:, partners], np.nan)
        kept = _compared(columns, codes, by, against)
        rows, codes, own = rows[kept], codes[kept], own[:, kept]
        failed, unconverged = failed[kept], unconverged[kept]
        if not (failed.any() or (partners[kept] >= 0).any()):
            raise InputError(
                f"No row shares its replicate and settings, {listing(columns.settings)}, with a "
                f"row that has {dict(against)}. Move any other column to after 'replicate'."
            )

    groups, index = _groups(columns, codes[by])
    named = "replicate" in columns.table
    trials = columns.kinds([*columns.settings, "replicate"])[rows] if named else rows
    # A cell is what one trial gives to one group.
    pairs, cells = np.unique(np.column_stack([groups, trials]), axis=0, return_inverse=True)
    cells, owners = cells.ravel(), pairs[:, 0]

    def count(marked: Any) -> Indices:
        return np.bincount(owners[np.unique(cells[marked])], minlength=len(index))

    replicates = count(~failed)
    summary: dict[Any, Any] = {}
    for name, each in zip(measures, own, strict=True):
        known = ~failed & ~np.isnan(each)
        summary[name], summary[f"{name}_mcse"] = _mean(each[known], cells[known], owners)
        present = count(known)
        if ((present > 0) & (present < replicates)).any():
            summary[f"{name}_missing"] = replicates - present
    failures = np.nan if columns.lost("trial_error") else count(failed)
    doubtful = np.nan if columns.lost("trial_warning") else count(unconverged & ~failed)
    counts = replicates, failures, doubtful
    return pd.DataFrame(summary | dict(zip(_COUNTS, counts, strict=True)), index)


def _refuse_clashes(by: list[Any], measures: list[Any]) -> None:
    made = [f"{name}_{suffix}" for name in measures for suffix in ("mcse", "missing")]
    names = Counter([*by, *measures, *made, *_COUNTS])
    if clash := [name for name, times in names.items() if times > 1]:
        raise InputError(
            f"The table has {listing(clash)}, a name that the summary gives to a column of its "
            "own. Rename it first."
        )


def _with_failures_labelled(columns: Columns, labels: list[Any]) -> tuple[Indices, "pd.DataFrame"]:
    """List the rows and their labels' codes, with a failed trial once for each row that it lacks.

    It returned no labels, so it gets those of the other trials of its setting, or else of all.
    """
    import pandas as pd

    codes = columns.codes(labels)
    returned = [name for name in labels if name not in (*columns.settings, "replicate")]
    lacking = [name for name in returned if (codes[name][columns.failed] < 0).all()]
    if lacking and 0 < columns.failed.sum() < len(codes):
        settings = columns.kinds([*columns.settings, *(n for n in returned if n not in lacking)])
        parts = [codes[~columns.failed]]
        for setting in np.unique(settings[columns.failed]):
            own = settings == setting
            like = own & ~columns.failed if (own & ~columns.failed).any() else ~columns.failed
            for row in codes[like][lacking].drop_duplicates().to_dict("records"):
                parts.append(codes[own & columns.failed].copy())
                parts[-1][lacking] = [row[name] for name in lacking]
        codes = pd.concat(parts)
    return codes.index.to_numpy(), codes


def _is_reference(columns: Columns, against: Mapping[str, Any]) -> Any:
    return np.all([columns.equal(name, value) for name, value in against.items()], axis=0)


def _partners(columns: Columns, by: list[Any], against: Mapping[str, Any]) -> Indices:
    """Find the row that each is compared with, or −1."""
    if "replicate" not in columns.table:
        raise InputError("Rows are paired by their 'replicate', and the table has no such column.")
    reference = _is_reference(columns, against)
    if not reference.any():
        found = "; ".join(f"{name} has {listing(columns.levels(name)[1])}" for name in against)
        raise InputError(f"No row of the table has {dict(against)}: {found}.")
    # Labels count only if they must, since a rival may lack some, such as the name of a slab.
    for telling in (columns.settings, [*columns.settings, *by]):
        names = [name for name in dict.fromkeys([*telling, "replicate"]) if name not in against]
        kinds = columns.kinds(names)
        if len(np.unique(kinds[reference])) == reference.sum():
            partner_of = np.full(kinds.max() + 1, -1)
            partner_of[kinds[reference]] = np.flatnonzero(reference)
            return np.asarray(partner_of[kinds])
    raise InputError(
        f"A replicate has more than one row with {dict(against)}. Add what tells them apart to "
        "against, or to by."
    )


def _compared(
    columns: Columns, codes: "pd.DataFrame", by: list[Any], against: Mapping[str, Any]
) -> Any:
    """Say which of the labelled rows are not the reference's."""
    reference = columns.codes([*against])[_is_reference(columns, against)].iloc[0]
    others = (codes[[*against]] != reference).any(axis=1).to_numpy()
    if not others.any():
        raise InputError(f"Every row of the table has {dict(against)}, so none can be compared.")
    if pooled := [name for name in against if name not in by and codes[name][others].nunique() > 1]:
        raise InputError(f"Add {listing(pooled)} to by, or the differences would be pooled.")
    return others


def _groups(columns: Columns, codes: "pd.DataFrame") -> tuple[Indices, "pd.Index"]:
    """Return each row's group, and the groups' labels, in order with gaps last."""
    import pandas as pd

    if not len(codes.columns):
        return np.zeros(len(codes), np.int64), pd.Index(["all"])
    levels = [columns.levels(name)[1] for name in codes]
    ranks = codes.to_numpy() % [len(each) + 1 for each in levels]
    distinct, groups = np.unique(ranks, axis=0, return_inverse=True)
    distinct[distinct == [len(each) for each in levels]] = -1
    index = pd.MultiIndex(levels, distinct.T, names=[*codes])
    return groups.ravel(), index if index.nlevels > 1 else index.get_level_values(0)


def _mean(values: Vector, cells: Indices, owners: Indices) -> tuple[Vector, Vector]:
    """Return each group's mean, and its error from the spread between its cells."""
    sums, sizes = np.bincount(cells, values, len(owners)), np.bincount(cells, None, len(owners))
    rows, trials = np.bincount(owners, sizes), np.bincount(owners, sizes > 0)
    with np.errstate(all="ignore"):  # one replicate has no error, and none no mean
        mean = np.bincount(owners, sums) / rows
        squares = np.bincount(owners, np.square(sums - sizes * mean[owners]))
        error = np.sqrt(squares * trials / (trials - 1)) / rows
    return mean, np.where(trials > 1, error, np.nan)
