"""From format 4 to 5, in which one sampler serves other likelihoods and terms.

The draws, the sums and the chains carry over. The tuning was for two earlier samplers, and is left
out.
"""

from typing import Any

import numpy as np

from .claims import check_count
from .packed import pack, unpack

Fields = dict[str, Any]

_WITH_PARAMETER = ("CountFit", "QuantileFit")


def from_format_4(name: str, fit: Fields) -> Fields:
    """Return the fields of one object of this type."""
    old = fit.get("checkpoint") if name.endswith("Fit") else None
    if not old or "coefficients" not in old["sampler"]["chains"][0]:
        return fit
    sampler, record = old["sampler"], old["record"]
    chains = [_chain(name, index, chain) for index, chain in enumerate(sampler["chains"])]
    state = {"rough_pip": sampler["rough_pip"], "search": sampler.get("search"), "chains": chains}
    if "change" in record["batch_sums"]:  # from each term's usual state
        iterations, length = record["iterations"], record["batch_length"]
        check_count(iterations // length + 1, record["batch_sums"]["change"].shape[1], "batches")
        lengths = np.append(np.full(iterations // length, length), iterations % length)
        usual = lengths[:, None] * (sampler["rough_pip"] > 0.5)
        chance = unpack(record["batch_sums"]["change"]) + usual
        record = record | {"batch_sums": {"chance": pack(chance)}}
    return fit | {"checkpoint": old | {"sampler": state, "record": record}}


def _chain(name: str, index: int, old: Fields) -> Fields:
    kept = ("generator", "coefficients", "intercept", "shared_precision", "work")
    return {key: old[key] for key in kept} | {
        "terms": old["terms"] if "terms" in old else old["model"],
        "local_precisions": old.get("local_precisions"),
        "parameters": np.array([old["parameter"] if name in _WITH_PARAMETER else 1.0]),
        "step": old.get("step", 257 * index),
        "crowded": old.get("crowded", False),
    }
