"""The training periods, as a basis remembers them."""

from typing import Any, NamedTuple

import numpy as np

from ...compiler import Matrix
from ...storage.layouts import stored
from ..sites.grid import Timeline
from ..sites.labels import is_counter
from ..sites.years import decimal_years


@stored("labels scores")
class History(NamedTuple):
    """Their labels, and the patterns' coefficients in each."""

    labels: Any
    scores: Matrix

    def scores_in(self, timeline: Timeline) -> Matrix | None:
        """Return the coefficients in each of other periods, with NaN where they are not known."""
        if timeline.labels is None:
            return None
        own, other = (np.asarray(labels) for labels in (self.labels, timeline.labels))
        then, now = decimal_years(self.labels), decimal_years(timeline.labels)
        if then is not None and now is not None:
            whole = np.floor(then), np.floor(now)
            annual = all(len(np.unique(each)) == len(each) for each in whole)
            own, other = whole if annual else (then, now)
        places = {label: place for place, label in enumerate(own.tolist())}
        known = np.vstack([self.scores, np.full(self.scores.shape[1], np.nan)])
        return known[[places.get(label, -1) for label in other.tolist()]]


def remember(labels: Any, scores: Matrix) -> History | None:
    """Keep periods whose labels say when they were, as row numbers do not."""
    if labels is None or not labels.is_unique or is_counter(labels.to_numpy()):
        return None
    return History(labels, scores)
