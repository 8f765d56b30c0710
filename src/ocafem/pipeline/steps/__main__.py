"""The command of every job. It hands its step to the run's fork server if there is one, or else runs the step itself.

This module imports next to nothing, so that a job that uses the server starts quickly.
"""

import json
import os
import signal
import socket
import struct
import sys
from contextlib import suppress

from ocafem.pipeline.steps import SERVER


def run_on_server(arguments: list[str]) -> int | None:
    """Have the fork server run a step, and return the exit status, or None if no server has taken the step.

    A negative status is the number of the signal that ended the step.
    """
    if SERVER not in os.environ or sys.platform != "linux":
        return None
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[SERVER])
            if _peer_user(server) != os.geteuid():  # The environment may hold secrets.
                return None
            socket.send_fds(server, [b"\n"], [1, 2])
            server.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")
            replies = server.makefile()
            step_pid = int(replies.readline())
        except (OSError, ValueError):
            return None

        def forward_interrupt(*_: object) -> None:
            with suppress(ProcessLookupError):
                os.kill(step_pid, signal.SIGINT)

        # Any other signal ends this process. The server notices that, and kills the step.
        signal.signal(signal.SIGINT, forward_interrupt)
        try:
            return int(replies.readline())
        except (OSError, ValueError):
            print("error: the process that starts the jobs was killed; run again", file=sys.stderr)
            return 1


def _peer_user(connection: socket.socket) -> int:
    """Ask the kernel which user listens at the other end of a Unix socket."""
    credentials = struct.Struct("iII")
    _pid, user, _group = credentials.unpack(
        connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    )
    return user


def main(arguments: list[str]) -> int:
    """Run a step, and return its exit status. As in a shell, signal n gives the status 128 + n."""
    try:
        status = run_on_server(arguments)
        if status is None:
            from ocafem.pipeline.steps import command

            status = command.main(arguments)
    except KeyboardInterrupt:
        return 130
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
