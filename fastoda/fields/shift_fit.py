"""Learn what all periods share: a shift from the training climate, and the records' offsets.

Both are terms of one regression, with normal priors. No period informs its own estimate of them,
so its observations are used once.
"""

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..compiler import Indices, Matrix, Vector
from ..runtime.memory import require_memory
from ..runtime.watch import paced
from .kriging import Kriging, Offsets

_MOST_DOUBTS = 100  # directions in which the covariance is kept
_SIZES = np.append(0.0, np.geomspace(1e-3, 30, 46))  # of a shift, over the variance of one period
_EVIDENCE = 2.0  # in log likelihood, before there is one at all
# Offsets can hide a shift, so beside them its size has a log-normal prior and is never zero.
USUAL_SHIFT, _SIZE_DOUBT = 0.15, 1.5


class _Regression:
    """Its terms are the shift's, then the offsets, each scaled to a prior variance of σ²."""

    def __init__(self, kriging: Kriging, ratio: float, intercept: bool) -> None:
        self.kriging, self._intercept = kriging, intercept
        self.root = _prior_root(kriging, ratio)
        self.at_stations = kriging.stations.weights @ kriging.shapes @ self.root
        self.sd, self.count = kriging.learned.variance**0.5, self.root.shape[1]
        baselines = kriging.baselines
        self.offset_sds = np.sqrt(baselines.variances) / self.sd if baselines else np.zeros(0)
        self.size = self.count + len(self.offset_sds)
        require_memory(40 * self.size**2, "An offset for each station", "Use fewer stations.")

    def of_period(self, period: int) -> tuple[Indices, Matrix, Matrix]:
        """Return a period's terms; their columns; and those and its values, whitened.

        The period's own terms are integrated out.
        """
        kriging, rows = self.kriging, self.kriging.rows(period)
        terms, design = np.arange(self.count), kriging.observed(rows, self.at_stations)
        if kriging.baselines:
            records = kriging.observed(rows, kriging.baselines.records)
            used = np.unique(records)
            terms = np.append(terms, self.count + used)
            design = np.column_stack([design, (records[:, None] == used) * self.offset_sds[used]])
        whitener = kriging.whitener(period)
        both = whitener @ np.column_stack([design, kriging.values[rows] / self.sd])
        offset = 1e3 * self._intercept * (whitener @ kriging.levels(rows))
        own = np.column_stack([both[:, : kriging.basis.patterns.shape[1]], offset])
        root = np.linalg.cholesky(own @ own.T + np.eye(len(own)))
        return terms, design, solve_triangular(root, both, lower=True, check_finite=False)

    def products(self, periods: list[int]) -> Matrix:
        """Return those of all whitened columns, with the values last."""
        products = np.zeros((self.size + 1, self.size + 1))
        for terms, _, both in map(self.of_period, paced(periods)):
            products[np.ix_(*[np.append(terms, -1)] * 2)] += both.T @ both
        return products


