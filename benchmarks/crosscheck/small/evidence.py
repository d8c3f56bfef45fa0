"""The marginal likelihood of one model, from docs/models.md.

Each class is called with a model's columns of Z and their places by term. It returns an `Integral`
whose coefficients are the intercept and then those columns'. With clusters or a background, the
effects of the columns of its `R` follow, and then h/(1 + h) and the square of that.
"""

import numpy as np
from scipy import linalg, special

from .components import EffectPrior
from .importance import Integral, Sampled, squared
from .slabs import log_gamma_prior

_GRID = np.arange(-30, 25, 0.25)[:, None]  # the trapezoid rule converges geometrically here
_LOG_G = np.arange(-30, 70, 0.1)
_CHUNK = 2**15  # linear predictors at a time, to stay in the processor's cache


class NormalErrors:
    """The coefficients and σ² are integrated in closed form, and any precisions and h by number."""

    def __init__(self, Z, y, weights, intercept, slab, kinship, rng, scaled=True):
        self.slab, self.rng, self.rows, self.df = slab, rng, len(y), len(y) - intercept
        self.level = intercept * np.average(y, weights=weights)
        self.level_variance, root = intercept / weights.sum(), np.sqrt(weights)[:, None]
        data, self.spectrum = root * np.column_stack([Z, y - self.level]), None
        self.R = np.empty((len(y), 0))
        if kinship is None:
            self.data = np.linalg.qr(data, mode="r")
        else:
            free = linalg.null_space(root.T) if intercept else np.eye(len(y))
            values, vectors = np.linalg.eigh(free.T @ (root * kinship * root.T) @ free)
            self.spectrum = values * (values > 1e-13 * values.max())
            if scaled:
                self.spectrum = self.spectrum * weights.sum() / values.sum()
            self.data = vectors.T @ free.T @ data
            self.R = (free @ vectors / root)[:, self.spectrum > 0]
        self.cost = 200 + 10 * len(self.data)

    def solve(self, data, log_precisions, log_h):
        """Least squares on the data with a row added for each coefficient's prior."""
        count, size = log_precisions.shape
        stacked, log = np.zeros((count, len(data) + size, size + 1)), log_precisions.sum(1) / 2
        stacked[:, : len(data)] = data
        stacked[:, len(data) + np.arange(size), np.arange(size)] = np.exp(log_precisions / 2)
        if self.spectrum is not None:
            variances = 1 + np.exp(log_h) * self.spectrum
            stacked[:, : len(data)] /= np.sqrt(variances)[:, :, None]
            log += (log_h - 2 * np.logaddexp(0, log_h))[:, 0] - np.log(variances).sum(1) / 2
        R = np.linalg.qr(stacked, mode="r")
        logs = np.log(np.abs(R.diagonal(axis1=1, axis2=2)))
        means = np.linalg.solve(R[:, :-1, :-1], R[:, :-1, -1:])[:, :, 0]
        if self.spectrum is not None:
            effects = (1 - 1 / variances) * (data[:, -1] - means @ data[:, :-1].T)
            share = special.expit(log_h)
            means = np.hstack([means, effects[:, self.spectrum > 0], share, share**2])
        means = np.column_stack([np.full(count, self.level), means])
        return log - logs[:, :-1].sum(1) - self.df * logs[:, -1], means, R

    def spread(self, R, unexplained):
        inverse = np.linalg.inv(R[:-1, :-1])
        return unexplained / self.df * linalg.block_diag(self.level_variance, inverse @ inverse.T)

    def __call__(self, columns, blocks):
        data, slab = self.data[:, [*columns, -1]], self.slab
        learned = (
            min(1, len(blocks)) if slab.shared else len(blocks) * bool(slab.df or slab.laplace)
        )
        owners = np.repeat(np.arange(len(blocks)) * (learned > 1), [len(own) for own in blocks])
        width = learned + (self.spectrum is not None)

        def target(points):
            inside = np.clip(points, -60, 60)
            precisions = inside[:, owners] if learned else np.zeros((len(points), len(columns)))
            log, means, _ = self.solve(data, precisions, inside[:, -1:])
            if learned and slab.laplace:
                log += slab.log_laplace_variances(-inside[:, :learned])
            elif learned:
                log += log_gamma_prior(inside[:, :learned], slab.df / 2, slab.df / 2).sum(1)
            return log - np.abs(points - inside).sum(1), means

        if width > 1:
            integral = Sampled(target, np.zeros(width), 1.3 * np.eye(width), self.rng)
        else:
            log, means = target(_GRID if width else np.zeros((1, 0)))
            integral = Integral().add(log + width * np.log(0.25 * len(_GRID)), means)
        R = self.solve(data, np.zeros((1, len(columns))), np.zeros((1, 1)))[2][0]
        integral.spread = self.spread(R, R[-1, -1] ** 2)  # a yardstick, so need not be exact
        if self.spectrum is not None:
            kept = self.spectrum > 0
            taken = (self.spectrum / (1 + self.spectrum))[kept]
            slopes = np.vstack([np.eye(len(columns)), -taken[:, None] * data[kept, :-1]])
            lift = linalg.block_diag(1, slopes, np.zeros((2, 0)))
            own = np.r_[np.zeros(1 + len(columns)), taken * R[-1, -1] ** 2 / self.df, 0, 0]
            integral.spread = lift @ integral.spread @ lift.T + np.diag(own)
        return integral


