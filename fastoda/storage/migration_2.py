"""From format 2 to 3, in which probit and quantile regression have another sampler.

Their draws and estimates carry over, and each chain goes on from its last kept draw. The tuning
was for the earlier samplers, and is left out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .claims import check_count
from .packed import pack, unpack

Fields = dict[str, Any]


def from_format_2(name: str, fit: Fields) -> Fields:
    """Return the fields of one object of this type."""
    if name not in ("ProbitFit", "QuantileFit") or fit["method"] == "oda" or not fit["checkpoint"]:
        return fit
    old = fit["checkpoint"]
    record, sampler = old["record"], old["sampler"]
    if not record["iterations"]:
        return fit | {"checkpoint": None}
    scalars = dict(record["scalars"])
    if name == "ProbitFit":
        scalars["parameter"] = scalars.pop("sigma2")
    own, shared = (
        ("parameter", "precision") if name == "ProbitFit" else ("noise_rate", "rate_squared")
    )
    chains, ends = [], record["sizes"].sum(axis=1).cumsum()
    for index, (chain, end) in enumerate(zip(sampler["chains"], ends, strict=True)):
        last, work = slice(end - record["sizes"][index, -1], end), chain["work"]
        chains.append(
            {
                "generator": chain["generator"],
                "model": record["columns"][last],
                "coefficients": record["values"][last],
                "intercept": float(scalars["intercept"][index, -1]),
                "parameter": float(scalars[own][index, -1]),
                "shared_precision": float(scalars[shared][index, -1]),
                "walks": {"tried": 0, "accepted": 0},
                "work": float(work["scans"] + work["swaps"] if name == "ProbitFit" else work),
            }
        )
    state = {"rough_pip": fit["pip"], "search": sampler.get("search"), "chains": chains}
    coef = unpack(record["sums"]["coef"])
    chance = _chances(record["batch_sums"], sampler, len(fit["pip"]))
    if not old["warming"]:  # the fit's own estimates had refinements that the plain sums lack
        iterations, length = record["iterations"], record["batch_length"]
        check_count(iterations // length + 1, chance.shape[1], "batches")
        lengths = np.append(np.full(iterations // length, length), iterations % length)
        chance += lengths[:, None] * (fit["pip"] - chance.sum(axis=1).mean(axis=0) / iterations)
        scale = fit["draws"].scale
        coef[:] = iterations * np.divide(
            fit["coef"], scale, out=np.zeros(len(scale)), where=scale != 0
        )
    intercept = record["iterations"] * scalars["intercept"].mean(axis=1, keepdims=True)
    sums = {
        "batch_sums": {"chance": pack(chance)},
        "sums": {"coef": pack(coef), "intercept": intercept},
    }
    return fit | {
        "checkpoint": old | {"sampler": state, "record": record | sums | {"scalars": scalars}}
    }


def _chances(sums: Fields, sampler: Fields, count: int) -> NDArray[np.float64]:
    """Return each predictor's sums by batch. Probit kept those of its core apart."""
    chance = unpack(sums["chance"])
    if "included" not in sums:
        return chance
    by_column = np.zeros((*chance.shape[:2], count))
    if "outside_chance" in sums:
        by_column += sampler["cycle"] * unpack(sums["outside_chance"])
    by_column[..., sampler["core"]] = chance
    return by_column
