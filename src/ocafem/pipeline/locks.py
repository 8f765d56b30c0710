"""File locks, which the operating system releases however their owner ends."""

import atexit
import fcntl
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ocafem.errors import OcafemError
from ocafem.results import layout

_held: dict[Path, IO[str]] = {}


def _lock(file: IO[str], wait: bool) -> bool:
    """False on a file system without locks. Raises BlockingIOError if another process holds it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except OSError:  # each has its own number: ENOLCK on NFS, ENOSYS on Lustre, 524 on Cray's DVS
        return False
    return True


@contextmanager
def waiting_for(folder: Path) -> Iterator[None]:
    """One job at a time in a run's folder: two studies may share a run, and a job may outlive its Snakemake."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as file:
        _lock(file, wait=True)
        yield


def disown() -> None:
    """In a forked process, which would otherwise keep the folder taken after its parent's end."""
    while _held:
        _held.popitem()[1].close()


def claim_results(folder: Path = Path(), force: bool = False) -> None:
    """Take the results folder for this process, and clear Snakemake's lock if its owner is certainly gone.

    That is certain if the owner was on this host and no longer holds the lock file, in which it left its name.
    """
    path = (folder / layout.RESULTS / layout.STORE / "lock").resolve()
    if path in _held:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("a+")
    file.seek(0)
    try:
        reliable = _lock(file, wait=False)
    except BlockingIOError:
        with file:
            owner = file.read()
        raise OcafemError(f"another run is at work in this folder ({owner}); wait for it, or stop it") from None
    owner = file.read()
    if owner and not force and not (reliable and owner.endswith(f" on {socket.gethostname()}")):
        file.close()
        raise OcafemError(f"this folder is locked by {owner}. If that has ended, clear it: ocafem run --unlock")
    if owner:
        shutil.rmtree(folder / ".snakemake" / "locks", ignore_errors=True)
    file.truncate(0)
    file.write(f"process {os.getpid()} on {socket.gethostname()}")
    file.flush()
    _held[path] = file
    atexit.register(file.truncate, 0)
