"""What compiling costs: a wheel's build, a first fit, and the speed of each kind of kernel.

python -m benchmarks.first_fit

It installs this checkout into a temporary folder, and takes about ten minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
MODELS = ["exact", "linear", "oda", "terms", "logistic", "probit", "counts", "quantile", "field"]
SCRIPT = """
import json, sys, time, warnings
import numpy as np
import fastoda
from fastoda import simulate
warnings.simplefilter("ignore")

def fit(model, **run):
    X = simulate.autoregressive(300, {"exact": 18, "oda": 60, "field": 20}.get(model, 400), seed=1)
    noise = {"logistic": "logistic", "probit": "binary", "counts": "counts"}.get(model, "normal")
    y = simulate.sparse_response(X, noise=noise, seed=1).y
    y = y + np.random.default_rng(1).normal(size=(10, 300)) if model == "field" else y
    pairs = {f"pair {each}": [each, each + 1] for each in range(0, 400, 2)}
    options = {"oda": {"method": "oda"}, "terms": {"groups": pairs}}.get(model, {})
    options |= {"method": "collapsed"} if model == "field" and run else {}
    function = getattr(fastoda, f"fit_{model}", fastoda.fit_linear)
    started = time.process_time()
    function(X, y, threads=1, **{"seed": 1} | options | run)
    return time.process_time() - started

if sys.argv[1] == "first":
    fit(sys.argv[2])
else:
    runs = [[fit(model, draws=500, seed=seed) for seed in range(4)] for model in sys.argv[2:]]
    print(json.dumps([sum(each[1:]) for each in runs]))
"""


def timed(command, folder, **variables):
    """Return the seconds that a command takes, and what it prints."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *command],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "site")} | variables,
        stdout=subprocess.PIPE,
        check=True,
    )
    return time.perf_counter() - started, done.stdout


def measure(folder):
    install = ["-m", "pip", "install", "-q", "--no-deps", ROOT, "--target"]
    bare, _ = timed([*install, "bare"], folder, FASTODA_SHIP_KERNELS="0")
    whole, _ = timed([*install, "site"], folder)
    size = sum(file.stat().st_size for file in folder.glob("site/**/*.kernel"))
    print(f"installing: {whole:.0f} s, or {bare:.0f} s without {size / 1e6:.1f} MB of kernels")

    for model in MODELS:
        pairs = []
        for attempt in range(3):
            empty = {"NUMBA_CACHE_DIR": str(folder / f"{model}{attempt}")}
            pairs.append([timed(["-c", SCRIPT, "first", model], folder, **empty)[0] for _ in "ab"])
        first, following = np.transpose(pairs)
        print(
            f"first {model}: {np.median(first):.1f} s, {np.median(first / following):.2f} of next"
        )

    kinds = {
        "native": {"NUMBA_CACHE_DIR": str(folder / "native")},
        "shipped": {"NUMBA_CACHE_DIR": str(folder / "empty")},
        "stock": {"NUMBA_CACHE_DIR": str(folder / "stock"), "FASTODA_PIPELINE": "stock"},
    }
    for kind in ("native", "stock"):
        seconds, _ = timed(["-m", "fastoda", "compile"], folder, **kinds[kind])
        print(f"compiling everything, {kind}: {seconds:.0f} s")
    # The machine's speed drifts, so ratios come from within rounds.
    command = ["-c", SCRIPT, "speed", *MODELS]
    times = np.array(
        [
            [json.loads(timed(command, folder, **each)[1]) for each in kinds.values()]
            for _ in range(5)
        ]
    )
    for kind, ratios in zip(kinds, np.median(times / times[:, :1], axis=0), strict=True):
        print(f"{kind} over native:", dict(zip(MODELS, ratios.round(2).tolist(), strict=True)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name))
