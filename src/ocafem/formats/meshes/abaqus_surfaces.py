"""From the element faces that an Abaqus surface lists to a group of facets."""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.meshes.abaqus_sets import FACE_CODES, FREE_FACES, WHOLE_ELEMENT, combine
from ocafem.formats.meshes.cell_shapes import SHAPES
from ocafem.formats.meshes.contents import SIMPLICES, Block, Contents
from ocafem.formats.parsing import index_of
from ocafem.mesh.mesh import simplex_keys

FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    **{kind: shape.faces for kind, shape in SHAPES.items()},
}
"""By the kind of cell, the corners of the faces S1, S2, and so on."""
MAX_FACES = max(map(len, FACES.values()))


class Surfaces:
    """Turns surfaces into groups of facets.

    A face is numbered MAX_FACES · cell + k for Sk+1. The file's own facet elements are numbered after those.
    """

    def __init__(self, contents: Contents, element_numbers: dict[int, Array]) -> None:
        self.dimension = d = contents.dimension
        self.cells, self.facets = contents.cells[d], contents.cells[d - 1]
        self.cell_numbers, self.facet_numbers = element_numbers[d], element_numbers[d - 1]
        self.face_count = MAX_FACES * self.cell_numbers.size
        self.warnings = contents.warnings
        self.faces_of: dict[str, Array] = {}

    def add(self, key: str, name: str, members: Array, combination: tuple[str, list[str]] | None) -> None:
        elements, codes = np.divmod(members, FACE_CODES)
        if combination:
            operation, operands = combination
            faces = combine(operation, [self.faces_of[operand] for operand in operands])
        else:
            faces = self._faces(elements, codes)
        self.faces_of[key] = faces

        shells = index_of(self.cell_numbers, elements[codes == WHOLE_ELEMENT])
        if (shells >= 0).any():  # in a plane mesh of shells, the surface is a part of the domain
            self.cells.groups[name] = shells[shells >= 0]
            if not faces.size:
                return
        corners = self._corners[faces[faces < self.face_count]]
        sizes = (corners >= 0).sum(axis=1)
        if not sizes.all():
            self.warnings.append(f"the surface '{name}' lists faces that their elements lack, and these are left out")
        blocks = [Block(SIMPLICES[self.dimension - 1], corners[sizes == self.dimension, : self.dimension])]
        if self.dimension == 3:
            blocks.append(Block("quad", corners[sizes == 4]))
        listed = faces[faces >= self.face_count] - self.face_count
        self.facets.groups[name] = np.concatenate([listed, *self.facets.append(*blocks)])

    def _faces(self, elements: Array, codes: Array) -> Array:
        cells = index_of(self.cell_numbers, elements)
        is_named = (cells >= 0) & (codes < MAX_FACES)
        faces = [MAX_FACES * cells[is_named] + codes[is_named]]
        if (with_free_faces := cells[(cells >= 0) & (codes == FREE_FACES)]).size:
            candidates = (MAX_FACES * with_free_faces[:, None] + np.arange(MAX_FACES)).ravel()
            faces.append(candidates[self._is_free[candidates]])
        facets = index_of(self.facet_numbers, elements[codes >= FREE_FACES])
        return np.concatenate([*faces, self.face_count + facets[facets >= 0]])

    @cached_property
    def _corners(self) -> Array:
        """(faces, 2 or 4) the nodes around each face, and −1 for the corners and faces that a cell lacks."""
        corners = np.full((self.cell_numbers.size, MAX_FACES, 2 * self.dimension - 2), -1)
        simplices = np.flatnonzero(self.cells.is_simplex())
        block = Block(SIMPLICES[self.dimension], self.cells.corners[:, simplices].T)
        for members, (kind, nodes, *_) in [(simplices, block), *self.cells.others]:
            for k, face in enumerate(FACES[kind]):
                corners[members, k, : len(face)] = nodes[:, face]
        return corners.reshape(self.face_count, -1)

    @cached_property
    def _is_free(self) -> Array:
        """The mask of the faces that only one cell has."""
        # A face of a collapsed cell repeats a node, and its neighbour may repeat another.
        corners = np.where(self._corners == np.roll(self._corners, 1, axis=1), -1, self._corners)
        _, inverse, counts = np.unique(simplex_keys(1 + corners.T), return_inverse=True, return_counts=True)
        return (counts[inverse] == 1) & (self._corners[:, 0] >= 0)
