"""Which of the cross-check's planted modes are missed without each mechanism."""

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from benchmarks.crosscheck.planted.cases import load_sampler
from benchmarks.crosscheck.planted.planting import NoClearAnswer

from .mechanisms import finders_of


def compare(case, chosen, max_seconds):
    """Return a row for the whole sampler, and for each mechanism if the case needs any."""

    def row(name, without):
        fit = case.fit(problem.X, problem.y, max_seconds, _without=without)
        found = case.judge(problem, fit)
        quietly = found["verdict"] == "quietly wrong"
        return {"mechanism": name, "case": case.name, "missed": found["missed"], "quietly": quietly}

    with threadpool_limits(1):
        load_sampler(case)
        try:
            problem = case.build()
        except NoClearAnswer:
            return []
        finders = finders_of(case.model)
        rows = [row("all of them", finders)]
        if rows[0]["missed"]:
            rows.append(row("none", []))
        if rows[0]["missed"] and not rows[1]["missed"]:
            rows += [row(name, [name]) for name in finders if name in chosen]
            # The audit matters only when something else has failed.
            rows.append(row("restarts and audit", ["restarts", "audit"]))
    return rows


def missed_modes(cases, chosen, max_seconds, jobs):
    tasks = (delayed(compare)(case, chosen, max_seconds) for case in cases)
    return pd.DataFrame([row for rows in Parallel(jobs, batch_size=1)(tasks) for row in rows])
