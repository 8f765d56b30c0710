"""The plan: every job of a project, from the first meshes to the report."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from ocafem.figures.headings import sensor_headings, table_headings
from ocafem.figures.schema import Contents, Figure, Pick, Table
from ocafem.figures.standard import standard_figures, standard_tables
from ocafem.outputs.labels import Labels, common
from ocafem.pipeline.chains import Chains, Stage
from ocafem.pipeline.job import Job, Jobs
from ocafem.pipeline.project import Project
from ocafem.pipeline.steps import SUMMARIES
from ocafem.pipeline.steps.summaries import Run, collect, plot, report, residuals, table, verdicts
from ocafem.results.files import digest
from ocafem.results.layout import DATASET, PAPERS, RESULTS
from ocafem.study.runs import Runs
from ocafem.study.sweep import Label, choose, describe

SENSORS_CAPTION = "The state at each sensor on the last level, and its residual."
SERIES_CAPTION = "The residuals at each sensor on the last level, over the times of its readings."


class Plan:
    """The jobs of a project. The rules of the workflow look up their inputs and parameters here.

    `failed` maps the first output of each failed job to the reason. The plan then leaves out those jobs, and all that
    cannot be made without them.
    """

    def __init__(self, project: Project, failed: Mapping[str, str] | None = None) -> None:
        self.project = project
        self.jobs = Jobs(failed or ())
        self.chains = Chains(self.jobs)
        self.runs: dict[str, list[Run]] = {}
        """The runs of each study."""
        self.failures: dict[str, list[str]] = {}
        """For each study with failed runs, a line that names each of them and gives the reason."""

        figures: dict[str, Figure] = {}
        tables: dict[str, Table] = {}
        for study, runs in project.studies.items():
            self._add_study(study, runs)
            self._note_failures(study, failed or {})
            figures |= {f"{study}/figures/{name}": figure for name, figure in standard_figures(study, runs).items()}
            lost = [run.point for run in self.runs[study] if run.numbers in self.jobs.lost]
            tables |= {f"{study}/tables/{name}": given for name, given in standard_tables(study, runs, lost).items()}
        figures |= project.figures
        tables |= project.tables

        self._add_figures(figures)
        self._add_tables(tables)
        table_captions = {name: given.caption for name, given in tables.items()}
        headings = {name: table_headings(given, self._labels(given.rows or [given])) for name, given in tables.items()}
        for name, study in self._add_sensor_tables(tables).items():
            labels = self._labels([Pick(study=study)])
            is_in_time = all(setup.task.problem.time for _, setup in project.studies[study].setups)
            table_captions[name] = SERIES_CAPTION if is_in_time else labels.renamed(SENSORS_CAPTION)
            headings[name] = sensor_headings(labels)
        has_verdicts = self._add_verdicts(tables)
        contents = Contents(
            studies={name: runs.title for name, runs in project.studies.items()},
            figures={name: figure.caption for name, figure in figures.items()},
            tables=table_captions,
            verdicts=has_verdicts,
            headings=headings,
            warnings=project.input_warnings,
            style=project.style,
        )
        parts = [path for path, job in self.jobs.items() if job.rule in SUMMARIES]
        self.jobs.add(Job(report, contents=contents, results=RESULTS, page=RESULTS / "report.html"), needs=parts)

    def outputs(self, *rules: str) -> list[str]:
        """Return the outputs of the jobs of some rules, or of all jobs if no rule is named."""
        return [path for job in self.jobs.values() if job.rule in rules or not rules for path in job.outputs]

    def memory_warnings(self, outputs: Iterable[str]) -> dict[str, str]:
        """Return a warning for each study in which the run of one of these jobs may outgrow this machine's memory."""
        last_stages = self.chains.last_stages
        stages = {last_stages[output].path: last_stages[output] for output in outputs if output in last_stages}
        warnings: dict[str, str] = {}
        for stage in stages.values():
            if stage.study not in warnings and (warning := _memory_warning(stage)):
                warnings[stage.study] = warning
        return warnings

    @property
    def warnings(self) -> list[str]:
        """All warnings for a run of the whole project on this machine."""
        return [*self.project.warnings, *self.memory_warnings(self.jobs).values()]

    def _add_study(self, study: str, runs: Runs) -> None:
        planned = self.runs[study] = []
        taken_names: set[str] = set()
        for point, setup in runs.setups:
            folder = RESULTS / study
            if len(runs.setups) > 1:
                folder /= _folder_name(point, taken_names)
            planned.append(self.chains.add_run(study, point, setup, folder / "solution.vtu"))

        dataset = RESULTS / study / DATASET
        csv = RESULTS / study / "convergence.csv"
        job = Job(collect, runs=planned, axes=runs.axes, study=runs.resolved(), dataset=dataset, csv=csv)
        numbers = [*dict.fromkeys(run.numbers for run in planned)]
        available = [path for path in numbers if path not in self.jobs.lost]
        # A study is collected without its failed runs. If all have failed, the job is lost with them.
        self.jobs.add(job, needs=available or numbers)

    def _note_failures(self, study: str, failed: Mapping[str, str]) -> None:
        for run in self.runs[study]:
            if cause := self.jobs.lost.get(run.numbers):
                subject = f"study '{study}'"
                if run.point:
                    subject += f", run [{describe(run.point)}]"
                if Path(cause).parent.name in run.needs[1:]:
                    subject += ", its reference"
                self.failures.setdefault(study, []).append(f"{subject}: {failed[cause]}")

    def _add_figures(self, figures: dict[str, Figure]) -> None:
        for name, figure in figures.items():
            notation = "paper" if name.startswith(PAPERS) else "plain"
            panels = [panel.model_copy(update={"notation": panel.notation or notation}) for panel in figure.panels]
            drawn = Figure(columns=figure.columns, panels=panels)  # A new caption redraws nothing.
            datasets = self._datasets(drawn.panels)
            png = RESULTS / f"{name}.png"
            pdf = RESULTS / f"{name}.pdf"
            self.jobs.add(Job(plot, figure=drawn, style=self.project.style, datasets=datasets, png=png, pdf=pdf))

    def _add_tables(self, tables: dict[str, Table]) -> None:
        for name, given in tables.items():
            picks = _picks_of(given)
            csv = RESULTS / f"{name}.csv"
            latex = RESULTS / f"{name}.tex"
            job = Job(table, table=given, datasets=self._datasets(picks), csv=csv, latex=latex)
            self.jobs.add(job, needs=self._failed_runs(picks))

    def _add_sensor_tables(self, tables: dict[str, Table]) -> dict[str, str]:
        """Add a table of residuals for each study with sensors, unless the user's has its name.

        Return the study of each added table.
        """
        names = {}
        for study, runs in self.project.studies.items():
            name = f"{study}/tables/sensors"
            if name not in tables and any(setup.task.problem.objective.sensors for _, setup in runs.setups):
                self.jobs.add(Job(residuals, dataset=RESULTS / study / DATASET, csv=RESULTS / f"{name}.csv"))
                names[name] = study
        return names

    def _add_verdicts(self, tables: dict[str, Table]) -> bool:
        """Add the comparison with the numbers that papers print. Return whether there is anything to compare."""
        claims = self.project.claims
        printed = {
            name: given
            for name, given in tables.items()
            if any(column.printed or column.printed_orders for column in given.columns)
        }
        picks: list[Pick] = [*claims]
        for given in printed.values():
            picks += _picks_of(given)
        if picks:
            csv = RESULTS / "reproduction.csv"
            job = Job(verdicts, tables=printed, claims=claims, datasets=self._datasets(picks), csv=csv)
            self.jobs.add(job, needs=self._failed_runs(picks))
        return bool(picks)

    def _labels(self, picks: Iterable[Pick]) -> Labels:
        """Return the names and units on which all runs of the picked studies agree."""
        studies = dict.fromkeys(pick.study for pick in picks)
        return common([run.labels for study in studies for run in self.runs.get(study, ())])

    def _datasets(self, picks: Iterable[Pick]) -> list[Path]:
        studies = dict.fromkeys(pick.study for pick in picks if pick.study in self.project.studies)
        return [RESULTS / study / DATASET for study in studies]

    def _failed_runs(self, picks: list[Pick]) -> list[str]:
        """Return the outputs of the failed runs among those picked. Unlike a figure, a table needs all its runs."""
        outputs = []
        for pick in picks:
            if pick.study not in self.failures:
                continue
            chosen = choose(self.project.studies[pick.study].axes, pick.select)
            for run in self.runs[pick.study]:
                is_picked = all(label in chosen[axis] for axis, label in run.point.items())
                if is_picked and run.numbers in self.jobs.lost:
                    outputs.append(run.numbers)
        return outputs


