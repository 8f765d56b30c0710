"""A collected study, opened for reading: its dataset, and through that its stored levels."""

from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ocafem.errors import InputError
from ocafem.results import layout
from ocafem.results.dataset import read_dataset
from ocafem.results.run_folder import RunFolder
from ocafem.study.sweep import Label, choose, choose_one


class Unsolved(InputError):
    """The run has failed, and has no levels."""


def axes_of(dataset: xr.Dataset) -> dict[str, list[Label]]:
    return {str(name): dataset[name].values.tolist() for name in dataset["dofs"].dims if name != "level"}


def points_of(dataset: xr.Dataset, select: Mapping[str, Any]) -> list[dict[str, Label]]:
    """The labels of each selected run that has levels."""
    chosen = choose(axes_of(dataset), select)
    points = [dict(zip(chosen, labels, strict=True)) for labels in product(*chosen.values())]
    solved = dataset["dofs"].isel(level=0).notnull()
    return points if solved.all() else [point for point in points if solved.sel(point)]


def history_of(dataset: xr.Dataset, select: Mapping[str, Any]) -> xr.Dataset:
    """The solved levels of one run."""
    run = dataset.sel(choose_one(axes_of(dataset), select))
    if not (count := int(run["dofs"].count())):
        raise Unsolved("the run has failed")
    return run.isel(level=slice(count))


def level_index(history: xr.Dataset, level: int | None = None, at: Mapping[str, float] | None = None) -> int:
    """The level nearest to `at` in the logarithm; or `level`, as far as the run goes; or the last."""
    last = history.sizes["level"] - 1
    if level is not None:
        return min(level, last)
    for name, value in (at or {}).items():
        with np.errstate(divide="ignore"):
            return int(np.abs(np.log(history[name].values / value)).argmin())
    return last


class Results:
    """All studies of a results folder, each read once. `datasets` are read at once, and named by their folders."""

    def __init__(self, folder: Path = layout.RESULTS, datasets: Iterable[Path] = ()) -> None:
        self.folder = folder
        self._datasets = {path.absolute().parent.name: read_dataset(path) for path in datasets}

    def dataset(self, study: str) -> xr.Dataset:
        if study not in self._datasets:
            self._datasets[study] = read_dataset(self.folder / study / layout.DATASET)
        return self._datasets[study]

    def history(self, study: str, select: Mapping[str, Any]) -> xr.Dataset:
        return history_of(self.dataset(study), select)

    def run(self, history: xr.Dataset) -> RunFolder:
        return RunFolder(layout.run_folder(history["run"].item(), self.folder))
