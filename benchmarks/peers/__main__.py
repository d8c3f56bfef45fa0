"""Compare fastoda's cost, squared PIP error × seconds, with that of whichever peers are installed.

    python -m benchmarks.peers linear                       # on simulated data
    python -m benchmarks.peers linear --data FOLDER wheat=0.0078 protein=0.5 --plot peers.png

Each NAME=PRIOR picks FOLDER/NAME.npz, which holds X, y and perhaps reference_pip (for the linear
model). PRIOR is the inclusion probability; for quantile it is b of a Beta(1, b) prior.
A y of many values is split at its median for logistic. For counts, one that is not counts already
is standardised, and stands for the logarithm of their mean.
R finds its peers through R_LIBS.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastoda

from ..tracked.problems import sparse_regression, stored_problem
from .external import installed, iterations_for, run_peer
from .plot import draw

PEERS = {
    "linear": ["millipede", "millipede-subset", "BayesBoom"],
    "g-prior": ["BAS", "scaleBVS"],
    "zellner-siow": ["BAS-JZS"],
    "quantile": ["pqrBayes"],
    "logistic": ["millipede-logistic"],
    "counts": ["millipede-counts"],
}
MOST_OWN_SEEDS, OWN_SECONDS = 64, 15.0  # fastoda's short fits get more seeds, within these


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", choices=PEERS)
    parser.add_argument(
        "sets",
        nargs="*",
        metavar="NAME=PRIOR",
        help="by default every file, with five predictors expected",
    )
    parser.add_argument(
        "--data", type=Path, help="a folder of data sets; by default one is simulated"
    )
    parser.add_argument(
        "--python", default=sys.executable, help="the interpreter that has the Python peers"
    )
    parser.add_argument("--peers", nargs="*", help="run only these")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument(
        "--seconds",
        type=float,
        nargs="+",
        default=[0.5, 2.0],
        help="lengths of the peers' runs, after set-up",
    )
    parser.add_argument(
        "--tol", type=float, nargs="+", default=[0.01, 0.003], help="fastoda's runs"
    )
    parser.add_argument(
        "--csv", type=Path, help="add the points to this file; the plot shows all that it holds"
    )
    parser.add_argument("--plot", type=Path)
    return parser.parse_intermixed_args()


def response(model, y):
    if model == "logistic":
        return 1.0 * (y > np.median(y)) if len(np.unique(y)) > 2 else y
    if model == "counts" and not np.array_equal(y, np.abs(np.rint(y))):
        mean = np.exp(1 + (y - y.mean()) / y.std())
        return 1.0 * np.random.default_rng(0).negative_binomial(5, 5 / (5 + mean))
    return y / y.std() if model == "quantile" else y


def data_sets(options):
    """Yield name, X, y, the prior's parameter and any reference PIPs."""
    quantile = options.model == "quantile"
    if options.data is None:
        X, y, _ = sparse_regression(200, 500, 8, correlation=0.5, df=3 if quantile else None)
        yield "simulated", X, response(options.model, y), 1.0 if quantile else 8 / 500, None
        return
    for item in options.sets or sorted(path.stem for path in options.data.glob("*.npz")):
        name, arrays, prior = stored_problem(options.data, item)
        X, y = arrays["X"], arrays["y"]
        reference = arrays.get("reference_pip") if options.model == "linear" and prior else None
        if options.model == "g-prior" and len(y) % 2 == 0 and "scaleBVS" in options.peers:
            X, y = X[:-1], y[:-1]  # its exponent is n/2 rounded down, which is right for an odd n
        default = max(1, X.shape[1] / 5 - 1) if quantile else min(0.5, 5 / X.shape[1])
        yield name, X, response(options.model, y), prior or default, reference


