"""What the result of every model offers: its verdict, its display, saving and resuming."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.errors import InputError
from ..base.version import __version__
from ..inputs.prepare import Data
from ..problem.fingerprint import Fingerprint, digest, response_figures
from ..runtime.threads import single_threaded_blas
from ..sampling.driver import Outcome
from ..sampling.options import Resumption, Settings
from ..storage.archive import write_archive
from ..storage.atomic import PathLike
from .display import Table, as_html, as_text, verdict

RESULT_ATTRIBUTES = (
    "converged iterations method version _trouble _largest_error _settings _fingerprint _checkpoint"
)
KEPT_DATA_BYTES = 2**25  # a fit keeps data this small, to resume without being given them


class Call(NamedTuple):
    """How a fit was asked for."""

    function: Callable[..., Any]
    arguments: dict[str, Any]  # other than the data
    fingerprint: Fingerprint
    data: tuple[Any, Any] | None  # the function's first two arguments, if small enough to keep


def other_data(what: str) -> InputError:
    """Return the error for data that are not those of the fit being resumed."""
    return InputError(
        f"These are not the data of this fit: there is a difference in {what}. Give resume "
        "the same data, with any weights=, clusters= or the like and with rows and columns in the "
        "same order, or start a new fit."
    )


def fingerprint_of(data: Data) -> Fingerprint:
    """Return what tells a regression's data from others."""
    by_row = data.by_row
    digests = dict(data.design.fingerprint.digests)
    digests |= {name: digest(values) for name, values in by_row.items() if name != "offset"}
    figures = response_figures(data.y)
    if "offset" in by_row:  # which may be rounded differently, as y may
        digests["offset"] = ""
        figures = np.append(figures, response_figures(by_row["offset"]))
    return data.design.fingerprint._replace(digests=digests, response=figures)


def record_call(
    function: Callable[..., Any],
    settings: Settings,
    arguments: dict[str, Any],
    fingerprint: Fingerprint,
    data: tuple[Any, Any] | None,
    name_column: Callable[[int], str],
) -> Call:
    """Describe a call. If it resumes a fit, refuse data that are not that fit's."""
    if settings.resumption:
        differing = settings.resumption.fingerprint.difference(fingerprint)
        if differing is not None:
            raise other_data(differing if isinstance(differing, str) else name_column(differing))
    return Call(function, arguments | settings.arguments(), fingerprint, data)


class Result(ABC):
    """The base of `Fit` and `FieldFit`."""

    # These two are never saved.
    _function: Callable[..., Any]  # that made the fit, and resumes it
    _data: tuple[Any, Any] | None = None

    def __init__(self, outcome: Outcome, call: Call) -> None:
        self.converged = outcome.trouble is None
        self.iterations = outcome.iterations
        self.method = outcome.method
        self.version = __version__
        self._trouble = outcome.trouble
        self._checkpoint = outcome.checkpoint
        self._largest_error = outcome.estimate.largest_error
        self._function, self._settings, self._fingerprint, self._data = call

    @property
    def settings(self) -> dict[str, Any]:
        """The priors and run arguments of the fit, with the seed that it used."""
        return dict(self._settings)

    @abstractmethod
    def _title(self) -> str:
        """Say what was fitted to what."""

    @abstractmethod
    def _details(self) -> str:
        """Give the estimates that are single numbers."""

    @abstractmethod
    def _highlights(self) -> Table:
        """Tabulate the few estimates that matter most."""

    def _verdict(self) -> str:
        return verdict(self.method, self.iterations, self._largest_error, self._trouble)

    def __repr__(self) -> str:
        lines = [self._title(), *textwrap.wrap(self._verdict(), 100), f"{self._details()}."]
        return "\n".join([*lines, "", as_text(self._highlights())])

    def _repr_html_(self) -> str:
        details = f"{self._details()}."
        return as_html(self._title(), self._verdict(), self.converged, details, self._highlights())

    def save(self, path: PathLike) -> None:
        """Write the fit to one .npz file, which `fastoda.load` opens in this and later versions.

        The file has no pickle and not the data themselves. It replaces an existing file only once
        it is whole.

        Parameters
        ----------
        path : path
            Used as given; ".npz" is the usual ending.
        """
        with single_threaded_blas():
            write_archive(self, path, self._storable)

    def _storable(self, part: Any) -> Any:
        """Return what a file holds in place of one of the fit's parts."""
        return part

    def _resumption(self) -> Resumption:
        return Resumption(self._fingerprint, self._checkpoint)

    def _resume(self, first: Any, second: Any, more: dict[str, Any], **run: Any) -> Self:
        """Call the fit function again, with the same arguments and the state of the chains."""
        arguments = self.settings | more | run
        if run["tol"] is None:
            arguments["tol"] = self._settings["tol"]
            if run["draws"] is None:
                arguments["draws"] = self._settings["draws"]
        if "method" in arguments:
            arguments["method"] = self.method
        if first is None and second is None and self._data is not None:
            first, second = self._data
        if first is None or second is None:
            raise InputError(
                "Give resume the same data as the fit, as its first two arguments. A fit holds its "
                "own only if they are under 32 MiB and it was not loaded from a file."
            )
        resumed: Self = self._function(
            first,
            second,
            **arguments,
            _resumption=self._resumption(),
        )
        return resumed
