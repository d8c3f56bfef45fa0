"""Restore a local Dask cluster that has lost workers, or a study would dwindle and wait for ever.

Such a cluster drops for good a worker that happens to be restarting 15 seconds after an earlier
death. And it keeps on its list one that failed to start, as a replacement does if the dropped
worker still holds its name.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import LocalCluster, Status

_WATCH_SECONDS = 2.0
_MOST_FAILED_STARTS = 40  # in a row, with no worker left. Whatever kills workers kills starts too


@contextmanager
def kept_alive(cluster: Any, cancel: Callable[[], None]) -> Iterator[None]:
    """Watch the cluster during the block. If no worker will start, `cancel` ends the waiting."""
    over, failed_starts = threading.Event(), 0

    async def restore() -> None:  # on the cluster's loop, which alone may change its workers
        nonlocal failed_starts
        states = {name: worker.status for name, worker in cluster.workers.items()}
        lost = [name for name, state in states.items() if state in (Status.failed, Status.closed)]
        if len(lost) < len(states) or cluster.scheduler.workers:
            failed_starts = 0
        else:
            failed_starts += Status.failed in states.values()
        for name in lost:
            del cluster.workers[name]
        size = len(cluster.worker_spec)
        # A worker that the cluster dropped may have come back, and still serves.
        short = max(len(cluster.workers), len(cluster.scheduler.workers)) < size
        if short and failed_starts < _MOST_FAILED_STARTS:
            cluster.scale(size)

    def watch() -> None:
        while not over.wait(_WATCH_SECONDS) and cluster.status == Status.running:
            cluster.sync(restore)
            if failed_starts >= _MOST_FAILED_STARTS:
                cancel()

    if isinstance(cluster, LocalCluster):
        threading.Thread(target=watch, name="fastoda", daemon=True).start()
    try:
        yield
    except CancelledError:
        if failed_starts < _MOST_FAILED_STARTS:
            raise
        raise RuntimeError(
            f"The cluster has lost all its workers, and new ones failed to start {failed_starts} "
            "times in a row. Dask's log says why. With a store, a rerun does only what is missing."
        ) from None
    finally:
        over.set()
