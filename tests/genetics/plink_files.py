"""Small PLINK file sets, written by an independent library."""

import numpy as np
from bed_reader import to_bed

import fastoda
from tests.problems import genotypes


def write(folder, calls, name="set", **properties):
    rows, count = calls.shape
    given = {
        "iid": [f"s{row}" for row in range(rows)],
        "sid": [f"rs{column}" for column in range(count)],
        "chromosome": [str(1 + 2 * column // count) for column in range(count)],
        "bp_position": 1000 + 10 * np.arange(count),
        "allele_1": ["A"] * count,
        "allele_2": ["G"] * count,
    }
    to_bed(folder / f"{name}.bed", np.array(calls, float, order="C"), given | properties)
    return folder / name


def with_gaps(rows=151, count=400, share=0.04):
    calls, y = genotypes(rows, 400)
    gaps = np.random.default_rng(1).random(calls.shape) < share
    return np.where(gaps, np.nan, calls)[:, :count], y


def opened(folder, rows=151, count=400, share=0.04):
    calls, y = with_gaps(rows, count, share)
    return fastoda.read_plink(write(folder, calls)), calls, y


def mean_filled(X, like=None, weights=None):
    like = X if like is None else like
    means = np.ma.average(np.ma.masked_invalid(like), axis=0, weights=weights).filled(0)
    return np.where(np.isnan(X), means, X)


def genetic_cases(folder):
    """Return by name a fit function and its data, for a file set and for summary statistics."""
    G, calls, y = opened(folder, count=40, share=0)
    r, ages = np.corrcoef(calls.T, y), np.arange(len(y)) % 7
    z, ld = r[-1, :-1] * np.sqrt((len(y) - 2) / (1 - r[-1, :-1] ** 2)), r[:-1, :-1]
    return {
        "plink": (fastoda.fit_linear, (G.with_covariates(ages), y)),
        "gwas": (fastoda.fit_gwas, (z, ld, len(y))),
    }
