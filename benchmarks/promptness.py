"""How promptly large fits answer Ctrl-C, and how well they keep to `max_seconds`.

    python -m benchmarks.promptness [--seconds 2] [--stacks] [part of a name ...]

Each problem runs in a process of its own, after a small fit of its kind has loaded the kernels. A
timer's signal is due every 20 ms, and the longest gap between runs of its handler is the longest
that Ctrl-C could have gone unheard. A second fit gets a real SIGINT, and is timed to its answer.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import fastoda
from fastoda.compiler import compilations
from fastoda.runtime.watch import lingering

Call = Callable[..., Any]
rng = np.random.default_rng(0)


def matrix(rows: int, columns: int, kind: str = "dense") -> Any:
    if kind == "sparse":
        return scipy.sparse.random(rows, columns, min(0.2, 100 / rows), "csc", random_state=rng)
    if kind == "int8":
        return rng.integers(0, 3, (rows, columns), np.int8)
    X = rng.standard_normal((rows, columns))
    if kind == "correlated":
        for column in range(1, columns):
            X[:, column] = 0.99 * X[:, column - 1] + 0.14 * X[:, column]
    return X


def regression(
    model: str, rows: int, columns: int, kind: str = "dense", effects: int = 10, **options: Any
) -> Call:
    X, coef = matrix(rows, columns, kind), np.zeros(columns)
    some = rng.permutation(columns)[:effects]
    coef[some] = 1.0
    eta = X[:, some] @ coef[some]
    y = 2 * (eta - eta.mean()) / eta.std() + rng.standard_normal(rows)
    if model in ("logistic", "probit"):
        y = y > 0
    if model == "counts":
        y = rng.poisson(np.exp(y / 2))
    if options.get("background") == "kinship":
        families = np.arange(rows) // 4
        markers = matrix(rows, 100)
        options["background"] = (families == families[:, None]) + markers @ markers.T / 100
    if "always" in options:
        options["always"] = range(max(columns - options["always"], 1))
    return partial(getattr(fastoda, f"fit_{model}"), X, y, **options)


def formula(
    model: str, rows: int, levels: int, text: str = "y ~ .", numbers: int = 14, **options: Any
) -> Call:
    data = pd.DataFrame(matrix(rows, numbers)).add_prefix("x")
    group = rng.permutation(rows) % levels
    data.insert(0, "g", [f"L{level}" for level in group])
    y = data.x0 + 2 * rng.standard_normal(levels)[group] + rng.standard_normal(rows)
    data["y"] = y if model == "linear" else y > 0
    return partial(getattr(fastoda, f"fit_{model}"), *fastoda.from_formula(text, data), **options)


def summary(model: str, n: int, markers: int) -> Call:
    ld = 0.9 ** np.abs(np.subtract.outer(*[np.arange(markers)] * 2)).clip(max=200)
    z = 8 * ld[markers // 2] + 6 * ld[markers // 3]
    if model == "gwas":
        return partial(fastoda.fit_gwas, z, ld, n)
    return partial(fastoda.fit_sufficient, n * ld, z * n**0.5, n, n)


def field(components: int, periods: int, sites: int, seen: float = 0.2, **options: Any) -> Call:
    patterns = matrix(sites, components := min(components, sites // 8))
    Y = matrix(periods, components) @ patterns.T + matrix(periods, sites)
    return partial(
        fastoda.fit_field, patterns, np.where(rng.random(Y.shape) < seen, Y, np.nan), **options
    )


def stations(components: int, periods: int, sites: int) -> Call:
    import xarray as xr

    side = int(sites**0.5)
    places = {"latitude": np.linspace(-60, 60, side), "longitude": np.linspace(0, 170, side)}
    values = rng.standard_normal((100 + periods, side, side)).cumsum(axis=1).cumsum(axis=2)
    fields = xr.DataArray(values, {"time": np.arange(len(values))} | places)
    basis = fastoda.Basis.from_training(fields[:100], components, local=True)
    Y = fields[100:]
    return partial(fastoda.fit_field, basis, Y.where(rng.random(Y.shape) < 0.5))


# A maker, its first argument, two sizes, and any more arguments.
PROBLEMS: dict[str, tuple[Any, ...]] = {
    "linear, tall": (regression, "linear", 400_000, 300, {}),
    "linear, square": (regression, "linear", 8000, 8000, {}),
    "linear, wide": (regression, "linear", 1000, 100_000, {}),
    "linear, wide, full search": (regression, "linear", 1000, 40_000, {"search": "full"}),
    "linear, int8": (regression, "linear", 5000, 100_000, {"kind": "int8"}),
    "linear, int8, tall": (regression, "linear", 50_000, 6000, {"kind": "int8"}),
    "linear, sparse": (regression, "linear", 50_000, 200_000, {"kind": "sparse"}),
    "linear, correlated": (regression, "linear", 2000, 3000, {"kind": "correlated"}),
    "linear, many effects": (regression, "linear", 3000, 4000, {"effects": 800, "inclusion": 0.4}),
    "linear, few rows": (regression, "linear", 50, 2600, {"inclusion": 0.5}),
    "linear, just small": (regression, "linear", 600, 620, {"kind": "correlated", "effects": 100}),
    "linear, small and wide": (regression, "linear", 100, 2500, {"kind": "correlated"}),
    "linear, g-prior": (regression, "linear", 4000, 2000, {"slab": fastoda.GPrior(), "always": 50}),
    "linear, Student t": (regression, "linear", 2000, 20_000, {"slab": fastoda.StudentT(3)}),
    "oda, square": (regression, "linear", 5000, 5000, {"method": "oda"}),
    "oda, wide": (regression, "linear", 2000, 20_000, {"method": "oda"}),
    "exact, 25 free": (regression, "linear", 1000, 25, {"method": "exact"}),
    "exact, many forced": (regression, "linear", 3000, 900, {"method": "exact", "always": 16}),
    "factor": (formula, "linear", 5000, 500, {}),
    "factor, exact": (formula, "linear", 5000, 500, {"method": "exact"}),
    "factor, 2,500 levels": (formula, "linear", 10_000, 2500, {}),
    "factor, logistic": (formula, "logistic", 10_000, 1000, {}),
    "interactions": (formula, "linear", 20_000, 20, {"text": "y ~ (.)**2", "numbers": 40}),
    "background, square": (regression, "linear", 4000, 4000, {"background": True}),
    "background, tall": (regression, "linear", 30_000, 1500, {"background": True}),
    "background, wide": (regression, "linear", 1000, 40_000, {"background": True}),
    "kinship": (regression, "linear", 2500, 2000, {"background": "kinship"}),
    "logistic, tall": (regression, "logistic", 400_000, 200, {}),
    "logistic, wide": (regression, "logistic", 1000, 50_000, {}),
    "logistic, square": (regression, "logistic", 5000, 5000, {"effects": 300}),
    "logistic, just small": (regression, "logistic", 360, 360, {"effects": 60}),
    "probit, sparse": (regression, "probit", 50_000, 20_000, {"kind": "sparse"}),
    "probit, oda": (regression, "probit", 20_000, 1000, {"method": "oda"}),
    "counts, int8": (regression, "counts", 20_000, 10_000, {"kind": "int8"}),
    "quantile, three": (regression, "quantile", 50_000, 500, {"quantile": [0.1, 0.5, 0.9]}),
    "quantile, calibrated": (regression, "quantile", 2000, 8000, {"noise_rate": "calibrated"}),
    "sufficient": (summary, "sufficient", 100_000, 6000, {}),
    "gwas": (summary, "gwas", 100_000, 5000, {}),
    "field": (field, 150, 1000, 5000, {}),
    "field, oda": (field, 300, 300, 5000, {"method": "oda"}),
    "field, local": (stations, 10, 100, 3600, {}),
}


def clock() -> float:
    return time.perf_counter() - compilations.seconds


def _where(stack: list[traceback.FrameSummary]) -> str:
    return " < ".join(f"{each.name}:{each.lineno}" for each in stack[::-1])


def limited(call: Call, seconds: float, stacks: bool) -> tuple[float, float, str]:
    """Return the longest deaf gap, the time taken, and how the fit ended."""
    last, longest, stack = clock(), 0.0, []

    def tick(*_: Any) -> None:
        nonlocal last, longest, stack
        if (gap := clock() - last) > longest:
            longest, stack = gap, traceback.extract_stack()[-5:-1]
        last = clock()

    signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    started = clock()
    try:
        fit = call(max_seconds=seconds)
        fit = fit[-1] if isinstance(fit, list) else fit
        ending = f"{fit.method}, {fit.iterations:,} iterations{', converged' * fit.converged}"
    except fastoda.InputError as error:
        ending = "refused: " + str(error).partition(": it ")[2].partition(" before")[0]
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    taken = clock() - started
    tick()
    if stacks:
        ending += "\n  deaf until " + _where(stack)
        for thread in lingering():
            if frame := sys._current_frames().get(thread.ident or 0):
                ending += "\n  abandoned in " + _where(traceback.extract_stack(frame)[-9:])
    return longest, taken, ending


def answer_time(call: Call, delay: float) -> float:
    """Return the seconds from a SIGINT to its answer. Another process sends it, GIL or no GIL."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    due = time.time() + delay
    code = f"import os, time; time.sleep(max({due} - time.time(), 0)); os.kill({os.getpid()}, 2)"
    with subprocess.Popen([sys.executable, "-S", "-c", code]) as sender:
        try:
            call()
        except KeyboardInterrupt:
            return time.time() - due
        finally:
            sender.kill()
    return float("nan")


