"""The cases of hidden groups. A case's name is its whole recipe, seed included:

case = Case.named("chain/factors/normal/fixed/n300/p500/clear/7")
problem = case.build()  # X, y, group, ordinary, posterior; build(FOLDER) for a real design
fit = case.fit(problem.X, problem.y)
"""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np

from . import held_out, kinds
from .backgrounds import SIMULATED, background, real_designs
from .judge import CLEAR_MARGIN, EXPECTED_SIZE, judge
from .models import MODELS
from .planting import LEADS, plant

FAMILIES = {"tuning": kinds.KINDS, "held-out": held_out.KINDS, "all": kinds.KINDS + held_out.KINDS}
# Each kind's cases on simulated backgrounds, and those that real designs add.
SIMULATED_MODELS = ["normal"] * 16 + ["g-prior", "student-t"] * 5 + ["probit", "median"] * 3
SIMULATED_MODELS += ["terms"] * 4 + ["probit-terms"] * 2
REAL_MODELS = ["normal"] * 4 + ["g-prior", "student-t", "probit", "median"]
LINEAR_SHAPES = [150, 200, 300, 400, 600], [60, 200, 200, 500, 500, 1000, 1000, 2000, 2000, 5000]
# Probit and quantile fits cost more, and learn less from each row.
SHAPES = {"probit": ([400, 600], [60, 100, 200]), "median": ([200, 300, 400], [60, 100, 200])}
SHAPES["probit-terms"] = SHAPES["probit"]


_loaded = set()


def load_sampler(case):
    """Keep compiling, and reading the cache, out of a case's seconds."""
    if (case.model, case.prior) not in _loaded:
        _loaded.add((case.model, case.prior))
        X = np.random.default_rng(0).standard_normal((100, case.p))
        case.fit(X, 1.0 * (X[:, 0] > X[:, 1] + 1), draws=10, warmup=10)


def seed_of(text):
    return zlib.crc32(text.encode())


def fit_model(case, X, y, max_seconds, **overrides):
    """Make the default call, but for the case's slab and prior."""
    model, run = MODELS[case.model], {"seed": seed_of(case.name), "threads": 1, "progress": False}
    if case.prior == "fixed":
        run["inclusion"] = EXPECTED_SIZE / case.p
    with warnings.catch_warnings(action="ignore"):  # `converged` says what matters here
        return model.fit(X, y, max_seconds=max_seconds, **(model.arguments | run | overrides))


@dataclass(frozen=True)
class Case:
    kind: str
    background: str
    model: str
    prior: str
    n: int
    p: int
    strength: str
    number: int

    @property
    def name(self):
        setting = f"{self.kind}/{self.background}/{self.model}/{self.prior}"
        return f"{setting}/n{self.n}/p{self.p}/{self.strength}/{self.number}"

    @classmethod
    def named(cls, name):
        *setting, n, p, strength, number = name.split("/")
        return cls(*setting, int(n[1:]), int(p[1:]), strength, int(number))

    def build(self, data=None):
        rng = np.random.default_rng(seed_of(self.name))
        kind = {kind.__name__: kind for kind in FAMILIES["all"]}[self.kind]
        X = background(self.background, rng, self.n, self.p, data)
        return plant(kind, X, self.model, self.prior, self.strength, rng)

    def fit(self, X, y, max_seconds=30, **overrides):
        return fit_model(self, X, y, max_seconds, **overrides)

    def judge(self, problem, fit):
        verdict, margin = judge(problem.posterior, problem.group, problem.ordinary, fit)
        return {"verdict": verdict, "margin": margin, "missed": margin > CLEAR_MARGIN}


def _crossed(kind, models, limits, first):
    """One case for each model. `limits` has each background's largest n and p."""
    rng = np.random.default_rng([seed_of(kind), first])

    def dealt(levels):
        """Levels in near equal numbers, and in an order unrelated to the other factors'."""
        return rng.permutation(np.resize(rng.permutation(levels), len(models))).tolist()

    factors = map(dealt, [models, list(limits), ["fixed", "beta"], list(LEADS)])
    for number, (model, name, prior, strength) in enumerate(zip(*factors, strict=True), first):
        n, p = (int(rng.choice(sizes)) for sizes in SHAPES.get(model, LINEAR_SHAPES))
        n, p = map(min, (n, p), limits[name])
        yield Case(kind, name, model, prior, n, p, strength, number)


def cases(family="all", data=None):
    """Real designs add cases, and leave the simulated ones as they are."""
    simulated = dict.fromkeys(SIMULATED, (np.inf, np.inf))
    real = {name: X.shape for name, X in real_designs(data).items()}
    listed = []
    for kind in FAMILIES[family]:
        listed += _crossed(kind.__name__, SIMULATED_MODELS, simulated, 0)
        if real:
            listed += _crossed(kind.__name__, REAL_MODELS, real, len(SIMULATED_MODELS))
    return listed
