"""The stored levels of one run. Whatever is missing or damaged is solved again from the level before."""

from __future__ import annotations

import logging
from functools import cached_property
from pathlib import Path
from typing import Any

from ocafem.adaptivity import loop
from ocafem.adaptivity.level import Level
from ocafem.adaptivity.loop import Stop, Task
from ocafem.errors import OcafemError
from ocafem.methods import METHODS
from ocafem.results import layout
from ocafem.results.files import check_unchanged, code_digest, read_json, write_json
from ocafem.results.store import Damaged, load_level, load_mesh, load_numbers, save_level

log = logging.getLogger(__name__)


class RunFolder:
    def __init__(self, path: Path, first_mesh: Path | None = None) -> None:
        self.path, self._first_mesh = path, first_mesh

    def file(self, index: int) -> Path:
        return layout.level_file(self.path, index)

    @cached_property
    def recipe(self) -> dict[str, Any]:
        """The resolved study, and the digests of the code and the files that the levels came from."""
        if (recipe := read_json(self.path / layout.RECIPE)) is None:
            raise Damaged(f"{self.path / layout.RECIPE} is missing or damaged; run the study again")
        return recipe

    @cached_property
    def task(self) -> Task:
        from ocafem.study.setup import trusted_setup

        try:
            mesh = load_mesh(self._first_mesh or layout.mesh_file(self.recipe["mesh"], self.path.parent.parent.parent))
        except Damaged:
            mesh = None  # it is made again from the study
        task = trusted_setup(self.recipe["study"], mesh).task
        # Checked after everything is loaded.
        check_unchanged(self.recipe["files"])
        if code_digest(*layout.ENGINE) != self.recipe["engine"]:
            raise OcafemError("ocafem itself changed after planning; run again")
        return task

    def level(self, index: int) -> Level:
        try:
            return load_level(self.file(index))
        except Damaged:
            log.warning("level %d of %s is missing or damaged; solving it again", index, self.path.name)
        first = index
        while first and not self.file(first - 1).exists():
            first -= 1
        stop = Stop(dofs=float("inf"), levels=index + 1)
        for level in loop.adapt(self.task, stop, self.level(first - 1) if first else None):
            self._store(level)
        return load_level(self.file(index))

    def advance(self, stop: Stop) -> list[dict[str, float]]:
        """Make sure that the levels up to a stopping rule are stored, and give their numbers."""
        history: list[dict[str, float]] = []
        latest: Level | None = None
        while not (history and stop.ends_at(len(history) - 1, history[-1])):
            index = len(history)
            try:
                numbers, latest = load_numbers(self.file(index)), None
            except Damaged:
                if (layout.read_next_size(self.path, index) or 0) > stop.dofs:
                    break
                previous = latest or (self.level(index - 1) if index else None)
                if (latest := next(loop.adapt(self.task, stop, previous), None)) is None:
                    if previous:
                        layout.write_next_size(self.path, index, self._size_after(previous))
                    break
                numbers = self._store(latest)
            if numbers["dofs"] > stop.dofs:
                break
            history.append(numbers)
        return history

    def _size_after(self, level: Level) -> float:
        """Return the unknowns of the level after this one, or infinity if there is no finer mesh."""
        logging.disable(logging.WARNING)  # The loop has just said why there is none.
        try:
            refinement = loop.refine(level, self.task.adaptation)
        finally:
            logging.disable(logging.NOTSET)
        return self.task.space(refinement[0]).size if refinement else float("inf")

    def advance_reference(self, stop: Stop) -> int:
        """The index of the last level, which is the only one kept."""
        level = None
        for path in sorted(self.path.glob("level-*.npz"), key=layout.level_index, reverse=True):
            try:
                level = level or load_level(path)
            except Damaged:
                continue
        for level in loop.adapt(self.task, stop, level):  # noqa: B020
            self._store(level)
        assert level is not None
        return level.index

    def _store(self, level: Level) -> dict[str, float]:
        save_level(self.file(level.index), level)
        if self.recipe["reference"]:
            for path in set(self.path.glob("level-*.npz")) - {self.file(level.index)}:
                path.unlink(missing_ok=True)
        name = "accuracy" if METHODS[level.method].has_bars else "eta"
        log.info(
            "%s: level %d, %d unknowns, %s = %.3e",
            self.recipe["label"],
            level.index,
            level.dofs,
            name,
            level.numbers[name],
        )
        return level.numbers

    def measure(self, count: int, reference: RunFolder, last: int) -> list[dict[str, float]]:
        """The numbers of the first levels, with their errors against a reference's last level."""
        exact, history = None, []
        for index in range(count):
            path = self.path / "errors" / f"{reference.path.name}-{index:03d}.json"
            if (numbers := read_json(path)) is None:
                if exact is None:
                    exact = reference.level(last).as_exact()
                level = self.level(index)
                write_json(path, numbers := loop.measure(self.task.on(level.mesh), level, exact).numbers)
            history.append(numbers)
        return history
