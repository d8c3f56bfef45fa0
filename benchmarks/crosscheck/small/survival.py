"""Times to an event: how to simulate them, and Cox's partial likelihood for the oracle."""

import numpy as np
from scipy import special

from .evidence import AnyLikelihood

_WIDEST = 600  # range of η over the rows, past which a risk set's sum could underflow


def times(rng, eta, arguments):
    """Whole times tie with each other and with entries. Without entries they may be zero."""
    waits = rng.exponential(size=len(eta)) * np.exp(eta.mean() - eta)
    if steps := rng.choice([0, 0, 1, 3, 10]):
        waits = np.floor(waits * steps) + ("entry" in arguments)
    else:
        waits += 1e-9
    return arguments.get("entry", 0) + waits


def risk_sets(time, event, strata, entry, weights):
    """Return each row's weight in each event's sum, by Efron's rule, and each sum's own weight."""
    sets, powers = [], []
    for stratum, moment in sorted({*zip(strata[event], time[event], strict=True)}):
        at_risk = (strata == stratum) & (entry < moment) & (moment <= time)
        tied = at_risk & event & (time == moment)
        sets += [weights * (at_risk - tied * k / tied.sum()) for k in range(tied.sum())]
        powers += [weights[tied].mean()] * tied.sum()
    return np.transpose(sets), np.array(powers)


def partial_likelihood(eta, events, sets, powers):
    eta = eta - eta.max(1, keepdims=True)
    logs = np.log(np.exp(eta) @ sets)
    for draw in np.flatnonzero(eta.min(1) < -_WIDEST):
        logs[draw] = special.logsumexp(eta[draw, :, None] + np.log(sets), axis=0)
    return eta @ events - logs @ powers


class ProportionalHazards(AnyLikelihood):
    """Its likelihood is no sum over rows, and has no level."""

    has_level = False

    def read_rows(self, Z, y, offset, weights):
        self.Z, self.y, self.offset, self.cost = Z, y, offset, 60 + len(y)
        event, strata, entry = (
            np.broadcast_to(self.known[name], len(y)) for name in ("event", "strata", "entry")
        )
        self.events = weights * event
        self.sets, self.powers = risk_sets(y, event > 0, strata, entry, weights)

    def log_posterior(self, eta, logs):
        return self.log_likelihood(eta + self.offset, self.events, self.sets, self.powers)

    def derivatives(self, eta, logs):
        shares = special.softmax((eta + self.offset)[:, None] + np.log(self.sets), axis=0)
        expected = shares @ self.powers
        return self.events - expected, np.maximum(expected - shares**2 @ self.powers, 1e-3)
