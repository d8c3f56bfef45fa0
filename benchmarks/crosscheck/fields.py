"""Generate field problems, and judge each against a twin that has the same posterior.

python -m benchmarks.crosscheck.fields [--first SEED] [--count PROBLEMS]
"""

import argparse
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import fastoda

MOST_GAP = 0.15  # between the twins' means, or their SDs, in posterior SDs
LEAST_PIP_GAP, PIP_ERRORS = 0.03, 5
TRAINING = 30  # periods
CHOICES = {
    "inclusion": [0.5, 0.2, 0.9],
    "slab": [None, None, fastoda.Normal(2.0)],
    "intercept": [None, True, False],
    "noise_variance": [None, 0.1],
    "station_offsets": [False, False, True],
    "method": ["auto", "oda", "collapsed"],
}


@dataclass(frozen=True)
class Problem:
    kind: str  # of basis: plain, trained or local
    places: np.ndarray
    training: np.ndarray
    pairs: list
    arguments: dict
    as_table: bool
    proxies: np.ndarray | None = None  # each site's a and b, and its noise in the training years

    def fit(self, seed):
        basis = self.training[:4].T
        if self.kind != "plain":
            local = self.places if self.kind == "local" else False
            basis = fastoda.Basis.from_training(self.training, 4, local=local)
        Y = self.pairs
        if self.as_table:
            Y = pd.concat(
                pd.DataFrame({"period": period, "site": H.argmax(axis=1), "value": y})
                for period, (H, y) in enumerate(self.pairs)
            )
        with warnings.catch_warnings(action="ignore"):
            Y = Y if self.proxies is None else self.calibrated(Y)
            return fastoda.fit_field(basis, Y, **self.arguments, seed=seed, threads=1)

    def calibrated(self, table):
        a, b, *noise = self.proxies
        training = pd.DataFrame(self.training, 1900 + np.arange(TRAINING))
        shared = (training + np.array(noise)).stack().rename_axis(["period", "site"])
        rows = pd.concat([table, shared.reset_index(name="value")])
        period, site, value = (rows[name].to_numpy() for name in ("period", "site", "value"))
        records = pd.DataFrame({"name": site, "time": period, "value": a[site] + b[site] * value})
        records[["latitude", "longitude"]] = self.places[site]
        proxies = fastoda.calibrate_proxies(records, training, local=self.places)
        return proxies.select(range(len(self.pairs)))


def draw_problem(rng):
    places = np.column_stack([rng.uniform(-40, 70, 40), rng.uniform(-60, 60, 40)])
    distances = np.hypot(*(places[:, None] - places).T) / rng.choice([15, 40])
    root = np.linalg.cholesky((1 + distances) * np.exp(-distances) + 0.01 * np.eye(40))
    fields = rng.normal(size=(TRAINING + rng.choice([2, 6, 12]), 40)) @ root.T
    fields[TRAINING:] += rng.choice([0, 0.7]) * root @ rng.normal(size=40)
    kind = rng.choice(["plain", "trained", "local", "local"])
    arguments = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    if kind != "local":
        arguments |= {"noise_variance": None, "station_offsets": False}
    if arguments["station_offsets"]:
        arguments["intercept"] = None
    as_table, network, pairs = arguments["station_offsets"] or rng.random() < 0.2, 14, []
    for field in fields[TRAINING:]:
        H = np.eye(40)[rng.permutation(network)[: rng.integers(6, network + 1)]]
        if not as_table:  # an average, a sum and a difference
            H = np.vstack([H, rng.dirichlet(np.full(40, 0.1)), H[0] + H[1], H[2] - H[3]])
        pairs.append((H, H @ field + 0.3 * rng.normal(size=len(H))))
    proxies = None
    if kind == "local" and as_table and rng.random() < 0.4:
        proxies = np.vstack([np.zeros(40), np.ones(40), 0.6 * rng.normal(size=(TRAINING, 40))])
        arguments["station_offsets"] = False
    return Problem(str(kind), places, fields[:TRAINING], pairs, arguments, as_table, proxies)


# A twin is a problem, and the a and b for which its field is a + b × the first's; or None.


