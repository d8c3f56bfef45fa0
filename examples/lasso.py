"""fastoda beside the cross-validated lasso, over n, p, correlation and signal.

python examples/lasso.py [FIGURE] [REPLICATES]
"""

import sys

import matplotlib.pyplot as plt
from sklearn.linear_model import LassoCV

import fastoda
from fastoda import simulate

GRID = {"n": [100, 200], "p": [50, 500], "correlation": [0.2, 0.7], "snr": [0.5, 1.0, 4.0]}
MEASURES = ["power", "fdp", "test_error"]


def trial(rng, n, p, correlation, snr):
    X = simulate.autoregressive(n + 1000, p, correlation, seed=rng)
    data = simulate.sparse_response(X, effects=5, snr=snr, test=1000, seed=rng)
    fits = {
        "fastoda": fastoda.fit_linear(data.X, data.y, seed=rng),
        "lasso": LassoCV(eps=0.01, max_iter=10_000).fit(data.X, data.y),
    }
    return [{"method": name, **simulate.score(fit, data)} for name, fit in fits.items()]


if __name__ == "__main__":
    replicates = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    table = fastoda.run_study(trial, GRID, replicates=replicates, seed=1, n_jobs=-1)

    gaps = fastoda.summarize_study(table, [*GRID, "method"], against={"method": "lasso"})
    shown = [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
    print("fastoda less the lasso, on the same data")
    print(gaps[[*shown, "replicates", "failures", "unconverged"]].round(3).to_string())

    figure, axes = plt.subplots(3, 4, figsize=(12, 8), sharey="row", layout="constrained")
    for column, ((n, p), rows) in zip(axes.T, table.groupby(["n", "p"]), strict=True):
        for ax, measure in zip(column, MEASURES, strict=True):
            fastoda.plot.study(rows, "snr", measure, by=["method", "correlation"], ax=ax)
            ax.get_legend().set_visible(ax is axes[0, 0])
        column[0].set_title(f"n = {n}, p = {p}", loc="left")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "lasso.png", dpi=80)
