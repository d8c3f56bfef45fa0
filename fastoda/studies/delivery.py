"""Keep an experiment on a Dask cluster's workers for as long as its study lasts."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

from .parcel import Parcel
from .trials import Experiment


class _Delivery(WorkerPlugin):
    """Unlike scattered data, a plugin reaches workers that join later or replace dead ones."""

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel


@contextmanager
def delivered(experiment: Experiment, client: Any, name: str) -> Iterator[None]:
    """Give every worker a plugin of this name, whose `parcel` holds the experiment."""
    delivery = _Delivery(Parcel(experiment))
    client.register_plugin(_collector(client.id, name), name=name)
    try:
        client.register_plugin(delivery, name=name)
        yield
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)
            client.unregister_scheduler_plugin(name)


def _collector(owner: str, name: str) -> Any:
    """Make a plugin that frees the workers' copies if the client is killed before it can."""

    class Collector(SchedulerPlugin):  # local, so it is sent whole: a scheduler may lack fastoda
        def remove_client(self, scheduler: Any, client: str) -> None:
            if client == owner:
                self.freeing = asyncio.ensure_future(self.free(scheduler))

        async def free(self, scheduler: Any) -> None:
            try:
                if name in scheduler.worker_plugins:
                    await scheduler.unregister_worker_plugin(None, name)
            finally:
                scheduler.remove_plugin(name)

    return Collector()
