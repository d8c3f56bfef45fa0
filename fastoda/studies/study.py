"""Run a trial over a grid of settings, and gather the rows."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import is_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arguments import flag, listing, read_seed, whole
from ..base.errors import ConvergenceWarning, InputError, Interrupted, warn
from ..base.limits import THREADS
from ..runtime.progress import Progress
from ..storage.atomic import PathLike, read_path
from ..storage.claims import NONSENSE
from ..storage.layouts import PRIORS
from ..storage.values import Codec
from .columns import ATTRIBUTE
from .grid import Grid, Setting, read_grid, setting_key
from .store import Store
from .trials import OWN_COLUMNS, Experiment, Finished, Stream, Task, Trial, run_here

if TYPE_CHECKING:
    import pandas as pd


def run_study(
    trial: Trial,
    grid: Grid | None = None,
    *,
    replicates: int = 1,
    seed: int | np.random.SeedSequence = 0,
    shared: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run a simulation study, in this process, on all cores or on a Dask cluster.

    Parameters
    ----------
    trial : callable
        Called as ``trial(rng, **setting, **shared)``. It returns a dict of numbers, text, arrays,
        or lists and dicts of them; or a list of such dicts, such as one for each method. It should
        take all its randomness from `rng`, a NumPy Generator, and pass ``seed=rng`` to fits.
        Inside it, fits and BLAS use one thread.
    grid : dict of lists, or a list of such dicts, optional
        Every combination of a dict's values is a setting. Values may be numbers, text, priors,
        top-level functions, or tuples and dicts of them.
    replicates : int, default 1
        Trials for each setting.
    seed : int or SeedSequence, default 0
        A trial's stream depends on this, its setting and its replicate alone, so adding values to
        the grid or raising `replicates` leaves the earlier rows as they were.
    shared : dict, optional
        Arguments that are the same in every trial, such as a large `Design`. Each worker gets
        them once. Trials must not change them.
    n_jobs : int, optional
        Processes to run trials in; -1 is one for each core that this process may use,
        and -2 one fewer. By default, or with 1, trials run in this process.
    client : dask.distributed.Client, optional
        Run the trials on its cluster instead.
    store : path, optional
        A file that keeps each trial as soon as it finishes. A rerun does only what is missing or
        failed. It cannot tell that the trial's code or `shared` has changed.
    progress : bool, optional
        Show a bar with the time left. By default only on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        A row for each dict that a trial returned, in the grid's order: the setting, `replicate`,
        the dict's values, and `trial_warning` with any warnings that fastoda gave inside the trial.
        One that raised has a single row, with `trial_error`. Each kind of trouble is also reported
        in one warning at the end. `summarize_study` and `plot.study` take this table.

    Raises
    ------
    InputError
        If an argument cannot be used, or `store` was made with another seed or trial name.
    Interrupted
        On Ctrl-C, with the finished rows as its `fit`.

    Examples
    --------
    >>> import fastoda
    >>> def trial(rng, n):
    ...     data = fastoda.simulate.nott_kohn(n, seed=rng)
    ...     return fastoda.simulate.score(fastoda.fit_linear(data.X, data.y, seed=rng), data)
    >>> table = run_study(trial, {"n": [50, 5000]}, replicates=10, seed=1)
    >>> len(table), float(table.groupby("n")["power"].mean()[5000])
    (20, 1.0)
    """
    replicates = whole(replicates, "replicates")
    settings, shared = read_grid(grid, replicates), {} if shared is None else shared
    _check_call(trial, list(settings.values()), shared)
    if store is not None and not isinstance(seed, int | np.integer | np.random.SeedSequence):
        raise InputError(f"A study with a store needs an integer seed to rerun by, not {seed!r}.")
    experiment = Experiment(
        trial, shared, read_seed(seed), set(OWN_COLUMNS).union(*settings.values())
    )
    start = _choose_workers(n_jobs, client, len(settings) * replicates)
    bar = Progress(None if progress is None else flag(progress, "progress"))
    # Replicates come first, so that a study stopped early has some of every setting.
    tasks = [
        Task(key, replicate, setting)
        for replicate in range(replicates)
        for key, setting in settings.items()
    ]
    kept = (
        None if store is None else Store(read_path(store, "store"), _name(trial), experiment.seed)
    )
    stored = kept.finished if kept else {}
    done = {task[:2]: stored[task[:2]] for task in tasks if task[:2] in stored}
    missing = [task for task in tasks if task[:2] not in done]
    try:
        if missing:
            _collect(start(experiment, missing), done, len(tasks), kept, bar)
    except KeyboardInterrupt:
        raise Interrupted(_table(settings, done) if done else None) from None
    table = _table(settings, done)
    _report([done[task[:2]] for task in tasks], kept is not None)
    return table


def _name(trial: Any) -> str:
    """Name a trial, with the plain values that `partial` has bound.

    The module is left out, since it changes with how a script is started.
    """
    if not isinstance(trial, partial):
        return str(getattr(trial, "__name__", type(trial).__name__))
    plain = (int, float, str, np.number, *(each.kind for each in PRIORS.values()))
    bound = {name: value for name, value in trial.keywords.items() if isinstance(value, plain)}
    return _name(trial.func) + (setting_key(bound) if bound else "")


