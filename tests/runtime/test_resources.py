"""The cores, memory and BLAS that a process is given."""

import ctypes
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from threadpoolctl import LibController, ThreadpoolController

import fastoda
from fastoda.compiler import call_fortran
from fastoda.runtime import allowance, cgroups, memory, threads
from fastoda.sampling import chunks, driver
from fastoda.sampling.options import read_settings

V2 = "30 20 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """\
33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
34 32 0:31 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"""
V1_GROUPS = "4:memory:/job/step\n3:cpuset:/other\n2:cpu,cpuacct:/job/step\n0::/"


def first_version(folder, limit, quota):
    return {
        f"memory/{folder}/memory.limit_in_bytes": limit,
        f"cpu,cpuacct/{folder}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{folder}/cpu.cfs_period_us": 100,
    }


def second_version(folder, limit, quota):
    return {f"{folder}/memory.max": limit, f"{folder}/cpu.max": f"{quota} 100"}


NESTED = second_version("job", 500, "max") | second_version("job/step", "max", 150)
LAYOUTS = {
    "v2": ("0::/job/step", V2, NESTED | second_version("other", 1, 1)),
    "v2 without mountinfo": ("0::/job/step", "", NESTED),
    "v2 container": ("0::/", V2, second_version(".", 500, 150)),
    "v2 outside its namespace": ("0::/../job", V2, second_version(".", 500, 150)),
    "v2 mounted elsewhere": (
        "0::/a:b",
        V2.replace("/sys/fs/cgroup", r"/sys/fs/cgroup/a\040b"),
        second_version("a b/a:b", 500, 150),
    ),
    "v1": (
        V1_GROUPS,
        V1.format("/"),
        first_version("job", 500, 150) | first_version("job/step", 2**63 - 4096, -1),
    ),
    "v1 container": (
        V1_GROUPS,
        V1.format("/job"),
        first_version(".", 900, 300) | first_version("step", 500, 150),
    ),
    "v1 hidden ancestor": (
        V1_GROUPS,
        V1.format("/job/step"),
        first_version(".", 900, 150) | {"memory/memory.stat": "hierarchical_memory_limit 500"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_of_a_cgroup_and_its_ancestors_counts(layout, tmp_path):
    groups, mounts, limits = LAYOUTS[layout]
    assert (cgroups.memory_limit(tmp_path), cgroups.cpu_quota(tmp_path)) == (math.inf, math.inf)
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in (files | {f"sys/fs/cgroup/{n}": text for n, text in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (cgroups.memory_limit(tmp_path), cgroups.cpu_quota(tmp_path)) == (500, 1.5)


@pytest.fixture
def machine(monkeypatch):
    """Sixteen cores with a quota of 11.5, and 64 GiB with a limit of 32."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(16), raising=False)
    monkeypatch.setattr(allowance, "_cpu_quota", lambda: 11.5)
    monkeypatch.setattr(allowance, "_installed_bytes", lambda: 2**36)
    monkeypatch.setattr(allowance, "_memory_limit", lambda: 2**35)
    return os.environ


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 12),
        ({"OMP_NUM_THREADS": "3,2"}, 3),
        ({"OMP_NUM_THREADS": "99"}, 12),
        ({"OMP_NUM_THREADS": "", "SLURM_CPUS_PER_TASK": "0", "SLURM_CPUS_ON_NODE": "many"}, 12),
        ({"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_CPUS_PER_TASK": "1", "OMP_NUM_THREADS": "4"}, 1),
    ],
)
def test_default_threads_and_negative_n_jobs_keep_to_the_allowance(
    variables, cores, machine, monkeypatch
):
    machine.update(variables)
    monkeypatch.setattr("fastoda.sampling.options.usable_cores", allowance.usable_cores)
    assert read_settings({"chains": 99}, print).threads == cores
    assert read_settings({"chains": 99, "threads": 50}, print).threads == 50
    assert [*map(allowance.count_jobs, (-1, -2, 50))] == [cores, max(cores - 1, 1), 50]


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({}, 2**15),
        ({"SLURM_MEM_PER_NODE": "0"}, 2**15),
        ({"SLURM_MEM_PER_NODE": "1000"}, 1000),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "8", "SLURM_CPUS_PER_TASK": "2"}, 800),
    ],
)
def test_a_request_beyond_the_allowance_is_refused(variables, megabytes, machine):
    machine.update(variables)
    memory.require_memory(0.89 * megabytes * 2**20, "This", "Ask for less.")
    with pytest.raises(fastoda.InputError, match="GB of memory"):
        memory.require_memory(0.91 * megabytes * 2**20, "This", "Ask for less.")


