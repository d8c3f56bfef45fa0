"""The cores and memory that this process may use: the least that anything allows it."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import cgroups

if sys.platform != "win32":
    import resource

_CORE_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")

# Reading these takes as long as a small fit.
_cpu_quota, _memory_limit = cache(cgroups.cpu_quota), cache(cgroups.memory_limit)


def _variable(name: str) -> float:
    """Read a limit from the environment; infinity if it is unset, zero or not a number."""
    if text := os.environ.get(name):
        with suppress(ValueError):
            # OpenMP takes a list, with the outermost level first.
            if (limit := int(text.partition(",")[0])) > 0:
                return limit
    return math.inf


def usable_cores() -> int:
    """Count the cores that this process may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota(), *map(_variable, _CORE_VARIABLES)))


def count_jobs(n_jobs: int) -> int:
    """Read `n_jobs` as joblib does: -1 is every usable core, -2 all but one, and never none."""
    return n_jobs if n_jobs >= 0 else max(usable_cores() + 1 + n_jobs, 1)


def usable_bytes() -> float:
    """Return the memory that this process may fill; infinity if nothing says."""
    cpus = _variable("SLURM_CPUS_ON_NODE")  # a job's tasks on a node share their memory
    if math.isinf(cpus):
        cpus = _variable("SLURM_CPUS_PER_TASK")
    megabytes = _variable("SLURM_MEM_PER_NODE")
    if math.isinf(megabytes):
        megabytes = _variable("SLURM_MEM_PER_CPU") * cpus
    return min(_installed_bytes(), _memory_limit(), megabytes * 2**20, _address_space_left())


def _address_space_left() -> float:
    """Return what `ulimit -v` and `ulimit -d` leave. Libraries alone take much of the first."""
    left = math.inf
    if sys.platform != "win32":
        for kind, field in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError):  # only Linux tells
                    pages = int(Path("/proc/self/statm").read_text().split()[field])
                    limit -= pages * resource.getpagesize()
                left = min(left, max(limit, 0))
    return left


def _installed_bytes() -> float:
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return math.inf
