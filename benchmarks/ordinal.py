"""Time ordinal fits against logistic fits of the same X, with all defaults on one thread.

python -m benchmarks.ordinal [data.npz ...], where each file has an X and an ordered y.
"""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fastoda

DESIGNS = {"tall": (20_000, 50), "square": (1_000, 200), "wide": (200, 5_000)}
LEVELS = (3, 5, 20, 50)
EFFECTS = (1.0, -0.8, 0.6, -0.4, 0.2)
SEEDS = 5


def seconds(fit: Callable[..., Any], X: Any, y: Any) -> float:
    """Return the median CPU time of fits that converge."""
    times = []
    for seed in range(SEEDS):
        start = time.process_time()
        assert fit(X, y, seed=seed, threads=1, progress=False).converged
        times.append(time.process_time() - start)
    return float(np.median(times))


def problems() -> Iterator[tuple[str, Any, Any, list[Any]]]:
    """Yield each name and X, with a binary y and ordered ones that cut up one latent variable."""
    for path in map(Path, sys.argv[1:]):
        data = np.load(path)
        yield path.stem, data["X"], data["y"] > np.median(data["y"]), [data["y"]]
    for name, (rows, columns) in DESIGNS.items():
        X = fastoda.simulate.autoregressive(rows, columns, 0.5, seed=1)
        latent = np.random.default_rng(1).logistic(size=rows)
        latent += X[:, :: columns // len(EFFECTS)] @ EFFECTS
        ranks = latent.argsort().argsort()
        yield name, X, ranks >= rows // 2, [ranks * count // rows for count in LEVELS]


def main() -> None:
    """Print a row for each problem and number of levels."""
    for name, X, binary, graded in problems():
        logistic = seconds(fastoda.fit_logistic, X, binary)
        for y in graded:
            ordinal = seconds(fastoda.fit_ordinal, X, y)
            print(
                f"{name} {X.shape}, {len(np.unique(y))} levels: {ordinal:.3f} s, against "
                f"{logistic:.3f} s: {ordinal / logistic:.1f} times",
                flush=True,
            )


if __name__ == "__main__":
    main()
