"""Locks on results/ and on a run's folder. They use `flock`, which the system releases however the owner ends."""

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
"""The open lock files of the results folders that this process has claimed."""


def _lock(file: IO[str], wait: bool) -> bool:
    """Lock a file, and return False if its file system has no locks.

    Without `wait`, this raises BlockingIOError if another process holds the lock.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:  # The error number varies: ENOLCK on NFS, ENOSYS on Lustre, 524 on Cray's DVS.
        return False
    return True


@contextmanager
def locked_run(folder: Path) -> Iterator[None]:
    """Wait until no other job works in a run's folder, and keep the others out during the block.

    Two studies may share a run, and a job may outlive the Snakemake that started it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as file:
        _lock(file, wait=True)
        yield


def close_inherited() -> None:
    """Close the lock files in a forked process, which would otherwise keep the locks after its parent has ended."""
    for file in _held.values():
        file.close()
    _held.clear()


def claim_results(folder: Path = Path(), force: bool = False) -> None:
    """Lock the results in a working folder until this process ends. Raises OcafemError if they are in use.

    The owner writes its name into the lock file, and removes it on exit. A name without a lock therefore belongs to a
    run that was killed, provided that locks work and the run was on this host. Snakemake's own stale lock is then
    cleared. `force` clears it without that certainty.
    """
    path = (folder / layout.RESULTS / layout.STORE / "lock").resolve()
    if path in _held:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("a+")
    file.seek(0)
    try:
        has_locks = _lock(file, wait=False)
    except BlockingIOError:
        with file:
            owner = file.read()
        raise OcafemError(f"another run is at work in this folder ({owner}); wait for it, or stop it") from None

    host = socket.gethostname()
    if owner := file.read():
        is_certainly_gone = has_locks and owner.endswith(f" on {host}")
        if not (is_certainly_gone or force):
            file.close()
            raise OcafemError(f"this folder is locked by {owner}. If that has ended, clear it: ocafem run --unlock")
        shutil.rmtree(folder / ".snakemake" / "locks", ignore_errors=True)
    file.truncate(0)
    file.write(f"process {os.getpid()} on {host}")
    file.flush()
    _held[path] = file
    atexit.register(file.truncate, 0)
