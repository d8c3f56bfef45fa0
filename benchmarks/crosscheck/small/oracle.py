"""The posterior of a small problem, by weighing every model. It shares no code with the library."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from .bases import slab_bases
from .components import covariance, effect_columns, varied_clusters
from .evidence import GPriors, NormalErrors
from .models import G_PRIORS
from .problems import by_row
from .slabs import Slab, read_slab

COLLINEAR = 1e-10  # of a column's variance, under a g-prior
_AIM, _WORST = 0.001, 0.005  # standard errors of a PIP
_MOMENT_DRAWS = 10_000  # effective ones, for each step of effort past the first
_WORK = 1.2e7  # for refinement, in evaluations of one row's likelihood or their like


class Truth(NamedTuple):
    # "known"; "imprecise"; "convention", if the answer turns on where a limit falls; or
    # "impossible", if no model has any probability
    status: str
    refusable: bool = False  # whether the docs allow an InputError
    pip: np.ndarray | None = None
    error: np.ndarray | None = None
    predictor: np.ndarray | None = None  # each used row's posterior mean, less any offset
    predictor_sd: np.ndarray | None = None
    whole: np.ndarray | None = None  # as `predictor`, with the clusters' or a background's effects
    whole_sd: np.ndarray | None = None
    share: tuple | None = None  # the mean and SD of h/(1 + h)
    unit: float = 1.0  # of y, in which h is measured


def least_unexplained(columns):
    """Return the least share of a column's sum of squares that the others leave."""
    if columns.shape[1] > len(columns):
        return 0.0
    if columns.shape[1] < 2:
        return 1.0
    unit = columns / np.linalg.norm(columns, axis=0)
    _, values, directions = np.linalg.svd(unit, full_matrices=False)
    return 1 / ((directions.T / np.maximum(values, 1e-30)) ** 2).sum(1).max()


def model_priors(inclusion, always, parents, empty):
    """Return the models that the prior allows, as rows of flags, and their log probabilities."""
    count = len(parents)
    if inclusion is None:
        inclusion = ("Beta", 1, max(1, (count - empty.sum()) / 5 - 1))
    shared = isinstance(inclusion, tuple)
    chances = np.full(count, 0.5 if shared else inclusion, float)
    chances[always] = 1  # heredity then brings in their parents, which a Beta still counts
    chances[empty] = 0
    models = np.array(list(product([False, True], repeat=count)))
    log = np.log(np.where(models, chances, 1 - chances)).sum(1)
    if shared:
        free = chances == 0.5
        sizes = models[:, free].sum(1)
        log += special.betaln(inclusion[1] + sizes, inclusion[2] + free.sum() - sizes)
    for child, own in enumerate(parents):
        log[models[:, child] & ~models[:, own].all(1)] = -np.inf
    return models[log > -np.inf], log[log > -np.inf]


def refine(integrals, models, log_priors, work, effort):
    """Draw where it most lowers the PIPs' errors. Return the weights, errors, and any doubt."""
    while True:
        weights = special.softmax(log_priors + [each.log for each in integrals])
        variances = np.array([each.variance for each in integrals])
        parts = (models - weights @ models) ** 2 * (weights**2 * variances)[:, None]
        errors = np.sqrt(parts.sum(0))
        # With few effective draws, a model's weight and its error may both be far too low.
        effective = np.array([each.effective for each in integrals])
        shaky = (effective < 100) & (weights > np.where(effective < 20, 1e-7, 1e-3))
        settled = errors.max() < _AIM / effort**0.5 and not shaky.any()
        # PIPs of 0 and 1 have no error, while a mean with a long tail may still have a large one.
        thin = weights / effective * (effective < _MOMENT_DRAWS * (effort - 1) * weights)
        if work <= 0 or (settled and not thin.any()):
            return weights, errors, shaky.any()
        gains = parts.sum(1) / [each.count for each in integrals]
        gains = thin if settled else gains
        chosen = integrals[np.argmax(weights * shaky if shaky.any() else gains)]
        size = min(3 * chosen.count, 8000)
        chosen.refine(size)
        work -= size


def row_moments(D, first, second):
    """Return the mean and SD of each row of D times the leading coefficients."""
    mean, square = first[: D.shape[1]], second[: D.shape[1], : D.shape[1]]
    variances = ((D @ (square - np.outer(mean, mean))) * D).sum(1)
    return D @ mean, np.sqrt(np.maximum(variances, 0))


