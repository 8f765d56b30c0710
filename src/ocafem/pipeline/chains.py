"""The jobs of one run: its first mesh, its stages, its export, its errors against a reference, and its own outputs.

A run is a fixed chain of stages. Each stage has a stopping rule, and solves those levels that the rule allows and the
store lacks. So no stopping rule is part of a run's name, and all stopping rules share the run's levels.
"""

import json
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf
from pathlib import Path
from typing import Any

from ocafem.adaptivity.stopping import Stop
from ocafem.adaptivity.task import Task
from ocafem.formats.files import companion_files
from ocafem.pipeline.forecast import Forecast, forecast, largest_size
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.requests import CostModel, Request
from ocafem.pipeline.steps.solving import OwnOutput, Recipe, evaluate, export, measure, mesh, schedule, series, solve
from ocafem.pipeline.steps.summaries import Run
from ocafem.results import layout
from ocafem.results.files import digest, file_digest, read_json
from ocafem.results.source import engine_digest
from ocafem.study.labels import labels_of
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

FIRST_CAP = 100_000
"""The first stage solves all levels up to this many unknowns. Together they take about as long as starting a job."""
CAP_RATIO = 4
"""Each further stage allows this many times the unknowns of the one before."""


@dataclass(frozen=True)
class Stage:
    """A solve job, with what is needed to request its resources."""

    study: str
    task: Task
    stop: Stop
    path: Path
    previous: Path | None
    """The file of the stage before, if there is one."""

    @cached_property
    def costs(self) -> CostModel:
        return CostModel(self.task)

    @property
    def largest_dofs(self) -> float:
        """An upper bound on the unknowns of the stage's levels, whatever is stored."""
        return _largest_dofs(self.task, self.stop)

    @property
    def gains_from_threads(self) -> bool:
        """Whether the stage may have large levels of a high degree, whose work is mostly dense products."""
        return self.largest_dofs > FIRST_CAP and self.task.space(self.task.mesh).degree > 2

    def forecast(self) -> Forecast:
        """Say what is left to solve, given the levels that are stored now."""
        first_dofs = self.task.space(self.task.mesh).size
        return forecast(self.path.parent, self.previous, self.stop, first_dofs, self.task.mesh.dimension)

    def request(self) -> Request:
        """Return the resources for solving what is left."""
        work = self.forecast()
        return self.costs.request(work.possible_dofs, work.seconds_per_dof)

    def request_for_reading(self) -> Request:
        """Return the resources for working with the stage's last level, once that is solved."""
        numbers = read_json(self.path)["numbers"] if layout.is_intact(self.path) else []
        return self.costs.request(numbers[-1]["dofs"] if numbers else self.largest_dofs)


