"""Ordered levels: how to simulate them, and their likelihood for the oracle."""

import numpy as np
from scipy import special

from .evidence import AnyLikelihood


def grades(rng, eta, arguments):
    """Cut a latent y into two to five levels, of which some may have a single row."""
    count = rng.choice([2, 3, 3, 4, 4, 5])
    sizes = 1 + rng.multinomial(len(eta) - count, rng.dirichlet(np.full(count, 2.0)))
    ranks = (eta + rng.logistic(size=len(eta))).argsort().argsort()
    return np.repeat(np.sort(rng.choice(9, count, replace=False)), sizes)[ranks]


def ordered_logit(eta, codes, gaps):
    """The first cutpoint is at zero, as η has an intercept."""
    ends = np.full((len(gaps), 1), np.inf)
    cuts = np.hstack([-ends, np.zeros_like(ends), gaps.cumsum(1), ends])
    # expit(a) − expit(b) = expit(a) expit(−b) (1 − exp(b − a)), which nothing cancels in.
    widths = np.log(-np.expm1(-np.hstack([ends, gaps, ends])))
    below, above = cuts[:, codes + 1] - eta, eta - cuts[:, codes]
    return special.log_expit(below) + special.log_expit(above) + widths[:, codes]


class OrderedLevels(AnyLikelihood):
    """Its parameters are the logarithms of the gaps between cutpoints."""

    def read_rows(self, *given):
        super().read_rows(*given)
        self.codes = np.unique(self.y, return_inverse=True)[1]
        self.extra = self.cutpoint_gaps = self.codes.max() - 1
        self.cost += len(self.y)

    def by_row(self, eta, logs):
        return self.log_likelihood(eta + self.offset, self.codes, np.exp(logs))

    def log_posterior(self, eta, logs):
        return self.by_row(eta, logs) @ self.repeats + logs.sum(1)