def fitter(model, X, y, prior):
    """Return a function of run arguments that fits the peers' posterior."""
    if model == "quantile":
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        return lambda **run: fastoda.fit_quantile(
            X, y, inclusion=fastoda.Beta(1, prior), standardize=False, **run
        )
    if model == "logistic":
        return lambda **run: fastoda.fit_logistic(X, y, inclusion=prior, **run)
    if model == "counts":  # millipede's prior is flat in log r
        shape = fastoda.Gamma(1e-6, 1e-6)
        return lambda **run: fastoda.fit_counts(X, y, shape=shape, inclusion=prior, **run)
    slab = {"g-prior": fastoda.GPrior(), "zellner-siow": fastoda.ZellnerSiow()}.get(
        model, fastoda.Normal(1.0)
    )
    return lambda **run: fastoda.fit_linear(X, y, inclusion=prior, slab=slab, **run)


def point(sampler, setting, seconds, pips, reference):
    error = np.square(pips - reference).sum(axis=1).mean()
    return {
        "sampler": sampler,
        "setting": setting,
        "seconds": np.mean(seconds),
        "error": error,
        "variance": np.var(pips, axis=0, ddof=1).sum(),
        "cost": error * np.mean(seconds),
    }


def own_point(fit, tol, seeds, reference):
    seconds, fits = [], []
    # A few PIPs hold most of the error, so it takes many seeds to know it well.
    while len(fits) < seeds or (len(fits) < MOST_OWN_SEEDS and sum(seconds) < OWN_SECONDS):
        started = time.perf_counter()
        fits.append(fit(tol=tol, seed=len(fits), threads=1))
        seconds.append(time.perf_counter() - started)
    own = point("fastoda", f"tol={tol}", seconds, np.array([each.pip for each in fits]), reference)
    return own | {
        "spread/mcse": np.sqrt(
            own["variance"] / (np.mean([each.pip_mcse @ each.pip_mcse for each in fits]) + 1e-300)
        )
    }


def compare(options, peers, X, y, prior, reference):
    fit = fitter(options.model, X, y, prior)
    with warnings.catch_warnings(action="ignore", category=fastoda.ConvergenceWarning):
        fit(draws=2, warmup=2)  # compilation is not timed
    if reference is None:
        reference = fit(tol=min(options.tol) / 4, seed=10**6).pip
    points = [own_point(fit, tol, options.seeds, reference) for tol in options.tol]
    for peer in peers:
        if peer == "millipede-subset" and X.shape[1] <= 1000:
            continue
        rate = iterations_for(max(options.seconds), peer, options.python, X, y, prior) / max(
            options.seconds
        )
        lengths = [max(30, int(rate * seconds)) for seconds in options.seconds]
        runs = [(length, seed + 1) for length in lengths for seed in range(options.seeds)]
        seconds, pips = (
            np.split(part, len(lengths))
            for part in run_peer(peer, options.python, X, y, prior, runs)
        )
        points += [
            point(peer, f"{length} iterations", *parts, reference)
            for length, *parts in zip(lengths, seconds, pips, strict=True)
        ]
    table = pd.DataFrame(points)
    own = table["sampler"] == "fastoda"
    table["best peer/cost"] = table.loc[~own, "cost"].min() / table.loc[own, "cost"]
    return table


def main():
    options = parse_arguments()
    wanted = PEERS[options.model] if options.peers is None else options.peers
    peers = options.peers = [peer for peer in wanted if installed(peer, options.python)]
    print("Peers:", ", ".join(peers) or "none installed")
    tables = [pd.read_csv(options.csv)] if options.csv and options.csv.exists() else []
    for name, *problem in data_sets(options):
        table = compare(options, peers, *problem)
        print(
            f"\n{name}\n{table.to_string(index=False, na_rep='', float_format='{:.3g}'.format)}",
            flush=True,
        )
        tables.append(table.assign(data=name))
        if options.csv:
            pd.concat(tables).to_csv(options.csv, index=False)
    if options.plot:
        draw(pd.concat(tables), options.plot)


if __name__ == "__main__":
    main()
