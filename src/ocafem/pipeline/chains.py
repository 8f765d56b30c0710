"""The jobs of one run: its first mesh, its stages, its export, and its errors against a reference.

A run is a fixed chain of stages, each of which is a stopping rule. A stage solves the levels that its rule
allows and the store lacks, so no rule is part of a run's name, and all of them share its levels.
"""

import json
from dataclasses import replace
from functools import cache
from math import ceil, inf
from pathlib import Path
from typing import Any

from ocafem.adaptivity.loop import Stop
from ocafem.formats.files import companion_files
from ocafem.methods import METHODS
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.steps.solving import Recipe, export, measure, mesh, solve
from ocafem.pipeline.steps.summaries import Run
from ocafem.results import layout
from ocafem.results.files import code_digest, digest, file_digest
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

FIRST_CAP = 100_000
"""All levels up to this size take about as long as starting a job does."""
CAP_RATIO = 4
BASE_MEGABYTES = 400
"""The interpreter, the libraries, and on a cluster the Snakemake process that starts the job."""
SECONDS_PER_DOF = {2: 4e-4, 3: 2e-3}
"""By dimension, several times what the slowest method takes for all levels up to a size."""


class Chains:
    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs
        self._digests = cache(lambda path: {str(part): file_digest(part) for part in companion_files(path)})

    def add_run(self, study: str, point: dict[str, Label], setup: Setup, solution: Path) -> Run:
        name, last = self._add_chain(f"{study} [{describe(point)}]" if point else study, setup, _stages(setup))
        run = Run(
            point, name, setup.task.method, last.outputs[0], [name], setup.stop.limits if setup.stop.accuracy else {}
        )
        self.jobs.add(Job(export, stage=last.arguments.stage, solution=solution))
        if truth := setup.reference():
            reference, best = self._add_chain(f"{study} [reference]", truth, [truth.stop], is_reference=True)
            errors = layout.run_folder(name) / f"errors_{reference}_{_stage_name(setup.stop)}.json"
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
            stage = layout.run_folder(name) / f"stage_{_stage_name(stop)}.json"
            job = self.jobs.add(Job(solve, recipe=recipe, mesh=first, previous=previous, stage=stage, **vars(stop)))
            job.megabytes, job.minutes = _requests(setup, stop)
            previous = stage
        return name, job

    def _name(self, content: Any, setup: Setup, code: tuple[str, ...]) -> str:
        """A digest in which files count by their content, wherever they are."""
        text = json.dumps(content)
        for path in setup.files:
            text = text.replace(json.dumps(str(path)), json.dumps([*self._digests(path).values()]))
        return digest([text, code_digest(*code)])


def _stages(setup: Setup) -> list[Stop]:
    stop = setup.stop
    if setup.schedule == "level":
        return [replace(stop, levels=count) for count in range(1, int(stop.levels) + 1)]
    # The caps do not depend on the budget, so a larger budget keeps the stages that are done.
    caps, cap = [], FIRST_CAP
    while cap < _largest_size(setup, stop):
        caps.append(cap)
        cap *= CAP_RATIO
    return [*(replace(stop, dofs=cap) for cap in caps), stop]


def _stage_name(stop: Stop) -> str:
    limits = {"dofs": int(stop.dofs), "levels": stop.levels, "tolerance": stop.tolerance, "accuracy": stop.accuracy}
    return "_".join(f"{name}={value}" for name, value in limits.items() if 0 < value < inf)


def _largest_size(setup: Setup, stop: Stop) -> float:
    """A level has at most four times the unknowns of the one before; in 3D, twelve times."""
    growth = 4.0 if setup.task.mesh.dimension == 2 else 12.0
    return min(stop.dofs, setup.task.space(setup.task.mesh).size * growth ** min(stop.levels - 1, 30))


def _requests(setup: Setup, stop: Stop) -> tuple[int, int]:
    """Megabytes and minutes."""
    size, task = _largest_size(setup, stop), setup.task
    memory = METHODS[task.method].memory(task.problem, task.mesh, size)
    return ceil(BASE_MEGABYTES + memory / 1e6), ceil(10 + size * SECONDS_PER_DOF[task.mesh.dimension] / 60)
