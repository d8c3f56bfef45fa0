"""Bring the stored fields of an older format up to the present one.

A migration works on plain values, and knows its format's layout by heart: nothing here may follow
a change elsewhere in the package.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .migration_2 import from_format_2
from .migration_4 import from_format_4
from .packed import pack, unpack

Fields = dict[str, Any]

_LANES = 16  # format 1 padded its arrays to multiples of this
_REGRESSION_SCALARS = ("intercept", "sigma2", "inclusion", "precision")
_QUANTILE_SCALARS = ("intercept", "noise_rate", "rate_squared", "inclusion")
_CORE_SUMS = ("chance", "included", "inflow", "block_chance", "block_visits")
_NEW_IN_FORMAT_4: dict[str, Fields] = {
    "Names": {"loci": None, "formula": None},
    "Evidence": {"terms": None, "mixture": None},
    "Basis": {"local": None},
    **{
        f"{model}Fit": {"filling": None, "terms": None}
        for model in ("Probit", "Logistic", "Count", "Quantile")
    },
    "LinearFit": {"filling": None, "terms": None, "background_share": 0.0, "background": None},
}
_NEW_IN_FORMAT_6: dict[str, Fields] = {
    "Terms": {"residual": False},
    "Coding": {"explicit": False, "native": True},
    "Formula": {"row_codings": {}, "means": None},
}
_OPTIONAL: dict[str, Fields] = {
    "Formula": {"lookups": {}},
    "Basis": {"history": None, "variable": {}, "period_counts": None},
    "Kriging": {"levels": None, "baselines": None},
    "Learned": {"offsets": None, "trained": None},
}


def upgrade(name: str, fields: Fields, number: int) -> Fields:
    """Return the fields of one object of this type, from a file of this format."""
    fields = _from_format_1(name, fields) if number < 2 else fields
    fields = from_format_2(name, fields) if number < 3 else fields
    fields = fields | _NEW_IN_FORMAT_4.get(name, {}) if number < 4 else fields
    fields = from_format_4(name, fields) if number < 5 else fields
    fields = fields | _NEW_IN_FORMAT_6.get(name, {}) if number < 6 else fields
    fields = _OPTIONAL.get(name, {}) | fields
    is_fit = "draws" in fields and "pip" in fields
    return {"effects": None, "total_weight": None} | fields if is_fit else fields


def _padded(length: int) -> int:
    return -(-length // _LANES) * _LANES


def _from_format_1(name: str, fields: Fields) -> Fields:
    if name == "Evidence":
        return fields | {"independent": not fields["zellner"]}
    if name == "Basis":
        return fields | {"site_grid": None}
    if name == "Fingerprint":
        return fields | {"response": None, "earlier": None}
    if name not in ("LinearFit", "ProbitFit", "QuantileFit", "FieldFit"):
        return fields
    old = fields["checkpoint"]
    fields = fields | {"checkpoint": old and _checkpoint(name, fields, old)}
    if name != "FieldFit":
        exact = fields["method"] == "exact"
        fields["searched"] = (
            "Every model was enumerated." if exact else "Searched round the chains' models only."
        )
        digests = dict(fields["fingerprint"].digests)
        earlier = {"digest": digests.pop("y")} | _traces_of_y(name, fields, old)
        fields["fingerprint"] = fields["fingerprint"]._replace(digests=digests, earlier=earlier)
    return fields


def _checkpoint(name: str, fit: Fields, old: Fields) -> Fields:
    sampler, record = old["sampler"], old["record"]
    batches, totals = unpack(record["batches"]), unpack(record["totals"])
    scalars: tuple[str, ...] = _REGRESSION_SCALARS
    if name == "FieldFit":
        scalars = ("sigma2", "precision")
        periods, count = int(np.count_nonzero(fit["counts"])), fit["pip"].shape[1]
        state = _field(sampler, periods, count)
        by_period = batches.reshape(*batches.shape[:2], periods, -1)[..., :count]
        batched = {"chance": by_period.reshape(*batches.shape[:2], -1)}
        sums = {"terms": totals[:, : periods * (count + 1)], "residual": totals[:, -1:]}
    else:
        count = len(fit["pip"])
        batched, sums = {"chance": batches[..., :count]}, {"coef": totals[:, :count]}
        sums["intercept"] = totals[:, -1:]
        if name == "QuantileFit":
            scalars, state = _QUANTILE_SCALARS, _quantile(sampler, fit["observations"])
            sums["core_coef"] = totals[:, _padded(count) :][:, : len(sampler["residents"])]
        else:
            sums["residual"] = totals[:, -2:-1]
            if "residents" in sampler:
                state = _collapsed(sampler, fit["observations"])
                batched = _collapsed_sums(batches, len(sampler["residents"]), count)
            else:
                state = _oda(sampler, fit["observations"])
    kept = ("iterations", "warming", "stages", "stage_length", "tuned_for", "size")
    return {key: old[key] for key in kept} | {
        "sampler": state,
        "record": {key: record["counts"][key] for key in ("iterations", "batch_length", "thin")}
        | {key: record[key] for key in ("sizes", "columns", "values")}
        | {
            "batch_sums": {key: pack(values) for key, values in batched.items()},
            "sums": {key: pack(values) for key, values in sums.items()},
            "scalars": {key: record["scalars"][..., place] for place, key in enumerate(scalars)},
        },
    }


def _generator(chain: Fields) -> NDArray[np.int64]:
    return np.array([chain[f"rng.{word}"] for word in ("a", "b", "c", "counter")], np.int64)


def _another_generator(chain: Fields) -> NDArray[np.int64]:
    seed = np.random.SeedSequence(_generator(chain).view(np.uint32).tolist())
    return np.asarray(np.random.SFC64(seed).state["state"]["state"].view(np.int64))


def _regression_chain(chain: Fields, rows: int) -> Fields:
    state = {"generator": _generator(chain), "shared_precision": chain["state.precision"]}
    if "state.response" in chain:
        state["latent"] = chain["state.response"][:rows]
        state["latent_mean"] = chain["state.response_mean"]
    return state


def _oda(sampler: Fields, rows: int) -> Fields:
    chains = []
    for chain in sampler["chains"]:
        model = chain["subset.columns"][: chain["subset.size"]]
        own = {
            "model": model,
            "precisions": chain["completed.precision"][model],
            # Noise that was made ahead is independent of all else, so it can be dropped.
            "noise_generator": _another_generator(chain),
            "noise_unused": 0,
            "log_odds": chain["odds.rows"],
            "log_odds_spacing": chain["odds.spacing"],
            "iterations": chain["iterations"],
            "work": chain["work"],
        }
        chains.append(_regression_chain(chain, rows) | own)
    return {"chains": chains}


def _collapsed_sums(batches: NDArray[np.float64], core: int, count: int) -> Fields:
    first = _padded(core)
    sums = {name: batches[..., part * first :][..., :core] for part, name in enumerate(_CORE_SUMS)}
    outside = batches[..., len(_CORE_SUMS) * first :][..., :count]
    return sums | ({"outside_chance": outside} if outside.shape[2] == count else {})


def _collapsed(sampler: Fields, rows: int) -> Fields:
    core, blocks, found, chains = sampler["residents"], sampler["blocks"], sampler["scouting"], []
    for chain in sampler["chains"]:
        members = chain["candidates.members"][: chain["candidates.size"]]
        together = chain["tally.together"]
        leading = np.arange(min(len(core), len(together)))
        with_rest = np.append(leading, len(together))
        own = {
            "model": chain["candidates.column"][members],
            "precisions": chain["candidates.precision"][members],
            "phase": chain["phase"],
            "iterations_ahead": 0,
            "draw_generator": _another_generator(chain),
            "together": np.maximum(together, together.T)[np.ix_(leading, leading)],
            "exchange": chain["tally.exchange"][np.ix_(with_rest, with_rest)],
            "flip_variance": chain["tally.flip_variance"][: len(core)],
            "work": {
                "scans": chain["scan_work"],
                "swaps": chain["swap_work"],
                "blocks": chain["blocks_work"],
                "products": chain["working.products"],
                "lookups": chain["working.lookups"],
            },
        }
        chains.append(_regression_chain(chain, rows) | own)
    return {key: sampler[key] for key in ("swap_rate", "cycle", "unsettled", "earlier_work")} | {
        "core": core,
        "rough_pip": sampler["interest"],
        "blocks": blocks
        and {
            "predictors": core[blocks["positions"]],
            "lengths": np.diff(blocks["starts"]),
            "most_included": blocks["most_inside"],
            "cumulative_share": blocks["cumulative"],
            "visits": blocks["visits"],
        },
        "local_search": {key: found[key] for key in ("leads", "searches", "work")}
        | {
            "groups": [
                {"predictors": np.array(link, np.int64), "weight": weight, "at_once": at_once}
                for link, (weight, at_once) in found["links"].items()
            ]
        },
        "chains": chains,
    }


def _quantile(sampler: Fields, rows: int) -> Fields:
    chains = [
        {
            "generator": _generator(chain),
            "model": np.flatnonzero(chain["state.coef"]),
            "coefficients": chain["state.coef"][chain["state.coef"] != 0],
            "residuals": chain["state.residual"][:rows],
            "work": chain["work"],
        }
        | {key: chain[f"state.{key}"] for key in ("intercept", "noise_rate", "rate_squared")}
        for chain in sampler["chains"]
    ]
    tuning = {key: sampler[key] for key in ("swap_rate", "cycle", "joint_updates", "density")}
    return tuning | {"core": sampler["residents"], "chains": chains}


def _field(sampler: Fields, periods: int, count: int) -> Fields:
    chains = [
        {
            "generator": _generator(chain),
            "included": chain["included"].reshape(periods, count) > 0,
            "moments": pack(unpack(chain["moments"])[:, : count + 2]),
        }
        | {key: chain[key] for key in ("noise_sd", "precision", "step")}
        for chain in sampler["chains"]
    ]
    return {"iterations": sampler["iterations"], "chains": chains}


def _traces_of_y(name: str, fit: Fields, old: Fields | None) -> Fields:
    """Gather what `models.earlier_response` checks a response against."""
    if name == "ProbitFit":
        return {}
    draws, evidence = fit["draws"], getattr(fit["models"], "_evidence", None)
    traces = {"scale": draws.scale}
    if name == "LinearFit":  # whose mean intercept, for centred columns, is the mean of y
        columns = np.flatnonzero(fit["coef"])
        values = fit["coef"][columns] / draws.scale[columns]
        traces |= {"intercept": fit["intercept"], "scaled_intercept": 0.0}
    elif old:
        size = old["record"]["sizes"][0, 0] if old["record"]["sizes"].size else 0
        columns, values = draws.columns[:size], draws.values[:size]
        traces["intercept"] = draws.scalars["intercept"][0, 0]
        traces["scaled_intercept"] = old["record"]["scalars"][:1, :1, 0].sum()
        traces["chain"] = fit["checkpoint"]["sampler"]["chains"][0]
    else:
        return {}
    traces |= {"columns": columns, "values": values}
    if evidence is not None:
        traces["products"] = [np.arange(len(draws.scale)), evidence._cross[: len(draws.scale)]]
    elif old and name == "LinearFit":
        chain, core = old["sampler"]["chains"][0], old["sampler"].get("residents")
        if core is None:
            record, sizes = old["record"], old["record"]["sizes"][0]
            models = np.split(record["columns"][: sizes.sum()], sizes.cumsum()[:-1])
            traces |= {"models": models[::-1], "residual": chain["state.residual"]}
            traces["thinned"] = record["counts"]["thin"] > 1
        elif chain["started"]:
            traces["products"] = [core, chain["candidates.cross"][: len(core)]]
    return traces
