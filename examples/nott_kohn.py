"""Rerun the Nott–Kohn study of Ghosh and Clyde (2011), and compare the coefficient errors.

python examples/nott_kohn.py [DATA SETS]

Every predictor has prior probability ½, and the slabs apply to standardised columns. The error is
that of the 15 model-averaged coefficients, in the units of the data, without the intercept.
"""

import sys

import fastoda
from fastoda import simulate

SLABS = {"normal": fastoda.Normal(1.0), "Cauchy": fastoda.StudentT(1), "g = n": fastoda.GPrior()}
PUBLISHED = {"normal": 2.08, "Cauchy": 2.09, "g = n": 2.40}  # over their own 100 data sets


def trial(rng):
    # One trial fits all the slabs, so that they are compared on the same data.
    data = simulate.nott_kohn(seed=rng)
    fits = {
        name: fastoda.fit_linear(data.X, data.y, inclusion=0.5, slab=slab, seed=rng)
        for name, slab in SLABS.items()
    }
    return {name: simulate.score(fit, data)["coef_sse"] for name, fit in fits.items()}


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    table = fastoda.run_study(trial, replicates=count, seed=1, n_jobs=-1)
    print(f"Mean sum of squared coefficient errors over {count} data sets")
    print("slab    fastoda  standard error  Ghosh and Clyde  difference")
    for name, published in PUBLISHED.items():
        mean, error = table[name].mean(), table[name].sem()
        print(f"{name:6}  {mean:7.2f}  {error:14.2f}  {published:15.2f}  {mean - published:+10.2f}")
