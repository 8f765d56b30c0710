"""The numbers of a study's runs, as an xarray Dataset and as a table."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ocafem.adaptivity.declared import quantities_of
from ocafem.adaptivity.remarks import remarks
from ocafem.adaptivity.stopping import Stop
from ocafem.errors import InputError
from ocafem.estimators.estimator import BARS, Estimator, effectivity
from ocafem.methods import METHODS
from ocafem.methods.galerkin import GALERKIN
from ocafem.outputs.fit import OF_PARAMETER, OF_STATUS, fit_quantities
from ocafem.outputs.labels import NO_LABELS, Labels, common
from ocafem.outputs.optimum import AMPLITUDE, amplitude_quantity
from ocafem.outputs.quantities import OUTPUT, UNCERTAINTY, Quantity, bar_quantity, output_quantity
from ocafem.own.estimator import part_quantity
from ocafem.results.files import atomic
from ocafem.results.labelling import dataset_attributes, grouped, variable_attributes
from ocafem.results.store import check_format
from ocafem.study.sweep import Label, describe

FORMAT = 1
LIMIT_PREFIX = "requested_"
"""The coordinates that hold a run's stopping rule have this before the key, as in `requested_accuracy`."""
COUNTS = (
    *("degree", "cells", "dofs", "free_dofs", "vertices", "triangles", "space_dofs", "time_steps"),
    *("newton_steps", "linear_iterations"),
)
"""The numbers that tables show as integers."""
MAX_SUMMARY_EXTRAS = 8
"""The most columns that a summary has for parameters, amplitudes, outputs and the violation of state bounds."""


class History(NamedTuple):
    """One run's place in its study, and the numbers of each of its levels."""

    point: Mapping[str, Label]
    method: str
    numbers: Sequence[Mapping[str, float]]
    run: str = ""
    """The name of the run's folder in the store."""
    stop: Mapping[str, float] = {}
    """The limits of the run's stopping rule, if that includes an accuracy."""
    labels: Labels = NO_LABELS


def to_dataset(axes: Mapping[str, list[Label]], histories: Sequence[History], study: Any = None) -> xr.Dataset:
    """Arrange the numbers of some runs along a study's axes and `level`. They are NaN past the end of a run.

    `study` is the resolved study, which is kept as an attribute.
    """
    shape = tuple(len(labels) for labels in axes.values())
    level_count = max(len(history.numbers) for history in histories)
    positions = {axis: {label: i for i, label in enumerate(labels)} for axis, labels in axes.items()}
    runs = np.full(shape, "", dtype=object)
    values: dict[str, Any] = defaultdict(lambda: np.full((*shape, level_count), np.nan))
    limits: dict[str, Any] = defaultdict(lambda: np.full(shape, np.nan))
    for history in histories:
        index = tuple(positions[axis][history.point[axis]] for axis in axes)
        runs[index] = history.run
        for name, limit in history.stop.items():
            limits[name][index] = limit
        for name in dict.fromkeys(name for level in history.numbers for name in level):
            values[name][index][: len(history.numbers)] = [level.get(name, np.nan) for level in history.numbers]

    coordinates: dict[str, Any] = {axis: (axis, labels, {"long_name": axis}) for axis, labels in axes.items()}
    coordinates["level"] = ("level", np.arange(level_count), {"long_name": "refinement level"})
    if any(history.run for history in histories):
        coordinates["run"] = ([*axes], runs.astype(str), {"long_name": "folder of the stored levels"})
    for name, array in limits.items():
        coordinates[LIMIT_PREFIX + name] = ([*axes], array, {"long_name": f"stop.{name}"})

    quantities: dict[str, Quantity] = {}
    for history in histories:
        quantities |= _quantities_of(history)
    groups = grouped((history.point, history.labels) for history in histories)
    shared = common([group.labels for group in groups])
    variables = {}
    for name, array in values.items():
        quantity = quantities.get(name) or _named_by_user(name)
        variables[name] = ([*axes, "level"], array, variable_attributes(name, quantity, shared))

    attributes = {"format_version": FORMAT, "ocafem_version": version("ocafem"), **dataset_attributes(groups)}
    if study is not None:
        attributes["study"] = json.dumps(study)
    return xr.Dataset(variables, coordinates, attributes)


def _quantities_of(history: History) -> dict[str, Quantity]:
    """Return the declarations of a run's numbers. A study may replace a method's effectivity by the plain η/E."""
    method = METHODS.get(history.method, GALERKIN)  # a user's method measures its errors as that does
    first = history.numbers[0] if history.numbers else {}
    is_plain = "effectivity" in first and first["effectivity"] == effectivity(first["eta"], first["error"])
    declared = quantities_of(method) | fit_quantities(first)
    return declared | (dict(Estimator.effectivity_quantities) if is_plain else {})


def _named_by_user(name: str) -> Quantity:
    """Return the declaration of an amplitude, of a part of an own estimator, or of an output or its bar."""
    if name.endswith(UNCERTAINTY) and not name.startswith((AMPLITUDE, "eta_", "share_")):
        return bar_quantity(output_quantity(name.removesuffix(UNCERTAINTY)))
    if name.startswith(AMPLITUDE):
        return amplitude_quantity(name)
    return part_quantity(name) or output_quantity(name)


