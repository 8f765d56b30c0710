"""Read the section `domain`, and make the first mesh from it."""

import json
from dataclasses import replace
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

from ocafem.errors import InputError
from ocafem.mesh import Mesh, shapes
from ocafem.mesh.refine import refine_uniformly
from ocafem.mesh.straighten import with_inverted_cells_straightened
from ocafem.mesh.transform import revolved, scaled
from ocafem.mesh.validate import MAX_CELLS
from ocafem.study.findings import Findings
from ocafem.study.schema import Domain
from ocafem.study.values import Parameters, resolve, stamp

DEFAULT_CELLS = 4
_KEYS = {
    "rectangle": ("box", "cells", "pattern"),
    "lshape": ("box", "cells", "pattern"),
    "box": ("box", "cells"),
    "fichera": ("box", "cells"),
    "disc": ("radius", "centre", "cells"),
    "annulus": ("radius", "centre", "cells"),
    "ball": ("radius", "centre", "cells"),
    "polygon": ("vertices", "holes", "regions", "size"),
    "file": ("file", "scale"),
}
"""The keys that describe each shape."""
_ALL_KEYS = tuple(dict.fromkeys(key for keys in _KEYS.values() for key in keys if key != "file"))
_OPTIONAL = ("regions", "scale", "axisymmetric")
"""The keys that are resolved only if they are given. An empty entry would change the name of a run's folder."""
_SOLIDS = ("box", "fichera", "ball")
_NOTCHED = ("lshape", "fichera")


def resolve_domain(domain: Domain, parameters: Parameters, folder: Path, findings: Findings) -> dict[str, Any]:
    """Return the section with plain numbers, all defaults, and an absolute path."""
    shape = shape_of(domain)
    if domain.file and domain.shape:
        findings.error("domain.file", "give either a shape or a file")
    for name in _ALL_KEYS:
        if name not in _KEYS[shape] and getattr(domain, name) is not None:
            findings.no_effect(f"domain.{name}", f"on a {shape}")

    reader = _DomainReader(domain, shape, parameters, folder)
    resolved: dict[str, Any] = {} if shape == "file" else {"shape": shape}
    for name in (*_KEYS[shape], "refine", "axisymmetric"):
        if name in _OPTIONAL and getattr(domain, name) in (None, {}):
            continue
        with findings.about(f"domain.{name}"):
            resolved[name] = getattr(reader, name)()
    return resolved


def shape_of(domain: Domain) -> str:
    """Return the shape that the section names, or else the one that its other keys imply."""
    if domain.shape:
        return domain.shape
    if domain.file:
        return "file"
    if domain.vertices:
        return "polygon"
    has_three_ranges = len(domain.box or ()) == 6
    has_three_counts = isinstance(domain.cells, list | tuple) and len(domain.cells) == 3
    return "box" if has_three_ranges or has_three_counts else "rectangle"


def _dimension_of(shape: str) -> int:
    return 3 if shape in _SOLIDS else 2


class _DomainReader:
    """Each public method returns the plain value of the key with its name, or raises InputError."""

    def __init__(self, domain: Domain, shape: str, parameters: Parameters, folder: Path) -> None:
        self.domain = domain
        self.shape = shape
        self.parameters = parameters
        self.folder = folder
        self.axes = "xyz"[: _dimension_of(shape)]

    def box(self) -> list[float]:
        given: Any = self.domain.box
        if given is None:
            unit_range = [-1, 1] if self.shape in _NOTCHED else [0, 1]
            given = unit_range * len(self.axes)
        limits = self._numbers(given)
        names = ", ".join(f"{axis}0, {axis}1" for axis in self.axes)
        order = " and ".join(f"{axis}0 < {axis}1" for axis in self.axes)
        if len(limits) != 2 * len(self.axes):
            raise InputError(f"is [{names}], with {order}, for a {self.shape}")
        if not all(low < high for low, high in zip(limits[::2], limits[1::2], strict=True)):
            raise InputError(f"is [{names}], with {order}")
        return limits

    def cells(self) -> int | list[int]:
        given: Any = DEFAULT_CELLS if self.domain.cells is None else self.domain.cells
        is_list = isinstance(given, list | tuple)
        has_box = "box" in _KEYS[self.shape]
        if is_list and not has_box:
            raise InputError("is one number")
        if is_list and len(given) != len(self.axes):
            raise InputError(f"is one number, or one for each of {', '.join(self.axes)}")
        counts = [self.parameters.count(count) for count in (given if is_list else [given])]
        if self.shape in (*_NOTCHED, "disc", "ball") and any(count % 2 for count in counts):
            article = "an" if self.shape == "lshape" else "a"
            raise InputError(f"must be even for {article} {self.shape}")
        return counts if is_list else counts[0]

    def radius(self) -> float | list[float]:
        given = self.domain.radius
        if self.shape != "annulus":
            return self.parameters.positive(1 if given is None else given)
        radii = self._numbers([0.5, 1] if given is None else given)
        if not (isinstance(radii, list) and len(radii) == 2 and 0 < radii[0] < radii[1]):
            raise InputError("is [inner, outer] for an annulus, with 0 < inner < outer")
        return radii

    def centre(self) -> list[float]:
        given = self.domain.centre
        position = self._numbers([0] * len(self.axes) if given is None else given)
        if len(position) != len(self.axes):
            raise InputError(f"is [{', '.join(self.axes)}] for a {self.shape}")
        return position

    def pattern(self) -> str:
        return self.domain.pattern or "diagonal"

    def vertices(self) -> list[Any]:
        return self._numbers(self.domain.vertices or [])

    def holes(self) -> list[Any]:
        return self._numbers(self.domain.holes or [])

    def regions(self) -> dict[str, Any]:
        return {name: self._numbers(vertices) for name, vertices in (self.domain.regions or {}).items()}

    def size(self) -> float | None:
        return None if self.domain.size is None else self.parameters.positive(self.domain.size)

    def file(self) -> str:
        return str(resolve(self.folder, self.domain.file))

    def scale(self) -> float:
        return self.parameters.positive(self.domain.scale)

    def axisymmetric(self) -> bool:
        return bool(self.domain.axisymmetric)

    def refine(self) -> int:
        return self.parameters.count(self.domain.refine, least=0)

    def _numbers(self, given: Any) -> Any:
        """Evaluate a number, or nested lists of numbers."""
        if isinstance(given, list | tuple):
            return [self._numbers(item) for item in given]
        return self.parameters.number(given)


