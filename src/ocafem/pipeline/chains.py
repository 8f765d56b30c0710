"""The jobs of one run: its first mesh, its stages, and its errors against a reference."""

import json
from functools import cache
from typing import Any

from ocafem.adaptivity.loop import Stop
from ocafem.formats.files import companion_files
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.stages import requests, stage_name, stages
from ocafem.pipeline.steps.solving import Recipe, measure, mesh, solve
from ocafem.pipeline.steps.summaries import Run
from ocafem.results import layout
from ocafem.results.files import code_digest, digest, file_digest
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe


class Chains:
    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs
        self._digests = cache(lambda path: {str(part): file_digest(part) for part in companion_files(path)})

    def add_run(self, study: str, point: dict[str, Label], setup: Setup) -> Run:
        name, last = self._add_chain(f"{study} [{describe(point)}]" if point else study, setup, stages(setup))
        run = Run(point, name, setup.task.method, last.outputs[0], last.outputs[0], [name])
        if truth := setup.reference():
            reference, best = self._add_chain(f"{study} [reference]", truth, [truth.stop], is_reference=True)
            errors = layout.run_folder(name) / f"errors_{reference}_{stage_name(setup.stop)}.json"
            job = self.jobs.add(Job(measure, stage=last.arguments.stage, reference=best.arguments.stage, errors=errors))
            job.megabytes, job.minutes = max(last.megabytes, best.megabytes), last.minutes + best.minutes
            run.numbers, run.needs = str(errors), [name, reference]
        return run

    def _add_chain(self, label: str, setup: Setup, stops: list[Stop], is_reference: bool = False) -> tuple[str, Job]:
        """The run's name, and its last job."""
        files = {part: known for path in sorted(setup.files) for part, known in self._digests(path).items()}
        mesh_name = self._name(setup.resolved["domain"], setup, layout.MESHING)
        name = self._name([setup.resolved, is_reference and setup.stop.dofs], setup, layout.ENGINE)
        recipe = Recipe(label, is_reference, mesh_name, setup.resolved, code_digest(*layout.ENGINE), files)
        first, previous = layout.mesh_file(mesh_name), None
        self.jobs.add(Job(mesh, recipe=recipe, mesh=first))
        for stop in stops:
            stage = layout.run_folder(name) / f"stage_{stage_name(stop)}.json"
            job = self.jobs.add(Job(solve, recipe=recipe, mesh=first, previous=previous, stage=stage, **vars(stop)))
            job.megabytes, job.minutes = requests(setup, stop)
            previous = stage
        return name, job

    def _name(self, content: Any, setup: Setup, code: tuple[str, ...]) -> str:
        """A digest in which files count by their content, wherever they are."""
        text = json.dumps(content)
        for path in setup.files:
            text = text.replace(json.dumps(str(path)), json.dumps([*self._digests(path).values()]))
        return digest([text, code_digest(*code)])