def learn_shift(kriging: Kriging, ratio: float, intercept: bool) -> bool:
    """Give `kriging.learned` a shift of the likeliest size and any offsets; say if it has one.

    `ratio` is the variance of a pattern's coefficient, over σ².
    """
    nothing = np.zeros((0, 0))
    if kriging.learned.shifts.size:
        kriging.adopt(kriging.learned._replace(shifts=nothing, doubt=nothing, offsets=None))
    regression = _Regression(kriging, ratio, intercept)
    # Training periods have no shift, and have already set the priors of the offsets.
    observed = kriging.new_periods.tolist()
    products = regression.products(observed)
    count, sd, root = regression.count, regression.sd, regression.root
    if (spread := _posterior_root(products, count)) is None:
        return False
    covariance = spread @ spread.T
    mean = spread @ (products[-1, :-1] @ spread)
    shifts = np.zeros((len(kriging.starts) - 1, len(root)))
    by_value, noise = np.zeros((2, len(kriging.values)))
    for period in paced(observed):
        terms, design, both = regression.of_period(period)
        reach = covariance[np.ix_(terms, terms)] @ both[:, :-1].T
        values, vectors = np.linalg.eigh(np.eye(len(both)) - both[:, :-1] @ reach)
        vectors /= np.sqrt(values.clip(1e-12))
        lost = reach @ vectors  # a root of what leaving the period out adds to the covariance
        others = mean[terms] - lost @ ((both[:, -1] - both[:, :-1] @ mean[terms]) @ vectors)
        shifts[period] = root @ others[:count]
        by_value[kriging.rows(period)] = design[:, count:] @ others[count:]
        noise[kriging.rows(period)] = np.square(design @ lost).sum(axis=1)
    doubt, offsets = root @ spread[:count], None
    sample = np.nan_to_num(kriging.shapes[:: len(kriging.shapes) // 5000 + 1]) @ doubt
    if kriging.baselines is None:
        kept = _leading(sample)
    else:
        by_record = regression.offset_sds[:, None] * spread[count:]
        by_station = by_record[kriging.baselines.records]
        whole = regression.at_stations @ spread[:count] + by_station
        kept = _leading(sample, whole)
        rest = np.square(whole).sum(axis=1) - np.square(whole @ kept).sum(axis=1)
        offsets = Offsets(
            sd * regression.offset_sds * mean[count:],
            sd * np.linalg.norm(by_record, axis=1),
            sd * by_value,
            sd**2 * (noise + kriging.observed(slice(None), rest.clip(0))),
            sd * by_station @ kept,
        )
    learned = kriging.learned._replace(shifts=sd * shifts, doubt=sd * doubt @ kept, offsets=offsets)
    kriging.adopt(learned)
    return True


def _prior_root(kriging: Kriging, ratio: float) -> Matrix:
    """Return R, for which `shapes` × R has about the covariance of one period, over σ²."""
    count = kriging.basis.patterns.shape[1]
    values, vectors = np.linalg.eigh(kriging.shapes[kriging.knots(), count:])
    kept = values > 1e-8 * values[-1]
    return np.asarray(
        block_diag(ratio**0.5 * np.eye(count), vectors[:, kept] / np.sqrt(values[kept]))
    )


def _posterior_root(products: Matrix, count: int) -> Matrix | None:
    """Return a root of the terms' covariance, or None if the likeliest size of a shift is zero."""
    shift, offsets = np.append(np.arange(count), -1), slice(count, -1)
    information = products[offsets, offsets] + np.eye(len(products) - count - 1)
    given_shift = np.linalg.inv(np.linalg.cholesky(information)).T
    explained = given_shift.T @ products[offsets, shift]
    marginal = products[np.ix_(shift, shift)] - explained.T @ explained
    values, vectors = np.linalg.eigh(marginal[:-1, :-1])
    size = _likeliest_size(values.clip(0), marginal[-1, :-1] @ vectors, len(information) > 0)
    if not size:
        return None
    spread = vectors * np.sqrt(size / (1 + size * values.clip(0)))
    root = block_diag(spread, given_shift)
    root[count:, :count] = -given_shift @ (explained[:, :-1] @ spread)
    return np.asarray(root)


def _likeliest_size(information: Vector, scores: Vector, with_offsets: bool) -> float:
    sizes = _SIZES[with_offsets:]
    grown = sizes[:, None] * information
    evidence = 0.5 * (sizes[:, None] / (1 + grown) * scores**2 - np.log1p(grown)).sum(axis=1)
    if with_offsets:
        evidence -= 0.5 * (np.log(sizes / USUAL_SHIFT) / _SIZE_DOUBT) ** 2
    elif evidence.max() < _EVIDENCE:
        return 0.0
    return float(sizes[evidence.argmax()])


def _leading(*roots: Matrix) -> Matrix:
    """Return the directions that hold most of the mean variance of these sets of rows."""
    products = sum(root.T @ root / len(root) for root in roots)
    return np.linalg.eigh(products)[1][:, -_MOST_DOUBTS:]
