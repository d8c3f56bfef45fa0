"""Time a Python peer. It runs in the peer's environment, without fastoda.

Arguments: peer, folder, n, p, prior, then pairs of iterations and seed. The folder holds the
standardised X (by column) and y, centred if it is continuous, as float64. Each run adds its
seconds and PIPs to runs.bin.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np


def millipede(X, y, inclusion, iterations, seed, subset_size=None):
    import pandas as pd
    import torch
    from millipede import NormalLikelihoodVariableSelector

    torch.set_num_threads(1)
    # Reflect the constant vector onto the first row and drop it: that integrates the intercept out.
    data, mirror = np.column_stack([X, y]), np.full(len(y), len(y) ** -0.5)
    mirror[0] += 1
    table = pd.DataFrame((data - np.outer(mirror, mirror @ data / mirror[0]))[1:]).rename(
        columns=str
    )
    selector = NormalLikelihoodVariableSelector(
        table, table.columns[-1], S=float(inclusion * X.shape[1]), prior="isotropic", tau=1.0,
        include_intercept=False, precompute_XX=True, subset_size=subset_size,
    )  # fmt: skip
    selector.run(T=iterations, T_burnin=iterations // 10, verbosity=None, seed=seed)
    return selector.pip.to_numpy()


def millipede_counts(X, y, inclusion, iterations, seed, binary=False):
    import millipede
    import pandas as pd
    import torch

    torch.set_num_threads(1)
    table = pd.DataFrame(X).rename(columns=str).assign(y=y.astype(int))
    prior = {"S": float(inclusion * X.shape[1]), "tau": 1.0, "tau_intercept": 1e-6}
    if binary:
        selector = millipede.BernoulliLikelihoodVariableSelector(table, "y", **prior)
    else:  # an offset that fits the mean lets its chain start well
        table["offset"] = np.log(y.mean())
        selector = millipede.NegativeBinomialLikelihoodVariableSelector(
            table, "y", "offset", **prior
        )
    selector.run(T=iterations, T_burnin=iterations // 4, verbosity=None, seed=seed)
    return selector.pip.to_numpy()


def bayesboom(X, y, inclusion, iterations, seed):
    """Drive the C++ sampler directly, which is faster than `lm_spike` and its storage of draws."""
    from BayesBoom import boom
    from BayesBoom.spikeslab import RegressionSpikeSlabPrior

    X = np.column_stack([np.ones(len(y)), X])
    prior = RegressionSpikeSlabPrior(
        X, y, prior_df=1e-6, prior_information_weight=1.0, diagonal_shrinkage=1.0,
        prior_inclusion_probabilities=np.append(1.0, np.full(X.shape[1] - 1, inclusion)),
    )  # fmt: skip
    boom.GlobalRng.rng.seed(seed)
    model = boom.RegressionModel(boom.Matrix(X), boom.Vector(y), False)
    model.set_method(prior.create_sampler(model))
    model.coef.drop_all()
    model.coef.add(0)
    counts = np.zeros(X.shape[1])
    for iteration in range(-(iterations // 10), iterations):
        model.sample_posterior()
        if iteration >= 0:
            counts[model.coef.inc.included_positions] += 1
    return counts[1:] / iterations


PEERS = {
    "millipede": millipede,
    "millipede-subset": lambda X, *rest: millipede(X, *rest, subset_size=min(512, X.shape[1] // 2)),
    "millipede-logistic": lambda *given: millipede_counts(*given, binary=True),
    "millipede-counts": millipede_counts,
    "BayesBoom": bayesboom,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, folder, rows, predictors, prior, *runs = sys.argv[1:]
    X = np.fromfile(Path(folder, "X.bin")).reshape(int(predictors), int(rows)).T
    y = np.fromfile(Path(folder, "y.bin"))
    PEERS[name](X[:, :12], y, 0.5, 20, 1)  # imports are not timed
    with Path(folder, "runs.bin").open("wb") as out:
        for iterations, seed in np.array(runs, int).reshape(-1, 2).tolist():
            started = time.perf_counter()
            pip = PEERS[name](X, y, float(prior), iterations, seed)
            np.append(time.perf_counter() - started, pip).tofile(out)
