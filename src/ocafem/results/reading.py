"""Reading a collected study: selecting runs and levels in its dataset, and finding their folders in the store."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ocafem.adaptivity.level import Level
from ocafem.errors import InputError
from ocafem.results import layout
from ocafem.results.dataset import read_dataset
from ocafem.results.labelling import labels_in
from ocafem.results.run_folder import RunFolder
from ocafem.study.sweep import Label, choose, choose_one


class Unsolved(InputError):
    """The run has failed, and has no levels."""


def axes_of(dataset: xr.Dataset) -> dict[str, list[Label]]:
    """Return the labels along each dimension of a dataset, except `level`."""
    return {str(name): dataset[name].values.tolist() for name in dataset["dofs"].dims if name != "level"}


def points_of(dataset: xr.Dataset, select: Mapping[str, Any]) -> list[dict[str, Label]]:
    """Return the labels of each run that `select` matches, leaving out the runs that have failed."""
    chosen = choose(axes_of(dataset), select)
    points = [dict(zip(chosen, labels, strict=True)) for labels in product(*chosen.values())]
    is_solved = dataset["dofs"].isel(level=0).notnull()
    if is_solved.all():  # This saves a slow look-up for each run of a large sweep.
        return points
    return [point for point in points if is_solved.sel(point)]


def history_of(dataset: xr.Dataset, select: Mapping[str, Any]) -> xr.Dataset:
    """Return the solved levels of the one run that `select` matches. Raises `Unsolved` if it has none."""
    run = dataset.sel(choose_one(axes_of(dataset), select))
    level_count = int(run["dofs"].count())
    if level_count == 0:
        raise Unsolved("the run has failed")
    return run.isel(level=slice(level_count))


def level_index(history: xr.Dataset, level: int | None = None, at: Mapping[str, float] | None = None) -> int:
    """Choose a level of a run, by default the last one.

    `level` gives the index, and is capped at the last level. Otherwise `at`, such as {"dofs": 1000}, chooses the level
    whose number is nearest to that value on a logarithmic scale.
    """
    last = history.sizes["level"] - 1
    if level is not None:
        return min(level, last)
    if not at:
        return last
    name, value = next(iter(at.items()))
    with np.errstate(divide="ignore"):
        distances = np.abs(np.log(history[name].values / value))
    return int(distances.argmin())


class Results:
    """The studies of a results folder. Each dataset is read when it is first needed.

    The files in `datasets` may lie elsewhere. They are read at once, and the name of each one's folder names its study.
    """

    def __init__(self, folder: Path = layout.RESULTS, datasets: Iterable[Path] = ()) -> None:
        self.folder = folder
        self._datasets = {path.absolute().parent.name: read_dataset(path) for path in datasets}

    def dataset(self, study: str) -> xr.Dataset:
        """Return the numbers of all runs of a study."""
        if study not in self._datasets:
            self._datasets[study] = read_dataset(self.folder / study / layout.DATASET)
        return self._datasets[study]

    def history(self, study: str, select: Mapping[str, Any]) -> xr.Dataset:
        """Return the numbers of the one run of a study that `select` matches."""
        return history_of(self.dataset(study), select)

    def run(self, history: xr.Dataset) -> RunFolder:
        """Return the folder that holds the levels of the run with this history."""
        return RunFolder(layout.run_folder(history["run"].item(), self.folder))

    def level(self, study: str, point: Mapping[str, Label], index: int | None = None) -> Level:
        """Return a level of one run, by default the last, with the run's names and units."""
        history = self.history(study, point)
        stored = self.run(history).level(level_index(history, index))
        return replace(stored, labels=labels_in(self.dataset(study), point))
