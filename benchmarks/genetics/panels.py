"""Credible sets when the LD is from a panel of real people, beside susieR 0.16 or later.

python -m benchmarks.genetics.panels GENOTYPES... [--windows 40]

Each is an .npz file with an X of at least 300 people and 501 markers in order. A study is an
endless population of mosaics: of the panel's own people, or of at least 150 others.
"""

import argparse

import numpy as np

import fastoda
from fastoda.mapping.locus_fit import default_priors

from .fine_mapping import report, run_susie, timed

MARKERS, TRAITS, STUDY = 500, 6, 100_000


def draw_window(X, others, rng):
    """Return a panel's size and LD, and the LD of a study that differs from it."""
    start = rng.integers(X.shape[1] - MARKERS)
    X = X[rng.permutation(len(X)), start : start + MARKERS]
    if others and len(X) >= 450:
        panel, founders = np.split(X, [500 if len(X) >= 1000 else 300])
        switch = rng.choice([0, 1 / 200])  # the chance of another founder at each marker
    else:
        panel = founders = X[: rng.choice([300, 400, 500])]
        switch = rng.choice([1 / 50, 1 / 200, 1 / 1000])
    common = (panel.var(axis=0) > 0.02) & (founders.var(axis=0) > 0.02)
    apart = np.abs(np.subtract.outer(*[np.arange(common.sum())] * 2))
    study = np.corrcoef(founders[:, common].T) * (1 - switch) ** apart
    return len(panel), np.corrcoef(panel[:, common].T), study


def draw_traits(ld, rng):
    """Yield Wald statistics with one to three effects, of z from 5 to 60, and those markers."""
    values, vectors = np.linalg.eigh(ld)
    for _ in range(TRAITS):
        effects = rng.choice(len(ld), rng.choice([1, 2, 2, 3]), replace=False)
        sizes = 5 * 12 ** rng.random(len(effects)) * rng.choice([-1, 1], len(effects))
        z = ld[:, effects] @ sizes + vectors @ (values.clip(0) ** 0.5 * rng.normal(size=len(ld)))
        yield z * np.sqrt((STUDY - 2) / (STUDY - 1 - z**2)), effects


def sets_of(z, ld, size, learned):
    priors = default_priors(z, np.array(STUDY)) if learned else {}
    return fastoda.fit_gwas(z, ld, STUDY, size, **priors, seed=1, threads=1).credible_sets()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genotypes", nargs="+")
    parser.add_argument("--windows", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    pools = [np.load(path)["X"].astype(float) for path in arguments.genotypes]
    rng, loci, truths, records = np.random.default_rng(arguments.seed), [], [], []
    for window in range(arguments.windows):
        size, ld, study = draw_window(pools[window % len(pools)], window // len(pools) % 2, rng)
        scores, effects = zip(*draw_traits(study, rng), strict=True)
        loci += [(z, ld, size) for z in scores]
        truths += effects
        records.append(([len(ld), STUDY, TRAITS, size], ld, scores))
    timed(sets_of, *loci[0], True)
    report("as fine_map fits", [timed(sets_of, *each, True) for each in loci], truths)
    report("fit_gwas", [timed(sets_of, *each, False) for each in loci], truths)
    report("without panel_size", [timed(sets_of, *each[:2], None, False) for each in loci], truths)
    report("susieR", run_susie("panel", records), truths)
