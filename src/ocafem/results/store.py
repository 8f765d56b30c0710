"""The file of one level, or of a first mesh: a numpy archive with a JSON header and no pickles.

`docs/results.md` describes the format. Reading needs nothing of the study or of the method.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import NO_FOCI, NO_TIMES
from ocafem.arrays import Array
from ocafem.discrete.previous import Carryover, Regularisation, Trend
from ocafem.discrete.solution import Solution
from ocafem.errors import OcafemError
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.in_time import EvolvingField
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.mesh.curves import Curves
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid
from ocafem.outputs.optimum import amplitudes_in
from ocafem.results import laws
from ocafem.results.files import atomic

FORMAT = 3
"""Format 2 adds degrees 3 and 4, a control's law, tetrahedra, curved cells, foci, sets and sensors to format 1.
Format 3 adds degrees 5 and 6, the carryover to the next level, the displacement along curved interfaces, bodies of
revolution, surfaces and contacts inside the mesh, time, and parameters with their correlations."""
_TABLE_ENTRIES = {
    2: {"cells": "triangles", "cell_facets": "triangle_edges", "parents": "parents", "origin": "origin"},
    3: {"cells": "tetrahedra", "cell_facets": "tetrahedron_faces", "parents": "parents", "origin": "origin"},
}
"""By dimension, the archive's entry for each of a mesh's index tables."""
_FACET_GROUPS = ("boundaries", "interfaces", "contacts")
"""The kinds of a mesh's named masks over facets."""


class Damaged(OcafemError):
    """A stored file is missing, cut short or corrupt."""


def check_format(version: int, path: Path, known: int = FORMAT) -> None:
    """Refuse a file that a newer release has written in a format which this one does not know."""
    if version > known:
        raise OcafemError(f"{path} has format {version}, and this ocafem reads up to {known}; upgrade ocafem")


def save_mesh(path: Path, mesh: Mesh) -> None:
    """Write a mesh with its named subdomains and boundaries."""
    _save(path, {}, {}, mesh)


def load_mesh(path: Path) -> Mesh:
    """Read the mesh of a mesh file or of a level file. Raises `Damaged` if that fails."""
    with _opened(path) as (header, arrays):
        return _read_mesh(header, arrays)


def save_level(path: Path, level: Level) -> None:
    """Write a level with all that is needed to evaluate its fields and to continue its run."""
    arrays = {"active": level.active, "marked": level.marked.astype(np.int32), "foci": level.foci.astype(np.int32)}
    arrays |= {f"indicators/{name}": values.astype(np.float32) for name, values in level.indicators.items()}
    arrays |= {f"sets/{name}": labels for name, labels in level.sets.items()}
    if level.sensors.size:
        arrays["sensors"] = level.sensors
    arrays["amplitudes"] = level.solution.amplitudes
    if level.correlations.size:
        arrays["correlations"] = level.correlations
    descriptions = {}
    for name, field in level.fields.items():
        descriptions[name], parts = _encode_field(field, level.adjoint)
        arrays |= {f"{name}/{part}": values for part, values in parts.items()}
    header = {"index": level.index, "method": level.method, "numbers": level.numbers, "fields": descriptions}
    if level.carryover:
        header["carryover"] = asdict(level.carryover)
    if level.grid:
        header["time"], in_time = _encode_time(level)
        arrays |= in_time
    _save(path, header, arrays, level.mesh)


