"""The life of a worker process: load a study, run the trials that it is sent, wait for the next."""

import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

import cloudpickle
from joblib import parallel_config

from .parcel import read_study
from .trials import Task

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

READY = "ready"
_IDLE_SECONDS = 10.0  # long enough to spare studies in a loop the seconds that a start takes


def serve(connection: Connection, lifeline: Connection) -> None:
    """Work for the process at the other end of both pipes, and end when it does."""
    _end_with(lifeline)
    _keep_to_itself(connection)
    # A trial may start processes of its own, which would not know joblib's start method.
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(None, force=True)
    with suppress(RuntimeError, OSError):  # there may be no stderr
        faulthandler.enable()
    try:
        # As in joblib's own workers, a trial's `n_jobs` means threads.
        with parallel_config("threading"):
            while connection.poll(_IDLE_SECONDS):
                _serve_study(connection)
    except BaseException as error:
        error.add_note("".join(["In a worker:\n", *traceback.format_tb(error.__traceback__)]))
        with suppress(OSError):  # the caller has gone
            connection.send_bytes(cloudpickle.dumps(error))
            connection.poll(_IDLE_SECONDS)
    _end()


def _serve_study(connection: Connection) -> None:
    descriptor = recv_handle(connection)
    if sys.platform == "win32":
        descriptor = msvcrt.open_osfhandle(descriptor, os.O_RDONLY)
    with open(descriptor, "rb") as file:
        experiment, settings = read_study(file)
    connection.send(READY)
    while batch := connection.recv():
        for place, replicate in batch:
            key, setting = settings[place]
            finished = experiment.run(Task(key, replicate, setting))
            for printed in (sys.stdout, sys.stderr):
                with suppress(AttributeError, OSError, ValueError):
                    printed.flush()
            connection.send(finished)


def _keep_to_itself(connection: Connection) -> None:
    """Keep a pipe from processes that trials start, so that it closes when this one dies."""
    if sys.platform != "win32":
        os.set_inheritable(connection.fileno(), False)
        os.register_at_fork(after_in_child=connection.close)


def _end_with(lifeline: Connection) -> None:
    """End this process, and any that it starts, once the pipe's other end is closed."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller answers Ctrl-C
    else:
        os.setpgid(0, 0)
    if sys.platform == "linux":
        # The system does the killing, as no thread can while compiled code holds the GIL.
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        _end()

    threading.Thread(target=watch, name="fastoda", daemon=True).start()


def _end() -> None:
    """Leave without waiting for any thread or process that a trial has left behind."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
