"""Exact answers for terms and for mixtures of g-priors, sharing no code with the library."""

import numpy as np
from scipy import stats
from scipy.special import log_expit, log_ndtr, logsumexp, softmax

from fastoda import GPrior, HyperG, RobustG, ZellnerSiow
from tests.oracles import all_models, log_model_prior


def log_g_weights(slab, rows, size):
    """Return values of g, and the log of the prior mass that each stands for."""
    if isinstance(slab, GPrior):
        return np.array([slab.g or rows], float), np.zeros(1)
    excess = np.exp(np.linspace(-25, 110, 13501))
    if isinstance(slab, ZellnerSiow):
        g, density = excess, stats.invgamma(0.5, scale=rows * slab.scale**2 / 2).logpdf(excess)
    elif isinstance(slab, HyperG):
        g, density = excess, -slab.a / 2 * np.log1p(excess / (rows if slab.per_row else 1))
    else:
        assert isinstance(slab, RobustG)
        g = (1 + rows) / (size + 1) - 1 + excess
        density = -1.5 * np.log1p(g)
    return g, density + np.log(excess) - logsumexp(density + np.log(excess))


def under_g(Z, r, slab):
    """Return a centred model's log marginal likelihood, and its means of β and σ²."""
    (rows, size), fitted = Z.shape, np.linalg.lstsq(Z, r)[0]
    g, log_mass = log_g_weights(slab, rows, size)
    squares = np.sum((r - Z @ fitted) ** 2) + np.sum((Z @ fitted) ** 2) / (1 + g)
    log_mass = log_mass - size / 2 * np.log1p(g) - (rows - 1) / 2 * np.log(squares)
    shares = softmax(log_mass)
    return logsumexp(log_mass), fitted * (shares @ (g / (1 + g))), shares @ squares / (rows - 3)


def under_normal(Z, r, precision):
    """Do the same for a normal slab with this precision matrix."""
    rows, posterior = len(r), Z.T @ Z + precision
    mean = np.linalg.solve(posterior, Z.T @ r)
    squares = r @ (r - Z @ mean)
    log_ratio = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(posterior)[1]
    return log_ratio / 2 - (rows - 1) / 2 * np.log(squares), mean, squares / (rows - 3)


def models_of_terms(owners, parents, inclusion):
    """Return the models that keep heredity, and their prior probabilities."""
    models = all_models(owners.max() + 1)
    for child, own in parents.items():
        models = models[~models[:, child] | models[:, own].all(axis=1)]
    return models, softmax(log_model_prior(models, inclusion))


def slab_columns(Z, owners, parents):
    """Return what makes from Z the columns that the slab is on, and their covariance by term."""

    def lineage(term):
        return {each for parent in parents.get(term, ()) for each in (parent, *lineage(parent))}

    mixing = np.eye(len(owners))
    for term in parents:
        own, above = owners == term, np.isin(owners, [*lineage(term)])
        mixing[np.ix_(above, own)] = -np.linalg.lstsq(Z[:, above], Z[:, own])[0]
    left = Z @ mixing
    return mixing, left.T @ left / len(Z) * (owners[:, None] == owners)


def linear_terms(X, y, slab, inclusion, owners=None, parents=None):
    """Enumerate. `slab` is a g-prior, a mixture, or pairs of terms' precisions and their mass."""
    owners = np.arange(X.shape[1]) if owners is None else owners
    models, prior = models_of_terms(owners, parents or {}, inclusion)
    Z, r, parts = X - X.mean(axis=0), y - y.mean(), []
    mixing, covariance = slab_columns(Z, owners, parents or {})
    for model, chance in zip(models[:, owners], prior, strict=True):
        for precisions, mass in slab if isinstance(slab, list) else [(None, 1.0)]:
            if precisions is None:
                value, mean, noise = under_g(Z[:, model], r, slab)
            else:
                own = np.broadcast_to(precisions, models.shape[1])[owners[model]]
                block = np.ix_(model, model)
                value, mean, noise = under_normal(
                    (Z @ mixing)[:, model], r, own * covariance[block]
                )
                mean = mixing[block] @ mean
            coef = np.zeros(len(owners))
            coef[model] = mean
            parts.append((value + np.log(chance * mass), model, coef, noise))
    log_weights, *values = map(np.array, zip(*parts, strict=True))
    means = (softmax(log_weights) @ each for each in values)
    return dict(zip(["pip", "coef", "sigma2"], means, strict=True))


def terms_by_prior_draws(X, y, model, inclusion, owners, parents, rng, count=40_000):
    """Weigh draws from the prior, with the slabs of `weighted_prior_draws`."""
    Z, (models, prior) = X - X.mean(axis=0), models_of_terms(owners, parents, inclusion)
    included = models[rng.choice(len(models), count, p=prior)][:, owners]
    mixing, covariance = slab_columns(Z, owners, parents)
    Z, root = Z @ mixing, np.linalg.cholesky(np.linalg.inv(covariance))
    coef, scale = included * (rng.normal(size=included.shape) @ root.T), 1.0
    if model == "quantile":
        coef *= np.sqrt(rng.exponential(2, (count, models.shape[1])))[:, owners]
        scale, offset = stats.median_abs_deviation(y, scale="normal"), 2 * rng.standard_t(3, count)
        misfit = (y - np.median(y)) / scale - offset[:, None] - coef @ Z.T
        log_weights = -0.5 * np.abs(misfit).sum(axis=1) - stats.t(3).logpdf(offset / 2)
    else:
        eta = rng.uniform(-6, 6, (count, 1)) + coef @ Z.T
        log_chance = {"probit": log_ndtr, "logistic": log_expit}.get(model)
        by_row = log_chance((2 * y - 1) * eta) if log_chance else y * eta - np.exp(eta)
        log_weights = by_row.sum(axis=1)
    weights = softmax(log_weights)
    return {"pip": weights @ included, "coef": mixing @ (weights @ coef) * scale}