def _encode_time(level: Level) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return what only a level in time has: its description for the header, and its arrays."""
    assert level.grid is not None and isinstance(level.state, EvolvingField)
    arrays = {"times": level.times, "marked_times": level.marked_times, "state/initial": level.state.initial.values}
    schedules = []
    for number, schedule in enumerate(level.solution.schedules):
        nodes, parts = laws.encode(schedule, level.adjoint)
        schedules.append(nodes)
        arrays |= {f"schedules/{number}/{part}": values for part, values in parts.items()}
    return {"degree": level.grid.degree, "schedules": schedules}, arrays


def load_numbers(path: Path) -> dict[str, float]:
    """Read only the numbers of a level, which is much faster than `load_level`. Raises `Damaged` if that fails."""
    with _opened(path) as (header, _):
        return header["numbers"]


def load_level(path: Path) -> Level:
    """Read a level. Raises `Damaged` if that fails."""
    with _opened(path) as (header, arrays):
        mesh = _read_mesh(header, arrays)
        solution = (_read_in_time if "time" in header else _read_solution)(header, arrays, mesh)
        indicators = {name: values.astype(float) for name, values in _entries_in("indicators/", arrays).items()}
        return Level(
            index=header["index"],
            method=header["method"],
            mesh=mesh,
            solution=solution,
            indicators=indicators,
            numbers=header["numbers"],
            marked=arrays["marked"].astype(np.intp),
            foci=arrays.get("foci", NO_FOCI).astype(np.intp),
            carryover=_read_carryover(header["carryover"]) if "carryover" in header else None,
            marked_times=arrays.get("marked_times", NO_TIMES),
        )


def _read_carryover(stored: dict[str, Any]) -> Carryover:
    """Return the carryover from its JSON object, in which each regularisation and each trend is a list."""
    fields: dict[str, Any] = {
        name: Regularisation(*value) if isinstance(value, list) else value for name, value in stored.items()
    }
    fields["outputs"] = {name: Trend(*trend) for name, trend in stored.get("outputs", {}).items()}
    return Carryover(**fields)


def _encode_field(field: Field | BoundaryField, adjoint: Field) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a field's description for the header, and its arrays."""
    description: dict[str, Any]
    parts = {"values": field.values}
    if isinstance(field, BoundaryField):
        description = {"on": "boundary"}
        parts["edges"] = field.edges.astype(np.int32)
    else:
        description = {"on": "domain", "degree": field.space.degree, "continuous": field.space.continuous}
        if field.support is not None:
            parts["support"] = field.support
        if field.bounds:
            for side, bound in zip(("lower", "upper"), field.bounds, strict=True):
                is_constant = bound.strides == (0,)
                parts[side] = bound[:1] if is_constant else bound
    if field.law is not None:
        description["law"], places = laws.encode(field.law, adjoint)
        parts |= places
    return description, parts


def _save(path: Path, header: dict[str, Any], arrays: dict[str, Any], mesh: Mesh) -> None:
    """Write an archive with a header, some arrays, a mesh, and the first mesh from which that was refined."""
    first = mesh.first
    arrays["points"] = mesh.points
    if curves := mesh.curves:
        arrays |= {"straight": mesh.straight, "curves/values": curves.values}
        header["curves"] = {"degree": curves.degree, "centre": None if curves.centre is None else [*curves.centre]}
        if curves.added:  # only the few cells along an interface have any
            cells = np.flatnonzero(curves.added.is_curved)
            arrays |= {"curves/added": curves.added.values[:, :, cells], "curves/added_cells": cells.astype(np.int32)}
            header["curves"]["added_degree"] = curves.added.degree
    for table, entry in _TABLE_ENTRIES[mesh.dimension].items():
        arrays[entry] = getattr(mesh, table).astype(np.int32)
        arrays[f"first/{entry}"] = getattr(first, table).astype(np.int32)
    header = {"format": FORMAT, **header, "first_vertices": first.vertex_count}
    if mesh.axisymmetric:
        header["axisymmetric"] = True
    for kind in ("subdomains", *_FACET_GROUPS):
        masks = getattr(first, kind)
        header[kind] = [*masks]
        arrays[f"first/{kind}"] = np.packbits(np.array([*masks.values()], bool), axis=-1)
    header_bytes = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, header=header_bytes, **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
    """Give an archive's header and arrays. Arrays are read on access, so errors within the block count as damage."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(header["format"], path)
            yield header, arrays
    except (OSError, BadZipFile, ValueError, KeyError, EOFError, TypeError, NotImplementedError) as error:
        raise Damaged(f"{path} is missing or damaged ({error}); the next run solves it again") from None


def _entries_in(folder: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Return the entries whose names start with `folder`, by the rest of their names."""
    return {name.removeprefix(folder): arrays[name] for name in arrays if name.startswith(folder)}