@pytest.mark.parametrize(
    ("variables", "blocks"), [({}, 1), ({"FASTODA_KEEP_FREED_MEMORY": "0"}, 0)]
)
def test_the_allocator_can_be_left_alone(variables, blocks, machine, monkeypatch):
    made = []
    machine.update(variables)
    monkeypatch.setattr(memory, "np", SimpleNamespace(empty=lambda *_: made.append(_), uint8=None))
    memory.keep_freed_memory.__wrapped__()
    assert len(made) == blocks


class Blas(LibController):
    """A library of eight threads, with a limit for each thread or one for the process."""

    user_api = internal_api = "blas"

    def __init__(self, per_thread):
        self._state = threading.local() if per_thread else SimpleNamespace()

    def get_num_threads(self):
        return getattr(self._state, "limit", 8)

    def set_num_threads(self, limit):
        self._state.limit = limit

    def get_version(self):
        return None


@pytest.fixture(params=[True, False], ids=["per thread", "per process"])
def blas(request, monkeypatch):
    library = Blas(request.param)
    controller = ThreadpoolController().select(user_api=[])
    controller.lib_controllers.append(library)
    monkeypatch.setattr(threads, "_controller", lambda: controller)
    return library


def test_overlapping_fits_each_get_one_blas_thread_and_restore_their_own(blas):
    first, second = threads.single_threaded_blas(), threads.single_threaded_blas()
    blas.set_num_threads(5)
    with ThreadPoolExecutor(1) as other:
        before = other.submit(blas.get_num_threads).result()
        first.__enter__()
        other.submit(second.__enter__).result()
        with threads.single_threaded_blas():
            pass
        assert blas.get_num_threads() == 1
        first.__exit__(None, None, None)
        assert other.submit(blas.get_num_threads).result() == 1
        other.submit(second.__exit__, None, None, None).result()
        assert other.submit(blas.get_num_threads).result() == before
    assert blas.get_num_threads() == 5


def test_the_blas_limit_reaches_the_threads_of_the_chains(blas, monkeypatch):
    seen, traces = set(), [SimpleNamespace(iterations=0) for _ in range(4)]

    def advance(chain, count):
        traces[chain].iterations += count
        seen.add((threading.current_thread() is caller, blas.get_num_threads()))
        if count:
            together.wait(60)  # or one thread could take every chain

    together = threading.Barrier(2)
    caller, record = threading.current_thread(), SimpleNamespace(iterations=0, traces=traces)
    monkeypatch.setattr(chunks, "_THREAD_SECONDS", -1)
    runner = chunks.ChunkRunner(read_settings({"threads": 2}, print))
    with driver.fitting(2):
        runner.step(SimpleNamespace(advance=advance, record=record), 1)
    assert seen == {(True, 1), (False, 1)}
    assert blas.get_num_threads() == 8


@numba.njit
def call(address, size, array):
    call_fortran(address, (ord("T"), size, -3, 0.5, array))


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="tests the compiled call")
@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_blas_reads_its_arguments_whatever_the_width_of_its_integers(integer):
    kinds, seen = (ctypes.c_char, integer, integer, ctypes.c_float, ctypes.c_float), []
    routine = ctypes.CFUNCTYPE(None, *map(ctypes.POINTER, kinds))(
        lambda *pointers: seen.extend(pointer[0] for pointer in pointers)
    )
    call(ctypes.cast(routine, ctypes.c_void_p).value, 70_000, np.full(1, 2, np.float32))
    assert seen == [b"T", 70_000, -3, 0.5, 2]
