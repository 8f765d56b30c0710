"""Every job of a project, by the name of what it makes.

A job is a small JSON file under .snakemake/, named by a digest of all that shapes its result, code included.
That name is the rule's parameter, so Snakemake reruns a job exactly when it changes.
"""

import json
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ocafem.figures.standard import standard_figures
from ocafem.loop import Stop
from ocafem.mesh.files import companion_files
from ocafem.pipeline.stages import largest_size, machine_megabytes, megabytes, minutes, stage_name, stages
from ocafem.study import layout
from ocafem.study.exhibits import Figure
from ocafem.study.files import code_digest, digest, file_digest, write_json
from ocafem.study.layout import RESULTS
from ocafem.study.project import Project
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

JOBS = Path(".snakemake") / "ocafem"

CODE = {
    "collect": ("study/collect.py",),
    "export": ("study/vtu.py",),
    "plot": tuple(f"figures/{name}.py" for name in ("figure", "style", "curves", "meshes", "fields", "rates")),
    "table": ("figures/tables.py", "figures/rates.py"),
    "verdicts": ("figures/verdicts.py", "figures/tables.py", "figures/rates.py"),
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
        return str(JOBS / f"{self.rule}-{self.identity}.json")


@dataclass
class Run:
    """A run as one study sees it."""

    point: dict[str, Label]
    name: str
    method: str
    last_stage: str
    numbers: str
    """The file that ends up with its levels' numbers: the last stage's, or that with a reference's errors."""
    needs: list[str] = field(default_factory=list)
    """The runs whose folders it depends on: its own, and its reference's."""


class Plan:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.jobs: dict[str, Job] = {}
        """By their first output."""
        self.runs: dict[str, list[Run]] = defaultdict(list)
        self.figures = dict(project.figures)
        self.warnings = list(project.warnings)
        self._file_digest = cache(file_digest)
        for name, runs in project.studies.items():
            self._add_study(name, runs)
        self._add_exhibits()

    def job(self, *path: object) -> Job:
        return self.jobs[str(RESULTS.joinpath(*map(str, path)))]

    def outputs(self, *rules: str) -> list[str]:
        return [path for job in self.jobs.values() if job.rule in rules or not rules for path in job.outputs]

    def write_jobs(self) -> None:
        for job in self.jobs.values():
            content, path = {"rule": job.rule, "outputs": job.outputs, **job.content}, Path(job.file)
            if not path.exists() or path.read_text() != json.dumps(content):
                write_json(path, content)

    def _add(self, rule: str, outputs: list[Path], inputs: list[str], identity: Any = None, **content: Any) -> Job:
        paths = [*map(str, outputs)]
        identity = digest([paths, identity or [content, inputs, code_digest(*CODE[rule])]])
        return self.jobs.setdefault(paths[0], Job(rule, content, inputs, paths, identity))

    # Runs

    def _add_study(self, study: str, runs: Runs) -> None:
        references: dict[str, tuple[str, Job]] = {}
        folders: set[str] = set()
        for point, setup in runs.setups:
            label = f"{study} [{describe(point)}]" if point else study
            name, last = self._add_chain(label, setup, stages(setup))
            run = Run(point, name, setup.task.method, last.outputs[0], last.outputs[0], [name])
            if setup.reference_dofs:
                problem = digest(
                    [
                        setup.resolved | {"method": None, "adapt": None},
                        setup.reference_dofs,
                        setup.task.options.singular_points,
                        run.method,
                    ]
                )
                if problem not in references and (truth := setup.reference()):
                    references[problem] = self._add_chain(f"{study} [reference]", truth, [truth.stop], reference=True)
                self._add_measure(run, last, *references[problem])
            self.runs[study].append(run)
            folder = _folder_name(point, folders) if len(runs.setups) > 1 else ""
            self._add("export", [RESULTS / study / folder / "solution.vtu"], last.outputs, stage=run.last_stage)
        self._add(
            "collect",
            [RESULTS / study / layout.DATASET, RESULTS / study / "convergence.csv"],
            [*dict.fromkeys(run.numbers for run in self.runs[study])],
            axes=runs.axes,
            runs=[vars(run) for run in self.runs[study]],
            study=runs.resolved(),
        )
        self.figures = {f"{study}/figures/{k}": v for k, v in standard_figures(study, runs).items()} | self.figures
        needed = max(self.jobs[job].megabytes for run in self.runs[study] for job in (run.last_stage, run.numbers))
        needed = max([needed, *(job.megabytes for _, job in references.values())])
        if needed > machine_megabytes():
            self.warnings.append(
                f"warning: study '{study}', stop.dofs: the largest level may need {needed / 1000:.1f} GB of memory, "
                f"and this machine has {machine_megabytes() / 1000:.1f} GB; lower the budget, or run on a cluster"
            )

    def _add_chain(self, label: str, setup: Setup, stops: list[Stop], reference: bool = False) -> tuple[str, Job]:
        """The run's name, and its last job."""
        files = {str(part): self._file_digest(part) for path in sorted(setup.files) for part in companion_files(path)}

        def named(content: Any, code: tuple[str, ...]) -> str:
            """Files count by their content, wherever they are."""
            text = json.dumps(content)
            for path in setup.files:
                parts = [files[str(part)] for part in companion_files(path)]
                text = text.replace(json.dumps(str(path)), json.dumps(parts))
            return digest([text, code_digest(*code)])

        mesh = named(setup.resolved["domain"], layout.MESHING)
        name = named([setup.resolved, reference and setup.stop.dofs], layout.ENGINE)
        job = self._add(
            "mesh",
            [RESULTS / layout.STORE / layout.MESHES / f"{mesh}.npz"],
            [],
            mesh,
            domain=setup.resolved["domain"],
        )
        recipe = {"format": 1, "label": label, "reference": reference, "mesh": mesh, "study": setup.resolved}
        recipe |= {"engine": code_digest(*layout.ENGINE), "files": files}
        for stop in stops:
            marker = layout.run_folder(name) / f"stage_{stage_name(stop)}.json"
            previous = job.outputs[0] if job.rule == "solve" else None
            job = self._add("solve", [marker], job.outputs, name, recipe=recipe, stop=asdict(stop), previous=previous)
            size = largest_size(setup, stop)
            job.megabytes, job.minutes = megabytes(setup, size), minutes(size)
        return name, job

    def _add_measure(self, run: Run, last: Job, reference: str, truth: Job) -> None:
        path = Path(run.last_stage)
        output = path.with_name(path.name.replace("stage_", f"errors_{reference}_"))
        inputs = [run.last_stage, *truth.outputs]
        job = self._add("measure", [output], inputs, reference, stage=inputs[0], reference=inputs[1])
        job.megabytes, job.minutes = max(last.megabytes, truth.megabytes), last.minutes + truth.minutes
        run.numbers = str(output)
        run.needs.append(reference)

    # Figures, tables and the report

    def _add_exhibits(self) -> None:
        project = self.project

        def datasets(*picks: Any) -> list[str]:
            studies = dict.fromkeys(pick.study for pick in picks if pick.study in project.studies)
            return [str(RESULTS / study / layout.DATASET) for study in studies]

        def files(name: str, *suffixes: str) -> list[Path]:
            return [RESULTS / f"{name}.{suffix}" for suffix in suffixes]

        style = project.style.model_dump()
        for name, figure in self.figures.items():
            self._add(
                "plot",
                files(name, "png", "pdf"),
                datasets(*figure.panels),
                figure=_drawn(figure),
                style=style,
            )
        for name, table in project.tables.items():
            self._add("table", files(name, "csv", "tex"), datasets(table, *table.rows), table=table.model_dump())
        printed = {
            name: t for name, t in project.tables.items() if any(c.printed or c.printed_orders for c in t.columns)
        }
        if printed or project.claims:
            picks = [
                *project.claims,
                *printed.values(),
                *(row for table in printed.values() for row in table.rows),
            ]
            tables = {name: table.model_dump() for name, table in printed.items()}
            claims = [claim.model_dump() for claim in project.claims]
            self._add("verdicts", files("reproduction", "csv"), datasets(*picks), tables=tables, claims=claims)
        shown = [job.outputs[0] for job in self.jobs.values() if job.rule in ("collect", "plot", "table", "verdicts")]
        self._add(
            "report",
            files("report", "html"),
            shown,
            studies={name: runs.title for name, runs in project.studies.items()},
            figures={name: figure.caption for name, figure in self.figures.items()},
            tables={name: table.caption for name, table in project.tables.items()},
            verdicts=bool(printed or project.claims),
        )


def _drawn(figure: Figure) -> dict[str, Any]:
    """The caption is the report's, and changing it redraws nothing."""
    return figure.model_dump(mode="json", include={"columns", "panels"})


def _folder_name(point: dict[str, Label], taken: set[str]) -> str:
    """A run's labels as the name of one folder, different from all others even where case does not count."""
    name = ",".join(f"{key}={label}" for key, label in point.items())
    name = "".join(
        c if c.isalnum() or c in "=,.+-_" else "_" if c == " " else quote(c, safe="", errors="replace") for c in name
    )
    if len(name.encode()) > 150 or name.lower() in taken or name.endswith("."):
        name = f"{name[:35]}-{digest(point)}"
    taken.add(name.lower())
    return name
