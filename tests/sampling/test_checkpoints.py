"""The saved state of a run: what it holds, and that nothing in it can lead a kernel astray."""

import copy
import warnings

import numpy as np
import pytest

import fastoda
from fastoda import InputError
from fastoda.sampling import record
from tests.fits import CASES, MARKERS, TRAIT
from tests.harness import quietly

SAMPLED = [
    "oda wide",
    "probit oda",
    "markers",
    "probit markers",
    "quantile wide",
    "counts",
    "field",
]
INDICES = {"model", "core", "predictors", "columns", "sizes", "lengths", "most_included"}


def items(state, path=()):
    """Yield the path and value of each item, for the first chain and the first group alone."""
    if isinstance(state, dict):
        for name, value in state.items():
            yield from items(value, (*path, name))
    elif isinstance(state, list):
        yield from items(state[0], (*path, 0)) if state else ()
    elif state is not None:
        yield path, state


def with_item(fit, path, value):
    changed = copy.copy(fit)
    part = changed._checkpoint = copy.deepcopy(fit._checkpoint)
    for name in path[:-1]:
        part = part[name]
    part[path[-1]] = value
    return changed


def impossible_values(name, value):
    yield "text"
    if isinstance(value, np.ndarray):
        yield value[None]
        if value.dtype.kind == "f" and value.size:
            yield value * np.nan
        if name in INDICES and value.size:
            yield from (value + 10**6, -1 - value, value + 0.5)
    elif isinstance(value, float):
        yield from (np.nan, np.inf)
    elif isinstance(value, int) and not isinstance(value, bool):
        yield from (-1, 2**62, 1.5)


def assert_damage_is_refused(fit, within=()):
    for path, value in items(fit._checkpoint):
        if path[: len(within)] != within:
            continue
        for wrong in impossible_values(path[-1], value):
            with pytest.raises(InputError, match="damaged, at checkpoint"):
                quietly(with_item(fit, path, wrong).resume, draws=14)


@pytest.mark.parametrize("name", SAMPLED)
@pytest.mark.slow
def test_every_impossible_item_is_refused_by_name(name):
    assert_damage_is_refused(CASES[name].fit(draws=11, warmup=70, chains=2))


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLED)
def test_a_possible_but_wrong_item_is_refused_or_harmless(name):
    """This shows most under NUMBA_BOUNDSCHECK=1."""
    fit, refused = CASES[name].fit(draws=11, warmup=70, chains=2), 0
    for path, value in items(fit._checkpoint):
        if isinstance(value, np.ndarray):
            wrongs = [value[:-1], value * 0, value[::-1], np.concatenate([value, value])]
        else:
            wrongs = [type(value)(each) for each in (0, 3, 60)] if np.isscalar(value) else []
        for wrong in wrongs:
            try:
                with warnings.catch_warnings(action="ignore"):
                    resumed = with_item(fit, path, wrong).resume(draws=14)
                assert np.isfinite(resumed.pip).all(), path
            except InputError:
                refused += 1
    assert refused > 10


def test_a_chain_is_saved_without_its_work_arrays():
    (chain, *_) = CASES["markers"].fit(draws=11)._checkpoint["sampler"]["chains"]
    assert chain.keys() == {
        *("model", "precisions", "shared_precision", "generator", "draw_generator"),
        *("phase", "iterations_ahead", "together", "exchange", "flip_variance", "work"),
    }


def test_a_record_with_room_for_fewer_batches_takes_up_the_same_sums(monkeypatch):
    fit = quietly(fastoda.fit_linear, MARKERS, TRAIT, draws=500, chains=1, seed=1)
    assert fit._checkpoint["record"]["batch_sums"]["chance"].shape[1] > 8
    monkeypatch.setattr(record, "_BATCH_BYTES", 1)
    np.testing.assert_allclose(quietly(fit.resume).pip, fit.pip, atol=0.01)
    np.testing.assert_allclose(quietly(fit.resume).coef, fit.coef, rtol=1e-12)


@pytest.mark.parametrize("part", ["columns", "starts"])
def test_draws_that_point_outside_their_arrays_are_refused(part, tmp_path):
    fit, file = CASES["oda"].fit(draws=20), tmp_path / "fit.npz"
    fit.save(file)
    with np.load(file) as stored:
        arrays = {
            name: values + 100 if np.array_equal(values, getattr(fit._draws, part)) else values
            for name, values in stored.items()
        }
    np.savez(file, **arrays)
    with pytest.raises(InputError, match="damaged"):
        fastoda.load(file)
