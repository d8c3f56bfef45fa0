"""Functions that kernels call by address."""

import gc
import math
import weakref

import numpy as np
import pytest

from fastoda.compiler import entry
from tests import hooked
from tests.hooked import Caller, new_table
from tests.processes import python

EXPECTED = [-1.0, 6.0, 1.5, math.inf, -1.0, 3, [4.0, 6.0], [4.0, 6.0], [6.0, 9.0]]
SCRIPT = "from tests.hooked import *; from fastoda.compiler import compilations; print({})"


def test_one_compiled_caller_serves_any_hook():
    assert hooked.results() == EXPECTED


def test_an_unbound_field_is_false():
    caller = Caller()
    assert (caller.weigh, hooked.weigh(caller, 0, 1)) == (None, -1.0)


def test_a_field_keeps_its_struct_alive():
    table = new_table()
    caller, alive = Caller(weigh=hooked.times.bound_to(table)), weakref.ref(table)
    del table
    gc.collect(0)
    assert hooked.weigh(caller, 0, 4) == 8.0
    assert alive().calls == 1


def test_python_can_call_a_bound_hook():
    assert Caller(weigh=hooked.times.bound_to(new_table())).weigh(1, 2.0) == 6.0


@pytest.mark.parametrize(
    "values", [np.ones(2, np.float32), np.ones(4)[::2], np.ones((1, 2)), [1.0]]
)
def test_python_cannot_give_a_hook_the_wrong_array(values):
    with pytest.raises(TypeError, match="add is a hook"):
        hooked.add.bound_to(new_table())(values, new_table())


def test_a_wrong_signature_or_struct_is_refused():
    with pytest.raises(TypeError, match=r"Caller\.weigh needs"):
        Caller(weigh=hooked.add.bound_to(new_table()))
    with pytest.raises(TypeError, match="times needs"):
        hooked.times.bound_to(Caller())


@pytest.mark.parametrize("call", [lambda c: c.weigh(1), lambda c: c.weigh(c, 1.0)])
def test_a_call_with_wrong_arguments_does_not_compile(call):
    with pytest.raises(Exception, match="Invalid use of hook"):
        entry(call)(Caller())


@pytest.mark.slow
def test_a_second_process_loads_hooks_from_the_cache(tmp_path):
    script = SCRIPT.format("results(), compilations.seconds > 0")
    printed = [python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert printed == [f"{EXPECTED} True\n", f"{EXPECTED} False\n"]


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT"])
def test_checked_hooks_give_the_same_and_pass_errors_on(setting):
    script = SCRIPT.format("results(), [*map(refused, (-1, 0, 1, 2))]")
    printed = python("-W", "error::RuntimeWarning", "-c", script, **{setting: "1"})
    assert printed == f"{EXPECTED} [True, False, False, True]\n"
