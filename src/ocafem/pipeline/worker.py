"""Carries out one job: `python -m ocafem.pipeline.worker JOB.json LOG`. Each rule imports only what it needs."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ocafem.errors import OcafemError
from ocafem.pipeline.locks import waiting_for
from ocafem.results import layout
from ocafem.results.files import check_unchanged, read_json, write_json, write_text

Content = dict[str, Any]
log = logging.getLogger("ocafem")


def mesh(job: Content, output: Path) -> None:
    from ocafem.results.store import save_mesh
    from ocafem.study.domain import first_mesh

    made = first_mesh(job["domain"])
    check_unchanged(job["files"])
    save_mesh(output, made)


def solve(job: Content, output: Path) -> None:
    """Its output only lists the levels. Snakemake would delete those with a failed job, were they outputs."""
    with waiting_for(folder := output.parent):
        previous = job["previous"] and read_json(Path(job["previous"]))
        if previous and previous["ended"] and layout.is_intact(Path(job["previous"])):
            write_json(output, previous)
            return
        write_json(folder / layout.RECIPE, job["recipe"])
        with _noting_failure(folder):
            write_json(output, _advance(job, folder))


@contextmanager
def _noting_failure(folder: Path) -> Iterator[None]:
    """Leave the reason in the run's folder. It is written beforehand, since a killed job has no last words."""
    write_text(note := folder / layout.FAILURE, "its job was killed, perhaps for lack of memory or time")
    try:
        yield
    except Exception as error:
        write_text(note, _explain(error))
        raise
    except KeyboardInterrupt:
        note.unlink(missing_ok=True)
        raise
    note.unlink(missing_ok=True)


def _advance(job: Content, folder: Path) -> Content:
    from ocafem.adaptivity.loop import Stop
    from ocafem.results.run_folder import RunFolder

    run, stop = RunFolder(folder), Stop(**job["stop"])
    numbers = [] if job["recipe"]["reference"] else run.advance(stop)
    levels = [run.advance_reference(stop)] if job["recipe"]["reference"] else range(len(numbers))
    ended = bool(numbers) and stop.is_met(numbers[-1])
    sizes = {run.file(index).name: run.file(index).stat().st_size for index in levels}
    return {"format": 1, "files": sizes, "numbers": numbers, "ended": ended}


def _last_level(marker: str) -> tuple[Any, int]:
    from ocafem.results.run_folder import RunFolder

    return RunFolder(Path(marker).parent), layout.level_index(Path([*read_json(Path(marker))["files"]][-1]))


def measure(job: Content, output: Path) -> None:
    with _noting_failure(output.parent):
        run, last = _last_level(job["stage"])
        write_json(output, {"format": 1, "files": {}, "numbers": run.measure(last + 1, *_last_level(job["reference"]))})


def export(job: Content, output: Path) -> None:
    from ocafem.results.vtu import write_vtu

    run, last = _last_level(job["stage"])
    write_vtu(run.level(last), output)


def collect(job: Content, output: Path) -> None:
    from ocafem.results.dataset import History, to_dataset, to_frame, write_csv, write_dataset

    histories = [
        History(run["point"], run["method"], (read_json(Path(run["numbers"])) or {}).get("numbers", []), run["name"])
        for run in job["runs"]
    ]
    dataset = to_dataset(job["axes"], histories, job["study"])
    write_csv(to_frame(dataset), output.with_suffix(".csv"))
    write_dataset(dataset, output)
    if all(history.numbers for history in histories):
        output.with_name(layout.FAILURE).unlink(missing_ok=True)


def plot(job: Content, output: Path) -> None:
    from ocafem.figures.figure import write_figure
    from ocafem.figures.schema import Figure, Style
    from ocafem.results.reading import Results

    write_figure(Figure(**job["figure"]), Results(), Style(**job["style"]), output.with_suffix(""))


def table(job: Content, output: Path) -> None:
    from ocafem.figures.schema import Table
    from ocafem.figures.tables import write_table
    from ocafem.results.reading import Results

    write_table(Table(**job["table"]), Results(), output.with_suffix(""))


def verdicts(job: Content, output: Path) -> None:
    from ocafem.figures.schema import Claim, Table
    from ocafem.figures.verdicts import compare
    from ocafem.results.dataset import write_csv
    from ocafem.results.reading import Results

    tables = {name: Table(**table) for name, table in job["tables"].items()}
    write_csv(compare(tables, [Claim(**claim) for claim in job["claims"]], Results()), output)


def report(job: Content, output: Path) -> None:
    from ocafem.figures.report import write_report
    from ocafem.results.reading import Results

    write_report(job, Results(), output)


RULES = {job.__name__: job for job in (mesh, solve, measure, export, collect, plot, table, verdicts, report)}


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; lower stop.dofs, or run on a cluster"
    return str(error) if isinstance(error, OcafemError | OSError) else f"{type(error).__name__}: {error}"


def main(job_file: str, log_file: str) -> int:
    logging.basicConfig(
        format="%(message)s", handlers=[logging.StreamHandler(), logging.FileHandler(log_file, "w", "utf-8")]
    )
    log.setLevel(logging.INFO)
    try:
        job = read_json(Path(job_file))
        RULES[job["rule"]](job, Path(job["outputs"][0]))
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        log.error("error: %s", _explain(error), exc_info=not isinstance(error, OcafemError | OSError | MemoryError))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
