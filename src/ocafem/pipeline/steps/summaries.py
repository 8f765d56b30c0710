"""The steps that turn the numbers of runs into datasets, figures, tables and the report."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ocafem.figures.schema import Claim, Contents, Figure, Style, Table
from ocafem.outputs.labels import NO_LABELS, Labels
from ocafem.pipeline.steps import Output
from ocafem.results import layout
from ocafem.results.files import read_json
from ocafem.study.sweep import Label


@dataclass
class Run:
    """One run of a study. Several studies may share its folder in the store, each with its own labels and limits."""

    point: dict[str, Label]
    """The run's label on each axis of the study."""
    name: str
    """The name of its folder in the store."""
    method: str
    numbers: str
    """The file with the numbers of its levels. It is the last stage's, or that of the errors against a reference."""
    needs: list[str]
    """The names of the runs that it depends on: its own, and then its reference's."""
    stop: dict[str, float] = field(default_factory=dict)
    """The limits of its stopping rule, if that includes an accuracy."""
    labels: Labels = NO_LABELS
    """Its names and units."""


def collect(runs: list[Run], axes: dict[str, list[Label]], study: dict[str, Any], dataset: Output, csv: Output) -> None:
    """Arrange the numbers of the listed runs along a study's axes. A run whose numbers are missing gets NaN."""
    from ocafem.results.dataset import History, to_dataset, to_frame, write_csv, write_dataset

    histories = []
    for run in runs:
        stored = read_json(Path(run.numbers))
        numbers = stored["numbers"] if stored else []
        histories.append(History(run.point, run.method, numbers, run.name, run.stop, run.labels))
    collected = to_dataset(axes, histories, study)
    write_csv(to_frame(collected), csv)
    write_dataset(collected, dataset)
    if all(history.numbers for history in histories):
        dataset.with_name(layout.FAILURE).unlink(missing_ok=True)


def plot(figure: Figure, style: Style, datasets: list[Path], png: Output, pdf: Output) -> None:
    """Draw a figure from the datasets of the studies that it names, and from their stored levels."""
    from ocafem.figures.figure import write_figure
    from ocafem.results.reading import Results

    write_figure(figure, Results(datasets=datasets), style, png, pdf)


def table(table: Table, datasets: list[Path], csv: Output, latex: Output) -> None:
    """Fill in a table from the datasets of the studies that it names."""
    from ocafem.figures.tables import write_table
    from ocafem.results.reading import Results

    write_table(table, Results(datasets=datasets), csv, latex)


def residuals(dataset: Path, csv: Output) -> None:
    """List the residuals at the sensors of a study's runs, from their stored levels."""
    from ocafem.figures.tables import write_residuals
    from ocafem.results.reading import Results

    write_residuals(dataset.absolute().parent.name, Results(datasets=[dataset]), csv)


def verdicts(tables: dict[str, Table], claims: list[Claim], datasets: list[Path], csv: Output) -> None:
    """Compare the numbers that papers print, as given in tables and claims, with those in the datasets."""
    from ocafem.figures.verdicts import compare
    from ocafem.results.dataset import write_csv
    from ocafem.results.reading import Results

    write_csv(compare(tables, claims, Results(datasets=datasets)), csv)


def report(contents: Contents, results: Path, page: Output) -> None:
    """Write one HTML page with the studies, figures and tables that the contents list."""
    from ocafem.figures.report import write_report
    from ocafem.results.reading import Results

    write_report(contents, Results(results), page)
