"""Check a run under a g-prior for draws of singular models.

The collapsed moves test only the column that enters. Among nearly collinear columns, that lets in
models in which another column has too little left, and which ones depends on the path taken.
"""

import numpy as np

from ..base.arguments import listing
from ..problem.problem import Problem
from ..problem.ranks import collinear
from .record import Record

_FIRST_DRAWS, _MOST_DRAWS = 32, 1000
_NEAR = 1e3  # times the limit; if none of the first draws is as near as this, few can be past it


def singular_draws(problem: Problem, record: Record, tol: float) -> str | None:
    """Say why to distrust a run, if enough draws are singular to move a PIP by half of `tol`."""
    if problem.slab.form.independent:
        return None
    starts, columns = np.append(0, record.sizes().cumsum()), record.kept_coefficients()[0]

    def culprits(most: int, margin: float) -> list[np.ndarray]:
        chosen = range(0, len(starts) - 1, max(1, (len(starts) - 1) // most))
        models = [np.sort(columns[starts[draw] : starts[draw + 1]]).astype(int) for draw in chosen]
        return [own[collinear(problem.design.gram.among(own), margin)] for own in models]

    if not any(map(len, culprits(_FIRST_DRAWS, _NEAR))):
        return None
    found = culprits(_MOST_DRAWS, 1.0)
    if (share := np.mean([len(each) > 0 for each in found])) <= tol / 2:
        return None
    counts = np.bincount(np.concatenate(found))
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return (
        f"The run has not converged: {share:.1%} of its draws are of models whose columns are too "
        f"nearly collinear for {type(problem.slab.given).__name__}, above all "
        f"{listing(problem.design.names.of(worst))}. A longer run will not cure that. Make such "
        "columns one term with groups=, keep fewer of them, or use method='exact' or a Normal slab."
    )