def to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per solved level. The levels of each run are consecutive rows."""
    frame = dataset.drop_vars("run", errors="ignore").to_dataframe(dataset["dofs"].dims)
    frame = frame.dropna(subset=["dofs"]).reset_index()
    return frame.astype({name: "Int64" for name in COUNTS if name in frame})


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset as a netCDF file."""
    with atomic(path) as partial:
        # HDF5 can crash the process if the disk fills up while it writes, so it only encodes into memory.
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def read_dataset(path: Path) -> xr.Dataset:
    """Read what `write_dataset` has written. Raises InputError if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} is missing; run the study") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    try:
        dataset = _decoded(content).copy(deep=True)
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged; delete it and run the study") from None
    check_format(dataset.attrs.get("format_version", 0), path, FORMAT)
    return dataset


@lru_cache(maxsize=4)  # With this cache, the workflow's fork server decodes a dataset once for all its figures.
def _decoded(content: bytes) -> xr.Dataset:
    # HDF5 locks a file that it opens, which fails on some file systems. So it only decodes from memory.
    # A unit such as `days` is a user's text, and must not turn numbers into times.
    return xr.load_dataset(io.BytesIO(content), engine="h5netcdf", decode_times=False, decode_timedelta=False)


_CELL_START = re.compile(r"(?<=[;\t\r\n])")
_FORMULA = re.compile(r"""['"\s]*[=+@-]|'*[\t\r]""")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table, in which no text can act as a formula in a spreadsheet."""
    with atomic(path) as partial:
        texts = {name: frame[name].map(_inert) for name in frame if not pd.api.types.is_numeric_dtype(frame[name])}
        frame.assign(**texts).rename(columns=_inert).to_csv(partial, index=False, encoding="utf-8")


def read_csv(path: Path, texts: Collection[str]) -> pd.DataFrame:
    """Read the table that `write_csv` was given. The columns in `texts` hold text, and the others numbers."""
    frame = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=_as_typed)
    return frame.apply(lambda column: column.map(_as_typed) if column.name in texts else pd.to_numeric(column))


def _inert(cell: Any) -> Any:
    """Put an apostrophe before any text that a spreadsheet would run as a formula, also if it has some already.

    Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after it, and at a new line.
    """
    if not isinstance(cell, str):
        return cell
    return "".join(f"'{part}" if _is_formula(part) else part for part in _CELL_START.split(cell))


def _is_formula(text: str) -> bool:
    if not _FORMULA.match(text):
        return False
    try:
        float(text)
    except ValueError:
        return True
    return False


def _as_typed(cell: str) -> str:
    """Undo `_inert`."""
    parts = _CELL_START.split(cell)
    return "".join(part[1:] if part.startswith("'") and _is_formula(part[1:]) else part for part in parts)


def last_levels(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a table with the main numbers of each run's last level, and with the seconds of the whole run."""
    frame = to_frame(dataset)
    frame["seconds"] = _by_run(frame)["seconds"].cumsum().round(2)
    last = _by_run(frame).tail(1)

    columns = [*_axes(dataset), "level", "dofs", "time_steps", "objective"]
    runs_with_bars = last["accuracy"].count() if "accuracy" in last else 0
    if runs_with_bars > 0:
        has_control = last["control_min"].count() if "control_min" in last else not parameters_of(dataset)
        columns += [name for name in BARS if has_control or name != "control_uncertainty"]
    if runs_with_bars < len(last):
        columns.append("eta")
    columns.append("error")
    extras = [name for name in last if name == "state_violation"]
    extras += parameters_of(dataset) + _described_as(dataset, "amplitude ")
    extras += [
        name + suffix for name in named_outputs(dataset) for suffix in ("", UNCERTAINTY) if name + suffix in last
    ]
    columns += [*extras[:MAX_SUMMARY_EXTRAS], "seconds"]
    return last[[name for name in columns if name in last]]


def named_outputs(dataset: xr.Dataset) -> list[str]:
    """Return the names of the outputs that the study has declared, or computed by its own functions."""
    return _described_as(dataset, OUTPUT)


def parameters_of(dataset: xr.Dataset) -> list[str]:
    """Return the names under which a study's fitted parameters are stored."""
    return _described_as(dataset, OF_PARAMETER)


def statuses_of(dataset: xr.Dataset) -> list[str]:
    """Return the names of the statuses of a study's fitted numbers."""
    return _described_as(dataset, OF_STATUS)


def _described_as(dataset: xr.Dataset, start: str) -> list[str]:
    """Return the numbers whose long names begin with some words. Unlike a name, those are never a user's."""
    return [str(name) for name, values in dataset.items() if values.attrs.get("long_name", "").startswith(start)]


def remarks_on(dataset: xr.Dataset) -> list[str]:
    """Return one line for each kind of warning about the runs. It names the first such run, and counts the others."""
    limit_names = [
        name for name in map(str, dataset.coords) if name.startswith(LIMIT_PREFIX) and name not in dataset.dims
    ]
    by_kind: dict[str, list[str]] = defaultdict(list)
    for point, history in histories(dataset):
        prefix = f"run [{describe(point)}]: " if point else ""
        first = history[0]
        limits = {name.removeprefix(LIMIT_PREFIX): first[name] for name in limit_names if first[name] > 0}
        for kind, text in remarks(history, stop=Stop(**limits) if limits else None).items():
            by_kind[kind].append(prefix + text)
    return [line + (f" (likewise in {len(others)} more)" if others else "") for line, *others in by_kind.values()]


def histories(dataset: xr.Dataset) -> Iterator[tuple[dict[str, Label], list[dict[str, Any]]]]:
    """Yield each run's place along the study's axes, and the numbers of its levels."""
    axes = _axes(dataset)
    for _, rows in _by_run(to_frame(dataset)):
        history = rows.to_dict("records")
        yield {axis: history[0][axis] for axis in axes}, history


def _axes(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name in dataset["dofs"].dims if name != "level"]


def _by_run(frame: pd.DataFrame) -> Any:
    """Group the rows of `to_frame` by run. Each run starts at a row of level 0."""
    return frame.groupby((frame["level"] == 0).cumsum())