@np.errstate(all="ignore")  # far draws overflow, and get no weight
def solve(problem, effort=1):
    """Return the `Truth`. More effort also takes other random numbers."""
    model, given, names = problem.model, problem.arguments, list(problem.terms)
    intercept, standardize = given.get("intercept", True), given.get("standardize", True)
    weights = given.get("weights", np.ones(len(problem.y)))
    used, rng = weights > 0, np.random.default_rng(effort)
    X, y, weights = problem.X[used], problem.y[used], weights[used]
    given = {**given, **by_row(given, np.flatnonzero(used))}

    parents = [[names.index(p) for p in given.get("requires", {}).get(n, [])] for n in names]
    bases, doubts = slab_bases(problem, X, weights, parents)
    sizes = np.array([basis.shape[1] for basis in bases])
    prior = given.get("slab", model.slab)
    slab = Slab() if prior[0] in G_PRIORS else read_slab(*prior)
    Z = np.hstack(bases) * np.repeat(np.broadcast_to(slab.scale, len(names)), sizes)
    owners = np.repeat(np.arange(len(names)), sizes)
    # Where a formula's coding is not of full rank, the docs do not say what is left out.
    doubts.append(bool(problem.formula) and least_unexplained(Z) < 1e-20)

    always = [names.index(name) for name in given.get("always", [])]
    models, log_priors = model_priors(given.get("inclusion"), always, parents, sizes == 0)
    refusable = not sizes.any()
    if isinstance(chances := given.get("inclusion"), np.ndarray):  # a term both in and out
        refusable |= not chances[always].all()

    if not len(models):
        return Truth("impossible", True)

    if not sizes.any() and given.get("background") is True:
        return Truth("impossible", True)

    unit = 1.0
    if model.y_unit and standardize:
        unit = model.y_unit(np.repeat(y, weights.astype(int)))
    if prior[0] in G_PRIORS:
        evidence = GPriors(Z, y, weights, intercept, prior, None, rng)
        left = np.array([least_unexplained(evidence.data[:, :-1][:, m[owners]]) for m in models])
        doubts.append(((left > COLLINEAR / 30) & (left < COLLINEAR * 30)).any())
        doubts.append((models @ sizes >= evidence.df).any())
        # A term that is singular with just what it needs can be in no model.
        lost = models.any(0) & ~models[left > COLLINEAR * 30].any(0)
        needy = np.array([bool(own) for own in parents]) | models.all(0)
        refusable |= (lost & needy).any() and not problem.formula
        models, log_priors = models[left > COLLINEAR], log_priors[left > COLLINEAR]
    elif model.log_likelihood is None:
        K = covariance(given, X, weights, intercept)
        evidence = NormalErrors(Z, y, weights, intercept, slab, K, rng, "background" in given)
    else:
        R = effect_columns(given, X, weights, intercept)
        evidence = model.evidence(Z, R, y / unit, weights, given, slab, model, rng)
        if evidence.cutpoint_gaps and "clusters" in given:  # which may have no proper posterior
            improper = varied_clusters(given["clusters"], y) <= evidence.cutpoint_gaps
            refusable |= improper
            doubts.append(improper)
    if any(doubts):
        return Truth("convention", refusable)
    if not len(models):
        return Truth("impossible", True)

    D = unit * np.column_stack([np.ones(len(y)), Z, evidence.R])
    fixed = 1 + Z.shape[1]
    width = D.shape[1] + 2 * (D.shape[1] > fixed)
    integrals, places = [], []
    for flags in models:
        columns = np.flatnonzero(flags[owners])
        blocks = [list(np.flatnonzero(owners[columns] == term)) for term in np.flatnonzero(flags)]
        integrals.append(evidence(columns, blocks))
        places.append(np.r_[0, 1 + columns, fixed:width])
    work = effort * _WORK / evidence.cost
    shares, errors, shaky = refine(integrals, models, log_priors, work, effort)
    status = "known" if errors.max() < _WORST and not shaky else "imprecise"
    truth = Truth(status, refusable, shares @ models, np.hypot(errors, 1e-6), unit=unit)
    first, second = np.zeros(width), np.zeros((width, width))
    for share, integral, own in zip(shares, integrals, places, strict=True):
        first[own] += share * integral.moments[0]
        second[np.ix_(own, own)] += share * integral.moments[1]
    if width > fixed:
        truth = truth._replace(share=(first[-2], max(first[-1] - first[-2] ** 2, 0) ** 0.5))
    if model.log_likelihood and slab.df and slab.df <= 2:  # the variance need not exist
        return truth
    predictor, sd = row_moments(D[:, :fixed], first, second)
    whole, whole_sd = row_moments(D, first, second) if width > fixed else (None, None)
    return truth._replace(predictor=predictor, predictor_sd=sd, whole=whole, whole_sd=whole_sd)