def measure(name: str, seconds: float, stacks: bool, interrupt: bool) -> None:
    warnings.simplefilter("ignore")
    make, first, rows, columns, options = PROBLEMS[name]
    run = {"threads": 1, "seed": 1}
    make(first, 300, 144 if make in (field, stations) else 20, **options)(draws=20, **run)
    call = partial(make(first, rows, columns, **options), **run)
    deaf, taken, ending = limited(call, seconds, stacks)
    answered = float("nan")
    if interrupt:
        for thread in lingering():
            thread.join(5)
        answered = answer_time(call, seconds)
    over = taken - (1.2 * seconds + 2)
    figures = f"{deaf:5.2f} {answered:6.2f} {taken:6.2f} {over:+6.2f}"
    print(f"{name:26} {rows:>7,} × {columns:<7,} {figures}  {ending}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=2.0, help="max_seconds, and when to stop")
    parser.add_argument("--stacks", action="store_true", help="show where the longest gap ended")
    parser.add_argument("--no-interrupt", action="store_true", help="leave out the second fit")
    parser.add_argument("--only", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.only:
        measure(given.only, given.seconds, given.stacks, not given.no_interrupt)
        return
    print(f"{'problem':26} {'size':^17}  deaf Ctrl-C  taken   over  ending", flush=True)
    for name in PROBLEMS:
        if not given.names or any(part in name for part in given.names):
            command = [sys.executable, "-m", "benchmarks.promptness", *sys.argv[1:], "--only", name]
            if status := subprocess.run(command, check=False).returncode:
                print(f"{name:26} ended with status {status}", flush=True)


if __name__ == "__main__":
    main()
