"""What `ocafem run` shows while the jobs run, in place of Snakemake's own output."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any
from unittest.mock import patch

from ocafem.pipeline.steps import QUIET

PIPED_EVERY = 30
"""Seconds between two lines of progress, where there is no terminal."""
_LEVEL = re.compile(r"(?m)^(.*): level (\d+), (\d+) unknowns, (\w+) = (\S+)$")
_NEWS = ("Will exit after", "Trying to restart", "Waiting at most")
_SAID_ALREADY = re.compile(
    r"RuleException:\s+CalledProcessError|Exiting because a job|(WorkflowError:\s+)?At least one job did not complete"
)


class Display:
    def __init__(self) -> None:
        self.when_idle: Callable[[], None] = lambda: None
        self.is_on, self.done, self.total = False, 0, 0
        self.running: dict[int, tuple[str, list[str], float]] = {}
        """By job: its rule, its logs, and when it began."""
        self._failed: set[int] = set()
        self._live, self._is_live, self._is_interrupted = ExitStack(), False, False
        self._began = self._told = time.monotonic()

    @contextmanager
    def instead_of_snakemakes(self) -> Iterator[None]:
        """Only the terminal's handler is filtered, so Snakemake's log file stays whole."""
        from snakemake.logging import ColorizingTextHandler

        def admits(handler: logging.Handler, record: logging.LogRecord) -> Any:
            return self.take(record) and logging.Handler.filter(handler, record)

        self.is_on, os.environ[QUIET] = True, "1"
        try:
            with patch.object(ColorizingTextHandler, "filter", admits):
                yield
        finally:
            self.stop()
            self.is_on = False
            del os.environ[QUIET]

    def take(self, record: Any) -> bool:
        """Note one of Snakemake's messages, and say whether it is to be shown as it is."""
        event, text = getattr(record, "event", None), str(record.msg)
        if event == "job_info":
            self.running[record.jobid] = record.rule_name, record.log, time.time()
            self._failed.discard(record.jobid)
        elif event == "job_finished":
            self.running.pop(record.job_id, None)
        elif event == "progress":
            self.done, self.total = record.done, record.total
            if not self._is_live and time.monotonic() > self._told + PIPED_EVERY:
                self._told = time.monotonic()
                print(f"{self.done} of {self.total} jobs done", file=sys.stderr)
        elif event == "job_error":
            self.running.pop(record.jobid, None)
            if not self._is_interrupted and record.jobid not in self._failed:  # Snakemake repeats them at the end
                self._failed.add(record.jobid)
                logs = ", ".join(record.log)
                print(f"error: a {record.rule_name} job failed; see {logs}", record.rule_msg or "", file=sys.stderr)
            return False
        elif text.startswith("Terminating processes"):
            self._is_interrupted = True
            print("Interrupted. The same command resumes from the stored levels.", file=sys.stderr)
        elif text.startswith("Nothing to be done"):
            print("Nothing to be done: all that was asked for is up to date.")
            self.when_idle()
        if record.levelno >= logging.WARNING:
            return not (_SAID_ALREADY.match(text) and (self._failed or self._is_interrupted or "RuleException" in text))
        return text.startswith(_NEWS)

    def start(self, jobs: int) -> None:
        self.total, self._began, self._told = jobs, time.monotonic(), time.monotonic()
        if not (self.is_on and os.isatty(2) and os.environ.get("TERM") not in ("dumb", "unknown")):
            return
        from rich.console import Console
        from rich.live import Live

        # Whatever this process or a job writes to stderr must go above the display, or it would be drawn over.
        terminal = self._live.enter_context(open(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace"))  # noqa: SIM115
        console, (source, sink) = Console(file=terminal), os.pipe()
        quiet: Any = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
        self._live.enter_context(Live(console=console, get_renderable=self._picture, refresh_per_second=4, **quiet))

        def pass_on() -> None:
            with open(source, errors="replace") as lines:
                for line in lines:
                    console.out(line.rstrip("\n"), highlight=False)

        (thread := Thread(target=pass_on, daemon=True)).start()
        os.dup2(sink, 2)
        os.close(sink)
        self._live.callback(thread.join, 5)
        self._live.callback(os.dup2, terminal.fileno(), 2)
        self._is_live = True

    def stop(self) -> None:
        sys.stderr.flush()
        self._live.close()
        self._is_live = False

    def _picture(self) -> Any:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        running = [*self.running.copy().values()]
        solves = (solve_line(Path(logs[0]), since) for rule, logs, since in running if rule == "solve")
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        rules = ", ".join(dict.fromkeys(rule for rule, *_ in running))
        (bar := Table.grid(padding=(0, 2))).add_row(
            ProgressBar(self.total, self.done, width=30),
            Text(f"{self.done} of {self.total} jobs  {minutes}:{seconds:02d}  {rules}", no_wrap=True),
        )
        return Group(*(Text(line) for line in solves if line), bar)


def solve_line(log: Path, since: float) -> str:
    """The last level in a running solve's log. An older log is that of an earlier job."""
    with suppress(OSError):
        if log.stat().st_mtime >= since - 1 and (levels := _LEVEL.findall(log.read_text("utf-8", "replace"))):
            label, level, dofs, name, value = levels[-1]
            return f"{label}: level {level}, {int(dofs):,} unknowns, {name} {float(value):.1e}"
    return ""


DISPLAY = Display()
