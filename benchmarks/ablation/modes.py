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
        verdict = case.judge(problem, fit)
        return {"mechanism": name, "case": case.name, "missed": bool(verdict["missed"])}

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
    return rows


def missed_modes(cases, chosen, max_seconds, jobs):
    tasks = (delayed(compare)(case, chosen, max_seconds) for case in cases)
    return pd.DataFrame([row for rows in Parallel(jobs, batch_size=1)(tasks) for row in rows])