def scale_observations(problem, rng):
    noise, arguments = problem.arguments["noise_variance"], problem.arguments
    if problem.as_table or (problem.kind == "plain" and arguments["slab"]):
        return None
    factors = [rng.choice([-1, 1e-3, 10, 1e4], len(y)) for _, y in problem.pairs]
    if noise is not None:  # which is one variance, in the units of y
        factors = [np.full(len(each), factors[0][0]) for each in factors]
        arguments = arguments | {"noise_variance": noise * factors[0][0] ** 2}
    pairs = [(f[:, None] * H, f * y) for f, (H, y) in zip(factors, problem.pairs, strict=True)]
    return replace(problem, pairs=pairs, arguments=arguments), 0, 1


def shift_periods(problem, rng):
    if not problem.arguments["intercept"] or problem.proxies is not None:
        return None
    shifts = rng.choice([-3, 27, 273]) + rng.normal(size=(len(problem.pairs), 1))
    pairs = [(H, y + H.sum(axis=1) * a) for a, (H, y) in zip(shifts, problem.pairs, strict=True)]
    return replace(problem, pairs=pairs), shifts, 1


def shift_stations(problem, rng):
    if not problem.arguments["station_offsets"]:
        return None
    baselines = rng.choice([1, 1000]) * rng.normal(size=40)
    return replace(problem, pairs=[(H, y + H @ baselines) for H, y in problem.pairs]), 0, 1


def change_units(problem, rng):
    if problem.kind == "plain" or problem.arguments["slab"] or problem.proxies is not None:
        return None
    a, b, noise = (
        rng.choice([32, -273]),
        rng.choice([1.8, 1e-3]),
        problem.arguments["noise_variance"],
    )
    pairs = [(H, a * H.sum(axis=1) + b * y) for H, y in problem.pairs]
    arguments = problem.arguments | {"noise_variance": noise and noise * b**2}
    return (
        replace(problem, training=a + b * problem.training, pairs=pairs, arguments=arguments),
        a,
        b,
    )


def write_as_pairs(problem, rng):
    if not problem.as_table or problem.arguments["station_offsets"] or problem.proxies is not None:
        return None
    return replace(problem, as_table=False), 0, 1


def rescale_proxies(problem, rng):
    if problem.proxies is None:
        return None
    slopes = rng.choice([-1, 1e-3, 10, -1e4], 40)
    units = [100 * slopes * rng.normal(size=40), slopes]
    return replace(problem, proxies=np.vstack([units, problem.proxies[2:]])), 0, 1


TWINS = (
    scale_observations,
    shift_periods,
    shift_stations,
    change_units,
    write_as_pairs,
    rescale_proxies,
)


def judge(seed):
    """Yield the name of each twin that the problem has, and "right", "flagged" or "wrong"."""
    rng = np.random.default_rng(seed)
    problem = draw_problem(rng)
    fit = problem.fit(seed)
    for make in TWINS:
        if twin := make(problem, rng):
            other, (a, b) = twin[0].fit(seed + 1), twin[1:]
            mean, sd = (np.asarray(other.mean) - a) / b, np.asarray(other.sd) / b
            gaps = np.abs([mean - np.asarray(fit.mean), sd - np.asarray(fit.sd)]) / sd
            errors = PIP_ERRORS * np.hypot(np.asarray(fit.pip_mcse), np.asarray(other.pip_mcse))
            pips = np.abs(np.asarray(fit.pip) - np.asarray(other.pip)) <= errors.clip(LEAST_PIP_GAP)
            verdict = "right" if (gaps < MOST_GAP).all() and pips.all() else "wrong"
            yield make.__name__, verdict if fit.converged and other.converged else "flagged"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    options, totals = parser.parse_args(arguments), Counter()
    for seed in range(options.first, options.first + options.count):
        for twin, verdict in judge(seed):
            totals[twin, verdict] += 1
            if verdict == "wrong":
                print(f"Seed {seed} is quietly wrong under {twin}.", flush=True)
    for (twin, verdict), count in sorted(totals.items()):
        print(f"{twin}: {count} {verdict}")
    return int(any(verdict == "wrong" for _, verdict in totals))


if __name__ == "__main__":
    threadpool_limits(1)
    sys.exit(main())
