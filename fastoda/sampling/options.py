"""The run arguments that every model takes, declared and documented once."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple, TypedDict, TypeVar

import numpy as np

from ..base.arguments import Seed, derive_seed, flag, positive, read_seed, whole
from ..base.limits import CHAINS, ITERATIONS, THREADS
from ..base.trial_context import in_trial
from ..compiler import compilations
from ..problem.fingerprint import Fingerprint
from ..problem.names import Formula
from ..runtime.allowance import usable_cores
from ..runtime.memory import require_memory
from .checkpoint import State

Function = TypeVar("Function", bound=Callable[..., Any])


class RunOptions(TypedDict, total=False):
    """How long to run, and on what."""

    tol: float | None
    draws: int | None
    warmup: int | None
    thin: int
    max_seconds: float | None
    chains: int
    threads: int | None
    seed: Seed
    progress: bool | None


DEFAULT_TOL = 0.01
_CHAIN_BYTES, _QUANTITY_BYTES = 300_000, 100  # about the least, for work arrays, draws and sums
_DRAWS = ITERATIONS._replace(
    remedy="Each chain would need tens of GB of memory. Ask for fewer draws and raise thin."
)
_DEFAULTS = dict.fromkeys(RunOptions.__annotations__) | {"tol": DEFAULT_TOL, "thin": 1, "chains": 4}
_DOCUMENTATION = """\
tol : float, default 0.01
    Run until the largest Monte Carlo standard error of a PIP is below this, the chains agree,
    and a regression's 95% intervals are steady. A cap on the work done ends a hopeless run
    with a `ConvergenceWarning`.
draws : int, optional
    Run for a fixed length instead, and keep exactly this many draws in each chain. `tol` then
    only decides `converged`.
warmup : int, optional
    Iterations in each chain that tune the sampler and are discarded. By default the run
    decides.
thin : int, default 1
    Keep every `thin`-th draw. Estimates use every iteration regardless. A run to `tol` thins
    further, to keep at most 1,000 draws in each chain unless its intervals need more.
max_seconds : float, optional
    Stop by then, set-up included, with what there is. A stage under way may add a fifth and two
    seconds. If set-up alone needs longer, an `InputError` says about how long. Compiling on first
    use is not counted.
chains : int, default 4
    Independent chains, from dispersed starting points.
threads : int, optional
    Threads for the chains and the set-up; by default one for each core that the process may use,
    or one inside `run_study`. BLAS is always held to one.
seed : int, SeedSequence or Generator, optional
    One seed gives one result on a machine, whatever `threads` is, unless `max_seconds` ends
    or shortens the run. Global random state is never touched.
progress : bool, optional
    Show a bar with the time left. By default only on a terminal or in a notebook."""


def takes_run_options(function: Function) -> Function:
    """Spell out `**options` for `help()`, in the signature and at the docstring's placeholder."""
    signature = inspect.signature(function)
    parameters = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
    parameters += [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS[name], annotation=kind
        )
        for name, kind in RunOptions.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
        "{run options}", _DOCUMENTATION
    )
    return function


def _clock() -> float:
    return time.perf_counter() - compilations.seconds


class Resumption(NamedTuple):
    """The earlier run that a call continues. `resume` passes it as the option `_resumption`."""

    fingerprint: Fingerprint
    checkpoint: State | None  # None starts again from the seed
    formula: Formula | None = None  # that made its columns
    residual_terms: bool = True  # as `Terms.residual`
    own_ld_only: bool = False  # whether any chains for a panel's LD are of an earlier model


@dataclass(frozen=True)
class Settings:
    """Checked run arguments. The clock starts when they are made."""

    tol: float
    draws: int | None
    warmup: int | None
    thin: int
    max_seconds: float
    chains: int
    threads: int
    entropy: np.random.SeedSequence
    progress: bool | None
    resumption: Resumption | None
    without: tuple[str, ...]  # the mechanisms that the option `_without` switches off
    started: float = field(default_factory=_clock)
    kept_back: float = 0.0  # seconds, for the later runs of the same call
    watched: bool = False  # whether the problem is so large that a stage may have to be abandoned

    def arguments(self) -> dict[str, Any]:
        """Return the run arguments that decide a result."""
        names = ("tol", "draws", "warmup", "thin", "chains")
        return {name: getattr(self, name) for name in names} | {"seed": self.seed_for()}

    def require_chains(self, quantities: int) -> None:
        """Refuse more chains than memory holds, if each tracks this many quantities."""
        needed = self.chains * (_CHAIN_BYTES + _QUANTITY_BYTES * quantities)
        require_memory(needed, f"Running {self.chains:,} chains", "Use fewer chains.")

    def seconds_left(self) -> float:
        """Return the time until `max_seconds` is up."""
        return self.max_seconds - (_clock() - self.started)

    def with_share_of_time(self, share: float) -> "Settings":
        """Return settings for one of several runs, which may use this share of the time left."""
        if math.isinf(self.max_seconds):
            return self
        kept = (1 - share) * max(self.seconds_left(), 0.0)
        return replace(self, started=self.started - kept, kept_back=self.kept_back + kept)

    def seed_for(self, *purpose: int) -> np.random.SeedSequence:
        """Derive the seed for one part of the run."""
        return derive_seed(self.entropy, *purpose)

    def generator_for(self, *purpose: int) -> np.random.Generator:
        """Make an independent generator, for the random choices that Python makes."""
        return np.random.Generator(np.random.SFC64(self.seed_for(*purpose)))


def read_settings(options: Mapping[str, Any], function: Callable[..., Any]) -> Settings:
    """Check the run arguments that were passed to `function`."""
    for name in options.keys() - _DEFAULTS.keys() - {"_resumption", "_without"}:
        guesses = get_close_matches(name, inspect.signature(function).parameters, 1)
        hint = f" Did you mean {guesses[0]!r}?" if guesses else ""
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}.{hint}")
    given: dict[str, Any] = {
        **_DEFAULTS,
        **{name: value for name, value in options.items() if value is not None},
    }

    def optional(name: str, check: Callable[..., Any], default: Any = None, *more: Any) -> Any:
        return default if given[name] is None else check(given[name], name, *more)

    chains = whole(given["chains"], "chains")
    settings = Settings(
        tol=positive(given["tol"], "tol"),
        draws=optional("draws", whole),
        warmup=optional("warmup", whole, None, 0),
        thin=whole(given["thin"], "thin"),
        max_seconds=optional("max_seconds", positive, math.inf),
        chains=chains,
        threads=min(chains, optional("threads", whole) or (1 if in_trial() else usable_cores())),
        entropy=read_seed(given["seed"]),
        progress=optional("progress", flag),
        resumption=given.get("_resumption"),
        without=tuple(given.get("_without", ())),
    )
    _check_limits(settings)
    return settings


def _check_limits(settings: Settings) -> None:
    CHAINS.check(settings.chains, "chains")
    THREADS.check(settings.threads, "threads")
    _DRAWS.check(settings.draws or 0, "draws")
    ITERATIONS.check(settings.thin, "thin")
    if math.isinf(settings.max_seconds):  # or a vast warm-up is a way to say "until then"
        ITERATIONS.check(settings.warmup or 0, "warmup")
