"""Judge the default call on one problem."""

import hashlib
import pickle
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fastoda

from . import oracle
from .inputs import ask
from .invariances import make_twin
from .problems import build, stream
from .recipes import Recipe, has_component

LEAST_GAP, MOST_ERRORS = 0.03, 5  # a PIP is wrong if it is off by more than both
MOST_SDS = 0.5  # of the posterior, by which a mean linear predictor may be off
_SECOND_LOOK = 8  # times the oracle's usual effort
_ORACLE_FILES = (
    *("oracle", "bases", "evidence", "importance", "slabs", "models"),
    *("components", "ordinal", "survival"),
)


@dataclass
class Verdict:
    recipe: Recipe
    oracle: str  # the status of its `Truth`
    converged: bool | None = None  # None if there was no fit
    failures: dict = field(default_factory=dict)  # what was seen, by kind
    gap: float = np.nan  # the largest of a PIP from the oracle's
    z: tuple = ()  # gaps over stated errors, where the oracle is precise enough to tell
    twin_z: tuple = ()
    tail: tuple = ()  # as z, but however small the stated error is
    exact: bool = False  # whether the library enumerated the models
    oracle_seconds: float = 0.0
    fit_seconds: float = 0.0


def cached_truth(problem, effort, folder):
    if folder is None:
        return oracle.solve(problem, effort)
    key = hashlib.sha256(problem.X.tobytes() + problem.y.tobytes())
    with np.printoptions(threshold=10**9, precision=17):
        key.update(
            repr((problem.model.function, problem.terms, problem.arguments, effort)).encode()
        )
    for name in _ORACLE_FILES:
        key.update(Path(__file__).with_name(f"{name}.py").read_bytes())
    path = Path(folder) / f"{key.hexdigest()[:32]}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(oracle.solve(problem, effort)))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def disagreement(answer, other):
    """Describe the worst PIP, if any is too far from the other's."""
    gaps = np.abs(answer.pip - other.pip)
    wrong = (gaps > LEAST_GAP) & (gaps > MOST_ERRORS * np.hypot(answer.error, other.error))
    term = np.argmax(gaps * wrong)
    first, second = (f"{each.pip[term]:.3f} ± {each.error[term]:.4f}" for each in (answer, other))
    return f"term {term} has {first}, against {second}" if wrong.any() else None


def predictor_disagreement(problem, found, true, true_sd, absorbed=False):
    """If the intercept has `absorbed` a part of the effects, only differences are compared."""
    if found is None or true is None:
        return None
    weights = problem.arguments.get("weights", np.ones(len(problem.y)))
    gaps = found[weights > 0] - true
    absorbed |= "intercept" not in problem.model.choices
    # Given a shape r near zero, the intercept reaches to about 1/r. With m counts above zero and a
    # Gamma(a) prior, r has a density like r^(a + m - 2), so the intercept may have no variance.
    few = "shape" in problem.model.parameters and np.count_nonzero(problem.y * weights) <= 2
    unbounded = few and problem.arguments.get("intercept", True)
    if absorbed or unbounded:  # no comparable intercept
        gaps -= np.average(gaps, weights=weights[weights > 0])
    # Without an intercept, a row may have no spread but that of a term which is hardly ever in.
    sds = np.abs(gaps) / np.maximum(true_sd, 0.1 / np.sqrt(len(gaps)) * scale(problem))
    return f"a row's mean is off by {sds.max():.2g} SDs" if sds.max() > MOST_SDS else None


def share_disagreement(problem, answer, truth):
    if truth.share is None:
        return None
    ratios = answer.ratios / (truth.unit**2 if "clusters" in problem.arguments else 1)
    found, (mean, sd) = np.mean(ratios / (1 + ratios)), truth.share
    wrong = abs(found - mean) > MOST_SDS * sd
    return f"h/(1 + h) is {found:.3f}, against {mean:.3f} with an SD of {sd:.3f}" if wrong else None


def scale(problem):
    return 1.0 if problem.model.linked else problem.y.std()


def against_truth(problem, answer, truth):
    if truth.status == "impossible":
        return {"not refused": "no model has any probability"}
    if truth.status != "known":
        return {}
    absorbed = has_component(problem.arguments) and problem.arguments.get("intercept", True)
    found = {
        "wrong": disagreement(answer, truth),
        "predictor": predictor_disagreement(
            problem, answer.predictor, truth.predictor, truth.predictor_sd, absorbed
        ),
        "effects": predictor_disagreement(problem, answer.whole, truth.whole, truth.whole_sd),
        "share": share_disagreement(problem, answer, truth),
    }
    return {kind: text for kind, text in found.items() if text}


def z_scores(answer, other, telling):
    """Leave out PIPs near 0 or 1, whose errors are far from normal, and those that are exact."""
    errors = np.hypot(answer.error, other.error)
    telling = telling & (np.abs(other.pip - 0.5) < 0.49) & (errors > 1e-5)
    return tuple((answer.pip - other.pip)[telling] / errors[telling])


def attempt(problem, seed, truth, failures, prefix="", **run):
    """Return the library's answer, or None after noting any failure."""
    try:
        answer = ask(problem, seed, **run)
    except Exception as error:
        if not (truth.refusable and isinstance(error, fastoda.InputError)):
            failures[prefix + "exception"] = f"{type(error).__name__}: {error}"
        return None
    numbers = [answer.pip, answer.error if answer.converged else []]
    if not prefix and answer.predictor is not None:  # a twin may have rows with gaps
        numbers.append(answer.predictor)
    if answer.whole is not None:
        numbers.append(answer.whole)
    if np.isfinite(np.hstack(numbers)).all():
        return answer
    failures[prefix + "nan"] = "the answer is not finite"
    return None


def judge(recipe, cache=None, **run):
    problem, start = build(recipe), time.process_time()
    truth = cached_truth(problem, 1, cache)
    verdict = Verdict(recipe, truth.status, oracle_seconds=time.process_time() - start)

    start, failures = time.process_time(), verdict.failures
    answer = attempt(problem, 2 * recipe.seed, truth, failures, **run)
    if answer is not None:
        verdict.converged = bool(answer.converged)
    # New values are no longer of single precision, so their rounding errors count in a rank.
    rounded = recipe.form == "float32" and recipe.twin in ("change units", "recode")
    if verdict.converged and not (rounded and truth.status == "convention"):
        other = make_twin(problem, recipe.twin, stream(recipe, "twin"))
        twin = attempt(other, 2 * recipe.seed + 1, truth, failures, "twin ", **run)
        if twin is not None and twin.converged:
            verdict.twin_z = z_scores(answer, twin, True)
            if text := disagreement(answer, twin):
                failures["twin"] = f"{text} after {recipe.twin!r}"
    verdict.fit_seconds = time.process_time() - start
    if not verdict.converged:
        return verdict

    # The library is blamed, or left unjudged, only after a longer and independent run.
    far = truth.status == "known" and np.abs(z_scores(answer, truth, True)).max(initial=0) > 4
    if truth.status == "imprecise" or far or against_truth(problem, answer, truth):
        start, truth = time.process_time(), cached_truth(problem, _SECOND_LOOK, cache)
        verdict.oracle = truth.status
        verdict.oracle_seconds += time.process_time() - start
    failures |= against_truth(problem, answer, truth)
    if truth.status == "known":
        verdict.gap = np.abs(answer.pip - truth.pip).max()
        verdict.z = z_scores(answer, truth, truth.error < answer.error / 2)
        verdict.tail = z_scores(answer, truth, True)
        verdict.exact = answer.enumerated
    return verdict
