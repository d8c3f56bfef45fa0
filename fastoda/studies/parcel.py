"""Pack an experiment for workers in other processes."""

import mmap
import pickle
from typing import IO, Any

from ..base.errors import InputError
from ..runtime.forking import new_lock
from .grid import Setting
from .trials import Experiment

CANNOT_START = (
    "Workers die before they run any trial, while starting or while loading the trial and shared. "
    "Check that they can import fastoda and the trial's modules, and have the memory for shared."
)
_ALIGNMENT = 64


def _serialise(contents: Any) -> list[memoryview]:
    """Return a pickle, then the memory of its arrays, uncopied."""
    import cloudpickle

    buffers: list[pickle.PickleBuffer] = []
    try:
        head = cloudpickle.dumps(contents, protocol=5, buffer_callback=buffers.append)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The trial, or something that it uses, cannot be sent to workers: {error}. Create "
            "that inside the trial, or pass n_jobs=1."
        ) from None
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]


def write_study(
    file: IO[bytes], experiment: Experiment, settings: list[tuple[str, Setting]]
) -> None:
    """Fill a file from which workers on this machine can map the arrays."""
    parts = _serialise((experiment, settings))
    pickle.dump([len(part) for part in parts], file)
    for part in parts:
        file.write(bytes(-file.tell() % _ALIGNMENT))
        file.write(part)
    file.flush()


def read_study(file: IO[bytes]) -> tuple[Experiment, list[tuple[str, Setting]]]:
    """Undo `write_study`, without moving the place in the file, which all workers share."""
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    lengths = pickle.load(mapped)
    position = mapped.tell()
    parts = []
    for length in lengths:
        position += -position % _ALIGNMENT
        parts.append(memoryview(mapped)[position : position + length])
        position += length
    experiment, settings = pickle.loads(parts[0], buffers=parts[1:])
    return experiment, settings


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


_opening = new_lock()
