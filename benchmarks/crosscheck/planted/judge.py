"""Decide whether a run missed the planted explanation, with none of the library's code."""

from collections import Counter

import numpy as np
from scipy.special import betaln

from .models import MODELS

VERDICTS = ["right", "flagged", "quietly wrong"]
EXPECTED_SIZE = 5
# In log odds: above the approximations' error, and well below the lead of any planted group.
CLEAR_MARGIN = 6.0


class Posterior:
    """Log weights of models, which are sets of positions. `prior` is "fixed" or "beta"."""

    def __init__(self, X, y, model, prior):
        self.X, self.y, self.model, self.prior = X, np.asarray(y, float), model, prior
        self._means, self._scales = X.mean(axis=0), X.std(axis=0)
        self._products, self._weights, self._marginal = {}, {}, MODELS[model].marginal(X)

    def respond(self, y):
        """Change the response, keeping what is known of the design."""
        self.y, self._weights = np.asarray(y, float), {}

    def weight(self, members):
        members = frozenset(members)
        if members not in self._weights:
            marginal = self._marginal(self._columns(sorted(members)), self.y)
            self._weights[members] = marginal + self._log_prior(len(members))
        return self._weights[members]

    def climb(self, start, addable=None):
        """Add, drop and swap greedily. `addable(members)` masks the columns that may enter."""
        members = frozenset(map(int, start))
        scores = (self.y - self.y.mean()) @ self.X / self._scales
        while True:
            allowed = np.ones(len(scores), bool) if addable is None else addable(members).copy()
            allowed[list(members)] = False
            best = max(self._moves(members, allowed, scores), key=self.weight, default=members)
            if not self.weight(best) > self.weight(members) + 1e-6:
                return members
            members = best

    def _columns(self, positions):
        return (self.X[:, positions] - self._means[positions]) / self._scales[positions]

    def _log_prior(self, k):
        p = self.X.shape[1]
        if self.prior == "fixed":
            return k * np.log(EXPECTED_SIZE / (p - EXPECTED_SIZE))
        return betaln(1 + k, max(1, p / EXPECTED_SIZE - 1) + p - k)

    def _moves(self, members, allowed, scores):
        """The two best moves of each sort by ridge regression, as weighing all costs too much."""
        inside, (n, p) = sorted(members), self.X.shape
        for j in members - self._products.keys():
            self._products[j] = self._columns(j) @ self.X / self._scales
        products = np.reshape([self._products[j] for j in inside], (-1, p))
        ridge = 1.0 if self.model in ("normal", "terms", "probit", "probit-terms") else 0.01
        inverse = np.linalg.inv(products[:, inside] + ridge * np.eye(len(inside)))
        beta, loadings, pivots = inverse @ scores[inside], inverse @ products, np.diag(inverse)
        outside = np.flatnonzero(allowed)
        left = (scores - beta @ products)[outside]
        variance = (n + ridge - np.sum(products * loadings, axis=0))[outside]
        losses, loadings = beta**2 / pivots, loadings[:, outside]
        for j in np.argsort(-(left**2) / variance)[:2]:
            yield members | {int(outside[j])}
        for i in np.argsort(losses)[:2]:
            yield members - {inside[i]}
        if len(outside):
            freed = loadings / pivots[:, None]
            gains = (left + freed * beta[:, None]) ** 2 / (variance + freed * loadings)
            for i in np.argsort(losses - gains.max(axis=1))[:2]:
                yield (members - {inside[i]}) | {int(outside[gains[i].argmax()])}


def shortlist(included, reference, each=20):
    """The most frequent drawn models, those nearest the reference, and an even spread."""
    rows = np.asarray(included, bool).reshape(-1, included.shape[-1])
    counts = Counter(frozenset(np.flatnonzero(row).tolist()) for row in rows)
    frequent = [members for members, _ in counts.most_common()]
    nearest = sorted(frequent, key=lambda m: (len(reference - m), len(m)))
    spread = list(counts)[:: len(counts) // each + 1]
    return list(dict.fromkeys(frequent[:each] + nearest[:each] + spread))


def margin(posterior, group, ordinary, included):
    """The log odds of the polished planted model against the best polished draw."""
    planted = frozenset(map(int, [*group, *ordinary]))
    reference = posterior.climb(planted)
    # Draws may shed anything, but gain no member of the group, nor what replaced one. So polishing
    # removes the clutter of a diffuse posterior, and cannot find the group on the run's behalf.
    harmless = np.zeros(included.shape[-1], bool)
    harmless[list(reference - set(group) if reference >= set(group) else ordinary)] = True
    drawn = shortlist(included, reference)
    starts = sorted(drawn, key=posterior.weight)[-3:]
    starts.append(min(drawn, key=lambda m: (len(reference - m), len(m))))
    best = max(posterior.weight(posterior.climb(start, lambda _: harmless)) for start in starts)
    return posterior.weight(reference) - best


def judge(posterior, group, ordinary, fit):
    """Return the verdict on a fit, and the margin by which it fell short of the reference."""
    shortfall = margin(posterior, group, ordinary, fit.draws("included"))
    return verdict_of(fit, shortfall > CLEAR_MARGIN), shortfall


def verdict_of(fit, missed):
    return "flagged" if not fit.converged else "quietly wrong" if missed else "right"
