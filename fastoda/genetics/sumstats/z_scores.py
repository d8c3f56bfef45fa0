"""Take each row's z from the best of its sources, and object where they disagree."""

from typing import Any

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from .names import plain
from .numbers import Rounding
from .ranges import check_ranges
from .roles import Roles
from .sources import EXACT_LOGS, Size, Sources

STATISTICS = ("z", "beta", "odds_ratio", "se", "ci_lower", "ci_upper", "chisq", "p", "log10p")
_ROWS = 2**18  # at a time, to keep the working arrays small
_SAMPLED = 50_000
_COARSE = 0.006  # an error in z that is worth reducing
_SLIGHT = 0.25  # a |z| that may as well be 0, if its sign is lost
_MANY = 0.05  # a share of rows that is more than rare markers or stray slips explain
_ENOUGH = 30  # rows, for one sign throughout to be no chance


def z_scores(values: dict[str, Any], n: Any, direction: Any, ids: Any, roles: Roles) -> dict:
    """Return z, and beta, se and p where the file gives them, from its `values` by role."""
    values = {role: each for role, each in values.items() if not np.isnan(each).all()}
    rows = len(n)
    if not values:
        warn(f"{roles.file} has no statistic in any row.")
        return {"z": np.full(rows, np.nan)}
    with np.errstate(all="ignore"):
        coded = check_ranges(values, roles)
        if "p" in values:
            values[EXACT_LOGS][np.isnan(values["p"])] = np.nan
        rounding = {role: Rounding.of(values[role]) for role in STATISTICS if role in values}
        sample = slice(None, None, rows // _SAMPLED + 1)
        ratio_se = _se_is_of_the_ratio(values, rounding, sample)
        sampled = Sources(values, rounding, sample, ratio_se)
        _check_estimates(sampled, n[sample], roles)
        if "z" in values and not _z_is_usable(sampled, roles):
            del values["z"]
        _check_digits(sampled, "z" in values, roles)
        # A program that writes −0.000 means that 0.000 is positive.
        beta = values.get("beta", np.empty(0))
        signed_zeros = bool(np.signbit(beta[beta == 0]).any())
        found = {name: np.empty(rows) for name in ("z", "beta", "se")}
        discord, underflow = np.empty(rows, np.int8), np.empty(rows, bool)
        for start in range(0, rows, _ROWS):
            part = slice(start, start + _ROWS)
            sources = Sources(values, rounding, part, ratio_se)
            size, discord[part] = _size(sources, n[part], roles)
            sign = _sign(sources, direction[part], signed_zeros)
            lost = np.where(size < _SLIGHT, 0.0, np.nan)
            found["z"][part] = np.where(sign == 0, lost, sign * size)
            found["beta"][part], found["se"][part] = sources.beta.value, sources.se.value
            underflow[part] = sources.underflows()
        if "log10p" in values or "p" in values:
            found["p"] = values["p"].copy() if "p" in values else 10 ** -values["log10p"]
    found["z"][np.broadcast_to(coded, rows)] = np.nan
    _warn_of_rows(found["z"], discord, underflow, ids, roles)
    return {name: each for name, each in found.items() if name == "z" or not np.isnan(each).all()}


def _size(sources: Sources, n: Any, roles: Roles) -> tuple[Any, Any]:
    """Return |z|, and how far that is from the p-value's."""
    stated, ratio, chisq, tail = sources.stated(), sources.ratio(), sources.chisq(), sources.tail()
    best = stated.otherwise(ratio)
    discord = _discord(best, tail, n)
    if _follows_p(roles):
        test = chisq.otherwise(tail)
        floored = _at_floor(test) & np.isnan(chisq.value) & (best.value > test.value)
        differs = (best.gap(test) > 0) & ~floored
        differs |= sources.lacks_test() & np.isnan(stated.value)  # the correction failed
        best = chisq.otherwise(Size(np.where(differs, np.nan, best.value), best.error))
    best = best.otherwise(tail).otherwise(chisq)
    size, error = best
    if "z" not in roles.named:
        # A finer source may move a rounded value, but only within what the rounding allows.
        for other in ratio, chisq, tail:
            finer = (error > _COARSE) & (other.error < error / 2)
            finer &= Size(size, error).gap(other) <= 0
            moved = np.clip(size, other.value - other.error, other.value + other.error)
            size, error = np.where(finer, moved, size), np.where(finer, other.error, error)
    return size, discord


def _follows_p(roles: Roles) -> bool:
    return roles.layout.corrects_p and not {"z", "se"} & set(roles.named)


def _at_floor(tail: Size) -> Any:
    """Find p-values near the least float, or R's 2.2e-16, which stand for any that are smaller."""
    return ((tail.value > 37) & (tail.value < 38.6)) | (np.abs(tail.value - 8.215) < 0.01)


def _discord(size: Size, tail: Size, n: Any) -> Any:
    """Grade each row: −1 if it cannot be judged, 0 if the two agree, 1 if not, 2 if far from it."""
    # p may be from Student's t, on somewhat fewer than n degrees of freedom.
    freedom = 0.8 * n
    least = np.fmin(size.value, np.sqrt((freedom - 0.5) * np.log1p(size.value**2 / freedom)))
    excess = np.where(_at_floor(tail), 0, least - tail.value)
    gap = np.maximum(excess, tail.value - size.value) - size.error - tail.error
    grade = (gap > 0.2 + 0.1 * tail.value).astype(np.int8) + (gap > 1 + 0.15 * tail.value)
    return np.where(np.isnan(gap), -1, grade)


def _share_apart(discord: Any) -> float:
    """Return the share of the judged rows that disagree, or NaN if none was judged."""
    judged = np.sum(discord >= 0)
    return float(np.sum(discord > 0) / judged) if judged else np.nan


def _sign(sources: Sources, direction: Any, signed_zeros: bool) -> Any:
    """Return ±1, 0 if rounding has lost the sign, or NaN if there is no estimate."""
    z, beta = sources["z"], sources.beta.value
    sign = np.sign(beta)
    if signed_zeros:
        sign = np.where(sources["beta"] == 0, np.copysign(1, beta), sign)
    sign = np.where(np.isfinite(z) & ((z != 0) | np.isnan(sign)), np.sign(z), sign)
    return np.where(sign == 0, direction, sign)


def _se_is_of_the_ratio(values: dict[str, Any], rounding: dict[str, Rounding], rows: slice) -> bool:
    """Say if the p-values show the standard error to be the odds ratio's, and not its log's."""
    if "beta" in values or not {"odds_ratio", "se"} <= values.keys():
        return False
    usual, other = (Sources(values, rounding, rows, each) for each in (False, True))
    tail = usual.stated().otherwise(usual.tail())
    misses = [np.sum(each.ratio().gap(tail) > 0.01) for each in (usual, other)]
    return bool(misses[0] > 2 and misses[1] < misses[0] / 10)


def _check_estimates(sampled: Sources, n: Any, roles: Roles) -> None:
    """Refuse a beta whose signs cannot be right, as when it holds odds ratios."""
    product = sampled["beta"] * np.log(sampled["odds_ratio"])
    if np.sum(product < 0) > _MANY * np.sum(np.isfinite(product)):
        raise roles.refusal("beta", f"differs in sign from log {roles.columns['odds_ratio']!r}")
    beta = sampled["beta"][~np.isnan(sampled["beta"])]
    if not len(beta) or beta.min() < 0 or "beta" in roles.named:
        return
    near_one = 0.8 < np.median(beta) < 1.25
    apart = _share_apart(_discord(sampled.ratio(), sampled.stated().otherwise(sampled.tail()), n))
    if near_one and (apart > 0.5 or (np.isnan(apart) and len(beta) >= _ENOUGH)):
        fault = "is never negative and is near 1, so it may hold odds ratios"
        raise roles.refusal("beta", fault, "odds_ratio")
    if len(beta) >= _ENOUGH and (sampled["z"] < 0).any() and "z" not in roles.named:
        raise roles.refusal("beta", f"is never negative, though {roles.columns['z']!r} is")


def _check_digits(sampled: Sources, stated: bool, roles: Roles) -> None:
    """Warn of estimates so rounded that markers in tight LD would seem to differ."""
    alone = np.isnan(sampled.tail().otherwise(sampled.chisq()).value)
    errors = (sampled.beta.error / sampled.se.value)[alone & ~np.isnan(sampled.se.value)]
    if not stated and len(errors) >= _ENOUGH and (typical := np.median(errors)) > 0.1:
        warn(
            f"The estimates of {roles.file} have so few digits that z may be out by {typical:.1g}, "
            "and it has no p-values to refine them. Credible sets may be false."
        )


def _z_is_usable(sampled: Sources, roles: Roles) -> bool:
    """Check the file's z against its estimates. A column STAT may be a χ², an F or a raw score."""
    if "z" in roles.named:
        return True
    z, beta, label = sampled["z"], sampled.beta.value, roles.columns["z"]
    ratio, unsigned = sampled.ratio(), not (z < 0).any()
    replaceable = not np.isnan(ratio.otherwise(sampled.tail()).value).all()
    opposed = (z * beta < 0) & (np.abs(z) > _SLIGHT)
    if opposed.sum() > _MANY * np.sum(np.isfinite(z * beta)):
        if unsigned and replaceable:
            return False
        estimate = roles.columns.get("beta") or roles.columns["odds_ratio"]
        raise InputError(
            f"Columns {label!r} and {estimate!r} of {roles.file} differ in sign, so they do not "
            f"count one allele. Choose with columns={ {'z': label}!r} or columns={{'z': None}}."
        )
    if opposed.any():
        warn(
            f"Column {label!r} of {roles.file} differs in sign from the estimate in some rows, "
            "and was used. Check which allele each counts."
        )
    signed = plain(label) in ("tstat", "zstat") and roles.layout.name == "plink2"
    if unsigned and not signed and np.isnan(beta).all() and np.sum(z > 0) >= _ENOUGH:
        raise roles.refusal("z", "is never negative, unlike z, unless alleles are so ordered", "z")
    if _share_apart(_discord(sampled.stated(), ratio, np.nan)) > _MANY:
        if not plain(label).startswith("z"):
            return False
        if np.isnan(sampled.tail().value).all():  # else the p-values will judge
            warn(
                f"Column {label!r} of {roles.file} disagrees with the estimates over their "
                "standard errors, and was used. For those, pass columns={'z': None}."
            )
    return True


def _warn_of_rows(z: Any, discord: Any, underflow: Any, ids: Any, roles: Roles) -> None:
    def examples(rows: Any) -> str:
        found = np.flatnonzero(rows)
        names = [ids[at] if isinstance(ids[at], str) else f"row {at}" for at in found[:3]]
        return f"{len(found):,} of {len(z):,} rows, such as {listing(names)}"

    # Where the program corrects p, some rows are meant to differ, and z has followed p.
    widespread = _share_apart(discord) > (0.5 if _follows_p(roles) else _MANY)
    apart = discord > 0 if widespread else (discord > 1) & (not _follows_p(roles))
    if apart.any():
        label = roles.columns.get("log10p") or roles.columns["p"]
        warn(
            f"The statistics of {roles.file} disagree with its p-values in {label!r}, in "
            f"{examples(apart)}. Check that the columns are of one test, and that the standard "
            "error of an odds ratio is on the log scale. To take z from p, pass "
            "columns={'z': None, 'se': None}."
        )
    if (lost := underflow & np.isnan(z)).any():
        warn(
            f"{roles.file} has a p-value of 0, and nothing else that gives z, in {examples(lost)}. "
            "Their z is NaN. They are the strongest signals, so their loci cannot be fine-mapped."
        )
    elif np.isnan(z).all():
        warn(f"No row of {roles.file} has what it takes to give z.")
