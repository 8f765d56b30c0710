"""A level as a VTU file. Only a control that is a formula loses anything: it is sampled at the nodes.

Quadratic fields get six-node triangles, and higher degrees Lagrange triangles. If a field jumps, each triangle gets
points of its own. A boundary control lives on line cells, which follow the triangles and have their own points too.
"""

from pathlib import Path

import meshio
import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.mesh import Points
from ocafem.results.files import atomic

_TRIANGLES = {1: "triangle", 2: "triangle6"}
_LINES = {1: "line", 2: "line3"}


def _vtk_order(degree: int) -> Array:
    """VTK goes round the edges 01, 12 and 20. Up to degree 4, the inner nodes are in the order of the corners."""
    first, second, third = 3 + np.arange(3 * (degree - 1)).reshape(3, degree - 1)
    return np.r_[0:3, third, first, second[::-1], 3 * degree : (degree + 1) * (degree + 2) // 2]


def write_vtu(level: Level, path: Path) -> None:
    mesh, control, space = level.mesh, level.control, level.state.space
    jumps = isinstance(control, Field) and control.support is not None
    nodes = Space(mesh, space.degree, space.continuous and not jumps)

    def at_nodes(values: Array) -> Array:
        return np.array(values) if nodes == space else values.take(space.dofs).ravel()

    points, cells = (
        nodes.nodes,
        [(_TRIANGLES.get(space.degree, "VTK_LAGRANGE_TRIANGLE"), nodes.dofs[_vtk_order(space.degree)].T)],
    )
    point_data = {"state": at_nodes(level.state.values), "adjoint": at_nodes(level.adjoint.values)}
    cell_data = {"eta" if name == "total" else f"eta_{name}": [values] for name, values in level.indicators.items()}
    cell_data |= {name: [labels] for name, labels in level.sets.items()}
    if isinstance(control, BoundaryField):
        (per_edge, count), ends = control.values.shape, nodes.facet_dofs(control.edges)[: len(control.values)].ravel()
        cells.append(
            (_LINES.get(per_edge - 1, "VTK_LAGRANGE_CURVE"), nodes.size + np.arange(ends.size).reshape(-1, count).T)
        )
        points = np.hstack([points, points[:, ends]])
        point_data = {name: np.concatenate([values, values[ends]]) for name, values in point_data.items()}
        for name, field in {"control": control, **level.solution.others}.items():
            point_data[name] = np.concatenate([np.zeros(nodes.size), field.values.ravel()])
        cell_data = {name: [*values, np.zeros(count, values[0].dtype)] for name, values in cell_data.items()}
        on_edges = {"active": level.active} | {name: level.sets[name] for name in level.sets.keys() & {"control_zero"}}
        cell_data |= {name: [np.zeros(mesh.cell_count, np.int8), labels] for name, labels in on_edges.items()}
    else:
        cell_data["active"] = [level.active]
        inside = 1 if control.support is None else np.tile(control.support, len(nodes.dofs))
        if control.space.degree == 0:
            cell_data["control"] = [control.values]
        elif control.law is not None:  # it may jump at any edge, or within a triangle
            on_cells = Points(mesh, slice(None), space.element.nodes[:, :, None]).inside()
            point_data["control"] = control.at(on_cells).ravel() if jumps else control.values
        elif control.bounds is None:
            point_data["control"] = at_nodes(control.values) * inside
        else:  # between the nodes, the control is the clipping of these three
            names = ("control_unclipped", "lower", "upper")
            point_data |= {
                n: at_nodes(v) * inside for n, v in zip(names, (control.values, *control.bounds), strict=True)
            }
            point_data["control"] = np.clip(*(point_data[name] for name in names))
    cells = [(kind, corners.astype(np.int32)) for kind, corners in cells]
    grid = meshio.Mesh(np.vstack([points, np.zeros(points.shape[1])]).T, cells, point_data, cell_data)
    with atomic(path) as partial:
        meshio.vtu.write(partial, grid)
