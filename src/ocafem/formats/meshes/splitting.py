"""Replace a file's quadrilaterals, hexahedra, prisms and pyramids by simplices that keep their groups."""

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.meshes.cell_shapes import SHAPES, Shape
from ocafem.formats.meshes.contents import SIMPLICES, Block, Cells, Contents
from ocafem.formats.meshes.diagonals import Simplices, Splitter
from ocafem.formats.meshes.higher_order import node_rounding
from ocafem.formats.meshes.quadratic_cells import QuadraticCells
from ocafem.formats.parsing import distinct_columns
from ocafem.mesh.mesh import edge_keys
from ocafem.mesh.simplex import determinant, faces


def split_into_simplices(contents: Contents) -> None:
    """Change the contents so that all cells are simplices. The corners must be known to be nodes of the file."""
    d = contents.dimension
    if not (contents.cells[d].others or contents.cells[d - 1].others):
        return
    _join_if_all_apart(contents)
    _drop_unknown_curves(contents)
    splitting = _Splitting(contents)
    if d == 3:
        contents.quadrilaterals = splitting.quadrilateral_faces()
    for dimension in range(2, d + 1):
        contents.cells[dimension] = splitting.simplices(contents.cells[dimension])
    splitting.add_nodes()


class _Splitting:
    """The simplices of one file's cells, and the nodes that they need beyond the file's."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.node_count = contents.points.shape[1]
        in_space = np.pad(contents.points, [(0, 3 - len(contents.points)), (0, 0)])
        self.points = np.c_[in_space, np.full(3, np.nan)]  # the last stands for every node that is not in the file
        solids = contents.cells[3]
        tetrahedra = solids.corners[:, solids.is_simplex()]
        self.splitter = Splitter(in_space, contents.dimension, edge_keys(*tetrahedra[faces(2, 3)]))
        corners = in_space[:, tetrahedra]
        self.is_mirrored = np.sign(determinant(corners[:, 1:] - corners[:, :1])).sum() < 0
        """Whether the file's own tetrahedra are negatively oriented, in which the new ones follow them."""
        self.new_points: list[Array] = []
        self.centres: list[tuple[Array, Array]] = []
        """New nodes in the centres of cells, and the (corners, n) nodes around them."""

    def quadrilateral_faces(self) -> Array:
        """Return (4, n) the nodes of the solids' quadrilateral faces, with each diagonal from 0 to 2."""
        listed = [np.empty((4, 0), int)]
        if self.contents.node_sets:  # nothing else needs them
            for _, block in self.contents.cells[3].others:
                listed += [block.nodes.T[face] for face in SHAPES[block.kind].quadrilaterals]
        nodes = np.hstack(listed)
        return np.take_along_axis(nodes, self.splitter.from_diagonal(nodes), axis=0)

    def simplices(self, cells: Cells) -> Cells:
        """Return the cells of one dimension as simplices. Those that are such already come first."""
        is_simplex = cells.is_simplex()
        new_index = np.cumsum(is_simplex) - 1
        higher_order = [(new_index[members], block) for members, block in cells.higher_order]
        result = Cells(cells.corners[:, is_simplex], higher_order=higher_order)
        parents = [np.flatnonzero(is_simplex)]
        for members, block in cells.others:
            within, nodes = self._split(block)
            result.append(Block(SIMPLICES[len(cells.corners) - 1], nodes.T))
            parents.append(members[within])

        parent = np.concatenate(parents)
        for name, members in cells.groups.items():
            result.groups[name] = np.flatnonzero(np.isin(parent, members))
        return result

    def add_nodes(self) -> None:
        """Append the new nodes to the contents. In a cell's centre, a field takes the mean over the corners."""
        contents = self.contents
        contents.points = np.hstack([contents.points, *(points[: len(contents.points)] for points in self.new_points)])
        contents.added_nodes = contents.points.shape[1] - self.node_count
        if contents.pieces is not None:
            contents.pieces = np.pad(contents.pieces, (0, contents.added_nodes))
        for name, values in contents.fields.items():
            extended = np.concatenate([values, np.full((contents.added_nodes, *values.shape[1:]), np.nan)])
            for centres, corners in self.centres:
                extended[centres] = values[corners].mean(axis=0)
            contents.fields[name] = extended

    def _split(self, block: Block) -> tuple[Array, Array]:
        """Return the row of the block that each simplex lies in, and the (nodes of a simplex, simplices) nodes."""
        shape = SHAPES[block.kind]
        corners = block.corners.T
        means = self.points[:, corners].mean(axis=1)
        curved = self._quadratic(shape, block)
        centres = curved.centres if curved else means
        simplices = self.splitter.split(shape, corners, centres)
        if self.is_mirrored and shape.dimension == 3:
            simplices = simplices._replace(corners=simplices.corners[[0, 1, 3, 2]])

        # A cell that is listed several times must get one centre.
        centred = np.unique(simplices.cells[(simplices.corners == len(corners)).any(axis=0)])
        centre_nodes = np.full(len(block.nodes), -1)
        if centred.size:
            first, equal = distinct_columns(means[:, centred])
            added = self._new_nodes(centres[:, centred[first]])
            self.centres.append((added, corners[:, centred[first]]))
            centre_nodes[centred] = added[equal]
        nodes = np.vstack([corners, centre_nodes])[simplices.corners, simplices.cells]
        return simplices.cells, np.vstack([nodes, self._edge_nodes(curved, simplices)]) if curved else nodes

    def _quadratic(self, shape: Shape, block: Block) -> QuadraticCells | None:
        if shape.dimension < self.contents.dimension or not shape.is_quadratic(block.nodes.shape[1]):
            return None
        nodes = np.where(block.nodes < self.node_count, block.nodes, -1).T.clip(-1)
        typical_size = np.median(np.ptp(self.points[:, nodes[: len(shape.corners)]], axis=1).max(axis=0))
        return QuadraticCells(shape, self.points, nodes, node_rounding(self.points, typical_size))

    def _edge_nodes(self, curved: QuadraticCells, simplices: Simplices) -> Array:
        """Return (edges of a simplex, simplices) the nodes in the middle of the edges."""
        ends = np.sort(simplices.corners[faces(2, curved.shape.dimension)], axis=0)
        keys = edge_keys(*ends)
        cells = np.broadcast_to(simplices.cells, keys.shape)
        nodes = np.empty(keys.shape, int)
        for key in np.unique(keys).tolist():
            start, end = divmod(key, 2**32)
            is_this = keys == key
            if (listed := curved.edge_node(start, end)) is not None:
                nodes[is_this] = listed[cells[is_this]]
            else:
                distinct, inverse = np.unique(cells[is_this], return_inverse=True)
                nodes[is_this] = self._new_nodes(curved.middle(start, end, distinct))[inverse]
        return nodes

    def _new_nodes(self, points: Array) -> Array:
        first = self.node_count + sum(added.shape[1] for added in self.new_points)
        self.new_points.append(points)
        return first + np.arange(points.shape[1])


def _drop_unknown_curves(contents: Contents) -> None:
    """If some cells that are no simplices have curves that cannot be kept, take all cells by their corners."""
    cells = contents.cells[contents.dimension]
    for _, block in cells.others:
        shape, size = SHAPES[block.kind], block.nodes.shape[1]
        if size > len(shape.corners) and (block.bezier or not shape.is_quadratic(size)):
            contents.warnings.append(
                f"it has {shape.plural} of {size} nodes, so all cells are taken by their corners, and any curves are "
                "lost; to keep them, save Lagrange cells of second order, or triangles or tetrahedra of any order"
            )
            cells.higher_order = []
            cells.others = [(members, Block(other.kind, other.corners)) for members, other in cells.others]
            return


def _join_if_all_apart(contents: Contents) -> None:
    """Files of discontinuous fields give each cell nodes of its own. These count as pieces, which are joined."""
    cells = contents.cells[contents.dimension]
    tables = [cells.corners[:, cells.is_simplex()], *(block.corners.T for _, block in cells.others)]
    if cells.others and np.bincount(np.concatenate([table.ravel() for table in tables])).max() == 1:
        contents.pieces = np.arange(contents.points.shape[1])
