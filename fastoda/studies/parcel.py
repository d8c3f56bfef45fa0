"""Pack an experiment for workers in other processes."""

import mmap
import pickle
import threading
from functools import lru_cache
from pathlib import Path

from ..base.errors import InputError
from .trials import Experiment

CANNOT_START = (
    "Workers die before they run any trial, while starting or while loading the trial and shared. "
    "Check that they can import fastoda and the trial's modules, and have the memory for shared."
)
_ALIGNMENT = 64


def _serialise(experiment: Experiment) -> list[memoryview]:
    """Return a pickle, then the memory of its arrays, uncopied."""
    import cloudpickle

    buffers: list[pickle.PickleBuffer] = []
    try:
        head = cloudpickle.dumps(experiment, protocol=5, buffer_callback=buffers.append)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The trial, or something that it uses, cannot be sent to workers: {error}. Create "
            "that inside the trial, or pass n_jobs=1."
        ) from None
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]


def write_experiment(path: Path, experiment: Experiment) -> None:
    """Write a file from which workers on this machine can map the arrays."""
    parts = _serialise(experiment)
    with open(path, "wb") as file:
        pickle.dump([len(part) for part in parts], file)
        for part in parts:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            file.write(part)


@lru_cache(maxsize=1)
def read_experiment(path: str) -> Experiment:
    """Undo `write_experiment`, once in each process."""
    with open(path, "rb") as file:
        lengths, position, parts = pickle.load(file), file.tell(), []
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    for length in lengths:
        position += -position % _ALIGNMENT
        parts.append(memory[position : position + length])
        position += length
    experiment: Experiment = pickle.loads(parts[0], buffers=parts[1:])
    return experiment


class Parcel:
    """An experiment on its way to other machines, opened by the first trial to need it."""

    def __init__(self, experiment: Experiment) -> None:
        self._parts = [bytearray(part) for part in _serialise(experiment)]
        self._experiment: Experiment | None = None

    def open(self) -> Experiment:
        """Return the experiment."""
        with _opening:
            if self._experiment is None:
                self._experiment = pickle.loads(self._parts[0], buffers=self._parts[1:])
            return self._experiment


_opening = threading.Lock()
