"""Hide a group in a background, and make it strong enough to be the right answer."""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from .judge import Posterior
from .parts import Parts, standardized

# The least log odds of the planted explanation against its best rival.
LEADS = {"moderate": 15, "clear": 30, "strong": 60}
EASES = [0, 0, 0.2, 0.4, 0.6, 0.8] + [1] * 14
AMPLITUDES = np.geomspace(0.25, 16, 28)


class NoClearAnswer(Exception):
    """The case cannot be built, as may happen on a real design."""


@dataclass
class Problem:
    X: np.ndarray
    y: np.ndarray
    group: list[int]
    ordinary: list[int]  # effects that any run finds
    posterior: Posterior
    lead: float
    ease: float


def plant(kind, background, model, prior, strength, rng):
    """Return the hardest form of the kind, at the least amplitude, that has the lead asked for."""
    for ease in EASES:
        parts = Parts(background, rng, ease)
        columns, coefficients = kind(parts)
        coefficients, k = np.asarray(coefficients, float), columns.shape[1]
        places, ordinary = parts.places[:k], parts.places[k : k + 2].tolist()
        group, decoys = places[coefficients != 0].tolist(), places[coefficients == 0].tolist()
        X = background.copy()
        X[:, places] = standardized(columns)
        signal = standardized(columns @ coefficients)
        noise = rng.laplace(0, 0.5**0.5, len(X)) if model == "median" else parts.noise()
        rest = X[:, ordinary] @ [0.5, -0.4] + noise
        # A binary response, or a tight slab, limits the lead that any amplitude can give.
        wanted = LEADS[strength] if ease < 1 else min(LEADS.values())
        posterior = Posterior(X, rest, model, prior)
        rivals = Rivals(posterior, group, decoys, ordinary)
        for amplitude in AMPLITUDES[AMPLITUDES < 5] if "probit" in model else AMPLITUDES:
            y = amplitude * signal + rest
            posterior.respond(y > 0 if "probit" in model else y)
            if (lead := rivals.lead(wanted)) >= wanted:
                return Problem(X, posterior.y, group, ordinary, posterior, lead, ease)
    raise NoClearAnswer("No form of this kind carries the posterior in this background.")


class Rivals:
    """The best explanations that do without much of the group."""

    def __init__(self, posterior, group, decoys, ordinary):
        self.posterior, self.group, self.ordinary = posterior, group, ordinary
        X, self.half = posterior.X, len(group) // 2
        # A near copy of a member gives the same explanation, not a rival one.
        self.alike = np.abs(X[:, group].T @ X).max(axis=0) > 0.95 * len(X)
        self.alike[decoys] = False
        halves = [group[: self.half], group[-self.half :]]
        self.starts = [ordinary + extra for extra in [[], *halves, *([decoys] if decoys else [])]]
        self.known = {frozenset(ordinary)}

    def lead(self, wanted):
        """The planted model's lead, or a cheap estimate if that is already short of `wanted`."""
        posterior, planted = self.posterior, self.group + self.ordinary
        if (rough := self._lead_of(planted)) < wanted:
            return rough
        reference = posterior.climb(planted)
        if not self._holds_group(reference):
            return -np.inf
        for start in self.starts:
            found = posterior.climb(start, self._addable)
            for rival in found, posterior.climb(found):
                if not self._holds_group(rival):
                    self.known.add(rival)
            if self._lead_of(reference) < wanted:
                break
        return self._lead_of(reference)

    def _lead_of(self, members):
        # One rival stands for as many as there are halves of the group, up to a point: choosing
        # the best of very many has already gained most of what their sum would.
        crowd = min(np.log(comb(len(self.group), self.half)), 7)
        weight = self.posterior.weight
        return weight(members) - max(map(weight, self.known)) - crowd

    def _held(self, members):
        return self.alike[list(members)].sum()

    def _holds_group(self, members):
        return self._held(members) > 0.75 * len(self.group)

    def _addable(self, members):
        return ~self.alike | (self._held(members) < self.half)
