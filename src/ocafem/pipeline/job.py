"""A job: a small JSON file under .snakemake/, named by a digest of all that shapes its result, code included.

That name is the rule's parameter, so Snakemake reruns a job exactly when it changes.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocafem.results.files import code_digest, digest, write_json

FOLDER = Path(".snakemake") / "ocafem"

_READING = ("results/reading.py", "figures/rates.py")
CODE = {
    "collect": ("results/dataset.py",),
    "export": ("results/vtu.py",),
    "plot": (
        *_READING,
        *(f"figures/{name}.py" for name in ("figure", "layout", "style", "curves", "meshes", "fields")),
    ),
    "table": (*_READING, "figures/tables.py", "figures/latex.py"),
    "verdicts": (*_READING, "figures/tables.py", "figures/verdicts.py"),
    "report": ("figures/report.*",),
}
"""The engine's code is part of each run's name instead."""


@dataclass
class Job:
    rule: str
    content: dict[str, Any]
    inputs: list[str]
    outputs: list[str]
    identity: str
    megabytes: int = 1000
    minutes: int = 10

    @property
    def file(self) -> str:
        return str(FOLDER / f"{self.rule}-{self.identity}.json")

    @property
    def flag(self) -> Path:
        """Writing to this file makes the job run again."""
        return FOLDER / f"again-{digest(self.outputs)}"

    @property
    def flagged_inputs(self) -> list[str]:
        """A flag stays an input once it is there, since losing an input would run the job a third time."""
        return [*self.inputs, str(self.flag)] if self.flag.exists() else self.inputs

    def write(self) -> None:
        content, path = {"rule": self.rule, "outputs": self.outputs, **self.content}, Path(self.file)
        if not path.exists() or path.read_text() != json.dumps(content):
            write_json(path, content)


class Jobs(dict[str, Job]):
    """By their first output. Those that have failed, or that need one that has, are left out."""

    def __init__(self, failed: Iterable[str]) -> None:
        self.lost = {path: path for path in failed}
        """For each output that is left out, the first output of the failed job."""

    def kept(self, paths: Iterable[str]) -> list[str]:
        return [path for path in paths if path not in self.lost]

    def add(self, rule: str, outputs: list[Path], inputs: list[str], **content: Any) -> Job:
        """The job that makes these outputs, which may have been planned before."""
        paths = [*map(str, outputs)]
        # In the store, a result's name already says all that shapes it.
        shaping = [content, inputs, code_digest(*CODE[rule])] if rule in CODE else []
        job = Job(rule, content, inputs, paths, digest([paths, shaping]))
        if cause := next((self.lost[path] for path in paths + inputs if path in self.lost), None):
            self.lost |= dict.fromkeys(paths, cause)
            return job
        return self.setdefault(paths[0], job)
