"""The fork server, which imports each step's libraries once, and forks a process for each job on this machine.

The server is itself a fork of the main Snakemake process, which has loaded the engine already. Its client is a job's
command, `steps/__main__.py`. They talk over a Unix socket:

1. The client passes its stdout and stderr, and sends a line of JSON with its arguments, folder and environment.
2. The server answers with a line that holds the step's process id. If it declines the job, it hangs up instead.
3. When the step has ended, the server sends a line with the exit status.
"""

import atexit
import gc
import json
import logging
import os
import shutil
import signal
import socket
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from multiprocessing import get_context
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

from ocafem.pipeline import IMPORT_TIME, locks
from ocafem.pipeline.steps import SERVER, SOLVING, command
from ocafem.results.files import code_digest
from ocafem.results.layout import DATASET
from ocafem.results.source import engine_digest
from ocafem.shipped import PACKAGE

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Call(NamedTuple):
    """What a client sends: its step's name and options, its working folder, and its environment."""

    arguments: list[str]
    folder: str
    environment: dict[str, str]


def start() -> None:
    """Start the server, and put its address into the environment. If that fails, each job runs its step itself.

    The server ends after this process, however that ends. It watches a socket whose other end only this process holds.
    """
    os.environ.pop(SERVER, None)
    if sys.platform != "linux":  # Elsewhere, the system's libraries do not survive a fork.
        return
    folder = tempfile.mkdtemp(prefix="ocafem-")  # Only its owner can enter it.
    address = os.path.join(folder, "jobs")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            servers_end, parents_end = socket.socketpair()
            sys.stdout.flush()
            pid = os.fork()
        except OSError:
            shutil.rmtree(folder)
            return
        if pid == 0:
            try:
                parents_end.close()
                _Server(listener).serve(parent=servers_end)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
                os._exit(0)
    servers_end.close()
    os.environ[SERVER] = address
    atexit.register(_stop, parents_end, pid)


def _stop(parents_end: socket.socket, server_pid: int) -> None:
    parents_end.close()
    with suppress(ChildProcessError, KeyboardInterrupt):
        os.waitpid(server_pid, 0)


class _Server:
    """The server's process."""

    def __init__(self, listener: socket.socket) -> None:
        from threadpoolctl import threadpool_limits

        self.listener = listener
        self.steps: dict[socket.socket, BaseProcess] = {}
        """The running steps, by the connection to their client."""
        # A stop signal reaches the whole process group. The server ignores it, and stays to report how the steps ended.
        self.signals_for_steps = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        locks.close_inherited()
        gc.disable()  # Imports leave no garbage, and looking for it takes a fifth of their time.
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        threadpool_limits(1)

    def serve(self, parent: socket.socket) -> None:
        """Accept jobs until the parent hangs up, and return when the last step has ended."""
        watched = [self.listener, parent]
        while watched or self.steps:
            ready = wait([*watched, *self.steps, *(step.sentinel for step in self.steps.values())])
            for client, step in [*self.steps.items()]:
                if step.sentinel in ready:
                    self._finish(client)
                elif client in ready:  # The client has hung up, so its job was killed.
                    step.kill()
                    self._finish(client)
            if parent in ready:
                watched = []
                self.listener.close()
            elif self.listener in ready:
                self._admit(self.listener.accept()[0])

    def _finish(self, client: socket.socket) -> None:
        """Wait for a client's step to end, and send the exit status."""
        step = self.steps.pop(client)
        step.join()
        with client, suppress(OSError):
            client.sendall(f"{step.exitcode}\n".encode())
        step.close()

    def _admit(self, client: socket.socket) -> None:
        """Read a new client's call, and either start its step or hang up."""
        streams: list[int] = []
        with suppress(OSError, ValueError):
            streams = socket.recv_fds(client, 1, 2)[1]
            with client.makefile() as lines:
                call = _Call(*json.loads(lines.readline()))
            if call.arguments and _suits_a_fork(call) and not _is_source_edited():
                with suppress(Exception):  # The step will meet the same fault, and report it.
                    _import_for(call.arguments[0])
                    _read_datasets(call)
                gc.freeze()  # Otherwise each step's first garbage collection would copy all shared memory.
                step = get_context("fork").Process(target=self._run_step, args=(client, streams, call))
                step.start()
                self.steps[client] = step
        for stream in streams:
            os.close(stream)
        if client not in self.steps:
            client.close()

    def _run_step(self, client: socket.socket, streams: list[int], call: _Call) -> None:
        """In the forked process, take over the client's streams, folder and environment, and run the step."""
        for number in self.signals_for_steps:
            signal.signal(number, _interrupt_once if number == signal.SIGINT else signal.SIG_DFL)
        for descriptor, stream in enumerate(streams, start=1):
            os.dup2(stream, descriptor)
        os.chdir(call.folder)
        os.environ.clear()
        os.environ.update(call.environment)

        # Forget what a new process would not know.
        tempfile.tempdir = None
        logging.root.handlers.clear()
        code_digest.cache_clear()
        engine_digest.cache_clear()
        gc.enable()
        if call.arguments[0] not in SOLVING:  # These steps make many small objects, and little garbage.
            gc.set_threshold(100_000)
        try:
            client.sendall(f"{os.getpid()}\n".encode())
            for connection in (self.listener, client, *self.steps):
                connection.close()
            sys.exit(command.main(call.arguments))
        except (KeyboardInterrupt, BrokenPipeError):
            sys.exit(130)


def _suits_a_fork(call: _Call) -> bool:
    """The libraries in a fork have one thread. A solve needs no more, because it starts threads of its own."""
    return call.arguments[0] == "solve" or all(call.environment.get(name) == "1" for name in THREAD_VARIABLES)


def _interrupt_once(*_: object) -> None:
    """Handle Ctrl-C. It comes from the terminal and again from the client, and the second must not stop the cleanup."""
    signal.signal(signal.SIGINT, lambda *_: None)
    raise KeyboardInterrupt


def _is_source_edited() -> bool:
    """Say whether the code in memory may differ from the files whose digests name the results."""
    return any(path.stat().st_mtime > IMPORT_TIME for path in PACKAGE.rglob("*.py"))


@cache
def _import_for(step: str) -> None:
    """Import the libraries that a step needs, so that all its forks share them."""
    names = ["ocafem.results.run_folder"]
    if step in ("export", "series"):
        names += ["ocafem.results.vtu"]
    elif step not in SOLVING:
        names += ["ocafem.results.reading", "h5netcdf.legacyapi"]
    for name in names:
        import_module(name)
    if step == "plot":
        _import_plotting()


def _import_plotting() -> None:
    # These take most of seaborn's import time, and serve only plots that ocafem does not draw. A None in sys.modules
    # makes their import fail, and seaborn then does without them.
    hidden = [name for name in ("scipy.stats", "scipy.cluster", "statsmodels") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("seaborn")
    finally:
        for name in hidden:
            del sys.modules[name]
    for name in ("ocafem.figures.figure", "ocafem.figures.curves", "matplotlib.backends.backend_pdf"):
        import_module(name)
    import_module("matplotlib.mathtext").MathTextParser("path").parse("$x$")  # The first parse builds the grammar.


def _read_datasets(call: _Call) -> None:
    """Fill the cache of `read_dataset` before the fork, so that the figures and tables of a study decode it once."""
    if call.arguments[0] in ("plot", "table"):
        from ocafem.results.dataset import read_dataset

        for argument in call.arguments:
            if argument.endswith(DATASET):
                read_dataset(Path(call.folder, argument))
