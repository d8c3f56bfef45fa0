"""Run a peer in a process of its own, on one thread."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
PYTHON_MODULES = {
    "millipede": "millipede",
    "millipede-subset": "millipede",
    "millipede-logistic": "millipede",
    "millipede-counts": "millipede",
    "BayesBoom": "BayesBoom",
}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def installed(peer, python):
    if peer in PYTHON_MODULES:
        command = [
            python,
            "-c",
            f"import importlib.util as u; exit(not u.find_spec('{PYTHON_MODULES[peer]}'))",
        ]
    elif shutil.which("Rscript"):
        package = peer.partition("-")[0]
        command = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    else:
        return False
    return subprocess.run(command, capture_output=True).returncode == 0


def run_peer(peer, python, X, y, prior, runs):
    """Return seconds and PIPs for each (iterations, seed) in `runs`."""
    script = (
        [python, HERE / "run_peer.py"]
        if peer in PYTHON_MODULES
        else ["Rscript", HERE / "run_peer.R"]
    )
    with tempfile.TemporaryDirectory() as folder:
        ((X - X.mean(axis=0)) / X.std(axis=0)).T.astype(float).tofile(Path(folder, "X.bin"))
        centred = peer not in ("millipede-logistic", "millipede-counts")
        (y - centred * y.mean()).tofile(Path(folder, "y.bin"))
        command = [*script, peer, folder, *X.shape, prior, *np.ravel(runs)]
        subprocess.run(
            list(map(str, command)),
            env=os.environ | ONE_THREAD,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        results = np.fromfile(Path(folder, "runs.bin")).reshape(len(runs), -1)
    return results[:, 0], results[:, 1:]


def iterations_for(seconds, peer, python, X, y, prior):
    """Find how many iterations take about this long after set-up, from two short runs."""
    short = 20_000 if peer.startswith("BAS") else 200 if X.shape[1] < 1000 else 30
    (one, other), _ = run_peer(peer, python, X, y, prior, [(short, 1), (4 * short, 1)])
    each = max(other - one, other / 10) / (3 * short)
    return max(2 * short, int(seconds / each))