class Chains:
    """Adds the jobs of runs to a plan, and knows the resources of those that may go to a cluster."""

    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs
        self.stages: dict[str, Stage] = {}
        """The solve jobs, by their output."""
        self.last_stages: dict[str, Stage] = {}
        """For the output of each solve job, the last job of its chain."""
        self.run_names: set[str] = set()
        self._file_digests = cache(_digests_with_companions)

    def add_run(self, study: str, point: dict[str, Label], setup: Setup, solution: Path) -> Run:
        """Add the jobs of the run at one point of a study's sweep. Its last level is exported to `solution`."""
        label = f"{study} [{describe(point)}]" if point else study
        name, stage = self._add_chain(study, label, setup, is_reference=False)
        limits = setup.stop.limits if setup.stop.accuracy else {}
        run = Run(point, name, setup.task.method.name, numbers=str(stage), needs=[name], stop=limits)
        run.labels = labels_of(setup)
        self.jobs.add(Job(export, stage=stage, solution=solution))
        if setup.task.problem.time:
            self.jobs.add(Job(series, stage=stage, pvd=solution.with_suffix(".pvd"), frames=solution.with_suffix("")))
        if not setup.task.problem.control.is_steady:
            self.jobs.add(Job(schedule, stage=stage, csv=solution.with_name("schedule.csv")))
        if reference := setup.reference():
            reference_name, reference_stage = self._add_chain(
                study, f"{study} [reference]", reference, is_reference=True
            )
            errors = layout.run_folder(name) / f"errors_{reference_name}_{_stage_name(setup.stop)}.json"
            self.jobs.add(Job(measure, stage=stage, reference=reference_stage, errors=errors))
            run.numbers = str(errors)
            run.needs.append(reference_name)
        if setup.own.outputs:
            run.numbers = str(self._add_outputs(setup, stage, Path(run.numbers)))
        return run

    def _add_outputs(self, setup: Setup, stage: Path, numbers: Path) -> Path:
        """Add the job that computes a run's own outputs. Return the file that holds them with all other numbers."""
        outputs = {}
        for name, output in setup.own.outputs.items():
            assert output.file is not None
            outputs[name] = OwnOutput(output.resolved, self._file_digests(output.file)[str(output.file)])
        content = [numbers.name, {name: output.content_name for name, output in outputs.items()}]
        values = stage.with_name(f"outputs_{digest(content)}.json")
        self.jobs.add(Job(evaluate, stage=stage, numbers=numbers, outputs=outputs, values=values))
        return values

    def request(self, output: str) -> Request:
        """Return the resources of the job with this output, given the levels that are stored now."""
        if output in self.stages:
            return self.stages[output].request()
        arguments = self.jobs[output].arguments
        own = self.stages[str(arguments.stage)].request_for_reading()
        if self.jobs[output].rule == "evaluate":
            return own
        reference = self.stages[str(arguments.reference)].request_for_reading()
        return Request(max(own.megabytes, reference.megabytes), own.minutes + reference.minutes)

    def has_nothing_to_solve(self, output: str) -> bool:
        """Say whether this is the output of a solve job that only has to list levels which are stored already."""
        return output in self.stages and not self.stages[output].forecast().possible_dofs

    def _add_chain(self, study: str, label: str, setup: Setup, is_reference: bool) -> tuple[str, Path]:
        """Add the jobs for a run's first mesh and its stages. Return the run's name and its last stage's file."""
        files: dict[str, str] = {}
        for path in sorted(setup.files):
            files |= self._file_digests(path)
        mesh_name = self._content_name(setup.resolved["domain"], setup, layout.MESHING)
        # A reference keeps only its last level, so its budget is part of its name.
        reference_budget = setup.stop.dofs if is_reference else False
        name = self._content_name([setup.resolved, reference_budget], setup, layout.ENGINE)
        engine = engine_digest(*layout.ENGINE)
        recipe = Recipe(label, is_reference, mesh_name, setup.resolved, engine, files, setup.stop.dofs)
        first_mesh = layout.mesh_file(mesh_name)
        self.jobs.add(Job(mesh, recipe=recipe, mesh=first_mesh))

        previous = None
        chain = {}
        for stop in [setup.stop] if is_reference else _stopping_rules(setup):
            path = layout.run_folder(name) / f"stage_{_stage_name(stop)}.json"
            self.jobs.add(Job(solve, recipe=recipe, mesh=first_mesh, previous=previous, stage=path, **vars(stop)))
            chain[str(path)] = Stage(study, setup.task, stop, path, previous)
            previous = path
        self.stages |= chain
        self.run_names.add(name)
        self.last_stages |= dict.fromkeys(chain, chain[str(path)])
        return name, path

    def _content_name(self, content: Any, setup: Setup, code: tuple[str, ...]) -> str:
        """Return a digest of `content` and of some source files. The user's files count by content, not by path."""
        text = json.dumps(content)
        for path in setup.files:
            text = text.replace(json.dumps(str(path)), json.dumps([*self._file_digests(path).values()]))
        return digest([text, engine_digest(*code)])


def _digests_with_companions(path: Path) -> dict[str, str]:
    """Return the digests of a file and of the files that belong to it, such as the HDF5 file of an XDMF mesh."""
    return {str(part): file_digest(part) for part in companion_files(path)}


def _stopping_rules(setup: Setup) -> list[Stop]:
    """Return the stopping rule of each stage of a run."""
    stop = setup.stop
    if setup.schedule == "level":
        return [replace(stop, levels=count) for count in range(1, int(stop.levels) + 1)]
    # The caps do not depend on the budget, so a larger budget keeps the stages that are done.
    rules = []
    cap = FIRST_CAP
    while cap < _largest_dofs(setup.task, stop):
        rules.append(replace(stop, dofs=cap))
        cap *= CAP_RATIO
    return [*rules, stop]


def _largest_dofs(task: Task, stop: Stop) -> float:
    return largest_size(task.space(task.mesh).size, stop.levels, stop.dofs, task.mesh.dimension)


def _stage_name(stop: Stop) -> str:
    limits = {"dofs": int(stop.dofs), "levels": stop.levels, "tolerance": stop.tolerance, "accuracy": stop.accuracy}
    limits["seconds"] = stop.seconds
    return "_".join(f"{name}={value}" for name, value in limits.items() if 0 < value < inf)
