"""Triangle meshes as values: how they are made, refined and searched."""

from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points

__all__ = ["Mesh", "Points"]
