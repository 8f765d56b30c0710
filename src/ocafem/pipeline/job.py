"""The jobs of a plan. A job is a call of a step, which Snakemake makes through the step's command line."""

from collections.abc import Callable, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import ParamSpec

from ocafem.pipeline.steps import Output

_StepParameters = ParamSpec("_StepParameters")


class Job:
    """A step with its arguments, which the type checker compares with the step's signature."""

    def __init__(
        self, step: Callable[_StepParameters, None], *_: _StepParameters.args, **arguments: _StepParameters.kwargs
    ) -> None:
        self.rule = step.__name__
        self.arguments = SimpleNamespace(**arguments)
        self.outputs = [str(path) for name, path in arguments.items() if step.__annotations__[name] is Output]
        self.paths: list[str] = []
        """All inputs and outputs among the arguments."""
        for value in arguments.values():
            items = value if isinstance(value, list) else [value]
            self.paths += [str(item) for item in items if isinstance(item, Path)]
        self.needs: list[str] = []
        """Further inputs, which are not among the arguments."""


class Jobs(dict[str, Job]):
    """The jobs of a plan, by their first output. Failed jobs, and the jobs that depend on them, are left out."""

    def __init__(self, failed: Iterable[str]) -> None:
        self.lost = {path: path for path in failed}
        """For each output that cannot be made, the first output of the failed job that is the cause."""

    def add(self, job: Job, needs: Iterable[str] = ()) -> Job:
        """Add a job with its further inputs. Return it, or the job that was planned for the same outputs before."""
        job.needs += needs
        for path in job.outputs + job.paths + job.needs:
            if path in self.lost:
                self.lost |= dict.fromkeys(job.outputs, self.lost[path])
                return job
        return self.setdefault(job.outputs[0], job)
