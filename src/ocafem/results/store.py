"""The file of one level, or of a first mesh: a numpy archive with a JSON header and no pickles.

`docs/results.md` describes the format. Reading needs nothing of the study or of the method.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import NO_FOCI
from ocafem.arrays import Array
from ocafem.errors import OcafemError
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.mesh.curves import Curves
from ocafem.optimality.results import Solution, amplitudes_in
from ocafem.results import laws
from ocafem.results.files import atomic

FORMAT = 2
"""It adds degrees 3 and 4, a control's law, tetrahedra, curves, foci, sets and sensors. Format 1 opens as it is."""
_INDICES = {
    d: {"cells": cells, "cell_facets": facets, "parents": "parents", "origin": "origin"}
    for d, cells, facets in ((2, "triangles", "triangle_edges"), (3, "tetrahedra", "tetrahedron_faces"))
}
"""By dimension, the names under which a mesh's tables are stored."""


class Damaged(OcafemError):
    """A stored file is missing, cut short or corrupt."""


def check_format(version: int, path: Path, known: int = FORMAT) -> None:
    if version > known:
        raise OcafemError(f"{path} has format {version}, and this ocafem reads up to {known}; upgrade ocafem")


def save_mesh(path: Path, mesh: Mesh) -> None:
    _save(path, {}, {}, mesh)


def load_mesh(path: Path) -> Mesh:
    with _opened(path) as (header, arrays):
        return _mesh(header, arrays)


def save_level(path: Path, level: Level) -> None:
    arrays = {"active": level.active, "marked": level.marked.astype(np.int32), "foci": level.foci.astype(np.int32)}
    arrays |= {f"indicators/{name}": values.astype(np.float32) for name, values in level.indicators.items()}
    arrays |= {f"sets/{name}": labels for name, labels in level.sets.items()}
    arrays |= {"sensors": level.sensors} if level.sensors.size else {}
    fields: dict[str, Any] = {}
    for name, field in level.fields.items():
        parts: dict[str, Any] = {"values": field.values}
        if isinstance(field, BoundaryField):
            fields[name], parts["edges"] = {"on": "boundary"}, field.edges.astype(np.int32)
        else:
            fields[name] = {"on": "domain", "degree": field.space.degree, "continuous": field.space.continuous}
            parts["support"] = field.support
            if field.bounds:  # a constant bound is stored as one value
                parts["lower"], parts["upper"] = (b[:1] if b.strides == (0,) else b for b in field.bounds)
        if field.law is not None:
            fields[name]["law"], places = laws.encode(field.law)
            parts |= places
        arrays |= {f"{name}/{part}": values for part, values in parts.items() if values is not None}
    header = {"index": level.index, "method": level.method, "numbers": level.numbers, "fields": fields}
    _save(path, header, arrays, level.mesh)


def load_numbers(path: Path) -> dict[str, float]:
    with _opened(path) as (header, _):
        return header["numbers"]


def load_level(path: Path) -> Level:
    with _opened(path) as (header, arrays):
        mesh = _mesh(header, arrays)
        fields: dict[str, Any] = {name: _field(name, kind, arrays, mesh) for name, kind in header["fields"].items()}
        if law := header["fields"]["control"].get("law"):
            places = {name.split("/")[1]: arrays[name] for name in arrays if name.startswith("control/place-")}
            fields["control"] = replace(fields["control"], law=laws.decode(law, places, fields["adjoint"]))
        main = fields.pop("state"), fields.pop("adjoint"), fields.pop("control")
        sets, sensors = _under("sets/", arrays), arrays.get("sensors", np.empty((mesh.dimension + 2, 0)))
        solution = Solution(*main, arrays["active"], fields, amplitudes_in(header["numbers"]), sets, sensors)
        indicators = {name: values.astype(float) for name, values in _under("indicators/", arrays).items()}
        marked, foci = arrays["marked"].astype(np.intp), arrays.get("foci", NO_FOCI).astype(np.intp)
        return Level(header["index"], header["method"], mesh, solution, indicators, header["numbers"], marked, foci)


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _save(path: Path, header: dict[str, Any], arrays: dict[str, Any], mesh: Mesh) -> None:
    first = mesh.first
    arrays["points"] = mesh.points
    if curves := mesh.curves:
        arrays |= {"straight": mesh.straight, "curves/values": curves.values}
        header["curves"] = {"degree": curves.degree, "centre": None if curves.centre is None else [*curves.centre]}
    for prefix, part in {"": mesh, "first/": first}.items():
        arrays |= {prefix + key: getattr(part, name).astype(np.int32) for name, key in _INDICES[mesh.dimension].items()}
    groups = {"subdomains": first.subdomains, "boundaries": first.boundaries}
    arrays |= {
        f"first/{kind}": np.packbits(np.array([*masks.values()], bool), axis=-1) for kind, masks in groups.items()
    }
    header = {"format": FORMAT, **header, "first_vertices": first.vertex_count}
    text = json.dumps(header | {kind: [*masks] for kind, masks in groups.items()})
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(header["format"], path)
            yield header, arrays
    except (OSError, BadZipFile, ValueError, KeyError, EOFError, TypeError, NotImplementedError) as error:
        raise Damaged(f"{path} is missing or damaged ({error}); the next run solves it again") from None


def _mesh(header: dict[str, Any], arrays: Mapping[str, Array]) -> Mesh:
    points = arrays["straight" if "curves" in header else "points"]
    own: dict[str, Any] = {name: arrays[key].astype(np.intp) for name, key in _INDICES[len(points)].items()}
    first: dict[str, Any] = {
        name: arrays[f"first/{key}"].astype(np.intp) for name, key in _INDICES[len(points)].items()
    }
    counts = {"subdomains": first["origin"].size, "boundaries": int(first["cell_facets"].max()) + 1}
    groups: dict[str, Any] = {
        kind: {
            name: np.unpackbits(bits, count=count).astype(bool)
            for name, bits in zip(header[kind], arrays[f"first/{kind}"], strict=True)
        }
        for kind, count in counts.items()
    }
    if curves := header.get("curves"):
        groups["curves"] = Curves(
            curves["degree"], arrays["curves/values"], curves["centre"] and np.array(curves["centre"])
        )
    ancestor = Mesh(points[:, : header["first_vertices"]].copy(), **first, **groups)
    return ancestor if points.shape == ancestor.points.shape else Mesh(points, **own, ancestor=ancestor, **groups)


def _field(name: str, kind: dict[str, Any], arrays: Mapping[str, Array], mesh: Mesh) -> Field | BoundaryField:
    values = arrays[f"{name}/values"]
    if kind["on"] == "boundary":
        return BoundaryField(mesh, arrays[f"{name}/edges"].astype(np.intp), values)
    bounds = None
    if f"{name}/lower" in arrays:
        lower, upper = (np.broadcast_to(arrays[f"{name}/{side}"], values.shape) for side in ("lower", "upper"))
        bounds = lower, upper
    return Field(Space(mesh, kind["degree"], kind["continuous"]), values, arrays.get(f"{name}/support"), bounds)
