"""A job: a small JSON file under .snakemake/, named by a digest of all that shapes its result, code included.

That name is the rule's parameter, so Snakemake reruns a job exactly when it changes.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocafem.study.files import code_digest, digest, write_json

FOLDER = Path(".snakemake") / "ocafem"

_READING = ("study/results.py", "figures/rates.py")
CODE = {
    "collect": ("study/collect.py",),
    "export": ("study/vtu.py",),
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

    def write(self) -> None:
        content, path = {"rule": self.rule, "outputs": self.outputs, **self.content}, Path(self.file)
        if not path.exists() or path.read_text() != json.dumps(content):
            write_json(path, content)


class Jobs(dict[str, Job]):
    """By their first output."""

    def add(self, rule: str, outputs: list[Path], inputs: list[str], **content: Any) -> Job:
        """The job that makes these outputs, which may have been planned before."""
        paths = [*map(str, outputs)]
        # In the store, a result's name already says all that shapes it.
        shaping = [content, inputs, code_digest(*CODE[rule])] if rule in CODE else []
        return self.setdefault(paths[0], Job(rule, content, inputs, paths, digest([paths, shaping])))
