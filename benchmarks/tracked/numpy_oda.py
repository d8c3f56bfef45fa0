"""The ODA sampler in vectorised NumPy: the yardstick for the compiled one.

It has the same algorithmic economies: it works on the Gram matrix, makes the noise for many
iterations with one matrix product, and draws its random numbers in blocks.
"""

import numpy as np
from scipy.special import expit

BLOCK = 256


class NumpyOda:
    def __init__(self, X, y, inclusion, precision=1.0):
        X, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
        self.gram, self.cross, self.squares, self.dof = X.T @ X, X.T @ y, y @ y, len(y) - 1
        self.delta = np.linalg.eigvalsh(self.gram)[-1] + 0.001
        self.extra_rows = np.linalg.cholesky(self.delta * np.eye(X.shape[1]) - self.gram).T
        self.inclusion, self.precision = inclusion, precision

    def run(self, iterations, seed):
        """Return the Rao-Blackwellised PIPs and coefficients."""
        rng, count = np.random.default_rng(seed), len(self.cross)
        ridged = self.gram + self.precision * np.eye(count)
        variance = 1 / (self.delta + self.precision)
        base = np.log(self.inclusion / (1 - self.inclusion)) + 0.5 * np.log(
            self.precision * variance
        )
        model = np.flatnonzero(rng.random(count) < self.inclusion)
        pip, coef = np.zeros((2, count))
        for iteration in range(iterations):
            turn = iteration % BLOCK
            if not turn:
                noise = rng.standard_normal((BLOCK, count)) @ self.extra_rows
                uniforms = rng.random((BLOCK, count))
                gammas = rng.standard_gamma(self.dof / 2, BLOCK)
            lower = np.linalg.cholesky(ridged[model[:, None], model])
            half = np.linalg.solve(lower, self.cross[model])
            sigma2 = (self.squares - half @ half) / (2 * gammas[turn])
            half += sigma2**0.5 * rng.standard_normal(len(model))
            beta = np.linalg.solve(lower.T, half)
            score = self.cross - beta @ self.gram[model] + sigma2**0.5 * noise[turn]
            score[model] += self.delta * beta
            chance = expit(base + score * score * (variance / (2 * sigma2)))
            pip += chance
            coef += chance * score
            model = np.flatnonzero(uniforms[turn] < chance)
        return pip / iterations, coef * variance / iterations
