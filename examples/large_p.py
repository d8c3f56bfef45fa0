"""Power and PIP calibration with 300 observations and up to 10,000 correlated predictors.

python examples/large_p.py [FIGURE] [REPLICATES]

Finished trials are kept beside the figure, so the study can be stopped and run again, or given
more replicates.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fastoda
from fastoda import simulate

GRID = {"p": [1000, 10_000], "snr": [0.1, 0.25, 0.5, 1.0, 2.0]}


def trial(rng, p, snr):
    X = simulate.autoregressive(300, p, correlation=0.7, seed=rng)
    data = simulate.sparse_response(X, effects=5, snr=snr, seed=rng)
    return simulate.score(fastoda.fit_linear(data.X, data.y, tol=0.02, seed=rng), data)


def draw(table):
    figure, (power, calibration) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    calibration.plot([0, 1], [0, 1], "k:", linewidth=0.8)
    for p, rows in table.groupby("p"):
        found = rows.groupby("snr")["power"].agg(["mean", "sem"])
        power.errorbar(found.index, found["mean"], 2 * found["sem"], fmt="o-", label=f"p = {p:,}")
        bins = simulate.calibration(rows["pip_bins"])
        calibration.errorbar(bins["mean_pip"], bins["share_true"], 2 * bins["se"], fmt="o")
    power.set(xscale="log", xlabel="signal-to-noise ratio", ylabel="power at PIP > 0.5")
    power.set_xticks(GRID["snr"], GRID["snr"])
    power.minorticks_off()
    power.legend(frameon=False)
    calibration.set(xlabel="mean PIP", ylabel="share with a true effect", ylim=(-0.03, 1.03))
    return figure


if __name__ == "__main__":
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "large_p.png")
    replicates = int(sys.argv[2]) if len(sys.argv) > 2 else 50
    table = fastoda.run_study(
        trial, GRID, replicates=replicates, seed=1, n_jobs=-1, store=path.with_suffix(".jsonl")
    )
    print(table.groupby(["p", "snr"])[["power", "fdp", "coverage"]].mean().round(2))
    draw(table).savefig(path, dpi=90)
