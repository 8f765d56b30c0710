"""What `ocafem run` shows while the jobs run, in place of Snakemake's own output.

The logger plugin in `logger_plugin.py` passes Snakemake's log records to the one `Display`.
"""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any, NamedTuple

from ocafem.pipeline.steps import QUIET

SECONDS_BETWEEN_LINES = 30
"""Without a terminal, a line of progress is printed at most this often."""

_LEVEL_LINE = re.compile(r"(?m)^(.*): level (\d+), (\d+) unknowns, (\w+) = (\S+)$")
"""The line that a solve job logs for each level."""
_WORTH_SHOWING = ("Will exit after", "Trying to restart", "Waiting at most")
"""The beginnings of those informational messages of Snakemake that explain a wait."""
_AFTERMATH = re.compile(
    r"RuleException:\s+CalledProcessError|Exiting because a job|(WorkflowError:\s+)?At least one job did not complete"
)
"""Snakemake's errors that only repeat that a job has failed or was interrupted."""


class RunningJob(NamedTuple):
    """A job that has started. `started` is in seconds since the epoch, to compare with its log's time stamp."""

    rule: str
    logs: list[str]
    started: float


class Display:
    """A progress bar with a line for each running solve on a terminal, and an occasional count of jobs in a pipe."""

    def __init__(self) -> None:
        self.when_nothing_to_do: Callable[[], None] = lambda: None
        self.done = 0
        self.total = 0
        self.running: dict[int, RunningJob] = {}
        self._reported_failures: set[int] = set()
        self._is_enabled = False
        self._is_interrupted = False
        self._is_live = False
        self._live_cleanup = ExitStack()
        self._start_time = time.monotonic()
        self._last_line_time = self._start_time

    @contextmanager
    def enabled(self) -> Iterator[None]:
        """Within this block the display may start, and the jobs print only their warnings and errors."""
        self._is_enabled = True
        os.environ[QUIET] = "1"
        try:
            yield
        finally:
            self._is_enabled = False
            self.stop()
            del os.environ[QUIET]

    def handle(self, record: Any) -> bool:
        """Take note of one of Snakemake's log records, and say whether it should also be printed as it is."""
        if hasattr(record, "reached"):  # This is the marker from `_catch_up`.
            record.reached.set()
            return False
        event = getattr(record, "event", None)
        text = str(record.msg)
        if event == "job_info":
            self.running[record.jobid] = RunningJob(record.rule_name, record.log, time.time())
            self._reported_failures.discard(record.jobid)
        elif event == "job_finished":
            self.running.pop(record.job_id, None)
        elif event == "progress":
            self._count(record.done, record.total)
        elif event == "job_error":
            self._report_failure(record)
            return False
        elif text.startswith("Terminating processes"):
            self._is_interrupted = True
            print("Interrupted. The same command resumes from the stored levels.", file=sys.stderr)
        elif text.startswith("Nothing to be done"):
            print("Nothing to be done: all that was asked for is up to date.")
            self.when_nothing_to_do()

        if record.levelno < logging.WARNING:
            return text.startswith(_WORTH_SHOWING)
        if _AFTERMATH.match(text):
            is_explained = self._reported_failures or self._is_interrupted or "RuleException" in text
            return not is_explained
        return True

    def _count(self, done: int, total: int) -> None:
        self.done = done
        self.total = total
        now = time.monotonic()
        if not self._is_live and now > self._last_line_time + SECONDS_BETWEEN_LINES:
            self._last_line_time = now
            print(f"{done} of {total} jobs done", file=sys.stderr)

    def _report_failure(self, record: Any) -> None:
        """Print a line for a failed job. Snakemake repeats the record at the end of the run, which is ignored."""
        self.running.pop(record.jobid, None)
        if not self._is_interrupted and record.jobid not in self._reported_failures:
            self._reported_failures.add(record.jobid)
            logs = ", ".join(record.log)
            print(f"error: a {record.rule_name} job failed; see {logs}", record.rule_msg or "", file=sys.stderr)

    def start(self, job_count: int) -> None:
        """Start the clock, and on a terminal the live display."""
        self.total = job_count
        self._start_time = time.monotonic()
        self._last_line_time = self._start_time
        if self._is_enabled and os.isatty(2) and os.environ.get("TERM") not in ("dumb", "unknown"):
            self._live_cleanup.enter_context(_live_display(self._render))
            self._is_live = True

    def stop(self) -> None:
        """Remove the live display, after all that Snakemake has logged so far is printed."""
        if self._is_enabled:
            _catch_up()
        sys.stderr.flush()
        self._live_cleanup.close()
        self._is_live = False

    def _render(self) -> Any:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        running = [*self.running.copy().values()]  # Another thread changes the dictionary.
        solves = [_last_level_line(job) for job in running if job.rule == "solve"]
        minutes, seconds = divmod(int(time.monotonic() - self._start_time), 60)
        rules = ", ".join(dict.fromkeys(job.rule for job in running))
        status = Text(f"{self.done} of {self.total} jobs  {minutes}:{seconds:02d}  {rules}", no_wrap=True)
        bar = Table.grid(padding=(0, 2))
        bar.add_row(ProgressBar(self.total, self.done, width=30), status)
        return Group(*(Text(line) for line in solves if line), bar)


def _catch_up() -> None:
    """Wait until the display has seen every record so far. Snakemake passes them to a plugin through a queue."""
    from snakemake.logging import logger

    reached = Event()
    logger.info("All jobs have ended.", extra={"reached": reached})
    reached.wait(timeout=5)


@contextmanager
def _live_display(render: Callable[[], Any]) -> Iterator[None]:
    """Keep what `render` returns at the bottom of the terminal.

    Whatever this process or a job writes to stderr would be drawn over. So stderr is redirected to a pipe, from which a
    thread prints it above the display.
    """
    from rich.console import Console
    from rich.live import Live

    with open(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace") as terminal:
        console = Console(file=terminal)
        pipe_output, pipe_input = os.pipe()

        def print_above_display() -> None:
            with open(pipe_output, errors="replace") as lines:
                for line in lines:
                    console.out(line.rstrip("\n"), highlight=False)

        with Live(
            console=console,
            get_renderable=render,
            refresh_per_second=4,
            redirect_stdout=False,
            redirect_stderr=False,
            transient=True,
        ):
            thread = Thread(target=print_above_display, daemon=True)
            thread.start()
            os.dup2(pipe_input, 2)
            os.close(pipe_input)
            try:
                yield
            finally:
                os.dup2(terminal.fileno(), 2)
                thread.join(timeout=5)


def _last_level_line(job: RunningJob) -> str:
    """Describe the last level in the log of a running solve. The line is empty if there is none yet."""
    log = Path(job.logs[0])
    with suppress(OSError):
        is_from_this_job = log.stat().st_mtime >= job.started - 1
        if is_from_this_job and (levels := _LEVEL_LINE.findall(log.read_text("utf-8", "replace"))):
            label, level, dofs, name, value = levels[-1]
            return f"{label}: level {level}, {int(dofs):,} unknowns, {name} {float(value):.1e}"
    return ""


DISPLAY = Display()
