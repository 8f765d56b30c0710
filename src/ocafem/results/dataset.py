"""The numbers of a study's runs, as an xarray Dataset and as a table."""

import io
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ocafem.adaptivity.loop import Stop
from ocafem.adaptivity.remarks import answer, remarks
from ocafem.errors import InputError
from ocafem.methods import METHODS
from ocafem.optimality.results import AMPLITUDE, BARS, EXTENSIONS, QUANTITIES, amplitude
from ocafem.results.files import atomic
from ocafem.results.store import check_format
from ocafem.study.sweep import Label, describe

FORMAT = 1
LIMIT = "requested_"
COUNTS = ("degree", "cells", "dofs", "free_dofs", "vertices", "triangles", "newton_steps", "linear_iterations")


class History(NamedTuple):
    """One run: its labels, and the numbers of each level."""

    point: Mapping[str, Label]
    method: str
    numbers: Sequence[Mapping[str, float]]
    run: str = ""
    """The name of its folder in the store."""
    stop: Mapping[str, float] = {}
    """Its limits, if it asks for an accuracy."""


def to_dataset(axes: Mapping[str, list[Label]], histories: Sequence[History], study: Any = None) -> xr.Dataset:
    shape = tuple(map(len, axes.values()))
    depth = max(len(history.numbers) for history in histories)
    positions = {name: {label: i for i, label in enumerate(labels)} for name, labels in axes.items()}
    values: dict[str, Any] = {}
    runs = np.full(shape, "", dtype=object)
    for history in histories:
        index = tuple(positions[name][history.point[name]] for name in axes)
        runs[index] = history.run
        for name in history.numbers[0] if history.numbers else ():
            if name not in values:
                values[name] = np.full((*shape, depth), np.nan)
            values[name][index][: len(history.numbers)] = [level[name] for level in history.numbers]

    quantities = QUANTITIES | EXTENSIONS
    for method in dict.fromkeys(history.method for history in histories):
        quantities |= METHODS[method].quantities
    quantities |= {name: amplitude(name.removeprefix(AMPLITUDE)) for name in values if name.startswith(AMPLITUDE)}
    coordinates: dict[str, Any] = {name: (name, labels, {"long_name": name}) for name, labels in axes.items()}
    coordinates["level"] = ("level", np.arange(depth), {"long_name": "refinement level"})
    if any(history.run for history in histories):
        coordinates["run"] = ([*axes], runs.astype(str), {"long_name": "folder of the stored levels"})
    for limit in dict.fromkeys(limit for history in histories for limit in history.stop):
        limits = np.full(shape, np.nan)
        for history in histories:
            limits[tuple(positions[name][history.point[name]] for name in axes)] = history.stop.get(limit, np.nan)
        coordinates[LIMIT + limit] = ([*axes], limits, {"long_name": f"stop.{limit}"})
    attributes = {"format_version": FORMAT, "ocafem_version": version("ocafem")}
    return xr.Dataset(
        {name: ([*axes, "level"], array, quantities[name]._asdict()) for name, array in values.items()},
        coordinates,
        attributes | ({} if study is None else {"study": json.dumps(study)}),
    )


def to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """One row per solved level."""
    dimensions = dataset["dofs"].dims
    frame = dataset.drop_vars("run", errors="ignore").to_dataframe(dimensions).dropna(subset=["dofs"]).reset_index()
    return frame.astype({name: "Int64" for name in COUNTS if name in frame})


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    with atomic(path) as partial:
        # Written from memory: HDF5 can crash the process when the disk fills under it.
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def read_dataset(path: Path) -> xr.Dataset:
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


@lru_cache(maxsize=4)  # the workflow's server decodes a dataset once for all its figures
def _decoded(content: bytes) -> xr.Dataset:
    # From memory: HDF5 locks a file that it opens, and fails on a file system without locks.
    return xr.load_dataset(io.BytesIO(content), engine="h5netcdf")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with atomic(path) as partial:
        texts = {name: frame[name].map(_inert) for name in frame if not pd.api.types.is_numeric_dtype(frame[name])}
        frame.assign(**texts).rename(columns=_inert).to_csv(partial, index=False, encoding="utf-8")


def read_csv(path: Path, texts: Collection[str]) -> pd.DataFrame:
    """What `write_csv` was given. The columns in `texts` hold text, and the others numbers."""
    frame = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=_as_typed)
    return frame.apply(lambda column: column.map(_as_typed) if column.name in texts else pd.to_numeric(column))


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, also if it has some already."""
    if not isinstance(cell, str) or not cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def _as_typed(cell: str) -> str:
    return cell[1:] if _inert(cell[1:]) == cell != "" else cell


def last_levels(dataset: xr.Dataset) -> pd.DataFrame:
    """The main numbers of each run's last level, and the seconds of the whole run."""
    frame, labels = to_frame(dataset), [*dataset["dofs"].dims[:-1]]
    frame["seconds"] = frame.groupby((frame["level"] == 0).cumsum())["seconds"].cumsum().round(2)
    last = frame[frame["level"].shift(-1, fill_value=0) == 0]
    names = ["objective", "eta", "error"]
    if "accuracy" in last and last["accuracy"].notna().any():
        names[1 : 1 + int(last["accuracy"].notna().all())] = []
        names[1:1] = BARS
    names += [name for name in last if name == "state_violation" or name.startswith(AMPLITUDE)][:8]
    return last[[name for name in (*labels, "level", "dofs", *names, "seconds") if name in last]]


def answers(dataset: xr.Dataset) -> list[str]:
    """A line for each run with error bars, such as `objective 0.513720 ± 0.000009, control within 0.008%`."""
    lines = []
    for which, history in histories(dataset):
        if not np.isnan((last := history[-1]).get("accuracy", np.nan)):
            lines.append(which + answer(last, is_first=len(history) == 1))
    return lines


def remarks_on(dataset: xr.Dataset) -> list[str]:
    """One line for each kind of remark, on the first run that gets it."""
    found: dict[str, list[str]] = {}
    for which, history in histories(dataset):
        limits = {
            key.removeprefix(LIMIT): n
            for key, n in history[0].items()
            if key.startswith(LIMIT) and key in dataset.coords and key not in dataset.dims and n > 0
        }
        for kind, text in remarks(history, stop=Stop(**limits) if limits else None).items():
            found.setdefault(kind, []).append(which + text)
    return [first + (f" (likewise in {len(rest)} more)" if rest else "") for first, *rest in found.values()]


def histories(dataset: xr.Dataset) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Words that name each run, and its levels' numbers."""
    frame, labels = to_frame(dataset), [*dataset["dofs"].dims[:-1]]
    for _, run in frame.groupby((frame["level"] == 0).cumsum()):
        history = run.to_dict("records")
        yield f"run [{describe({str(name): history[0][name] for name in labels})}]: " if labels else "", history
