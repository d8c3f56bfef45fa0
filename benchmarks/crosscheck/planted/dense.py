"""Problems with 10 to 300 effects, each of which hides in the variance that the others leave.

case = DenseCase.named("dense/factors/normal/n400/p1200/k60/equal/7")
"""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from .backgrounds import SIMULATED, background
from .cases import fit_model, seed_of
from .judge import Posterior, verdict_of
from .models import MODELS

FAR_BELOW = 20.0  # in log odds; draws are short of their own mode by some, and weights are rough
BINARY = ("probit", "probit-terms", "logistic")


@dataclass(frozen=True)
class DenseCase:
    background: str
    model: str
    n: int
    p: int
    effects: int
    sizes: str
    number: int
    kind, prior = "dense", "beta"

    @property
    def name(self):
        shape = f"n{self.n}/p{self.p}/k{self.effects}"
        return f"dense/{self.background}/{self.model}/{shape}/{self.sizes}/{self.number}"

    @classmethod
    def named(cls, name):
        _, design, model, *shape, sizes, number = name.split("/")
        return cls(design, model, *(int(each[1:]) for each in shape), sizes, int(number))

    def build(self, data=None):
        rng, model = np.random.default_rng(seed_of(self.name)), MODELS[self.model]
        X = background(self.background, rng, self.n, self.p, data)
        distinct = np.sort(np.unique(X[:200], axis=1, return_index=True)[1])
        planted = rng.choice(distinct, self.effects, replace=False)
        sizes = 1.0 if self.sizes == "equal" else rng.uniform(0.5, 2, self.effects)
        eta = X[:, planted] @ (rng.uniform(0.4, 1) * sizes * rng.choice([-1, 1], self.effects))
        y = model.respond(eta * min(1, model.spread / eta.std()), X, rng)
        return SimpleNamespace(X=X, y=y, planted=planted)

    def fit(self, X, y, max_seconds=30, **overrides):
        return fit_model(self, X, y, max_seconds, **overrides)

    def judge(self, problem, fit):
        """Weigh the planted model against the median model and draws without their clutter."""
        posterior = Posterior(problem.X, problem.y, self.model, self.prior)
        drawn = fit.draws("included")[:, -1]
        rivals = [fit.pip > 0.5, *drawn, *drawn & (fit.pip > 0.1)]
        planted, best = posterior.weight(problem.planted.tolist()), -np.inf
        for rival in rivals:
            if planted - best > FAR_BELOW:
                best = max(best, posterior.weight(np.flatnonzero(rival).tolist()))
        missed = planted - best > FAR_BELOW
        held = lasso_holds(problem, self.model)
        return {
            "verdict": verdict_of(fit, missed),
            "margin": planted - best,
            "missed": missed,
            "lasso holds": held,
            "missed where it holds": missed and held,
            "found": np.mean(fit.pip[problem.planted] > 0.5),
        }


def lasso_holds(problem, model):
    """Say whether some penalty keeps every effect. Counts are regressed as logarithms."""
    X, y = problem.X, np.log(problem.y + 0.5) if model in ("poisson", "counts") else problem.y
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        path = lasso_path(X, y - y.mean(), eps=2e-3, alphas=20, tol=1e-3, precompute=False)[1]
    return bool((path[problem.planted] != 0).all(axis=0).any())


def dense_cases(first, count):
    """From rows that are plenty for the effects, to so few that no known method finds them."""
    for number in range(first, first + count):
        rng = np.random.default_rng(number)
        model = [*MODELS, "normal"][number % (len(MODELS) + 1)]
        effects = round(10 * 30 ** rng.random())
        least, most = (8, 16) if model in BINARY else (3.3, 10)
        n = int(np.clip(effects * least * (most / least) ** rng.random(), 80, 2400))
        p = int(np.clip(n * 0.5 * 10 ** rng.random(), 2 * effects + 100, 3000))
        design, sizes = rng.choice(list(SIMULATED)), rng.choice(["equal", "varied"])
        yield DenseCase(str(design), model, n, p, effects, str(sizes), number)
