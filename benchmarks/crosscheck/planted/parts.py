"""What a kind of hidden group is built from.

A kind is a function of `Parts` that returns columns and their coefficients. The columns with a
coefficient are the group; those with none are decoys.
"""


def standardized(values):
    centred = values - values.mean(axis=0)
    return centred / centred.std(axis=0)


class Parts:
    """Random material for one group. An `ease` of 0 asks for the hardest form, 1 the mildest."""

    def __init__(self, background, rng, ease):
        self.background, self.rng, self.ease = background, rng, ease
        self.n, self.p = background.shape
        # Columns are replaced in the order taken, so that no source stays beside its product.
        self.places = rng.permutation(self.p)
        self.taken = 0
        # The small part of a nearly collinear column, against a large part of 1.
        self.gap = rng.uniform(0.12, 0.3) + 0.35 * ease

    def count(self, least, most):
        return round(least + (self.rng.integers(least, most + 1) - least) * (1 - self.ease))

    def noise(self, *k):
        return self.rng.standard_normal((self.n, *k))

    def take(self, k):
        """Background columns. Ease blurs them, or their neighbours could explain y as well."""
        columns = self.background[:, self.places[self.taken : self.taken + k]]
        self.taken += k
        return standardized(columns + self.ease * self.noise(k))
