"""Tables of verdicts."""

import numpy as np
import pandas as pd


def describe(verdict):
    lines = [f"  {kind}: {text}" for kind, text in verdict.failures.items()]
    return "\n".join([repr(verdict.recipe), *lines])


def by_problem(verdicts):
    rows = [{"seed": v.recipe.seed, "model": v.recipe.model, **vars(v)} for v in verdicts]
    return pd.DataFrame(rows)


def spread(scores):
    return np.sqrt(np.mean(np.square(scores))) if len(scores) else np.nan


def totals(verdicts):
    z, twin_z, tail = (
        np.abs([s for v in verdicts for s in getattr(v, name)]) for name in ("z", "twin_z", "tail")
    )
    fitted = [v.converged for v in verdicts if v.converged is not None]
    return {
        "count": len(verdicts),
        "no fit": len(verdicts) - len(fitted),
        "converged": np.mean(fitted) if fitted else np.nan,
        "wrong": sum("wrong" in v.failures for v in verdicts),
        "other failures": sum(bool(v.failures) and "wrong" not in v.failures for v in verdicts),
        "no oracle": sum(v.oracle == "imprecise" for v in verdicts),
        "convention": sum(v.oracle == "convention" for v in verdicts),
        "z count": len(z),
        "z spread": spread(z),
        "z > 4": int((tail > 4).sum()),
        "z max": tail.max(initial=0),
        "exact gap": max([v.gap for v in verdicts if v.exact], default=np.nan),
        "twin count": len(twin_z),
        "twin spread": spread(twin_z),
        "oracle s": sum(v.oracle_seconds for v in verdicts),
        "fit s": sum(v.fit_seconds for v in verdicts),
    }


def by_model(verdicts):
    names = sorted({verdict.recipe.model for verdict in verdicts})
    rows = {name: totals([v for v in verdicts if v.recipe.model == name]) for name in names}
    return pd.DataFrame.from_dict({**rows, "all": totals(verdicts)}, orient="index")
