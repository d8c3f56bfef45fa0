"""The manual's limits are the code's, and counts beyond them are refused by name."""

import itertools
import re
import sys

import numpy as np
import pytest

import fastoda
from fastoda import InputError
from fastoda.base import limits
from fastoda.runtime import memory
from fastoda.sampling.options import read_settings
from fastoda.sklearn import SpikeSlabRegressor
from tests.processes import ROOT, python

X = np.random.default_rng(0).standard_normal((30, 4))
Y = X[:, 0] + np.random.default_rng(1).standard_normal(30)


def test_the_manual_lists_every_limit():
    rows = re.findall(r"^\| ([\d,]+) \| (.*?) \|", (ROOT / "docs/limits.md").read_text(), re.M)
    stated = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    assert rows == [(f"{each.most:,}", each.what) for each in stated]


@pytest.mark.parametrize("name", ["chains", "draws", "warmup", "thin"])
@pytest.mark.parametrize("count", [10**9 + 1, 1e30, 10**5000], ids=["just", "float", "vast"])
def test_a_count_past_its_limit(name, count):
    for function in fastoda.fit_linear, fastoda.fit_quantile:
        with pytest.raises(InputError, match=f"^{name} is past the limit"):
            function(X, Y, **{name: count})


def test_other_ways_to_run_have_the_same_limits():
    for call in (
        lambda: fastoda.fit_linear(X, Y, draws=5).resume(draws=10**12),
        lambda: fastoda.fit_field(fastoda.Basis(X), Y[None], chains=10**5),
        lambda: SpikeSlabRegressor(chains=10**5).fit(X, Y),
        lambda: fastoda.fit_linear(X, Y, chains=5000, threads=5000),
    ):
        with pytest.raises(InputError, match="past the limit"):
            call()


def test_counts_that_size_nothing_are_not_limited():
    assert read_settings({"threads": 10**9}, print).threads == 4
    assert read_settings({"warmup": 10**15, "max_seconds": 1}, print).warmup == 10**15


def test_chains_that_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 1e9)
    with pytest.raises(InputError, match="Running 10,000 chains needs"):
        fastoda.fit_linear(X, Y, chains=10_000, method="collapsed")


def test_unforeseen_exhaustion_is_refused(monkeypatch):
    monkeypatch.setattr("fastoda.models.regression.read_slab", lambda *_: np.empty(2**57))
    with pytest.raises(InputError, match="The fit needs more memory"):
        fastoda.fit_linear(X, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replicates": 10**12}, "trials in a study"),
        ({"grid": {"a": range(1000), "b": range(1000)}, "replicates": 11}, "trials in a study"),
        ({"grid": dict.fromkeys("abcdef", range(100))}, "settings in a study"),
        ({"grid": {"a": range(10**30)}}, "settings in a study"),
        ({"grid": {"a": itertools.count()}}, "settings in a study"),
        ({"grid": {"a": [range(10**30)]}}, "settings in a study"),
        ({"replicates": 10**4, "n_jobs": 10**4}, "threads or processes"),
    ],
)
def test_a_study_past_a_limit(arguments, message):
    with pytest.raises(InputError, match=message):
        fastoda.run_study(lambda rng, **setting: {}, **arguments)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the space that is in use")
def test_a_cap_on_address_space_counts_less_what_is_in_use():
    code = """
import resource, numpy
from fastoda.runtime.allowance import _address_space_left, usable_bytes
resource.setrlimit(resource.RLIMIT_AS, (2**36, resource.getrlimit(resource.RLIMIT_AS)[1]))
before, block = _address_space_left(), numpy.empty(2**30, "u1")
print(usable_bytes() <= _address_space_left() <= before - 2**30 < 2**36 - 2**30)
"""
    assert python("-c", code) == "True\n"


def test_too_many_ordered_levels():
    with pytest.raises(InputError, match="past the limit of 200 levels of an ordinal y, with 201"):
        fastoda.fit_ordinal(np.resize(X, (201, 4)), np.arange(201))
