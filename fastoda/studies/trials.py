"""Run one trial, wherever the worker is, and describe how it went."""

import copy
import traceback
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import ConvergenceWarning, InputError
from ..base.trial_context import running_trial
from ..runtime.threads import single_threaded_blas
from ..storage.claims import check_nesting
from ..storage.values import Codec
from .grid import Setting, setting_key, stream

OWN_COLUMNS = ("replicate", "trial_error", "trial_warning")
NOT_CONVERGED = "The run has not converged"  # in `trial_warning`, so that it survives a CSV file

Trial = Callable[..., Mapping[str, Any] | Sequence[Mapping[str, Any]]]


class Task(NamedTuple):
    """One trial to run."""

    key: str  # of the setting
    replicate: int
    setting: Setting


class Finished(NamedTuple):
    """How a trial went. It holds only what JSON can, so it travels and is stored as it is."""

    key: str
    replicate: int
    rows: list[dict[str, Any]] | None = None  # encoded
    error: str | None = None
    traceback: str | None = None
    warning: str | None = None
    converged: bool = True

    def note(self) -> str | None:
        """Return its `trial_warning`."""
        marked = self.converged or NOT_CONVERGED in str(self.warning)
        return self.warning if marked else f"{NOT_CONVERGED}. {self.warning}"

    @classmethod
    def failure(cls, task: Task, error: BaseException) -> "Finished":
        """Describe a trial that raised."""
        return cls(
            task.key,
            task.replicate,
            error=f"{type(error).__name__}: {error}",
            traceback="".join(traceback.format_exception(error)),
        )


Stream = Generator[Finished, None, None]


class Experiment(NamedTuple):
    """All that trials have in common, which each worker receives once."""

    trial: Trial
    shared: Mapping[str, Any]
    seed: np.random.SeedSequence
    columns: set[str]  # that the table has without the trials' results

    def run(self, task: Task) -> Finished:
        """Run a trial on one core, so that its result does not depend on where it runs."""
        rng = stream(self.seed, task.key, task.replicate)
        with running_trial() as caught, single_threaded_blas():
            try:
                result = self.trial(rng, **copy.deepcopy(task.setting), **self.shared)
                rows = [_encode(row, task.setting, self.columns) for row in _rows(result)]
                finished = Finished(task.key, task.replicate, rows)
            except (Exception, SystemExit) as error:
                finished = Finished.failure(task, error)
        return finished._replace(
            warning=" ".join(dict.fromkeys(map(str, caught))) or None,
            converged=not any(isinstance(each, ConvergenceWarning) for each in caught),
        )


def run_here(experiment: Experiment, tasks: list[Task]) -> Stream:
    """Run the trials in this process."""
    yield from map(experiment.run, tasks)


def _rows(result: Any) -> Sequence[Mapping[str, Any]]:
    rows = result if isinstance(result, list | tuple) else [result]
    for row in rows:
        if not isinstance(row, Mapping) or not all(isinstance(name, str) for name in row):
            found = f"this {type(row).__name__}" + " in a list" * (rows is result)
            raise InputError(
                "A trial must return a dict with text keys, such as {'power': 0.8}, or a list of "
                f"them, not {found}." + " Use to_dict('records')." * hasattr(row, "columns")
            )
    return rows


def _encode(result: Mapping[str, Any], setting: Setting, columns: set[str]) -> dict[str, Any]:
    encoded, codec = {}, Codec()
    for name, value in result.items():
        if name in setting and setting_key({name: value}) == setting_key({name: setting[name]}):
            continue  # the table has it already
        if name in columns:
            raise InputError(f"The trial returned {name!r}, a column of the study's. Rename it.")
        try:
            encoded[str(name)] = codec.encode(value)
        except InputError as error:
            raise InputError(f"The trial returned {name!r}. {error}") from None
    # A result that cannot be read back must not enter a store, where it stands in a line's rows.
    check_nesting([{"rows": [encoded]}], "The trial's result")
    codec.decode_each(encoded)
    return encoded
