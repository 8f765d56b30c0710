"""The steps that work on one run.

The levels of a run are not outputs of a job, because Snakemake deletes the outputs of a job that fails. The output of a
solve job is a small stage file, which lists the levels.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ocafem.pipeline.locks import locked_run
from ocafem.pipeline.steps import Output, explain
from ocafem.results import layout
from ocafem.results.files import check_unchanged, digest, read_json, write_json, write_text


@dataclass
class Recipe:
    """All that a job needs to solve a run."""

    label: str
    """The run's name in messages."""
    reference: bool
    """Whether this is a reference run, which keeps only its last level."""
    mesh: str
    """The name of the first mesh in the store."""
    study: dict[str, Any]
    """The run's study, with its defaults filled in and without its stopping rule."""
    engine: str
    """The digest of the engine's source files when the run was planned."""
    files: dict[str, str]
    """The digest of each mesh or data file when the run was planned."""
    budget: float = 0
    """The run's `stop.dofs`. A job only uses it to warn that the accuracy is out of reach."""

    def write(self, folder: Path) -> None:
        write_json(folder / layout.RECIPE, {"format": 1, **vars(self)})


@dataclass
class OwnOutput:
    """A user's output, as a job needs it."""

    keys: dict[str, Any]
    """Its `file`, its `function` and its further arguments."""
    file_digest: str
    """The digest of that file when the run was planned."""

    @property
    def content_name(self) -> str:
        return digest({**self.keys, "file": self.file_digest})


def mesh(recipe: Recipe, mesh: Output) -> None:
    """Make the first mesh of a recipe's domain."""
    from ocafem.results.store import save_mesh
    from ocafem.study.domain import first_mesh

    made = first_mesh(recipe.study["domain"])
    check_unchanged(recipe.files)
    save_mesh(mesh, made)


def solve(
    recipe: Recipe,
    mesh: Path,
    previous: Path | None,
    dofs: float,
    levels: float,
    tolerance: float,
    accuracy: float,
    seconds: float,
    stage: Output,
) -> None:
    """Solve a recipe's levels, starting from its first mesh, until one of the limits is met.

    The levels are stored beside the stage file, which lists them. Levels that are there already are not solved again.
    To set no limit, give inf for the levels or the seconds, and 0 for the tolerance or the accuracy.
    """
    folder = stage.parent
    with locked_run(folder):
        if previous and layout.is_intact(previous):
            previous_stage = read_json(previous)
            if previous_stage["ended"]:  # The run has met its accuracy or tolerance, so the engine need not be loaded.
                write_json(stage, previous_stage)
                return
        recipe.write(folder)
        with _noting_failure(folder):
            from ocafem.adaptivity.stopping import Progress, Stop
            from ocafem.results.run_folder import RunFolder

            run = RunFolder(folder, mesh)
            stop = Stop(dofs=dofs, levels=levels, tolerance=tolerance, accuracy=accuracy, seconds=seconds)
            if recipe.reference:
                numbers = []
                files = [run.file(run.advance_reference(stop))]
            else:
                numbers = run.advance(stop, goal=replace(stop, dofs=max(dofs, recipe.budget)))
                files = [run.file(index) for index in range(len(numbers))]
            sizes = {file.name: file.stat().st_size for file in files}
            ended = bool(numbers) and stop.is_met(Progress.of_stored(len(numbers) - 1, numbers[-1]))
            write_json(stage, {"format": 1, "files": sizes, "numbers": numbers, "ended": ended})


def measure(stage: Path, reference: Path, errors: Output) -> None:
    """Measure the errors of a stage's levels against the last level of a reference run's stage."""
    from ocafem.results.run_folder import RunFolder

    with _noting_failure(errors.parent):
        run = RunFolder(stage.parent)
        numbers = run.measure(_last_level(stage) + 1, RunFolder(reference.parent), _last_level(reference))
        write_json(errors, {"format": 1, "files": {}, "numbers": numbers})


def evaluate(stage: Path, numbers: Path, outputs: dict[str, OwnOutput], values: Output) -> None:
    """Compute a study's own outputs from a stage's stored levels, and add them to the numbers of those levels."""
    from ocafem.results.run_folder import RunFolder
    from ocafem.study.own import read_output

    with _noting_failure(values.parent):
        run = RunFolder(stage.parent)
        levels = read_json(numbers)["numbers"]
        for name, output in outputs.items():
            function = read_output(name, output.keys, Path.cwd()).function
            check_unchanged({output.keys["file"]: output.file_digest})
            for level, value in zip(levels, run.evaluate(len(levels), output.content_name, function), strict=True):
                level[name] = value
        write_json(values, {"format": 1, "files": {}, "numbers": levels})


def export(stage: Path, solution: Output) -> None:
    """Write a stage's last level as a VTU file. Of a problem in time, that is the end."""
    from ocafem.results.run_folder import RunFolder
    from ocafem.results.vtu import write_vtu

    level = RunFolder(stage.parent).level(_last_level(stage))
    write_vtu(level.at_time(level.grid.end) if level.grid else level, solution)


def series(stage: Path, pvd: Output, frames: Output) -> None:
    """Write the last level of a problem in time as a folder of VTU files, and the PVD file that gives their times."""
    from ocafem.results.run_folder import RunFolder
    from ocafem.results.series import write_series

    write_series(RunFolder(stage.parent).level(_last_level(stage)), pvd, frames)


def schedule(stage: Path, csv: Output) -> None:
    """Write the control of a stage's last level against time, as a table for a controller."""
    from ocafem.results.run_folder import RunFolder
    from ocafem.results.schedule import write_schedule

    run = RunFolder(stage.parent)
    write_schedule(run.level(_last_level(stage)), run.task.problem, csv)


def _last_level(stage: Path) -> int:
    """Return the index of the last level that a stage file lists."""
    *_, last_file = read_json(stage)["files"]
    return layout.level_index(Path(last_file))


@contextmanager
def _noting_failure(folder: Path) -> Iterator[None]:
    """If the block fails, leave a note with the reason in the run's folder.

    A killed job cannot write anything, so the note for that case is written first, and removed afterwards.
    """
    note = folder / layout.FAILURE
    write_text(note, "its job was killed, perhaps for lack of memory or time")
    try:
        yield
    except Exception as error:
        write_text(note, explain(error))
        raise
    except KeyboardInterrupt:
        note.unlink(missing_ok=True)
        raise
    note.unlink(missing_ok=True)
