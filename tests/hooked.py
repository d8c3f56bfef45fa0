"""Hooks and kernels that call them, in a module that other processes can import."""

from collections.abc import Callable

import numpy as np

from fastoda.compiler import Struct, Vector, entry, hook, inline


class Table(Struct):
    values: Vector
    calls: int


class Caller(Struct):
    weigh: Callable[[int, float], float]
    fill: Callable[[Vector, Table], None]
    accept: Callable[[], bool]


@inline
def _look_up(table: Table, index: int) -> float:
    table.calls += 1
    return table.values[index]


@hook
def times(table: Table, index: int, weight: float) -> float:
    return _look_up(table, index) * weight


@hook
def over(table: Table, index: int, weight: float) -> float:
    return _look_up(table, index) / weight


@hook
def add(table: Table, out: Vector, other: Table) -> None:
    for index in range(len(out)):
        out[index] = table.values[index] + other.values[index]


@hook
def unused(table: Table) -> bool:
    return table.calls == 0


@entry
def weigh(caller: Caller, index: int, weight: int) -> float:
    return caller.weigh(index, weight) if caller.weigh else -1.0


@entry
def fill(caller: Caller, table: Table) -> None:
    if not caller.accept or caller.accept():
        caller.fill(table.values, table)


def new_table():
    return Table(values=np.array([2.0, 3.0]))


def results():
    table, other, caller = new_table(), new_table(), Caller()
    found = [weigh(caller, 1, 2)]
    for function, weight in [(times, 2), (over, 2), (over, 0)]:
        caller.weigh = function.bound_to(table)
        found.append(weigh(caller, 1, weight))
    caller.weigh, caller.fill = None, add.bound_to(table)
    found += [weigh(caller, 1, 2), table.calls]
    for accept in (None, unused.bound_to(table), unused.bound_to(other)):
        caller.accept = accept
        fill(caller, other)
        found.append(other.values.tolist())
    return found


def refused(index):
    try:
        weigh(Caller(weigh=times.bound_to(new_table())), index, 1)
    except IndexError:
        return True
    return False
