"""Make the mesh of a box follow interfaces that are parallel to an axis, such as those of pins, vias and pipes.

The box's section is fitted as a plane mesh and then extruded. The cells stay long along the axis, so that there are
about a tenth as many as after bisecting tetrahedra down to the size of the interface's curvature.
"""

from collections.abc import Sequence

import numpy as np

from ocafem.arrays import Array
from ocafem.formulas.datum import Datum, X, Y, Z, substitute
from ocafem.formulas.features import Features
from ocafem.mesh import Mesh
from ocafem.mesh.bending import DEGREES
from ocafem.mesh.extrusion import extruded
from ocafem.mesh.shapes import with_named_sides
from ocafem.study.interfaces import Borders, following, following_where_cheap

COORDINATES = X, Y, Z


def following_cylinders(box: Mesh, coefficients: Features, planes: Sequence[Datum], borders: Borders) -> Mesh:
    """Return a new mesh of a box, if some curved jumps of the coefficients are parallel to an axis.

    It follows all their jumps that are parallel or normal to that axis, and other such `planes` where that is cheap.
    """
    axis = max(range(3), key=lambda axis: len(_in_section(coefficients.jumps, axis)))
    if borders.has_unknown or not _in_section(coefficients.jumps, axis):
        return box

    # The planes that are normal to the axis give the ends of the layers.
    layered = following(box, _normal_to(coefficients.straight, axis), borders)
    layered = following_where_cheap(layered, _normal_to(planes, axis), borders)

    in_section = Borders(_in_section(borders.level_sets, axis))
    level_sets = _in_section(coefficients.straight + coefficients.jumps, axis)
    section = following(_side(box, axis), level_sets, in_section)
    section = following_where_cheap(section, _in_section(planes, axis), in_section)

    solid = extruded(section, axis, _heights(layered, axis), max(DEGREES[3]))
    limits = np.stack([box.straight.min(axis=1), box.straight.max(axis=1)], axis=1)
    return with_named_sides(solid, [*limits.ravel()])


def _in_section(level_sets: Sequence[Datum], axis: int) -> list[Datum]:
    """Return those level sets that are parallel to an axis, as functions of the section's x and y."""
    parallel = [each for each in level_sets if each.positional and COORDINATES[axis] not in each.nodes()]
    for old, new in zip(COORDINATES[axis + 1 :], COORDINATES[axis:], strict=False):
        parallel = [substitute(each, old, new) for each in parallel]
    return parallel


def _normal_to(planes: Sequence[Datum], axis: int) -> list[Datum]:
    return [plane for plane in planes if set(plane.nodes()) & set(COORDINATES) == {COORDINATES[axis]}]


def _side(box: Mesh, axis: int) -> Mesh:
    """Return the plane mesh of the side at which a coordinate is least."""
    height = box.straight[axis]
    facets = box.facets[:, (height[box.facets] == height.min()).all(axis=0)]
    vertices, corners = np.unique(facets, return_inverse=True)
    return Mesh.from_cells(np.delete(box.straight[:, vertices], axis, axis=0), corners.reshape(facets.shape))


def _heights(box: Mesh, axis: int) -> Array:
    """Return the distinct coordinates of the vertices along an axis. Those that differ by rounding count as one."""
    heights = np.unique(box.straight[axis])
    return heights[np.diff(heights, prepend=-np.inf) > 1e-12 * box.extent + 16 * box.rounding]
