"""Writing a level as a VTU file. Nothing is lost, except that a control with a law is sampled at the nodes.

Quadratic fields get VTK's quadratic cells, and higher degrees get its Lagrange cells. If a field is discontinuous, each
cell gets points of its own. A boundary control lives on lines or triangles, which follow the cells in the file and also
have their own points.
"""

from functools import cache
from pathlib import Path

import meshio
import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import lattice
from ocafem.results.files import atomic

_CELL_TYPES = {
    1: ("line", "line3", "VTK_LAGRANGE_CURVE"),
    2: ("triangle", "triangle6", "VTK_LAGRANGE_TRIANGLE"),
    3: ("tetra", "tetra10", "VTK_LAGRANGE_TETRAHEDRON"),
}
"""By dimension, meshio's names for cells of degree 1, of degree 2, and of any higher degree."""
_SUBSIMPLICES: dict[int, list[tuple[int, ...]]] = {
    1: [(0, 1)],
    2: [(0, 1), (1, 2), (2, 0), (0, 1, 2)],
    3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3), (0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1), (0, 1, 2, 3)],
}
"""By dimension, the corners of a cell's edges, faces and interior, in the order in which VTK numbers their nodes."""
SPHERE_DEGREE = 3
"""The least degree at which cells on a circle, a sphere or a curved interface are written."""


def write_vtu(level: Level, path: Path) -> None:
    """Write a level's mesh, fields, indicators and sets."""
    grid = _Grid(level)
    if isinstance(level.control, BoundaryField):
        grid.add_boundary_control(level.control)
    elif not level.parameters:
        grid.add_domain_control(level.control)
    points_in_space = np.pad(grid.points, ((0, 3 - level.mesh.dimension), (0, 0))).T
    with atomic(path) as partial:
        meshio.vtu.write(partial, meshio.Mesh(points_in_space, grid.cells, grid.point_data, grid.cell_data))


class _Grid:
    """The contents of a VTU file, at first without the control. Cell data have one array for each block of cells."""

    def __init__(self, level: Level) -> None:
        mesh = level.mesh
        self.level = level
        self.state_space = level.state.space
        # VTK has one degree for geometry and fields, so the fields are written at the higher of the two.
        degree = max(self.state_space.degree, _geometry_degree(mesh))
        self.space = Space(mesh, degree, self.state_space.continuous)
        control_jumps = isinstance(level.control, Field) and level.control.support is not None
        self.point_space = Space(mesh, degree, self.space.continuous and not control_jumps)
        """The space whose nodes are the file's points."""

        self.points = self.point_space.nodes
        self.cells = [_cell_block(self.point_space.dofs, degree, mesh.dimension)]
        self.point_data = {
            "state": self._at_points(level.state.values),
            "adjoint": self._at_points(level.adjoint.values),
        }
        self.cell_data = {
            "eta" if name == "total" else f"eta_{name}": [values] for name, values in level.indicators.items()
        }
        self.cell_data |= {name: [labels] for name, labels in level.sets.items()}

    def _at_points(self, coefficients: Array) -> Array:
        """Evaluate a function of the state's space at the file's points."""
        if self.space == self.state_space:
            values = np.array(coefficients)
        else:
            values = self.space.transfer(coefficients, self.state_space)
        if self.point_space == self.space:
            return values
        return values.take(self.space.dofs).ravel()

    def add_domain_control(self, control: Field) -> None:
        """Add a distributed control and its active set."""
        self.cell_data["active"] = [self.level.active]
        if control.space.degree == 0:
            self.cell_data["control"] = [control.values]
        elif control.law is not None:
            self.point_data["control"] = self._sampled(control)
        else:
            in_support = 1 if control.support is None else np.tile(control.support, len(self.point_space.dofs))
            values = self._at_points(control.values) * in_support
            if control.bounds is not None:
                # Between the nodes, such a control is the clipping of a polynomial, which ParaView can compute.
                lower, upper = (self._at_points(bound) * in_support for bound in control.bounds)
                self.point_data |= {"control_unclipped": values, "lower": lower, "upper": upper}
                values = np.clip(values, lower, upper)
            self.point_data["control"] = values

    def _sampled(self, control: Field) -> Array:
        """Evaluate a control's law at the file's points, from within each cell, since it may jump at any facet."""
        if self.point_space == self.state_space:
            return control.values
        nodes_in_cells = Points(self.level.mesh, slice(None), self.space.element.nodes[:, :, None]).inside()
        values = np.empty(self.point_space.size)
        values[self.point_space.dofs] = control.at(nodes_in_cells)
        return values

    def add_boundary_control(self, control: BoundaryField) -> None:
        """Add a block of cells for the control's facets. Data that belong to one block are zero on the other."""
        level = self.level
        mesh = level.mesh
        element = self.space.facet_element if mesh.curves else control.element
        facet_count = control.facets.size
        domain_point_count = self.point_space.size

        copied = self.point_space.facet_dofs(control.facets)[: element.size].ravel()
        new_points = domain_point_count + np.arange(copied.size).reshape(-1, facet_count)
        self.cells.append(_cell_block(new_points, element.degree, mesh.dimension - 1))
        self.points = np.hstack([self.points, self.points[:, copied]])
        self.point_data = {name: np.concatenate([values, values[copied]]) for name, values in self.point_data.items()}

        nodes_on_facets = Points.on_facets(mesh, control.facets, element.nodes[:, :, None]).inside()
        for name, field in {"control": control, **level.solution.others}.items():
            values = field.values if len(field.values) == element.size else field.at(nodes_on_facets)
            self.point_data[name] = np.concatenate([np.zeros(domain_point_count), values.ravel()])

        for blocks in self.cell_data.values():
            blocks.append(np.zeros(facet_count, blocks[0].dtype))
        zero_on_cells = np.zeros(mesh.cell_count, np.int8)
        self.cell_data["active"] = [zero_on_cells, level.active]
        if "control_zero" in level.sets:
            self.cell_data["control_zero"] = [zero_on_cells, level.sets["control_zero"]]


def _geometry_degree(mesh: Mesh) -> int:
    if mesh.curves is None:
        return 1
    if mesh.curves.centre is None and mesh.curves.added is None:
        return mesh.curves.degree
    return max(mesh.curves.degree, SPHERE_DEGREE)


def _cell_block(points: Array, degree: int, dimension: int) -> tuple[str, Array]:
    """Return meshio's block of cells, given their points as (nodes, cells) with the nodes in the order of `lattice`."""
    is_same_node = (_vtk_lattice(degree, dimension)[:, :, None] == lattice(degree, dimension)[:, None]).all(axis=0)
    cell_type = _CELL_TYPES[dimension][min(degree, 3) - 1]
    return cell_type, points[is_same_node.argmax(axis=1)].T.astype(np.int32)


@cache
def _vtk_lattice(degree: int, dimension: int) -> Array:
    """Return the barycentric multi-indices of a cell's nodes as (corners, nodes), in VTK's order.

    The corners come first. The inner nodes of each edge, face and interior follow, as a simplex of a lower degree.
    """
    if degree == 0:
        return np.zeros((dimension + 1, 1), int)
    identity = np.eye(dimension + 1, dtype=int)
    indices = [degree * identity]
    for corners in _SUBSIMPLICES[dimension]:
        if len(corners) > degree:
            continue  # It has no inner nodes.
        if len(corners) == 2:
            steps = np.arange(degree - 1)
            inner = np.stack([steps[::-1], steps])
        else:
            inner = _vtk_lattice(degree - len(corners), len(corners) - 1)
        indices.append(identity[:, corners] @ (inner + 1))
    return np.hstack(indices)
