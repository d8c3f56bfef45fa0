"""The cross-check of fields: a seeded slice of it, and faults that it must catch."""

import inspect

import numpy as np
import pytest

import fastoda
from benchmarks.crosscheck import fields
from fastoda.fields import problem
from fastoda.fields.observed.observations import Observations
from fastoda.sampling.options import RunOptions


def verdicts(seeds):
    return [verdict for seed in seeds for verdict in fields.judge(seed)]


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 120), marks=pytest.mark.slow)])
def test_twins_agree(seeds):
    found = verdicts(seeds)
    assert not [twin for twin, verdict in found if verdict == "wrong"]
    assert {twin for twin, verdict in found if verdict == "right"} == {
        twin.__name__ for twin in fields.TWINS
    }


def test_every_argument_is_generated():
    taken = {*inspect.signature(fastoda.fit_field).parameters} - RunOptions.__annotations__.keys()
    assert taken == {"basis", "Y", *fields.CHOICES}


def test_an_offset_in_the_units_of_y_is_caught(monkeypatch):
    monkeypatch.setattr(Observations, "in_field_units", Observations.as_averages)
    assert {("scale_observations", "wrong"), ("shift_periods", "wrong")} <= {*verdicts(range(8))}


def test_a_shared_baseline_is_caught(monkeypatch):
    monkeypatch.setattr(problem, "find_baselines", lambda basis, seen, free: (None, seen))
    problems = {seed: fields.draw_problem(np.random.default_rng(seed)) for seed in range(50)}
    seeds = [seed for seed, each in problems.items() if each.arguments["station_offsets"]]
    assert ("shift_stations", "wrong") in verdicts(seeds)
