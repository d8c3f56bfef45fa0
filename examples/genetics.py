"""From PLINK files to credible sets and a Manhattan plot.

python examples/genetics.py figure.png [PREFIX]

With a PREFIX it fits the phenotype of that .fam file, with sex forced in. Without one it simulates
a small file set first, and a table of traits in another order.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fastoda


def simulate(prefix, samples=600, markers=3000):
    """Write genotypes with 1% of their calls missing, and return a table with three effects."""
    rng = np.random.default_rng(1)
    calls = sum(
        (fastoda.simulate.autoregressive(samples, markers, 0.98, seed=rng) > 0.5).astype(int)
        for _ in range(2)
    )
    codes = np.where(rng.random(calls.shape) < 0.01, 1, np.array([3, 2, 0])[calls])
    octets = codes.T.reshape(markers, -1, 4) @ [1, 4, 16, 64]
    Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + octets.astype(np.uint8).tobytes())
    lines = (f"{1 + j // 750} rs{j} 0 {1000 * (j % 750 + 1)} A G\n" for j in range(markers))
    Path(f"{prefix}.bim").write_text("".join(lines))
    Path(f"{prefix}.fam").write_text(
        "".join(f"0 id{i} 0 0 {1 + i % 2} -9\n" for i in range(samples))
    )
    height = calls[:, [400, 1700, 2500]] @ [0.6, -0.5, 0.45] + np.arange(samples) % 2
    table = {"IID": [f"id{i}" for i in range(samples)], "height": height + rng.normal(size=samples)}
    return pd.DataFrame(table).sample(frac=1, random_state=1)


def analyse(genotypes, trait):
    X = genotypes.with_covariates(genotypes.samples["sex"])
    fit = fastoda.fit_linear(X, trait, missing="mean", slab=fastoda.Normal(10), seed=1)
    print(fit)
    for group in fit.credible_sets(0.95):
        print(f"\nProbability {group.probability:.3f}", group.markers.head(), sep="\n")
    fastoda.plot.pips(fit).figure.savefig(
        sys.argv[1] if len(sys.argv) > 1 else "genetics.png", dpi=80
    )


if len(sys.argv) > 2:
    genotypes = fastoda.read_plink(sys.argv[2])
    analyse(genotypes, genotypes.samples["phenotype"])
else:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        traits = simulate(Path(folder, "study"))
        analyse(fastoda.read_plink(Path(folder, "study")), traits)
