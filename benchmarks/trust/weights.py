"""Log marginal likelihoods, up to a constant, written without the library's code.

Each takes a model's standardised columns and the response, and assumes a flat intercept and the
library's default hyperparameters.
"""

import numpy as np
from scipy.special import digamma, gammaln, log_ndtr

STUDENT_DF = 4


def _half_log_det(matrix):
    return np.linalg.slogdet(matrix)[1] / 2


def _ridge(Z, y, precision):
    """The exact weight given each slab precision, and the posterior mean of each β²/σ²."""
    y = y - y.mean()
    inner = Z.T @ Z + np.diag(precision)
    inverse = np.linalg.inv(inner)
    beta = inverse @ (Z.T @ y)
    squares, m = np.sum((y - Z @ beta) ** 2) + precision @ beta**2, len(y) - 1
    weight = np.log(precision).sum() / 2 - _half_log_det(inner) - m / 2 * np.log(squares)
    return weight, beta**2 * m / squares + np.diag(inverse)


def normal(Z, y):
    """Exact."""
    return _ridge(Z, y, np.ones(Z.shape[1]))[0]


def g_prior(Z, y):
    """Exact, with g = n."""
    (n, k), y = Z.shape, y - y.mean()
    if k >= n:
        return -np.inf
    basis, triangle = np.linalg.qr(Z)
    if np.any(np.diag(triangle) ** 2 < 1e-10 * n):
        return -np.inf
    unexplained = np.sum((y - basis @ (basis.T @ y)) ** 2) / (y @ y)
    return (n - 1 - k) / 2 * np.log1p(n) - (n - 1) / 2 * np.log1p(n * unexplained)


def student_t(Z, y):
    """A variational bound over the slab's precisions, with β and σ² integrated exactly."""
    prior, shape = STUDENT_DF / 2, (STUDENT_DF + 1) / 2
    # From a wide slab, because large opposed effects can have a second, shrunken optimum.
    rate, best = np.full(Z.shape[1], 20 * shape), -np.inf
    for _ in range(50):
        weight, squared = _ridge(Z, y, shape / rate)
        divergence = (
            (shape - prior) * digamma(shape)
            - gammaln(shape)
            + gammaln(prior)
            + prior * np.log(rate / prior)
            + shape * (prior / rate - 1)
        )
        bound = weight + np.sum((digamma(shape) - np.log(shape)) / 2 - divergence)
        if bound < best + 0.01:
            break
        rate, best = prior + squared / 2, bound
    return bound


def probit(Z, y):
    """Laplace's approximation at the posterior mode."""
    signed = np.c_[np.ones(len(y)), Z] * (2.0 * y - 1)[:, None]
    precision = np.r_[0.0, np.ones(Z.shape[1])]
    beta = np.zeros(len(precision))
    for _ in range(50):
        score = signed @ beta
        log_p = log_ndtr(score)
        hazard = np.exp(-(score**2) / 2 - log_p) / np.sqrt(2 * np.pi)
        curvature = (signed.T * hazard * (hazard + score)) @ signed + np.diag(precision)
        gradient = signed.T @ hazard - precision * beta
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient < 1e-4:
            break
        beta += step
    return log_p.sum() - precision @ beta**2 / 2 - _half_log_det(curvature)


def median(Z, y):
    """Laplace's approximation, with the expected curvature since the check loss has none.

    The noise rate is integrated exactly, and the slab's rate on a grid.
    """
    n, k = Z.shape
    y = y / (1.4826 * np.median(np.abs(y - np.median(y))))
    design, is_slope = np.c_[np.ones(n), Z], np.r_[0.0, np.ones(k)]
    gram = design.T @ design
    rates = np.geomspace(0.005, 12, 120)
    log_prior = k * np.log(rates / 2) + 2 * np.log(rates) - rates**2  # of log η, for η² ~ Exp(1)
    beta, last = np.linalg.solve(gram + np.diag(0.1 * is_slope), design.T @ y), -np.inf
    for _ in range(60):  # reweighted least squares
        distance = np.abs(y - design @ beta)
        loss = 1 + distance.sum() / 2
        by_rate = log_prior - rates * np.abs(beta[1:]).sum()
        slab = np.logaddexp.reduce(by_rate)
        height = slab - (n + 1) * np.log(loss)
        noise_rate, rate = (n + 1) / loss, np.exp(by_rate - slab) @ rates
        if height < last + 0.005:
            break
        last = height
        weighted = design.T * (noise_rate / 2 / np.maximum(distance, 1e-4))
        penalty = np.diag(is_slope * rate / np.maximum(np.abs(beta), 1e-4))
        beta = np.linalg.solve(weighted @ design + penalty, weighted @ y)
    curvature = noise_rate**2 / 4 * gram + np.diag(is_slope * rate**2 / 2)
    return height + k / 2 * np.log(2 * np.pi) - _half_log_det(curvature)


MARGINALS = {
    "normal": normal,
    "g-prior": g_prior,
    "student-t": student_t,
    "probit": probit,
    "median": median,
}
