"""A level as a VTU file. Only a control that is a formula loses anything: it is sampled at the nodes.

Quadratic fields get VTK's quadratic cells, and higher degrees its Lagrange cells. If a field jumps, each cell gets
points of its own. A boundary control lives on lines or triangles, which follow the cells and have their own points too.
"""

from functools import cache
from pathlib import Path

import meshio
import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.mesh import Points
from ocafem.mesh.simplex import lattice
from ocafem.results.files import atomic

_CELLS = {
    1: ("line", "line3", "VTK_LAGRANGE_CURVE"),
    2: ("triangle", "triangle6", "VTK_LAGRANGE_TRIANGLE"),
    3: ("tetra", "tetra10", "VTK_LAGRANGE_TETRAHEDRON"),
}
"""By dimension: of degree 1, of degree 2, and of any other."""
_PARTS = {1: "01", 2: "01 12 20 012", 3: "01 12 20 03 13 23 013 231 032 021 0123"}
"""The edges, faces and interior of a cell in VTK's order, each by its corners."""
ROUND = 3
"""The least degree of cells that stand for circles and spheres."""


@cache
def _vtk_indices(degree: int, dimension: int) -> Array:
    """As `lattice`, in VTK's order: the corners, and then the inside of each part as a simplex of a lower degree."""
    if not degree:
        return np.zeros((dimension + 1, 1), int)
    unit = np.eye(dimension + 1, dtype=int)
    indices = [degree * unit]
    for part in (part for part in _PARTS[dimension].split() if len(part) <= degree):
        steps = np.arange(degree - 1)
        inner = np.stack([steps[::-1], steps]) if len(part) == 2 else _vtk_indices(degree - len(part), len(part) - 1)
        indices.append(unit[:, [*map(int, part)]] @ (inner + 1))
    return np.hstack(indices)


def _cell_block(nodes: Array, degree: int, dimension: int) -> tuple[str, Array]:
    """From (nodes, cells) in the order of `lattice`."""
    order = (_vtk_indices(degree, dimension)[:, :, None] == lattice(degree, dimension)[:, None]).all(axis=0)
    return _CELLS[dimension][min(degree, 3) - 1], nodes[order.argmax(axis=1)].T.astype(np.int32)


def write_vtu(level: Level, path: Path) -> None:
    mesh, control, own = level.mesh, level.control, level.state.space
    # VTK has one degree for geometry and fields. A higher one loses nothing of the fields.
    bent = 1 if mesh.curves is None else mesh.curves.degree if mesh.curves.centre is None else ROUND
    space = Space(mesh, max(own.degree, bent), own.continuous)
    jumps = isinstance(control, Field) and control.support is not None
    nodes = Space(mesh, space.degree, space.continuous and not jumps)

    def at_nodes(values: Array) -> Array:
        values = np.array(values) if space == own else space.transfer(values, own)
        return values if nodes == space else values.take(space.dofs).ravel()

    points, cells = nodes.nodes, [_cell_block(nodes.dofs, space.degree, mesh.dimension)]
    point_data = {"state": at_nodes(level.state.values), "adjoint": at_nodes(level.adjoint.values)}
    cell_data = {"eta" if name == "total" else f"eta_{name}": [values] for name, values in level.indicators.items()}
    cell_data |= {name: [labels] for name, labels in level.sets.items()}
    if isinstance(control, BoundaryField):
        element, count = space.facet_element if mesh.curves else control.element, control.facets.size
        ends = nodes.facet_dofs(control.facets)[: element.size].ravel()
        cells.append(
            _cell_block(nodes.size + np.arange(ends.size).reshape(-1, count), element.degree, mesh.dimension - 1)
        )
        points = np.hstack([points, points[:, ends]])
        point_data = {name: np.concatenate([values, values[ends]]) for name, values in point_data.items()}
        on_facets = Points.on_facets(mesh, control.facets, element.nodes[:, :, None]).inside()
        for name, field in {"control": control, **level.solution.others}.items():
            values = field.values if len(field.values) == element.size else field.at(on_facets)
            point_data[name] = np.concatenate([np.zeros(nodes.size), values.ravel()])
        cell_data = {name: [*values, np.zeros(count, values[0].dtype)] for name, values in cell_data.items()}
        labelled = {"active": level.active} | {name: level.sets[name] for name in level.sets.keys() & {"control_zero"}}
        cell_data |= {name: [np.zeros(mesh.cell_count, np.int8), labels] for name, labels in labelled.items()}
    else:
        cell_data["active"] = [level.active]
        inside = 1 if control.support is None else np.tile(control.support, len(nodes.dofs))
        if control.space.degree == 0:
            cell_data["control"] = [control.values]
        elif control.law is not None and nodes == own:
            point_data["control"] = control.values
        elif control.law is not None:  # it may jump at any facet, or within a cell
            point_data["control"] = np.empty(nodes.size)
            on_cells = Points(mesh, slice(None), space.element.nodes[:, :, None]).inside()
            point_data["control"][nodes.dofs] = control.at(on_cells)
        elif control.bounds is None:
            point_data["control"] = at_nodes(control.values) * inside
        else:  # between the nodes, the control is the clipping of these three
            names = ("control_unclipped", "lower", "upper")
            point_data |= {
                n: at_nodes(v) * inside for n, v in zip(names, (control.values, *control.bounds), strict=True)
            }
            point_data["control"] = np.clip(*(point_data[name] for name in names))
    grid = meshio.Mesh(np.pad(points, ((0, 3 - mesh.dimension), (0, 0))).T, cells, point_data, cell_data)
    with atomic(path) as partial:
        meshio.vtu.write(partial, grid)
