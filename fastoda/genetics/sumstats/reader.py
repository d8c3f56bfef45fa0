"""Read a file of summary statistics into one layout."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...base.arguments import positive
from ...base.errors import InputError, warn
from ...runtime.memory import refusing_exhaustion
from ...storage.atomic import PathLike, read_path
from ..chromosomes import chromosome_names
from .alleles import read_alleles
from .blocks import parse_blocks, read_block
from .header import Header, find_header
from .names import TEXT_ROLES, plain
from .numbers import minus_log10, to_numbers
from .opening import open_text
from .roles import Roles, assign_roles, read_choices
from .sources import EXACT_LOGS
from .terms import TermFilter
from .z_scores import STATISTICS, z_scores

_LOGS = ""  # the label of the p-values' logarithms, which no column of a file has
_RENAMED = ("id", "chromosome", "position", "effect_allele", "other_allele")


def read_sumstats(
    path: PathLike, n: float | None = None, columns: Mapping[str, str | None] | None = None
) -> Any:
    """Read an association study's results, as plink2, REGENIE, SAIGE and others write them.

    Parameters
    ----------
    path : path
        Of a table in text, with a header and any separator. It may be compressed.
    n : float, optional
        The sample size of every marker, in place of any that the file gives.
    columns : dict, optional
        The file's name for any of "id", "chromosome", "position", "effect_allele",
        "other_allele", "z", "beta", "odds_ratio", "se", "ci_lower", "ci_upper", "chisq", "p",
        "log10p", "n", "n_cases", "n_controls", "effect_allele_frequency", "test", "direction"
        and "strand". None for a name means that no column is to be used for it.

    Returns
    -------
    DataFrame
        A row for each marker, with `id`, `chromosome`, `position`, `effect_allele`,
        `other_allele`, `z` and `n`, which are NaN where the file does not give them. Then come
        `beta`, `se`, `p` and `effect_allele_frequency` if it gives those, and its other columns.
        Where the layout tells them, `attrs["layout"]` is the program, and `attrs["statistic"]`
        is "wald" or "score".

    Raises
    ------
    InputError
        If a column is ambiguous or cannot hold what its name says, or the file is damaged.
    FileNotFoundError
        If it is absent.

    Warns
    -----
    UserWarning
        If z plainly disagrees with the file's p-values, or is not for an additive effect.
    """
    file = read_path(path, "path")
    size = None if n is None else positive(n, "n")
    choices = read_choices(columns)
    if size is not None:
        choices.update(n=None, n_cases=None, n_controls=None)
    with refusing_exhaustion(f"Reading {file.name}", "Split it by chromosome."):
        with open_text(file) as stream:
            first = read_block(stream)
            header = find_header(first, file.name, [each for each in choices.values() if each])
            roles = assign_roles(header, file.name, choices)
            table = _gather(parse_blocks(first, stream, header, roles), header, roles)
        _check_positions(header, roles)
        return _arrange(table, roles, size)


def _gather(blocks: Iterable[Any], header: Header, roles: Roles) -> dict[str, Any]:
    """Join the blocks' rows for markers, as a Series for each column."""
    import pandas as pd

    terms = TermFilter(roles.file, roles.columns.get("test"))
    parts: dict[str, list[Any]] = {}
    for block in map(terms.keep, blocks):
        if (unnamed := block.iloc[:, 0].isna()).any():  # as a spreadsheet's empty rows are
            block = block.drop(block.index[unnamed][block[unnamed].isna().all(axis=1)])
        if block.empty:
            continue
        found = dict(block.items())
        for role, label in roles.columns.items():
            if role not in TEXT_ROLES:
                numbers = to_numbers(block[label], role, roles, header.decimal)
                found[label] = pd.Series(numbers)
                if role == "p":
                    found[_LOGS] = pd.Series(minus_log10(numbers, block[label], header.decimal))
        for label, column in found.items():
            parts.setdefault(label, []).append(column.copy())
    if not parts:
        raise InputError(f"{roles.file} has a header and no rows. It may be cut off.")
    terms.finish(bool(roles.layout.name))
    # One column at a time, so that the table is never held twice.
    return {label: pd.concat(parts.pop(label), ignore_index=True) for label in list(parts)}


