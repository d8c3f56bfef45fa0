"""Log marginal likelihoods, up to a constant, written without the library's code.

Each takes a model's standardised columns and the response, and assumes a flat intercept and the
library's default hyperparameters.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import digamma, expit, gammaln, log_expit, log_ndtr, logsumexp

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


def background(X):
    """Exact but for a grid in h, which is uniform in h/(1 + h)."""
    basis, roots, _ = np.linalg.svd((X - X.mean(axis=0)) / X.std(axis=0), full_matrices=False)

    def marginal(Z, y):
        y = y - y.mean()
        Z, along, by_ratio = basis.T @ Z, basis.T @ y, []
        for ratio in np.exp(np.arange(-8, 7, 0.5)):
            sds = np.sqrt(1 + ratio * roots**2 / X.shape[1])
            columns, response = Z / sds[:, None], along / sds
            inner, cross = columns.T @ columns + np.eye(Z.shape[1]), response @ columns
            squares = y @ y - along @ along + response @ response
            squares -= cross @ np.linalg.solve(inner, cross)
            prior = np.log(ratio / (1 + ratio) ** 2) - np.log(sds).sum()
            by_ratio.append(prior - _half_log_det(inner) - (len(y) - 1) / 2 * np.log(squares))
        return logsumexp(by_ratio)

    return marginal


def _laplace(Z, expand, start):
    """Laplace's approximation. `expand` gives the log likelihood, its slopes and curvatures."""
    design, precision = np.c_[np.ones(len(Z)), Z], np.r_[0.0, np.ones(Z.shape[1])]
    beta = np.linalg.solve(design.T @ design + np.diag(precision), design.T @ start)
    value, slope, weights = expand(design @ beta)
    for _ in range(50):
        curvature = (design.T * weights) @ design + np.diag(precision)
        gradient, height = design.T @ slope - precision * beta, value - precision @ beta**2 / 2
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient < 1e-4:
            break
        for length in 0.5 ** np.arange(30):
            value, slope, weights = expand(design @ (trial := beta + length * step))
            if value - precision @ trial**2 / 2 > height:
                break
        beta = trial
    return height - _half_log_det(curvature)


def probit(Z, y):
    def expand(eta):
        score = (2.0 * y - 1) * eta
        log_p = log_ndtr(score)
        hazard = np.exp(-(score**2) / 2 - log_p) / np.sqrt(2 * np.pi)
        return log_p.sum(), (2.0 * y - 1) * hazard, hazard * (hazard + score)

    return _laplace(Z, expand, 0.0 * y)


def logistic(Z, y):
    def expand(eta):
        return log_expit((2.0 * y - 1) * eta).sum(), y - expit(eta), expit(eta) * expit(-eta)

    return _laplace(Z, expand, 0.0 * y)


def poisson(Z, y):
    def expand(eta):
        mean = np.exp(eta.clip(max=100))
        return y @ eta - mean.sum(), y - mean, mean

    return _laplace(Z, expand, np.log(y + 0.5))


def counts(Z, y):
    """The negative binomial, at the best shape under its Gamma(2, 0.1) prior."""

    def cost(log_shape):
        shape = np.exp(log_shape)

        def expand(eta):
            odds = eta - log_shape
            value = y @ log_expit(odds) + shape * log_expit(-odds).sum()
            return value, y - (y + shape) * expit(odds), (y + shape) * expit(odds) * expit(-odds)

        ways = np.sum(gammaln(y + shape) - gammaln(shape))
        return 0.1 * shape - 2 * log_shape - ways - _laplace(Z, expand, np.log(y + 0.5))

    return -minimize_scalar(cost, bounds=(-3, 5), options={"xatol": 0.03}).fun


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
