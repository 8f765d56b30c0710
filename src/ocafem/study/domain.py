"""From the `domain` section to the first mesh."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from ocafem.errors import InputError
from ocafem.mesh import Mesh
from ocafem.mesh.refine import red
from ocafem.mesh.shapes import lshape, rectangle
from ocafem.mesh.validate import MAX_CELLS
from ocafem.study.findings import Findings
from ocafem.study.schema import Domain
from ocafem.study.values import Parameters, resolve, stamp

DEFAULT_CELLS = 4
_GRID = ("box", "cells", "pattern")
_KEYS = {"rectangle": _GRID, "lshape": _GRID, "polygon": ("vertices", "holes", "size"), "file": ()}


def resolve_domain(domain: Domain, parameters: Parameters, folder: Path, findings: Findings) -> dict[str, Any]:
    """The section with plain numbers, all defaults, and an absolute path."""
    shape = domain.shape or ("file" if domain.file else "polygon" if domain.vertices else "rectangle")
    if domain.file and domain.shape:
        findings.error("domain.file", "give either a shape or a file")
    for name in {*_GRID, *_KEYS["polygon"]} - {*_KEYS[shape]}:
        if getattr(domain, name) is not None:
            findings.no_effect(f"domain.{name}", f"on a {shape}")

    def numbers(values: Any) -> Any:
        return [*map(numbers, values)] if isinstance(values, list | tuple) else parameters.number(values)

    def box() -> list[float]:
        x0, x1, y0, y1 = limits = numbers(domain.box or ((-1, 1, -1, 1) if shape == "lshape" else (0, 1, 0, 1)))
        if not (x0 < x1 and y0 < y1):
            raise InputError("is [x0, x1, y0, y1], with x0 < x1 and y0 < y1")
        return limits

    def cells() -> int:
        count = parameters.count(DEFAULT_CELLS if domain.cells is None else domain.cells)
        if shape == "lshape" and count % 2:
            raise InputError("must be even for an lshape")
        return count

    readers = {
        "box": box,
        "cells": cells,
        "pattern": lambda: domain.pattern or "diagonal",
        "vertices": lambda: numbers(domain.vertices or []),
        "holes": lambda: numbers(domain.holes or []),
        "size": lambda: None if domain.size is None else parameters.positive(domain.size),
        "file": lambda: str(resolve(folder, domain.file)),
        "refine": lambda: parameters.count(domain.refine, least=0),
    }
    resolved: dict[str, Any] = {} if shape == "file" else {"shape": shape}
    for name in (*(_KEYS[shape] or ["file"]), "refine"):
        with findings.about(f"domain.{name}"):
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
    _limit(mesh.cell_count * 4 ** min(domain["refine"], 20), "domain.refine")
    for _ in range(domain["refine"]):
        mesh = red(mesh).mesh
    return mesh.as_first()


def _unrefined(domain: dict[str, Any]) -> Mesh:
    if "file" in domain:
        from ocafem.formats.meshes.read import read_mesh

        return read_mesh(Path(domain["file"]))
    if domain["shape"] == "polygon":
        from ocafem.mesh.polygon import polygon

        return polygon(domain["vertices"], domain["holes"], domain["size"])
    _limit(domain["cells"] ** 2 * (4 if domain["pattern"] == "crossed" else 2), "cells")
    return (lshape if domain["shape"] == "lshape" else rectangle)(domain["box"], domain["cells"], domain["pattern"])


def _limit(triangles: int, key: str) -> None:
    if triangles > MAX_CELLS:
        raise InputError(f"the first mesh would have over {MAX_CELLS:,} triangles; start coarser", key)