def _read_mesh(header: dict[str, Any], arrays: Mapping[str, Array]) -> Mesh:
    points = arrays["straight" if "curves" in header else "points"]
    entries = _TABLE_ENTRIES[len(points)]
    tables: dict[str, Any] = {table: arrays[entry].astype(np.intp) for table, entry in entries.items()}
    first_tables: dict[str, Any] = {table: arrays[f"first/{entry}"].astype(np.intp) for table, entry in entries.items()}

    # A refined mesh shares these with its first mesh.
    facet_count = int(first_tables["cell_facets"].max()) + 1
    shared: dict[str, Any] = {kind: _read_masks(kind, header, arrays, facet_count) for kind in _FACET_GROUPS}
    shared["subdomains"] = _read_masks("subdomains", header, arrays, size=first_tables["origin"].size)
    shared["axisymmetric"] = header.get("axisymmetric", False)
    if "curves" in header:
        shared["curves"] = _read_curves(header["curves"], arrays)

    first = Mesh(points[:, : header["first_vertices"]].copy(), **first_tables, **shared)
    if points.shape == first.points.shape:
        return first
    return Mesh(points, **tables, ancestor=first, **shared)


def _read_curves(description: dict[str, Any], arrays: Mapping[str, Array]) -> Curves:
    centre = None if description["centre"] is None else np.array(description["centre"])
    curves = Curves(description["degree"], arrays["curves/values"], centre)
    if "added_degree" not in description:
        return curves
    stored = arrays["curves/added"]
    added = np.zeros((*stored.shape[:2], curves.values.shape[2]))
    added[:, :, arrays["curves/added_cells"]] = stored
    return curves.plus(Curves(description["added_degree"], added))


def _read_masks(kind: str, header: dict[str, Any], arrays: Mapping[str, Array], size: int) -> dict[str, Array]:
    """Unpack one kind of the first mesh's named masks. `size` is the number of its cells or facets."""
    if kind not in header:  # an earlier format
        return {}
    packed = zip(header[kind], arrays[f"first/{kind}"], strict=True)
    return {name: np.unpackbits(bits, count=size).astype(bool) for name, bits in packed}


def _read_solution(header: dict[str, Any], arrays: Mapping[str, Array], mesh: Mesh) -> Solution:
    descriptions = header["fields"]
    fields: dict[str, Any] = {name: _read_field(name, descriptions[name], arrays, mesh) for name in descriptions}
    state = fields.pop("state")
    adjoint = fields.pop("adjoint")
    control = fields.pop("control")
    if law := descriptions["control"].get("law"):
        control = replace(control, law=laws.decode(law, _entries_in("control/", arrays), adjoint))
    amplitudes = arrays["amplitudes"] if "amplitudes" in arrays else amplitudes_in(header["numbers"])
    sets = _entries_in("sets/", arrays)
    sensors = arrays.get("sensors", np.empty((mesh.dimension + 2, 0)))
    solution = Solution(state, adjoint, control, arrays["active"], fields, amplitudes, sets, sensors)
    return replace(solution, correlations=arrays.get("correlations", solution.correlations))


def _read_in_time(header: dict[str, Any], arrays: Mapping[str, Array], mesh: Mesh) -> Solution:
    slices = Slices.on(mesh, TimeGrid(arrays["times"], header["time"]["degree"]))
    solution = _read_solution(header, arrays, slices)
    space = solution.state.space
    state = EvolvingField(space, solution.state.values, initial=Field(space.in_space, arrays["state/initial"]))
    schedules = (
        laws.decode(nodes, _entries_in(f"schedules/{number}/", arrays), solution.adjoint)
        for number, nodes in enumerate(header["time"]["schedules"])
    )
    return replace(solution, state=state, schedules=tuple(schedules))


def _read_field(
    name: str, description: dict[str, Any], arrays: Mapping[str, Array], mesh: Mesh
) -> Field | BoundaryField:
    values = arrays[f"{name}/values"]
    if description["on"] == "boundary":
        return BoundaryField(mesh, arrays[f"{name}/edges"].astype(np.intp), values)
    bounds = None
    if f"{name}/lower" in arrays:
        lower = np.broadcast_to(arrays[f"{name}/lower"], values.shape)
        upper = np.broadcast_to(arrays[f"{name}/upper"], values.shape)
        bounds = (lower, upper)
    space = Space(mesh, description["degree"], description["continuous"])
    return Field(space, values, arrays.get(f"{name}/support"), bounds)
