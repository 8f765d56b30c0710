"""A job: a call of a step, which the type checker holds against the step's signature, and which Snakemake makes."""

from collections.abc import Callable, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import ParamSpec

from ocafem.pipeline.steps import Output

_Step = ParamSpec("_Step")


class Job:
    def __init__(self, step: Callable[_Step, None], *_: _Step.args, **arguments: _Step.kwargs) -> None:
        self.rule, self.arguments = step.__name__, SimpleNamespace(**arguments)
        self.outputs = [str(path) for name, path in arguments.items() if step.__annotations__[name] is Output]
        lists = (value if isinstance(value, list) else [value] for value in arguments.values())
        self.paths = [str(item) for items in lists for item in items if isinstance(item, Path)]
        self.needs: list[str] = []
        """The results that it waits for besides the paths among its arguments."""
        self.megabytes, self.minutes = 1000, 10


class Jobs(dict[str, Job]):
    """By their first output. Those that have failed, or that need one that has, are left out."""

    def __init__(self, failed: Iterable[str]) -> None:
        self.lost = {path: path for path in failed}
        """For each output that is left out, the first output of the failed job."""

    def add(self, job: Job, needs: Iterable[str] = ()) -> Job:
        """The job that makes these outputs, which may have been planned before."""
        job.needs += needs
        if cause := next(filter(None, map(self.lost.get, job.outputs + job.paths + job.needs)), None):
            self.lost |= dict.fromkeys(job.outputs, cause)
            return job
        return self.setdefault(job.outputs[0], job)