def g_values(rows, size, name, first=None, per_row=False):
    """Return values of g, and the log of the prior probability that each stands for."""
    g = np.exp(_LOG_G)
    if name == "GPrior":
        return np.array([first or rows]), np.zeros(1)
    if name == "ZellnerSiow":
        log = -1.5 * _LOG_G - rows * (first or 1) ** 2 / 2 / g
    elif name == "HyperG":
        log = -(first or 3) / 2 * np.log1p(g / (rows if per_row else 1))
    else:
        g = g + max((1 + rows) / (size + 1) - 1, 0)
        log = -1.5 * np.log1p(g)
    return g, special.log_softmax(log + _LOG_G)


class GPriors(NormalErrors):
    def __call__(self, columns, blocks):
        R, size = np.linalg.qr(self.data[:, [*columns, -1]], mode="r"), len(columns)
        total, left = R[:, -1] @ R[:, -1], R[-1, -1] ** 2
        g, log = g_values(self.rows, size, *self.slab)
        log += (self.df - size) / 2 * np.log1p(g) - self.df / 2 * np.log1p(g * left / total)
        means = np.outer(g / (1 + g), np.linalg.solve(R[:-1, :-1], R[:-1, -1]))
        means = np.column_stack([np.full(len(g), self.level), means])
        integral = Integral().add(log + np.log(len(g)), means)
        integral.spread = self.spread(R, left)
        return integral


