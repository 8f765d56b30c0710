"""A process that imports each step's libraries once, and forks for each job on this machine.

It is a fork of the planner, which has loaded the engine already. A job's command, `steps/__main__.py`, sends it its
words, folder, environment and output streams, and is told the step's process id, and then its exit status.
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
from typing import Any

from ocafem.pipeline import LOADED, locks
from ocafem.pipeline.steps import SERVER, SOLVING, command
from ocafem.results.files import code_digest
from ocafem.shipped import PACKAGE

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def start() -> None:
    """It ends after this process, however that ends. If it cannot start, each job runs its step itself."""
    os.environ.pop(SERVER, None)
    if sys.platform != "linux":  # elsewhere, the system's libraries do not survive a fork
        return
    folder = tempfile.mkdtemp(prefix="ocafem-")  # which only its owner can enter
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address := os.path.join(folder, "jobs"))
            listener.listen(socket.SOMAXCONN)
            lifeline, held = socket.socketpair()
            sys.stdout.flush()
            pid = os.fork()
        except OSError:
            shutil.rmtree(folder)
            return
        if not pid:
            try:
                held.close()
                _Server(listener).serve(lifeline)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
                os._exit(0)
    lifeline.close()
    os.environ[SERVER] = address
    atexit.register(_stop, held, pid)


def _stop(held: socket.socket, pid: int) -> None:
    held.close()
    with suppress(ChildProcessError, KeyboardInterrupt):
        os.waitpid(pid, 0)


class _Server:
    def __init__(self, listener: socket.socket) -> None:
        from threadpoolctl import threadpool_limits

        self.listener, self.steps = listener, dict[socket.socket, Any]()
        # These reach the whole process group. The steps take them; the server stays to tell how those ended.
        self.ignored = [number for number in _ENDINGS if signal.signal(number, signal.SIG_IGN) == signal.SIG_IGN]
        locks.disown()
        gc.disable()  # imports leave no garbage, and looking for it takes a fifth of their time
        os.environ.update(dict.fromkeys(THREADS, "1"))
        threadpool_limits(1)

    def serve(self, lifeline: socket.socket) -> None:
        doors = [self.listener, lifeline]
        while doors or self.steps:
            ready = wait([*doors, *self.steps, *(step.sentinel for step in self.steps.values())])
            for client, step in [*self.steps.items()]:
                if client in ready and step.sentinel not in ready:  # the job was killed
                    step.kill()
                if client in ready or step.sentinel in ready:
                    step.join()
                    with client, suppress(OSError):
                        client.sendall(b"%d\n" % step.exitcode)
                    self.steps.pop(client).close()
            if lifeline in ready:
                doors = []
                self.listener.close()
            elif self.listener in ready:
                self._admit(self.listener.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        streams: list[int] = []
        with suppress(OSError, ValueError):
            streams = socket.recv_fds(client, 1, 2)[1]
            with client.makefile() as lines:
                words, folder, environment = json.loads(lines.readline())
            if words and all(environment.get(name) == "1" for name in THREADS) and not _is_edited():
                with suppress(Exception):  # the step will meet the same fault, and report it
                    _import_for(words[0])
                gc.freeze()  # or each step's first collection would copy all memory
                step = get_context("fork").Process(target=self._run, args=(client, streams, words, folder, environment))
                step.start()
                self.steps[client] = step
        for stream in streams:
            os.close(stream)
        if client not in self.steps:
            client.close()

    def _run(self, client: socket.socket, streams: list[int], words: list[str], folder: str, environment: Any) -> None:
        for number in {*_ENDINGS} - {*self.ignored}:
            signal.signal(number, _interrupt if number == signal.SIGINT else signal.SIG_DFL)
        for own, stream in enumerate(streams, 1):
            os.dup2(stream, own)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        tempfile.tempdir = None
        logging.root.handlers.clear()
        code_digest.cache_clear()
        gc.enable()
        try:
            client.sendall(b"%d\n" % os.getpid())
            for connection in (self.listener, client, *self.steps):
                connection.close()
            sys.exit(command.main(words))
        except (KeyboardInterrupt, BrokenPipeError):
            sys.exit(130)


def _interrupt(*_: object) -> None:
    """Ctrl-C comes twice, from the terminal and from the job's command. The second must not cut the tidying short."""
    signal.signal(signal.SIGINT, lambda *_: None)
    raise KeyboardInterrupt


def _is_edited() -> bool:
    """Then the code in memory may not be that whose digest names the results."""
    return any(path.stat().st_mtime > LOADED for path in PACKAGE.rglob("*.py"))


@cache
def _import_for(step: str) -> None:
    names = ["ocafem.results.run_folder"]
    if step == "export":
        names += ["ocafem.results.vtu"]
    elif step not in SOLVING:
        names += ["ocafem.results.reading", "h5netcdf.legacyapi"]
    for name in names:
        import_module(name)
    if step == "plot":
        _prepare_drawing()


def _prepare_drawing() -> None:
    # seaborn can do without these, which serve plots that we do not draw and take most of its time to load.
    spared = [name for name in ("scipy.stats", "scipy.cluster", "statsmodels") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(spared))  # type: ignore[arg-type]
    try:
        import_module("seaborn")
    finally:
        for name in spared:
            del sys.modules[name]
    for name in ("ocafem.figures.figure", "ocafem.figures.curves", "matplotlib.backends.backend_pdf"):
        import_module(name)
    import_module("matplotlib.mathtext").MathTextParser("path").parse("$x$")  # which builds its grammar
