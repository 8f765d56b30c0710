"""The jobs of one run: its first mesh, its stages, and its errors against a reference."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from ocafem.adaptivity.loop import Stop
from ocafem.formats.files import companion_files
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.stages import largest_size, megabytes, minutes, stage_name, stages
from ocafem.results import layout
from ocafem.results.files import code_digest, digest, file_digest
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe


@dataclass
class Run:
    """A run as one study sees it."""

    point: dict[str, Label]
    name: str
    method: str
    last_stage: str
    numbers: str
    """The file that ends up with its levels' numbers: the last stage's, or that with a reference's errors."""
    needs: list[str]
    """The runs whose folders it depends on: its own, and its reference's."""


class Chains:
    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs
        self._digests = cache(lambda path: {str(part): file_digest(part) for part in companion_files(path)})

    def add_run(self, study: str, point: dict[str, Label], setup: Setup) -> Run:
        name, last = self._add_chain(f"{study} [{describe(point)}]" if point else study, setup, stages(setup))
        run = Run(point, name, setup.task.method, last.outputs[0], last.outputs[0], [name])
        if truth := setup.reference():
            reference, solving = self._add_chain(f"{study} [reference]", truth, [truth.stop], is_reference=True)
            output = layout.run_folder(name) / f"errors_{reference}_{stage_name(setup.stop)}.json"
            inputs = [run.last_stage, *solving.outputs]
            job = self.jobs.add("measure", [output], inputs, stage=inputs[0], reference=inputs[1])
            job.megabytes, job.minutes = max(last.megabytes, solving.megabytes), last.minutes + solving.minutes
            run.numbers, run.needs = str(output), [name, reference]
        return run

    def _add_chain(self, label: str, setup: Setup, stops: list[Stop], is_reference: bool = False) -> tuple[str, Job]:
        """The run's name, and its last job."""
        files = {part: known for path in sorted(setup.files) for part, known in self._digests(path).items()}
        domain = setup.resolved["domain"]
        mesh = self._name(domain, setup, layout.MESHING)
        name = self._name([setup.resolved, is_reference and setup.stop.dofs], setup, layout.ENGINE)
        job = self.jobs.add("mesh", [layout.mesh_file(mesh)], [], domain=domain, files=files)
        recipe = {"format": 1, "label": label, "reference": is_reference, "mesh": mesh, "study": setup.resolved}
        recipe |= {"engine": code_digest(*layout.ENGINE), "files": files}
        for stop in stops:
            marker = layout.run_folder(name) / f"stage_{stage_name(stop)}.json"
            previous = job.outputs[0] if job.rule == "solve" else None
            job = self.jobs.add("solve", [marker], job.outputs, recipe=recipe, stop=asdict(stop), previous=previous)
            size = largest_size(setup, stop)
            job.megabytes, job.minutes = megabytes(setup, size), minutes(size)
        return name, job

    def _name(self, content: Any, setup: Setup, code: tuple[str, ...]) -> str:
        """A digest in which files count by their content, wherever they are."""
        text = json.dumps(content)
        for path in setup.files:
            text = text.replace(json.dumps(str(path)), json.dumps([*self._digests(path).values()]))
        return digest([text, code_digest(*code)])