def first_mesh(resolved: dict[str, Any]) -> Mesh:
    """Return the mesh of a resolved section. It is cached, since the runs of a sweep mostly share it."""
    file_stamp = stamp(Path(resolved["file"])) if "file" in resolved else None
    return _first_mesh(json.dumps(resolved), file_stamp)


@lru_cache(maxsize=4)
def _first_mesh(text: str, _stamp: object) -> Mesh:
    domain = json.loads(text)
    try:
        mesh = _transformed(_unrefined(domain), domain)
    except InputError as error:
        raise InputError(error.reason, f"domain.{error.key or _main_key(domain)}") from None
    refinements = min(domain["refine"], 20)  # any more are too many as well, and the power could be huge
    _check_size(mesh.cell_count * 2 ** (mesh.dimension * refinements), mesh.dimension, "domain.refine")
    for _ in range(domain["refine"]):
        mesh = refine_uniformly(mesh).mesh
    return mesh.as_first()


def _transformed(mesh: Mesh, domain: dict[str, Any]) -> Mesh:
    """Apply the keys `scale` and `axisymmetric`. Without the latter, a mesh file's own cells decide."""
    if "scale" in domain:
        mesh = scaled(mesh, domain["scale"])
    if not domain.get("axisymmetric", mesh.axisymmetric):
        return replace(mesh, axisymmetric=False) if mesh.axisymmetric else mesh
    try:
        return revolved(mesh)
    except InputError as error:
        raise InputError(error.reason, "axisymmetric" if "axisymmetric" in domain else "file") from None


def _main_key(domain: dict[str, Any]) -> str:
    """Return the key under which to report a fault of the mesh that names none."""
    if "file" in domain:
        return "file"
    return "vertices" if domain["shape"] == "polygon" else "cells"


def _unrefined(domain: dict[str, Any]) -> Mesh:
    if "file" in domain:
        from ocafem.formats.meshes.read import read_mesh

        return with_inverted_cells_straightened(read_mesh(Path(domain["file"])))
    shape = domain["shape"]
    if shape == "polygon":
        from ocafem.mesh.polygon import polygon

        return polygon(domain["vertices"], domain["holes"], domain["size"], domain.get("regions"))

    cells = domain["cells"]
    dimension = _dimension_of(shape)
    if shape == "annulus":
        inner, outer = domain["radius"]
        key = "radius" if cells == DEFAULT_CELLS else "cells"
        _check_size(2 * prod(shapes.annulus_counts(inner, outer, cells)), dimension, key)
        return shapes.annulus(domain["centre"], inner, outer, cells)

    pattern = domain.get("pattern", "diagonal")
    boxes = prod(cells) if isinstance(cells, list) else cells**dimension
    _check_size(boxes * _simplices_per_box(dimension, pattern), dimension, "cells")
    if "radius" in domain:
        return shapes.ball(domain["centre"], domain["radius"], cells)
    if shape in _NOTCHED:
        return shapes.lshape(domain["box"], cells, pattern)
    return shapes.rectangle(domain["box"], cells, pattern)


def _simplices_per_box(dimension: int, pattern: str) -> int:
    if dimension == 3:
        return 6
    return 4 if pattern == "crossed" else 2


def _check_size(cells: int, dimension: int, key: str) -> None:
    if cells > MAX_CELLS:
        name = "triangles" if dimension == 2 else "tetrahedra"
        raise InputError(f"the first mesh would have over {MAX_CELLS:,} {name}; start coarser", key)
