"""Exact answers by brute force, sharing no code with the library."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import betaln, log_ndtr, softmax

import fastoda


def all_models(count):
    return np.array(list(product([False, True], repeat=count)))


def log_model_prior(models, inclusion, always=()):
    if isinstance(inclusion, fastoda.Beta):
        free = np.delete(models, list(always), axis=1)
        size = free.sum(axis=1)
        log_prior = betaln(inclusion.a + size, inclusion.b + free.shape[1] - size)
    else:
        with np.errstate(divide="ignore"):
            log_prior = np.log(np.where(models, inclusion, 1 - np.asarray(inclusion))).sum(axis=1)
    return np.where(models[:, list(always)].all(axis=1), log_prior, -np.inf)


class LinearPosterior:
    """Every model's weight and conditional posterior, by least squares in the user's units."""

    def __init__(
        self, X, y, inclusion, slab=None, always=(), weights=None, intercept=True, standardize=True
    ):
        rows, count = X.shape
        w = np.ones(rows) if weights is None else weights
        mean = np.average(X, axis=0, weights=w)
        variance = np.average((X - mean) ** 2, axis=0, weights=w) if standardize else np.ones(count)
        self.centre, self.y_mean = mean * intercept, np.average(y, weights=w) * intercept
        self.dof, self.intercept_variance = np.count_nonzero(w) - intercept, intercept / w.sum()
        Z, r = (X - self.centre) * np.sqrt(w)[:, None], (y - self.y_mean) * np.sqrt(w)
        self.models = all_models(count)
        log_weights = log_model_prior(self.models, inclusion, always)
        self.means, self.residuals = np.zeros(self.models.shape), np.ones(len(self.models))
        self.covariances = np.zeros((len(self.models), count, count))
        for index in np.flatnonzero(np.isfinite(log_weights)):
            model = self.models[index]
            if isinstance(slab, fastoda.GPrior):
                if model.any() and np.linalg.matrix_rank(Z[:, model], 1e-8) < model.sum():
                    log_weights[index] = -np.inf
                    continue
                root = np.linalg.qr(Z[:, model], mode="r") / np.sqrt(slab.g or np.count_nonzero(w))
            else:
                root = np.diag(
                    np.sqrt(np.asarray(slab.precision if slab else 1.0) * variance)[model]
                )
            stacked, target = np.vstack([Z[:, model], root]), np.append(r, np.zeros(len(root)))
            q, upper = np.linalg.qr(stacked)
            self.means[index, model] = coef = np.linalg.solve(upper, q.T @ target)
            self.residuals[index] = np.sum((target - stacked @ coef) ** 2)
            self.covariances[index][np.ix_(model, model)] = (
                np.linalg.inv(upper) @ np.linalg.inv(upper).T
            )
            log_weights[index] += np.log(np.abs(root.diagonal() / upper.diagonal())).sum()
            log_weights[index] -= self.dof / 2 * np.log(self.residuals[index])
        self.log_weights, self.probabilities = log_weights, softmax(log_weights)
        self.pip, self.coef = self.probabilities @ self.models, self.probabilities @ self.means
        self.sigma2 = (
            self.probabilities @ self.residuals / (self.dof - 2) if self.dof > 2 else np.inf
        )
        self.intercept = self.y_mean - self.centre @ self.coef

    def gram_rounding(self):
        """The error in `coef` that solving from XᵀX must allow: ε × condition number × size."""
        conditions = [
            np.linalg.cond(each[np.ix_(model, model)]) if weight and model.any() else 0
            for each, model, weight in zip(
                self.covariances, self.models, self.probabilities, strict=True
            )
        ]
        return (
            np.finfo(float).eps
            * self.probabilities
            @ (conditions * np.linalg.norm(self.means, axis=1))
        )

    def coef_squares(self):
        spread = np.einsum("mjj->mj", self.covariances) * self.residuals[:, None] / (self.dof - 2)
        return self.probabilities @ (self.means**2 + spread)

    def predictive(self, x):
        x = x - self.centre
        variance = (
            (1 + self.intercept_variance + self.covariances @ x @ x) * self.residuals / self.dof
        )
        return stats.t(self.dof, self.y_mean + self.means @ x, np.sqrt(variance))

    def predictive_quantile(self, x, probability):
        mixture = self.predictive(x)
        return brentq(
            lambda value: self.probabilities @ mixture.cdf(value) - probability, -1e4, 1e4
        )

    def log_density(self, x, y):
        return np.log(self.probabilities @ self.predictive(x).pdf(y))


def gamma_nodes(prior, count):
    """Nodes and weights for an expectation under a Gamma prior, evenly spaced in its logarithm."""
    law = stats.gamma(prior.shape, scale=1 / prior.rate)
    nodes = np.geomspace(law.ppf(1e-9), law.isf(1e-9), count)
    return nodes, softmax(law.logpdf(nodes) + np.log(nodes))


def mixed_linear_posterior(X, y, inclusion, precisions, prior_weights):
    """Integrate the linear model over these vectors of precisions."""
    parts = [LinearPosterior(X, y, inclusion, fastoda.Normal(each)) for each in precisions]
    weights = softmax(
        [np.logaddexp.reduce(part.log_weights) for part in parts] + np.log(prior_weights)
    )
    means = {
        name: weights @ np.array([getattr(part, name) for part in parts])
        for name in ("pip", "coef", "sigma2")
    }
    return means | {"precision": weights @ np.array(precisions)}


def grid_posterior(log_likelihood, log_slab, log_prior, axes):
    """Integrate over an intercept and two coefficients on a grid, for each of the four models.

    `log_likelihood(intercept, coef)` takes rows of values; `log_slab` takes the included columns.
    """
    points, log_weights = [], []
    for model, prior in zip(all_models(2), log_prior, strict=True):
        used = [
            axes[0],
            *(axis if inside else [0.0] for axis, inside in zip(axes[1:], model, strict=True)),
        ]
        values = np.stack(np.meshgrid(*used, indexing="ij"), axis=-1).reshape(-1, 3)
        cell = sum(np.log(axis[1] - axis[0]) for axis in used if len(axis) > 1)
        log_weights.append(
            prior
            + cell
            + log_likelihood(values[:, 0], values[:, 1:])
            + log_slab(values[:, 1:][:, model])
        )
        points.append(np.column_stack([values, np.tile(model, (len(values), 1))]))
    means = softmax(np.concatenate(log_weights)) @ np.concatenate(points)
    return {"intercept": means[0], "coef": means[1:3], "pip": means[3:]}


def field_posterior(basis, pairs, inclusion, precisions, prior_weights, intercept):
    """Enumerate each period, and integrate over σ² and these precisions by quadrature."""
    count = basis.shape[1]
    models, variances = all_models(count), np.geomspace(1e-3, 1e3, 300)
    log_joint, parts = np.log(prior_weights)[:, None] + np.zeros(len(variances)), []
    for H, y in pairs:
        design = np.column_stack([H @ basis, H.sum(axis=1)])
        loadings = np.column_stack([basis, np.ones(len(basis))])
        shape = (len(precisions), len(variances), len(models))
        log_weights, means = np.empty(shape), np.zeros((len(precisions), len(models), count + 1))
        spreads = np.zeros((len(precisions), len(models), len(basis)))
        for (i, precision), (m, model) in product(enumerate(precisions), enumerate(models)):
            used = np.append(model, intercept)
            ridge = np.append(np.broadcast_to(precision, count), 0.0)
            A = design[:, used].T @ design[:, used] + np.diag(ridge[used])
            means[i, m, used] = coef = np.linalg.solve(A, design[:, used].T @ y)
            spreads[i, m] = 1 + np.sum(
                loadings[:, used] @ np.linalg.inv(A) * loadings[:, used], axis=1
            )
            log_weights[i, :, m] = (
                0.5 * (np.log(ridge[:-1][model]).sum() - np.linalg.slogdet(A)[1])
                - (len(y) - intercept) / 2 * np.log(variances)
                - (y @ y - coef @ A @ coef) / (2 * variances)
            )
        log_weights += log_model_prior(models, inclusion)
        log_joint += np.logaddexp.reduce(log_weights, axis=2)
        parts.append((softmax(log_weights, axis=2), means, spreads, means @ loadings.T))
    shared = softmax(log_joint)
    truth = {name: [] for name in ("pip", "coef", "intercept", "mean", "sd", "cdf")}
    for conditional, means, spreads, fields in parts:
        weights = shared[..., None] * conditional
        terms = np.einsum("ivm,imj->j", weights, means)
        mean = np.einsum("ivm,ims->s", weights, fields)
        square = np.einsum("ivm,ims->s", weights, fields**2) + np.einsum(
            "ivm,v,ims->s", weights, variances, spreads
        )
        law = stats.norm(
            fields[:, None, :, 0], np.sqrt(variances[:, None] * spreads[:, None, :, 0])
        )
        upper = brentq(
            lambda value, weights=weights, law=law: np.sum(weights * law.cdf(value)) - 0.95,
            -1e3,
            1e3,
        )
        values = (
            weights.sum(axis=(0, 1)) @ models,
            terms[:-1],
            terms[-1],
            mean,
            np.sqrt(square - mean**2),
            upper,
        )
        for name, value in zip(truth, values, strict=True):
            truth[name].append(value)
    truth["upper"] = truth.pop("cdf")
    return {name: np.array(values) for name, values in truth.items()} | {
        "sigma2": shared.sum(axis=0) @ variances
    }


def weighted_prior_draws(X, y, model, inclusion, always, rng, count=20_000):
    """Estimate a tiny probit or median regression by weighing draws from its prior.

    The slab is N(0, 1) for probit, and otherwise Laplace with η = τ = 1, on standardised data.
    """
    Z, models = stats.zscore(X), all_models(X.shape[1])
    chances = softmax(log_model_prior(models, inclusion, always))
    included = models[rng.choice(len(models), count, p=chances)]
    if model == "probit":
        scale, coef = 1.0, included * rng.normal(size=included.shape)
        intercept = rng.uniform(-5, 5, count)
        log_weights = log_ndtr((2 * y - 1) * (intercept[:, None] + coef @ Z.T)).sum(axis=1)
    else:
        scale = stats.median_abs_deviation(y, scale="normal")
        coef, offset = included * rng.laplace(size=included.shape), 2 * rng.standard_t(3, count)
        misfit = (y - np.median(y)) / scale - offset[:, None] - coef @ Z.T
        log_weights = -0.5 * np.abs(misfit).sum(axis=1) - stats.t(3).logpdf(offset / 2)
    weights = softmax(log_weights)
    return {"pip": weights @ included, "coef": weights @ coef * scale / X.std(axis=0)}


def background_posterior(
    X, y, inclusion, new, kinship=None, weights=None, precisions=((1.0, 1.0),)
):
    """Enumerate models, and integrate over log h, with dense n × n covariances throughout.

    `precisions` pairs each value of a shared one with its prior weight. `kinship` covers the rows
    of X and then the `new` ones.
    """
    rows, count = X.shape
    w = np.ones(rows) if weights is None else weights
    mean = np.average(X, axis=0, weights=w)
    sd = np.sqrt(np.average((X - mean) ** 2, axis=0, weights=w))
    Z = (np.vstack([X, new]) - mean) / sd
    centring = np.eye(len(Z)) - np.append(w / w.sum(), np.zeros(len(new)))
    K = centring @ (Z @ Z.T if kinship is None else kinship) @ centring.T
    K /= np.average(K.diagonal()[:rows], weights=w)
    models, ratios = all_models(count), np.exp(np.arange(-12, 14, 0.4))[:, None, None]
    log_weights, values = [], []
    for model, log_prior in zip(models, log_model_prior(models, inclusion), strict=True):
        for precision, prior_weight in precisions:
            signal = 1e6 + Z[:, model] @ Z[:, model].T / precision + ratios * K  # a flat intercept
            covariance, cross = signal[:, :rows, :rows] + np.diag(1 / w), signal[:, rows:, :rows]
            inverse, h = np.linalg.inv(covariance), ratios.ravel()
            solved = inverse @ (y - y.mean())
            squares = solved @ (y - y.mean())
            log_weights.append(
                log_prior
                + np.log(prior_weight * h / (1 + h) ** 2)
                - np.linalg.slogdet(covariance).logabsdet / 2
                - (rows - 1) / 2 * np.log(squares)
            )
            sigma2, fit = squares / (rows - 3), y.mean() + np.einsum("hij,hj->hi", cross, solved)
            spread = np.einsum("hii->hi", signal[:, rows:, rows:] - cross @ inverse @ cross.mT)
            values.append(
                {
                    "pip": np.tile(model, (len(h), 1)),
                    "coef": solved @ Z[:rows] * model / (precision * sd),
                    "sigma2": sigma2,
                    "share": h / (1 + h),
                    "predict": fit,
                    "predict squares": fit**2 + sigma2[:, None] * spread,
                }
            )
    shares = softmax(np.concatenate(log_weights))
    return {name: shares @ np.concatenate([each[name] for each in values]) for name in values[0]}
