"""Meshes of triangles and tetrahedra as immutable values: how they are made, checked, refined and searched."""

from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points

__all__ = ["Mesh", "Points"]
