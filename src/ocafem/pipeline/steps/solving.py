"""The steps of one run. A stage's file only lists its levels: as outputs, they would be deleted with a failed job."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocafem.pipeline.locks import waiting_for
from ocafem.pipeline.steps import Output, explain
from ocafem.results import layout
from ocafem.results.files import check_unchanged, read_json, write_json, write_text


@dataclass
class Recipe:
    """A run's resolved study, with the digests of its first mesh, the engine's code and the user's files."""

    label: str
    reference: bool
    mesh: str
    study: dict[str, Any]
    engine: str
    files: dict[str, str]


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
    stage: Output,
) -> None:
    """Solve a recipe's levels from its first mesh until a limit is met. No limit is inf for levels, else 0.

    The levels are stored beside the stage, which lists them. Those that are there already are not solved again.
    """
    with waiting_for(folder := stage.parent):
        if previous and layout.is_intact(previous) and (before := read_json(previous))["ended"]:
            write_json(stage, before)
            return
        write_json(folder / layout.RECIPE, {"format": 1, **vars(recipe)})
        with _noting_failure(folder):
            from ocafem.adaptivity.loop import Stop
            from ocafem.results.run_folder import RunFolder

            run, stop = RunFolder(folder, mesh), Stop(dofs=dofs, levels=levels, tolerance=tolerance, accuracy=accuracy)
            numbers = [] if recipe.reference else run.advance(stop)
            indices = [run.advance_reference(stop)] if recipe.reference else range(len(numbers))
            sizes = {file.name: file.stat().st_size for file in map(run.file, indices)}
            ended = bool(numbers) and stop.is_met(len(numbers) - 1, numbers[-1])
            write_json(stage, {"format": 1, "files": sizes, "numbers": numbers, "ended": ended})


def measure(stage: Path, reference: Path, errors: Output) -> None:
    """Measure the errors of a stage's levels against the last level of a reference's stage."""
    from ocafem.results.run_folder import RunFolder

    with _noting_failure(errors.parent):
        run, truth = RunFolder(stage.parent), RunFolder(reference.parent)
        numbers = run.measure(_last_level(stage) + 1, truth, _last_level(reference))
        write_json(errors, {"format": 1, "files": {}, "numbers": numbers})


def export(stage: Path, solution: Output) -> None:
    """Write a stage's last level as a VTU file."""
    from ocafem.results.run_folder import RunFolder
    from ocafem.results.vtu import write_vtu

    write_vtu(RunFolder(stage.parent).level(_last_level(stage)), solution)


def _last_level(stage: Path) -> int:
    return layout.level_index(Path([*read_json(stage)["files"]][-1]))


@contextmanager
def _noting_failure(folder: Path) -> Iterator[None]:
    """Leave the reason in the run's folder. It is written beforehand, since a killed job has no last words."""
    write_text(note := folder / layout.FAILURE, "its job was killed, perhaps for lack of memory or time")
    try:
        yield
    except Exception as error:
        write_text(note, explain(error))
        raise
    except KeyboardInterrupt:
        note.unlink(missing_ok=True)
        raise
    note.unlink(missing_ok=True)
