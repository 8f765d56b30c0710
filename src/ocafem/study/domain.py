"""From the `domain` section to the first mesh."""

import json
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

from ocafem.errors import InputError
from ocafem.mesh import Mesh, shapes
from ocafem.mesh.refine import refine_uniformly
from ocafem.mesh.validate import MAX_CELLS
from ocafem.study.findings import Findings
from ocafem.study.schema import Domain
from ocafem.study.values import Parameters, resolve, stamp

DEFAULT_CELLS = 4
_BOX, _ROUND = ("box", "cells"), ("radius", "centre", "cells")
_KEYS = {
    **dict.fromkeys(("rectangle", "lshape"), (*_BOX, "pattern")),
    **dict.fromkeys(("box", "fichera"), _BOX),
    **dict.fromkeys(("disc", "annulus", "ball"), _ROUND),
    "polygon": ("vertices", "holes", "regions", "size"),
    "file": (),
}
_SOLIDS, _NOTCHED = ("box", "fichera", "ball"), ("lshape", "fichera")


def resolve_domain(domain: Domain, parameters: Parameters, folder: Path, findings: Findings) -> dict[str, Any]:
    """The section with plain numbers, all defaults, and an absolute path."""
    in_space = len(domain.box or ()) == 6 or (isinstance(domain.cells, list | tuple) and len(domain.cells) == 3)
    shape = domain.shape or (
        "file" if domain.file else "polygon" if domain.vertices else "box" if in_space else "rectangle"
    )
    axes = "xyz"[: 2 + (shape in _SOLIDS)]
    if domain.file and domain.shape:
        findings.error("domain.file", "give either a shape or a file")
    for name in {key for keys in _KEYS.values() for key in keys} - {*_KEYS[shape]}:
        if getattr(domain, name) is not None:
            findings.no_effect(f"domain.{name}", f"on a {shape}")

    def numbers(values: Any) -> Any:
        return [*map(numbers, values)] if isinstance(values, list | tuple) else parameters.number(values)

    def box() -> list[float]:
        limits = numbers((-1 if shape in _NOTCHED else 0, 1) * len(axes) if domain.box is None else domain.box)
        if len(limits) != 2 * len(axes) or not all(a < b for a, b in zip(limits[::2], limits[1::2], strict=True)):
            names, order = ", ".join(f"{a}0, {a}1" for a in axes), " and ".join(f"{a}0 < {a}1" for a in axes)
            raise InputError(f"is [{names}], with {order}" + f", for a {shape}" * (len(limits) != 2 * len(axes)))
        return limits

    def cells() -> int | list[int]:
        given: Any = DEFAULT_CELLS if domain.cells is None else domain.cells
        if (listed := isinstance(given, list | tuple)) and (len(given) != len(axes) or "box" not in _KEYS[shape]):
            raise InputError("is one number" + f", or one for each of {', '.join(axes)}" * ("box" in _KEYS[shape]))
        counts = [*map(parameters.count, given if listed else [given])]
        if shape in (*_NOTCHED, "disc", "ball") and any(count % 2 for count in counts):
            raise InputError(f"must be even for a{'n' * (shape == 'lshape')} {shape}")
        return counts if listed else counts[0]

    def radius() -> float | list[float]:
        if shape != "annulus":
            return parameters.positive(1 if domain.radius is None else domain.radius)
        radii = numbers([0.5, 1] if domain.radius is None else domain.radius)
        if not (isinstance(radii, list) and len(radii) == 2 and 0 < radii[0] < radii[1]):
            raise InputError("is [inner, outer] for an annulus, with 0 < inner < outer")
        return radii

    def centre() -> list[float]:
        if len(position := numbers([0] * len(axes) if domain.centre is None else domain.centre)) != len(axes):
            raise InputError(f"is [{', '.join(axes)}] for a {shape}")
        return position

    readers = {
        **{reader.__name__: reader for reader in (box, cells, radius, centre)},
        "pattern": lambda: domain.pattern or "diagonal",
        "vertices": lambda: numbers(domain.vertices or []),
        "holes": lambda: numbers(domain.holes or []),
        "regions": lambda: {name: numbers(vertices) for name, vertices in (domain.regions or {}).items()},
        "size": lambda: None if domain.size is None else parameters.positive(domain.size),
        "file": lambda: str(resolve(folder, domain.file)),
        "refine": lambda: parameters.count(domain.refine, least=0),
    }
    resolved: dict[str, Any] = {} if shape == "file" else {"shape": shape}
    for name in (*(_KEYS[shape] or ["file"]), "refine"):
        with findings.about(f"domain.{name}"):
            if name != "regions" or domain.regions:  # a run's folder is named by these keys
                resolved[name] = readers[name]()
    return resolved


def first_mesh(resolved: dict[str, Any]) -> Mesh:
    return _first_mesh(json.dumps(resolved), "file" in resolved and stamp(Path(resolved["file"])))


@lru_cache(maxsize=4)
def _first_mesh(text: str, _stamp: object) -> Mesh:
    domain = json.loads(text)
    try:
        mesh = _unrefined(domain)
    except InputError as error:
        key = "file" if "file" in domain else "vertices" if domain["shape"] == "polygon" else "cells"
        raise InputError(error.reason, f"domain.{error.key or key}") from None
    _limit(mesh.cell_count * 2 ** (mesh.dimension * min(domain["refine"], 20)), mesh.dimension, "domain.refine")
    for _ in range(domain["refine"]):
        mesh = refine_uniformly(mesh).mesh
    return mesh.as_first()


def _unrefined(domain: dict[str, Any]) -> Mesh:
    if "file" in domain:
        from ocafem.formats.meshes.read import read_mesh

        return read_mesh(Path(domain["file"]))
    if (shape := domain["shape"]) == "polygon":
        from ocafem.mesh.polygon import polygon

        return polygon(domain["vertices"], domain["holes"], domain["size"], domain.get("regions"))
    cells, pattern, d = domain["cells"], domain.get("pattern", "diagonal"), 2 + (shape in _SOLIDS)
    if shape == "annulus":
        inner, outer = domain["radius"]
        _limit(2 * prod(shapes.annulus_counts(inner, outer, cells)), d, "radius" if cells == DEFAULT_CELLS else "cells")
        return shapes.annulus(domain["centre"], inner, outer, cells)
    _limit(
        prod(cells if isinstance(cells, list) else [cells] * d) * (6 if d > 2 else 4 if pattern == "crossed" else 2),
        d,
        "cells",
    )
    if "radius" in domain:
        return shapes.ball(domain["centre"], domain["radius"], cells)
    return (shapes.lshape if shape in _NOTCHED else shapes.rectangle)(domain["box"], cells, pattern)


def _limit(cells: int, dimension: int, key: str) -> None:
    if cells > MAX_CELLS:
        name = "triangles" if dimension == 2 else "tetrahedra"
        raise InputError(f"the first mesh would have over {MAX_CELLS:,} {name}; start coarser", key)
