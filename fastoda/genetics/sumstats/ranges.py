"""Refuse a column whose values cannot be what its name says, and empty its odd bad values."""

from typing import Any

import numpy as np

from ...base.errors import warn
from .names import plain
from .roles import Roles

_STRAY = 0.01  # the share of impossible values above which the column is something else
_GAP_CODES = (-1, -9, -99, -999, -9999)
_ENOUGH = 200  # rows, for a tenth of p-values to be surely below 0.1


def check_ranges(values: dict[str, Any], roles: Roles) -> Any:
    """Put NaN for impossible `values`, by role. Return which rows have a code for a gap."""
    coded = False
    for role, most, fault, others in (
        ("p", 1.0001, "is not between 0 and 1, so it may hold logarithms", ["log10p"]),
        ("odds_ratio", np.inf, "is negative, so it may hold logarithms", ["beta"]),
        ("se", np.inf, "is negative, which a standard error cannot be", []),
        ("chisq", np.inf, "is negative, so it may hold z scores", ["z"]),
    ):
        if role not in values or not (wrong := (values[role] < 0) | (values[role] > most)).any():
            continue
        column = values[role]
        first, present = column[wrong][0], np.sum(~np.isnan(column))
        if first in _GAP_CODES and (column[wrong] == first).all() and wrong.sum() < present:
            coded = coded | wrong
        elif wrong.sum() > _STRAY * present:
            raise roles.refusal(role, f"has {first:g}, which {fault}", *others)
        else:
            warn(
                f"Column {roles.columns[role]!r} of {roles.file} has impossible values such as "
                f"{first:g} in {wrong.sum():,} rows. They were not used."
            )
        values[role] = np.where(wrong, np.nan, column)
    if "log10p" in values:
        values["log10p"] = _minus_logs(values, roles)
    return coded


def _minus_logs(values: dict[str, Any], roles: Roles) -> Any:
    """Return −log10 p, which METAL writes without the minus."""
    logs = values["log10p"]
    positive, negative = np.sum(logs > 1e-6), np.sum(logs < -1e-6)
    if min(positive, negative) > _STRAY * (positive + negative):
        raise roles.refusal("log10p", "has both signs, which the logarithm of p cannot")
    logs = -logs if negative > positive else logs
    # With a z or a standard error, a wrong guess shows as a disagreement.
    if "log10p" not in roles.named and not values.keys() & {"z", "se"}:
        name = plain(roles.columns["log10p"])
        if "10" not in name and name != "mlogp" and roles.layout.name != "METAL":
            raise roles.refusal("log10p", "may hold logarithms to base 10, or may not", "log10p")
        if positive > _ENOUGH and np.nanmax(logs) <= 1:
            raise roles.refusal("log10p", "never passes 1, so it may hold plain p-values", "p")
    return np.where(logs < -1e-6, np.nan, np.abs(logs))