def _check_call(trial: Any, settings: list[Setting], shared: Any) -> None:
    """Find now what would otherwise fail in every trial."""
    if not callable(trial):
        raise InputError(f"trial must be a function, trial(rng, **setting), not {trial!r}.")
    if not isinstance(shared, Mapping):
        raise InputError("shared must be a dict of the trial's arguments, such as {'X': X}.")
    for names in {tuple(setting) for setting in settings}:
        if clash := [name for name in names if name in OWN_COLUMNS]:
            raise InputError(f"grid has {listing(clash)}, a column of the study's. Rename it.")
        if clash := [name for name in names if name in shared]:
            raise InputError(f"{listing(clash)} is in both grid and shared. Keep it in one.")
        try:
            inspect.signature(trial).bind(None, **dict.fromkeys([*names, *shared]))
        except TypeError as error:
            call = ", ".join(["rng", *(f"{name}=…" for name in [*names, *shared])])
            raise InputError(f"The trial cannot be called as trial({call}): {error}.") from None
        except ValueError:
            pass  # a compiled function need not have a signature


def _choose_workers(
    n_jobs: Any, client: Any, trials: int
) -> Callable[[Experiment, list[Task]], Stream]:
    if client is not None:
        if n_jobs is not None:
            raise InputError("Give n_jobs or client, not both. A cluster sets its own workers.")
        if not hasattr(client, "register_plugin"):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        from .cluster import run_on_dask

        return partial(run_on_dask, client=client)
    if n_jobs is not None and not isinstance(n_jobs, int | np.integer):
        n_jobs = whole(n_jobs, "n_jobs")
    if n_jobs == 0:
        raise InputError("n_jobs must be a number of processes, or -1 for all cores, not 0.")
    if n_jobs in (None, 1):
        return run_here
    THREADS.check(min(n_jobs, trials), "n_jobs")
    from .processes import run_in_processes

    return partial(run_in_processes, n_jobs=int(n_jobs))


def _collect(
    arrivals: Stream,
    done: dict[tuple[str, int], Finished],
    total: int,
    store: Store | None,
    bar: Progress,
) -> None:
    failed = 0
    with ExitStack() as stack:
        stack.callback(lambda: bar.close(len(done)))
        if store:
            stack.enter_context(closing(store)).open_for_adding()
        for finished in stack.enter_context(closing(arrivals)):
            if store:
                store.add(finished)
            done[finished[:2]] = finished
            failed += finished.error is not None
            note = f"{len(done):,} of {total:,}" + f", {failed:,} failed" * bool(failed)
            bar.show("trials", len(done), total, note)


def _table(settings: dict[str, Setting], done: dict[tuple[str, int], Finished]) -> "pd.DataFrame":
    import pandas as pd

    place, codec = {key: number for number, key in enumerate(settings)}, Codec()
    trials = sorted(done.values(), key=lambda each: (place[each.key], each.replicate))
    # A trial with no rows keeps a blank one, so that it can be counted.
    results = [row for each in trials for row in _decoded(each, codec)]
    rows = [each for each in trials for _ in each.rows or [{}]]
    places = [place[each.key] for each in rows]
    notes = {
        "trial_error": [each.error for each in rows],
        "trial_warning": [each.note() for each in rows],
    }
    parts = [
        _settings_table(list(settings.values())).iloc[places].reset_index(drop=True),
        pd.DataFrame({"replicate": [each.replicate for each in rows]}),
        pd.DataFrame(results, range(len(rows))),
        pd.DataFrame(notes, dtype="string"),
    ]
    table = pd.concat(parts, axis=1)
    # For the summary, since columns can be reordered and rows filtered out.
    table.attrs[ATTRIBUTE] = {
        "settings": [*parts[0].columns],
        "last_failure": max((each.replicate for each in trials if each.error), default=-1),
    }
    return table


def _decoded(trial: Finished, codec: Codec) -> list[dict[str, Any]]:
    try:
        return [codec.decode_each(row) for row in trial.rows or [{}]]
    except (*NONSENSE, MemoryError) as error:  # only from a store, as new rows have been read back
        raise InputError(
            f"The store's line for replicate {trial.replicate} of {trial.key} is damaged "
            f"({type(error).__name__}: {error}). Delete that line, and the trial will run again."
        ) from None


def _settings_table(settings: list[Setting]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(settings, index=range(len(settings)))
    for name, column in table.items():
        # Priors and functions have no order, which groupby needs, so they get the grid's.
        if any(callable(value) or is_dataclass(value) for value in column):
            with suppress(TypeError):  # unhashable
                table[name] = pd.Categorical(column, column.dropna().unique())
    return table


def _report(trials: list[Finished], stored: bool) -> None:
    def describe(some: list[Finished], what: str) -> str:
        return (
            f"{len(some):,} of {len(trials):,} trials {what}. The first is replicate "
            f"{some[0].replicate} of {some[0].key}:\n"
        )

    if failed := [each for each in trials if each.error is not None]:
        rerun = ", and a rerun tries them again" * stored
        warn(describe(failed, f"failed; see trial_error{rerun}") + str(failed[0].traceback))
    if doubtful := [each for each in trials if not each.converged]:
        what = "have a fit that did not converge; see trial_warning"
        warn(describe(doubtful, what) + str(doubtful[0].warning), ConvergenceWarning)
    if warned := [each for each in trials if each.warning and each.converged]:
        warn(describe(warned, "gave warnings; see trial_warning") + str(warned[0].warning))
