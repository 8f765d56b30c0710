"""Measured values as a scalar field on the nodes of a mesh file."""

from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.interpolation import Interpolant, on_mesh
from ocafem.formats.data.labels import Wanted, choose
from ocafem.formats.data.samples import Samples, Scattered, is_code, missing_codes
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.read import read_point_fields

NEGLIGIBLE = 1e-4
"""Values at the nodes between the corners are ignored silently if they add less than this fraction of the range."""
SAMPLE = 10_000
"""At most about this many of those nodes are examined."""


def read_point_field(path: Path, wanted: Wanted, dimension: int) -> tuple[Samples, Interpolant]:
    """Return a point field's values at the corners of the file's cells, and its linear interpolant on those cells."""
    if wanted.x or wanted.y or wanted.z:
        raise InputError("a mesh file's coordinates are those of its nodes; leave out the keys x, y and z")
    mesh, corner_nodes, contents = read_point_fields(path)
    if mesh.dimension > dimension:
        raise InputError("it holds tetrahedra, and this domain is a plane; save a slice of it in the x-y plane")
    name = _scalar_field(contents, wanted.variable)
    values = contents.fields[name].ravel().astype(float)
    values[is_code(values, missing_codes(wanted.missing))] = np.nan

    # Where ParaView's probes find nothing, they write zeros.
    why_missing = []
    is_valid = np.ravel(contents.fields.get("vtkValidPointMask", 1))
    if not is_valid.all():
        values = np.where(is_valid, values, np.nan)
        why_missing.append("its vtkValidPointMask marks them as invalid")

    interpolant = on_mesh(mesh, values[corner_nodes])
    points = contents.points[: mesh.dimension]
    warnings = []
    if name in contents.higher_degree_fields or _is_of_higher_degree(contents, points, values, interpolant):
        warnings.append(
            f"'{name}' is of higher degree, but only its values at the cells' corners are used, linearly; "
            "save it on a finer mesh, or as a table of all its nodes"
        )
    corners = np.unique(corner_nodes)
    return Samples(Scattered(points[:, corners], values[corners]), warnings, why_missing), interpolant


def _scalar_field(contents: Contents, variable: str | None) -> str:
    """Return the name of the point field that `variable` means."""
    fields = {name: values for name, values in contents.fields.items() if not name.startswith(("gmsh:", "medit:"))}
    if variable in contents.cell_fields - fields.keys():
        raise InputError(f"'{variable}' has values in the cells; save it as a continuous field at the nodes")
    scalars = [name for name, values in fields.items() if values.size == len(values)]
    name = choose(variable, scalars if variable is None and scalars else fields, "point field")
    if name not in scalars:
        raise InputError(f"'{name}' has several components or time steps; save one as a field of its own")
    return name


def _is_of_higher_degree(contents: Contents, points: Array, values: Array, interpolant: Interpolant) -> bool:
    """Tell whether the values at the nodes between the corners differ from the linear interpolant."""
    known = values[np.isfinite(values)]
    for _, block in contents.cells[contents.dimension].higher_order:
        nodes = block.nodes[:, contents.dimension + 1 :].ravel()
        nodes = nodes[(nodes >= 0) & (nodes < values.size)][:: nodes.size // SAMPLE + 1]
        nodes = nodes[np.isfinite(points[:, nodes]).all(axis=0)]
        if nodes.size and known.size:
            tolerance = NEGLIGIBLE * np.ptp(known) + 1e-12 * np.abs(known).max()
            if (np.abs(interpolant(points[:, nodes]) - values[nodes]) > tolerance).any():
                return True
    return False
