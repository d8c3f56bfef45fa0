"""Restore a local Dask cluster that has lost all its workers, or a study would wait for ever.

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
_MOST_FAILED_STARTS = 10  # in a row


@contextmanager
def kept_alive(cluster: Any, cancel: Callable[[], None]) -> Iterator[None]:
    """Watch the cluster during the block. If no worker will start, `cancel` ends the waiting."""
    over, failed_starts = threading.Event(), 0

    async def restore() -> None:  # on the cluster's loop, which alone may change its workers
        nonlocal failed_starts
        states = [worker.status for worker in cluster.workers.values()]
        if set(states) - {Status.failed, Status.closed}:
            failed_starts = 0
        elif cluster.worker_spec:
            failed_starts += Status.failed in states
            cluster.workers.clear()
            if failed_starts < _MOST_FAILED_STARTS:
                cluster.scale(len(cluster.worker_spec))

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
