"""A job's command. It hands the step to the run's server if there is one, and so imports next to nothing itself."""

import json
import os
import signal
import socket
import sys
from contextlib import suppress

from ocafem.pipeline.steps import SERVER


def served(words: list[str]) -> int | None:
    """The step's exit status, which is minus a signal's number if that ended it. None if no server took it."""
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[SERVER])
            socket.send_fds(server, [b"\n"], [1, 2])
            server.sendall(json.dumps([words, os.getcwd(), dict(os.environ)]).encode() + b"\n")
            pid = int((replies := server.makefile()).readline())
        except (KeyError, OSError, ValueError):
            return None

        def interrupt(*_: object) -> None:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGINT)

        # Any other signal ends this process, and the server then ends the step.
        signal.signal(signal.SIGINT, interrupt)
        try:
            return int(replies.readline())
        except (OSError, ValueError):
            print("error: the process that starts the jobs was killed; run again", file=sys.stderr)
            return 1


if __name__ == "__main__":
    try:
        if (status := served(sys.argv[1:])) is None:
            from ocafem.pipeline.steps.command import main

            status = main(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    sys.exit(status if status >= 0 else 128 - status)  # as a shell reports a signal