def _arrange(table: dict[str, Any], roles: Roles, size: float | None) -> Any:
    import pandas as pd

    rows = len(next(iter(table.values())))
    held = {role: table[label] for role, label in roles.columns.items()}
    gaps = pd.Series(np.nan, pd.RangeIndex(rows), object)
    ids = held.get("id", gaps)
    for label in roles.spare_ids:
        ids = ids.where(ids.notna(), table[label])
    effect, other = read_alleles(table, rows, roles)
    n = _sample_sizes(held, rows) if size is None else np.full(rows, size)
    values = {role: held[role].to_numpy() for role in STATISTICS if role in held}
    if _LOGS in table:
        values[EXACT_LOGS] = table.pop(_LOGS).to_numpy(copy=True)
    statistics = z_scores(values, n, _directions(held, rows), ids.to_numpy(), roles)
    result = {
        "id": ids.copy(),
        "chromosome": chromosome_names(held.get("chromosome", gaps)),
        "position": _positions(held, rows, roles),
        "effect_allele": pd.Series(effect, dtype=object, copy=False),
        "other_allele": pd.Series(other, dtype=object, copy=False),
        "z": statistics.pop("z"),
        "n": n,
        **statistics,
    }
    if "effect_allele_frequency" in held:
        result["effect_allele_frequency"] = held["effect_allele_frequency"].copy()
    moved = {
        label
        for role, label in roles.columns.items()
        if role in _RENAMED or (label == role and role in result) or plain(label) == role == "n"
    }
    for label, column in table.items():
        if label not in moved:
            while label in result:
                label += "_file"
            result[label] = column
    frame = pd.DataFrame(result, copy=False)
    if roles.layout.name:
        frame.attrs["layout"] = roles.layout.name
    if statistic := _statistic(held, roles):
        frame.attrs["statistic"] = statistic
    return frame


def _sample_sizes(held: dict[str, Any], rows: int) -> Any:
    """Prefer the count of people: a test of cases and controls is like a regression on them all."""
    n = held["n"].to_numpy(copy=True) if "n" in held else np.full(rows, np.nan)
    if "n_cases" in held and "n_controls" in held:
        n = np.where(np.isnan(n), held["n_cases"] + held["n_controls"], n)
    n[~np.isfinite(n) | (n <= 0)] = np.nan
    return n


def _directions(held: dict[str, Any], rows: int) -> Any:
    """Return ±1 where all of a meta-analysis's studies have one sign, and else 0."""
    import pandas as pd

    if "direction" not in held:
        return np.zeros(rows, np.int8)
    codes, distinct = pd.factorize(held["direction"])
    signs = [{"+": 1, "-": -1}.get("".join(set(each) - {"?"}), 0) for each in distinct]
    return np.array([*signs, 0], np.int8)[codes]


def _positions(held: dict[str, Any], rows: int, roles: Roles) -> Any:
    if "position" not in held:
        return np.full(rows, np.nan)
    positions = held["position"].to_numpy(copy=True)
    known = positions[~np.isnan(positions)]
    if (wrong := np.abs(known - np.rint(known).clip(-1e18, 1e18)) > 1e-4).any():
        raise roles.refusal("position", f"has {known[wrong][0]:g}, which is not a count of bases")
    return np.rint(positions).astype(np.int64 if len(known) == rows else float)


def _check_positions(header: Header, roles: Roles) -> None:
    """Warn of positions like 1.23E+08. R writes a round one so, but a spreadsheet writes all."""
    if label := roles.columns.get("position"):
        texts = header.values(roles.labels.index(label))
        short = [
            text
            for text in texts
            if (match := re.fullmatch(r"\d[.,](\d+)[eE]\+?(\d+)", text))
            and len(match[1]) < int(match[2])
        ]
        if len(short) > max(2, len(texts) / 2):
            warn(f"Column {label!r} of {roles.file} seems to have lost digits, as in {short[0]}.")


def _statistic(held: dict[str, Any], roles: Roles) -> str | None:
    """Tell a linear regression's t, which grows faster than the correlation, from the rest."""
    names = {plain(label) for label in roles.labels}
    if roles.layout.statistic:
        return roles.layout.statistic
    if "odds_ratio" in held and held["odds_ratio"].notna().any():
        return "score"
    if roles.layout.name.startswith("plink"):
        if names & {"tstat", "torfstat", "t"}:
            return "wald"
        if names & {"zstat", "zorfstat", "firth"} or re.search(r"\.(logistic|firth)", roles.file):
            return "score"
        if ".linear" in roles.file:  # PLINK 1.9 has one header for both
            return "wald"
    return None
