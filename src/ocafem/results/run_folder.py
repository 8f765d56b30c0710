"""The stored levels of one run. Whatever is missing or damaged is solved again from the level before."""

from __future__ import annotations

import logging
from contextlib import suppress
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocafem.adaptivity import loop
from ocafem.adaptivity.level import Level
from ocafem.adaptivity.outlook import outlook
from ocafem.adaptivity.refinement import refine
from ocafem.adaptivity.stopping import Progress, Stop
from ocafem.adaptivity.task import Task
from ocafem.errors import OcafemError
from ocafem.own.code import UserFunction
from ocafem.own.outputs import evaluate_output
from ocafem.results import layout
from ocafem.results.files import check_unchanged, read_json, write_json
from ocafem.results.source import engine_digest
from ocafem.results.store import Damaged, load_level, load_mesh, load_numbers, save_level

if TYPE_CHECKING:
    from ocafem.study.setup import Setup

log = logging.getLogger(__name__)


class RunFolder:
    """One folder in results/_store/runs/. `first_mesh` is the file of the first mesh, if that is not the store's."""

    def __init__(self, path: Path, first_mesh: Path | None = None) -> None:
        self.path, self._first_mesh = path, first_mesh

    def file(self, index: int) -> Path:
        """Return the path of a level's file."""
        return layout.level_file(self.path, index)

    @cached_property
    def recipe(self) -> dict[str, Any]:
        """The run's resolved study, with the digests of the code and the files that its levels come from."""
        if (recipe := read_json(self.path / layout.RECIPE)) is None:
            raise Damaged(f"{self.path / layout.RECIPE} is missing or damaged; run the study again")
        return recipe

    @cached_property
    def setup(self) -> Setup:
        """The problem and the method, set up from the recipe."""
        from ocafem.study.setup import trusted_setup

        results = self.path.parent.parent.parent
        try:
            mesh = load_mesh(self._first_mesh or layout.mesh_file(self.recipe["mesh"], results))
        except Damaged:
            mesh = None  # It is then made again from the study.
        setup = trusted_setup(self.recipe["study"], mesh)
        # These checks come after all files and modules are loaded, so that no edit can slip in between.
        check_unchanged(self.recipe["files"])
        if engine_digest(*layout.ENGINE) != self.recipe["engine"]:
            raise OcafemError("ocafem itself changed after planning; run again")
        return setup

    @property
    def task(self) -> Task:
        return self.setup.task

    def level(self, index: int) -> Level:
        """Load a level. If it is missing or damaged, solve it again, with any missing levels just before it."""
        try:
            return load_level(self.file(index))
        except Damaged:
            log.warning("level %d of %s is missing or damaged; solving it again", index, self.path.name)
        first_missing = index
        while first_missing > 0 and not self.file(first_missing - 1).exists():
            first_missing -= 1
        previous = self.level(first_missing - 1) if first_missing > 0 else None
        for level in loop.adapt(self.task, Stop(dofs=inf, levels=index + 1), previous):
            self._store(level)
        return load_level(self.file(index))

    def advance(self, stop: Stop, goal: Stop | None = None) -> list[dict[str, float]]:
        """Solve and store the missing levels up to a stopping rule, and return the numbers of all levels up to it.

        If that rule only ends one stage, `goal` is the whole run's, against which the progress is judged.
        """
        history: list[dict[str, float]] = []
        just_solved: Level | None = None
        has_warned = False
        while not (history and stop.ends_at(Progress.of_stored(len(history) - 1, history[-1]))):
            index = len(history)
            max_dofs = stop.max_dofs_after(history)
            try:
                numbers = load_numbers(self.file(index))
                just_solved = None
            except Damaged:
                just_solved = self._solve(index, max_dofs, just_solved)
                if just_solved is None:
                    break
                numbers = just_solved.numbers
            if numbers["dofs"] > max_dofs:
                break
            history.append(numbers)
            if just_solved and not has_warned and (warning := outlook(history, just_solved, goal or stop)):
                log.warning("warning: %s: %s", self.recipe["label"], warning)
                has_warned = True
        return history

    def _solve(self, index: int, max_dofs: float, previous: Level | None) -> Level | None:
        """Solve and store one level. Return None if it is over the budget, or if there is no finer mesh.

        `previous` is the level before, if that is in memory already.
        """
        known_size = layout.read_next_size(self.path, index)
        if known_size is not None and known_size > max_dofs:
            return None
        if previous is None and index > 0:
            previous = self.level(index - 1)
        level = loop.next_level(self.task, previous, max_dofs)
        if level is not None:
            self._store(level)
        elif previous is not None:
            layout.write_next_size(self.path, index, self._size_after(previous))
        return level

    def _size_after(self, level: Level) -> float:
        """Return the unknowns of the level after this one, or infinity if there is no finer mesh."""
        logging.disable(logging.WARNING)  # The loop has just said why there is none.
        try:
            refinement = refine(level, self.task.adaptation)
        finally:
            logging.disable(logging.NOTSET)
        return self.task.space(refinement[0], level).size if refinement else inf

    def advance_reference(self, stop: Stop) -> int:
        """Solve a reference run to its end, and return the index of its last level, which is the only one kept."""
        last = self._last_intact_level()
        for level in loop.adapt(self.task, stop, last):
            self._store(level)
            last = level
        assert last is not None
        return last.index

    def _last_intact_level(self) -> Level | None:
        for path in sorted(self.path.glob("level-*.npz"), key=layout.level_index, reverse=True):
            with suppress(Damaged):
                return load_level(path)
        return None

    def _store(self, level: Level) -> None:
        """Save a level, and log the line from which the display of `ocafem run` takes its progress."""
        save_level(self.file(level.index), level)
        if self.recipe["reference"]:
            for path in set(self.path.glob("level-*.npz")) - {self.file(level.index)}:
                path.unlink(missing_ok=True)
        name = "accuracy" if self.task.gives_bars else "eta"
        label = self.recipe["label"]
        log.info("%s: level %d, %d unknowns, %s = %.3e", label, level.index, level.dofs, name, level.numbers[name])

    def measure(self, level_count: int, reference: RunFolder, reference_index: int) -> list[dict[str, float]]:
        """Return the numbers of the first levels, with their errors against one level of a reference run.

        Each level's result is kept in a file, so that a longer run measures only its new levels.
        """
        exact = None
        history = []
        for index in range(level_count):
            path = self.path / "errors" / f"{reference.path.name}-{index:03d}.json"
            numbers = read_json(path)
            if numbers is None:
                if exact is None:
                    exact = reference.level(reference_index).as_exact()
                level = self.level(index)
                numbers = loop.measure_errors(self.task, level, exact).numbers
                write_json(path, numbers)
            history.append(numbers)
        return history

    def evaluate(self, level_count: int, name: str, output: UserFunction) -> list[float]:
        """Return a user's output on the first levels. Each value is kept in a file, under the output's content name."""
        values = []
        for index in range(level_count):
            path = self.path / "outputs" / f"{name}-{index:03d}.json"
            value = read_json(path)
            if value is None:
                value = evaluate_output(output, self.task.problem, self.level(index).solution)
                write_json(path, value)
            values.append(value)
        return values
