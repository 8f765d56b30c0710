"""Every job of a project."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from ocafem.figures.schema import Contents, Figure, Pick, Table
from ocafem.figures.standard import standard_figures, standard_tables
from ocafem.pipeline.chains import Chains
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.project import Project
from ocafem.pipeline.steps import SUMMARIES
from ocafem.pipeline.steps.summaries import Run, collect, plot, report, residuals, table, verdicts
from ocafem.results.files import digest
from ocafem.results.layout import DATASET, RESULTS
from ocafem.study.runs import Runs
from ocafem.study.sweep import Label, choose, describe


class Plan:
    def __init__(self, project: Project, failed: Mapping[str, str] | None = None) -> None:
        """`failed` has the first output of each failed job, and the reason. The plan then does without them."""
        self.project, self.jobs, self.warnings = project, Jobs(failed or ()), list(project.warnings)
        self.failures: dict[str, list[str]] = {}
        self.runs: dict[str, list[Run]] = {}
        chains, figures, tables = Chains(self.jobs), dict[str, Figure](), dict[str, Table]()
        for study, runs in project.studies.items():
            self._add_study(study, runs, chains)
            if failed:
                self._note_failures(study, failed)
            else:
                self._check_memory(study)
            figures |= {f"{study}/figures/{name}": figure for name, figure in standard_figures(study, runs).items()}
            tables |= {f"{study}/tables/{name}": given for name, given in standard_tables(study, runs).items()}
        self._add_exhibits(figures | project.figures, tables | project.tables)

    def outputs(self, *rules: str) -> list[str]:
        return [path for job in self.jobs.values() if job.rule in rules or not rules for path in job.outputs]

    def _add_study(self, study: str, runs: Runs, chains: Chains) -> None:
        planned, folders = self.runs.setdefault(study, []), set[str]()
        for point, setup in runs.setups:
            folder = RESULTS / study / (_folder_name(point, folders) if len(runs.setups) > 1 else "")
            planned.append(chains.add_run(study, point, setup, folder / "solution.vtu"))
        dataset, csv = RESULTS / study / DATASET, RESULTS / study / "convergence.csv"
        job = Job(collect, runs=planned, axes=runs.axes, study=runs.resolved(), dataset=dataset, csv=csv)
        numbers = [*dict.fromkeys(run.numbers for run in planned)]
        self.jobs.add(job, needs=[path for path in numbers if path not in self.jobs.lost] or numbers)

    def _note_failures(self, study: str, failed: Mapping[str, str]) -> None:
        for run in self.runs[study]:
            if cause := self.jobs.lost.get(run.numbers):
                which = f"study '{study}'" + (f", run [{describe(run.point)}]" if run.point else "")
                whose = ", its reference" if Path(cause).parent.name in run.needs[1:] else ""
                self.failures.setdefault(study, []).append(f"{which}{whose}: {failed[cause]}")

    def _lost_runs(self, picks: list[Pick]) -> list[str]:
        """A figure does without a failed run, but a table or a verdict cannot."""
        return [
            run.numbers
            for pick in picks
            if pick.study in self.failures
            for chosen in [choose(self.project.studies[pick.study].axes, pick.select)]
            for run in self.runs[pick.study]
            if run.numbers in self.jobs.lost and all(label in chosen[name] for name, label in run.point.items())
        ]

    def _check_memory(self, study: str) -> None:
        needed = max(self.jobs[run.numbers].megabytes for run in self.runs[study])
        if needed > (present := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e6):
            self.warnings.append(
                f"warning: study '{study}', stop.dofs: the largest level may need {needed / 1000:.1f} GB of memory, "
                f"and this machine has {present / 1000:.1f} GB; lower the budget, or run on a cluster"
            )

    def _add_exhibits(self, figures: dict[str, Figure], tables: dict[str, Table]) -> None:
        project, add = self.project, self.jobs.add

        def datasets(picks: Iterable[Pick]) -> list[Path]:
            studies = dict.fromkeys(pick.study for pick in picks if pick.study in project.studies)
            return [RESULTS / study / DATASET for study in studies]

        for name, figure in figures.items():
            drawn = Figure(columns=figure.columns, panels=figure.panels)  # a new caption redraws nothing
            png, pdf = RESULTS / f"{name}.png", RESULTS / f"{name}.pdf"
            add(Job(plot, figure=drawn, style=project.style, datasets=datasets(drawn.panels), png=png, pdf=pdf))
        printed, compared = {}, list[Pick](project.claims)
        for name, given in tables.items():
            ways = [{}, *(column.convention.select for column in given.columns if column.convention)]
            rows: list[Pick] = [*given.rows] or [given]
            picks = [Pick(study=row.study, select=row.select | way) for row in rows for way in ways]
            csv, latex = RESULTS / f"{name}.csv", RESULTS / f"{name}.tex"
            add(Job(table, table=given, datasets=datasets(picks), csv=csv, latex=latex), needs=self._lost_runs(picks))
            if any(column.printed or column.printed_orders for column in given.columns):
                printed[name] = given
                compared += picks
        captions = {name: given.caption for name, given in tables.items()}
        for study, runs in project.studies.items():
            if (name := f"{study}/tables/sensors") not in tables and any(
                s.task.problem.sensors for _, s in runs.setups
            ):
                add(Job(residuals, dataset=RESULTS / study / DATASET, csv=RESULTS / f"{name}.csv"))
                captions[name] = "The state at each sensor on the last level, and its residual."
        if compared:
            csv = RESULTS / "reproduction.csv"
            job = Job(verdicts, tables=printed, claims=project.claims, datasets=datasets(compared), csv=csv)
            add(job, needs=self._lost_runs(compared))
        contents = Contents(
            studies={name: runs.title for name, runs in project.studies.items()},
            figures={name: figure.caption for name, figure in figures.items()},
            tables=captions,
            verdicts=bool(compared),
        )
        parts = [path for path, job in self.jobs.items() if job.rule in SUMMARIES]
        add(Job(report, contents=contents, results=RESULTS, page=RESULTS / "report.html"), needs=parts)


def _folder_name(point: dict[str, Label], taken: set[str]) -> str:
    """A run's labels as the name of one folder, different from all others even where case does not count."""
    name = ",".join(f"{key}={label}" for key, label in point.items()).replace(" ", "_")
    name = "".join(letter if letter.isalnum() else quote(letter, safe="=,+", errors="replace") for letter in name)
    if len(name.encode()) > 150 or name.lower() in taken or name.endswith("."):
        name = f"{name[:35]}-{digest(point)}"
    taken.add(name.lower())
    return name
