"""Time and peak memory from PLINK files to credible sets, with five planted effects.

python -m benchmarks.genetics.whole_genome PREFIX [--simulate 20000 500000]
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

import fastoda


def simulate(prefix, samples, markers):
    """Write blocks of ten markers, each a copy of the last but for a tenth of its bytes."""
    rng, stride = np.random.default_rng(1), -(-samples // 4)
    calls = rng.choice(4, (2**22, 4), p=[0.09, 0.01, 0.42, 0.48]).astype(np.uint8)
    pool = (calls << np.arange(0, 8, 2, dtype=np.uint8)).sum(axis=1, dtype=np.uint8)
    changes, last = rng.random(len(pool)) < 0.1, pool[:stride]
    with open(f"{prefix}.bed", "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for marker, (one, two) in enumerate(rng.integers(len(pool) - stride, size=(markers, 2))):
            fresh = pool[one : one + stride]
            last = np.where(changes[two : two + stride] | (marker % 10 == 0), fresh, last)
            last[-1] &= 255 >> 2 * (-samples % 4)
            file.write(last.tobytes())
    lines = (
        f"{1 + 22 * each // markers} rs{each} 0 {1000 * each} A G\n" for each in range(markers)
    )
    Path(f"{prefix}.bim").write_text("".join(lines))
    Path(f"{prefix}.fam").write_text("".join(f"0 s{each} 0 0 0 -9\n" for each in range(samples)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix")
    parser.add_argument("--simulate", type=int, nargs=2, metavar=("SAMPLES", "MARKERS"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.simulate:
        simulate(arguments.prefix, *arguments.simulate)
    started, rng = time.perf_counter(), np.random.default_rng(arguments.seed)
    G = fastoda.read_plink(arguments.prefix)
    planted = G[:, rng.choice(G.shape[1], 5, replace=False)]
    effects = np.nan_to_num((planted - np.nanmean(planted, axis=0)) / np.nanstd(planted, axis=0))
    y = effects.sum(axis=1) * 10 / len(G) ** 0.5 + rng.normal(size=len(G))
    fit = fastoda.fit_linear(G, y, missing="mean", seed=1, threads=arguments.threads)
    sets = fit.credible_sets()
    found = sum(any(name in each for each in sets) for name in planted.markers.index)
    print(
        f"{G}: converged {fit.converged}, {found} of 5 effects in {len(sets)} sets, "
        f"{time.perf_counter() - started:.1f} s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB"
    )