class AnyLikelihood:
    """A point is the intercept, the coefficients, any effects, and the learned parameters' logs."""

    has_level = True
    cutpoint_gaps = 0

    def __init__(self, Z, R, y, weights, given, slab, model, rng):
        self.R, self.slab, self.rng, self.log_likelihood = R, slab, rng, model.log_likelihood
        self.intercept = int(given.get("intercept", True) and self.has_level)
        parameters = {name: given.get(name, value) for name, value in model.parameters.items()}
        self.learned = {name: v[1:] for name, v in parameters.items() if isinstance(v, tuple)}
        self.known = {name: v for name, v in parameters.items() if name not in self.learned}
        self.extra, self.effects = len(self.learned), Z.shape[1] + np.arange(R.shape[1])
        self.read_rows(np.hstack([Z, R]), y, given.get("offset", 0.0), weights)
        self.effect_prior = EffectPrior(2 + self.cutpoint_gaps / 2 * ("background" in given))

    def read_rows(self, Z, y, offset, weights):
        """Keep each different row once, with the sum of its weights."""
        by_row = [name for name, value in self.known.items() if np.ndim(value)]
        table = np.column_stack([Z, y, offset + 0.0 * y, *[self.known[name] for name in by_row]])
        table, places = np.unique(table, axis=0, return_inverse=True)
        self.repeats = np.bincount(places.ravel(), weights)
        self.Z, (self.y, self.offset, *rest) = table[:, : Z.shape[1]], table.T[Z.shape[1] :].copy()
        self.known |= dict(zip(by_row, rest, strict=True))
        self.cost = 60 + len(table)

    def by_row(self, eta, logs):
        learned = {name: np.exp(logs[:, [place]]) for place, name in enumerate(self.learned)}
        return self.log_likelihood(eta + self.offset, self.y, **self.known, **learned)

    def log_posterior(self, eta, logs):
        priors = [log_gamma_prior(logs[:, j], *p) for j, p in enumerate(self.learned.values())]
        return self.by_row(eta, logs) @ self.repeats + sum(priors)

    def derivatives(self, eta, logs):
        """Return each row's rough slope and curvature in η."""
        # Wide differences give the check loss a curvature; the line search undoes their bias.
        low, middle, high = self.by_row(eta + np.c_[[-0.3, 0, 0.3]], logs) * self.repeats
        return (high - low) / 0.6, np.maximum((2 * middle - low - high) / 0.09, 1e-3 * self.repeats)

    def start(self, D):
        """Find a rough mode and scale by Newton's method, under a normal slab."""
        ridge = np.r_[[1e-8] * self.intercept, np.ones(D.shape[1] - self.intercept)]
        point, logs = np.zeros(D.shape[1]), np.zeros((1, self.extra))
        lengths = np.r_[0, 2.0 ** np.arange(8, -25, -1)][:, None]
        for _ in range(40):
            slope, curvature = self.derivatives(D @ point, logs)
            slope = D.T @ slope - ridge * point
            stacked = np.vstack([D * np.sqrt(curvature)[:, None], np.diag(np.sqrt(ridge))])
            root = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
            tried = point + lengths * (root @ (root.T @ slope))
            values = self.log_posterior(tried @ D.T, logs) - tried**2 @ ridge / 2
            point, gain = tried[np.nanargmax(values)], np.nanmax(values) - values[0]
            for place in range(logs.size):
                tried = logs + np.outer(np.arange(-8, 9) / 4, np.arange(logs.size) == place)
                values = self.log_posterior((D @ point)[None], tried)
                logs, gain = tried[[values.argmax()]], gain + values.max() - values[8]
            if gain < 0.02:
                break
        return np.r_[point, logs[0]], linalg.block_diag(root, 0.4 * np.eye(logs.size))

    def __call__(self, columns, blocks):
        own = self.Z[:, np.r_[columns, self.effects]]
        D = np.column_stack([np.ones((len(self.y), self.intercept)), own])
        blocks = [[place + self.intercept for place in own] for own in blocks]
        width, sizes = D.shape[1], [len(own) for own in blocks]
        effects = list(range(width - len(self.effects), width))
        logs = slice(width, width + self.extra)

        def target(points):
            chunks = np.array_split(points, 1 + len(points) * len(D) // _CHUNK)
            log = np.hstack([self.log_posterior(c[:, :width] @ D.T, c[:, logs]) for c in chunks])
            if blocks:
                squares = [squared(points[:, own]) for own in blocks]
                log += self.slab.log_joint(squares, sizes, points[:, -1])
            kept = [np.zeros((len(points), 1 - self.intercept)), points[:, :width]]
            if effects:
                squares = squared(points[:, effects])
                log += self.effect_prior.log_term(squares, len(effects))
                kept += self.effect_prior.share_moments(squares, len(effects))
            return log, np.column_stack(kept)

        if not width and not self.extra:
            return Integral().add(*target(np.zeros((1, 0))))
        centre, root = self.start(D)
        if blocks and self.slab.rate_shape:
            centre, root = np.r_[centre, 0], linalg.block_diag(root, 1.0)
        slabs = [self.slab] * len(blocks) + [self.effect_prior] * bool(effects)
        return Sampled(target, centre, root, self.rng, blocks + [effects] * bool(effects), slabs)