def _memory_warning(stage: Stage) -> str | None:
    """Return a warning if the level that a stage can be expected to reach may not fit into this machine's memory."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e6
    if stage.costs.request(stage.largest_dofs).megabytes <= installed:
        return None  # No stored level has to be read for this.
    dofs = stage.forecast().likely_dofs
    needed = stage.costs.request(dofs).megabytes
    if not dofs or needed <= installed:
        return None
    return (
        f"warning: study '{stage.study}', stop.dofs: a level of {dofs:,.0f} unknowns may need {needed / 1000:.1f} GB "
        f"of memory, and this machine has {installed / 1000:.1f} GB; lower the budget, or run on a cluster"
    )


def _picks_of(given: Table) -> list[Pick]:
    """Return the runs that a table reads: each row's, and each row's variants under the columns' conventions."""
    rows: list[Pick] = [*given.rows] or [given]
    variants = [{}, *(column.convention.select for column in given.columns if column.convention)]
    return [Pick(study=row.study, select=row.select | variant) for row in rows for variant in variants]


def _folder_name(point: dict[str, Label], taken: set[str]) -> str:
    """Turn a run's labels into the name of one folder, and add that name to `taken`.

    The names differ even on a file system that ignores case.
    """
    name = ",".join(f"{key}={label}" for key, label in point.items()).replace(" ", "_")
    name = "".join(letter if letter.isalnum() else quote(letter, safe="=,+", errors="replace") for letter in name)
    if len(name.encode()) > 150 or name.lower() in taken or name.endswith("."):
        name = f"{name[:35]}-{digest(point)}"
    taken.add(name.lower())
    return name
