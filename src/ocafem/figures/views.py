"""What each pixel shows of a solid's surface, or of a slice through it.

Matplotlib's 3D axes sort whole triangles, which hides wrongly where a body is not convex, and gives each one colour.
Here the nearest triangle wins at each pixel, and a field is evaluated at that very point.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import lattice_rule
from ocafem.formulas import Datum
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS, cross, determinant, faces

Window = tuple[float, float, float, float]
IN_PLANE = (2, 1), (0, 2), (0, 1)
"""The horizontal and the vertical axis of a slice, by the axis that it is normal to, if y points up."""
Y_UP, Z_UP = 1, 2
LEVEL_SIDES = ("top", "bottom", "underside")
"""A boundary with one of these names tells which axis points up."""
SAG = 5e-4
"""Curved cells are drawn as flat pieces that are off by at most this fraction of the domain's size."""
MAX_PIECES = 200_000
"""The pieces are coarser than that if there would be more than so many."""
_SECTIONS = (
    (1, [0, 0, 0], [1, 2, 3]),
    (2, [0, 0, 1], [2, 3, 3]),
    (2, [0, 1, 1], [2, 3, 2]),
    (3, [0, 1, 2], [3, 3, 3]),
)
"""The triangles in which a plane cuts a tetrahedron whose corners are sorted by height.

Each has the number of corners below the plane, and the lower and upper ends of the three edges that hold its corners.
"""


@dataclass(frozen=True, eq=False)
class View:
    """An image of a mesh, which knows the point that each pixel shows. Pixels go row by row from the bottom."""

    frame: Array
    """Its three rows are the directions to the right, upwards, and towards the eye."""
    window: Window
    depth: Array
    """Each pixel's coordinate towards the eye, with the shape (rows, columns). It is −inf beside the body."""
    points: Points
    """There is one point for each pixel with a finite depth."""
    position: float = np.nan
    """A slice's coordinate along its normal."""
    normals: Array | None = None
    """A surface's normals in the frame, with the shape (3, points)."""

    @property
    def pixel(self) -> float:
        """Return the width of a pixel."""
        return (self.window[1] - self.window[0]) / self.depth.shape[1]

    def image(self, values: Array | float, outside: float = np.nan) -> Array:
        """Return an image with one value for each of the points."""
        image = np.full(self.depth.shape, outside)
        image[np.isfinite(self.depth)] = values
        return image

    def sample(self, datum: Datum, where: Array | bool = True) -> Array:
        """Return an image of a datum. It is evaluated at the points in the mask `where`, and NaN elsewhere."""
        values = np.full(self.points.shape[1], np.nan)
        wanted = np.flatnonzero(np.broadcast_to(where, values.shape))
        for block in blocks(wanted.size, 8):
            values[wanted[block]] = np.ravel(datum(self.points.select(wanted[block])))
        return self.image(values)

    def pixels_of(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the row and the column of the pixel that is nearest to each point."""
        x, y = self.frame[:2] @ coordinates
        x0, x1, y0, y1 = self.window
        height, width = self.depth.shape
        row = (y - y0) / (y1 - y0) * height
        column = (x - x0) / (x1 - x0) * width
        return row.clip(0, height - 1).astype(int), column.clip(0, width - 1).astype(int)

    def shows(self, coordinates: Array) -> Array:
        """Return whether each point lies on what is seen, to within a few pixels."""
        x, y, depth = self.frame @ coordinates
        x0, x1, y0, y1 = self.window
        row, column = self.pixels_of(coordinates)
        padded = np.pad(self.depth, 1, constant_values=-np.inf)
        depths_around = np.array([padded[row + i, column + j] for i, j in product(range(3), repeat=2)])
        depth_error = np.abs(depths_around - depth).min(axis=0)
        return np.max([depth_error / 3, x0 - x, x - x1, y0 - y, y - y1], axis=0) < self.pixel


def vertical_axis(mesh: Mesh, wanted: str) -> int:
    """Return the axis that points up. For `auto` it is z, unless one of the `LEVEL_SIDES` lies at a constant y."""
    if wanted != "auto":
        return "xyz".index(wanted)
    first = mesh.first
    sides = (mask for name, mask in first.boundaries.items() if name.lower() in LEVEL_SIDES and mask.any())
    is_y_up = any(np.ptp(first.points[1, first.facets[:, mask]]) <= 1e-6 * first.extent for mask in sides)
    return Y_UP if is_y_up else Z_UP


def frame_from(azimuth: float, elevation: float, up: int = Y_UP) -> Array:
    """Return the frame of a view from two angles in degrees. Seen from above, the azimuth turns clockwise from x."""
    a, e = np.radians([azimuth, elevation])
    right = np.array([np.sin(a), 0, -np.cos(a)])
    eye = np.array([np.cos(a) * np.cos(e), np.sin(e), np.sin(a) * np.cos(e)])
    frame = np.array([right, np.cross(eye, right), eye])
    return frame if up == Y_UP else frame[:, [0, 2, 1]] * [1, -1, 1]


def frame_along(axis: int, up: int = Y_UP) -> Array:
    """Return the frame of a view along a coordinate axis."""
    in_plane = sorted(IN_PLANE[axis]) if up == Z_UP else IN_PLANE[axis]
    return np.eye(3)[[*in_plane, axis]]


@lru_cache(maxsize=2)
def bounding_box(mesh: Mesh) -> Array:
    """Return the ends of each coordinate, with the shape (dimension, 2), including a curved boundary's bulges."""
    corners = flat_pieces(mesh.first, mesh.first.boundary_facets, mesh.dimension - 1, SAG / 20)[1]
    return np.stack([corners.min(axis=(1, 2)), corners.max(axis=(1, 2))], axis=1)


def surface(mesh: Mesh, frame: Array, count: int) -> View:
    """Return a view of the boundary, with `count` pixels along the picture's longer side."""
    pieces, corners = flat_pieces(mesh, mesh.boundary_facets, 2)
    corners = np.tensordot(frame, corners, 1)
    margin = 0.01 * np.ptp(corners[:2], axis=(1, 2))
    x0, y0 = corners[:2].min(axis=(1, 2)) - margin
    x1, y1 = corners[:2].max(axis=(1, 2)) + margin
    window = x0, x1, y0, y1
    depth, shown, barycentric = _rasterise(pieces.corners, corners, window, count)
    points = Points.on_facets(mesh, pieces.within[shown], barycentric[:, None])
    normals = cross(corners[:, 1:] - corners[:, :1])
    normals *= np.sign(normals[2]) / np.linalg.norm(normals, axis=0)  # of unit length, towards the eye
    return View(frame, window, depth, points.inside(), normals=columns(normals, shown))


class Cut(NamedTuple):
    """The triangles in which a plane cuts a solid's cells."""

    position: float
    cells: Array
    barycentric: Array
    """(4, 3, triangles) each corner within its cell."""
    corners: Array
    """(3, 3, triangles) each corner in the frame along the plane's normal."""


def cut_cells(mesh: Mesh, axis: int, position: float, allowed: float, up: int = Y_UP) -> Cut:
    """Cut a mesh where one coordinate has a value. Where the plane runs along faces, it takes the cells above.

    Curved cells are followed to within the fraction `allowed` of the domain's size.
    """
    box = bounding_box(mesh)
    nudge = max(1e-7 * np.ptp(box[axis]), 8 * mesh.rounding)
    position = min(position + nudge, box[axis, 1] - nudge)
    heights = mesh.points[axis].take(mesh.cells) - position
    bulge = mesh.is_curved * mesh.diameter / 4
    near = np.flatnonzero((heights.min(axis=0) < bulge) & (heights.max(axis=0) >= -bulge))
    pieces, corners = flat_pieces(mesh, near, 3, allowed)

    # The four barycentric coordinates and the three in the frame are interpolated alike. The height is the last.
    tetrahedra = np.concatenate([pieces.corners, np.tensordot(frame_along(axis, up), corners, 1)])
    by_height = corners[axis].argsort(axis=0)[None]
    triangles, sources = _cut(np.take_along_axis(tetrahedra, by_height, axis=1), position)
    return Cut(position, pieces.within[sources], triangles[:4], triangles[4:])


def section(mesh: Mesh, axis: int, position: float, count: int, zoom: Window | None = None, up: int = Y_UP) -> View:
    """Return the slice in which one coordinate has a value."""
    cut = cut_cells(mesh, axis, position, 0.3 / count, up)
    frame = frame_along(axis, up)
    window = zoom or tuple((frame[:2] @ bounding_box(mesh)).ravel())
    depth, shown, barycentric = _rasterise(cut.barycentric, cut.corners, window, count)
    points = Points(mesh, cut.cells[shown], barycentric[:, None])
    return View(frame, window, depth, points.inside(), cut.position)


def _cut(tetrahedra: Array, height: float) -> tuple[Array, Array]:
    """Return the triangles in which a plane cuts tetrahedra, and the index of each one's tetrahedron.

    Both have the shape (coordinates, corners, n). The last coordinate is the height, by which the corners are sorted.
    """
    corners_below = (tetrahedra[-1] < height).sum(axis=0)
    triangles = []
    sources = []
    for count, lower_ends, upper_ends in _SECTIONS:
        chosen = np.flatnonzero(corners_below == count)
        corners = columns(tetrahedra, chosen)
        low, high = corners[:, lower_ends], corners[:, upper_ends]
        triangles.append(low + (height - low[-1]) / (high[-1] - low[-1]) * (high - low))
        sources.append(chosen)
    return np.concatenate(triangles, axis=2), np.concatenate(sources)


def plane(mesh: Mesh, window: Window, count: int) -> View:
    """Return a view of a plane domain, as a slice of itself."""
    longer_side = np.ptp(np.reshape(window, (2, 2)), axis=1).max()
    fraction_shown = min(longer_side / mesh.extent, 1)
    pieces, corners = flat_pieces(mesh, np.arange(mesh.cell_count), 2, fraction_shown * 0.1 / count)
    at_depth_zero = np.pad(corners, ((0, 1), (0, 0), (0, 0)))
    depth, shown, barycentric = _rasterise(pieces.corners, at_depth_zero, window, count)
    return View(np.eye(3), window, depth, Points(mesh, pieces.within[shown], barycentric[:, None]).inside())


def flat_pieces(mesh: Mesh, numbers: Array, dimension: int, allowed: float = SAG) -> tuple[Pieces, Array]:
    """Return flat pieces of some cells or facets, and the coordinates of their corners.

    The pieces are off by at most the fraction `allowed` of the domain's size. All curved simplices are divided alike,
    which leaves no cracks between them.
    """
    are_cells = dimension == mesh.dimension
    is_curved = mesh.is_curved[numbers if are_cells else mesh.neighbours(numbers)]
    curved = Pieces.whole(numbers[is_curved], dimension)
    straight = Pieces.whole(numbers[~is_curved], dimension)
    straight_corners = mesh.points[:, columns(mesh.cells if are_cells else mesh.facets, straight.within)]
    count = curved.within.size
    if not count:
        return straight, straight_corners

    pattern = _subdivision(_parts_per_edge(mesh, curved, dimension, allowed), dimension)
    # Each distinct corner of the pattern is mapped once.
    nodes, node_of_corner = np.unique(pattern.reshape(dimension + 1, -1), axis=1, return_inverse=True)
    points_on = Points if are_cells else Points.on_facets
    coordinates = points_on(mesh, curved.within, nodes[:, :, None]).coordinates
    curved_corners = coordinates[:, node_of_corner.ravel()].reshape(mesh.dimension, dimension + 1, -1)
    parts = pattern.shape[2]
    pieces = Pieces(np.tile(curved.within, parts), pattern.repeat(count, axis=2), np.full(count * parts, 1 / parts))
    return Pieces.joined([straight, pieces]), np.concatenate([straight_corners, curved_corners], axis=2)


def _parts_per_edge(mesh: Mesh, curved: Pieces, dimension: int, allowed: float) -> int:
    """Return into how many parts to divide the edges of curved simplices. The sag falls with the square of this."""
    nodes = curved.points(mesh, lattice_rule(2, dimension)).coordinates
    start, end = faces(2, dimension)
    midpoints_of_chords = (nodes[:, start] + nodes[:, end]) / 2
    sag = np.linalg.norm(nodes[:, dimension + 1 :] - midpoints_of_chords, axis=0).max() / mesh.extent
    wanted = np.sqrt(sag / allowed) + 1
    affordable = (MAX_PIECES / curved.within.size) ** (1 / dimension)
    return max(int(min(wanted, affordable)), 1)


@cache
def _subdivision(parts: int, dimension: int) -> Array:
    """Return a simplex's regular subdivision, with the shape (barycentric coordinate, corner, piece).

    The pieces are those of Kuhn's triangulation of a grid that lie within parts ≥ x₁ ≥ x₂ ≥ … ≥ 0.
    """
    paths = [[np.zeros(dimension), *steps] for steps in permutations(np.eye(dimension))]
    in_unit_cube = np.array(paths).cumsum(axis=1)
    origins = np.indices([parts] * dimension).reshape(dimension, -1).T
    x = (origins[:, None, None] + in_unit_cube).reshape(-1, *in_unit_cube.shape[1:])
    barycentric = -np.diff(x, prepend=parts, append=0) / parts
    return barycentric[(barycentric >= 0).all(axis=(1, 2))].T


def _rasterise(attributes: Array, corners: Array, window: Window, count: int) -> tuple[Array, Array, Array]:
    """Find the nearest triangle at each pixel of a window, by a depth buffer.

    `corners` holds x, y and the depth, with the shape (3, 3, triangles). `attributes` are any values at the corners,
    with the shape (k, 3, triangles). The result is the image of the depths and, for each covered pixel, its triangle
    and the attributes interpolated there.
    """
    origin = np.array(window[::2])
    sides = np.subtract(window[1::2], window[::2])
    resolution = (count * np.maximum(sides / sides.max(), 1 / 4)).round().astype(int)
    width, height = resolution
    in_pixels = (corners[:2] - origin[:, None, None]) * (resolution / sides)[:, None, None] - 0.5
    triangle, pixel, weights = _fragments(in_pixels, width, height)

    depths = (weights * columns(corners[2], triangle)).sum(axis=0)
    nearest = np.full(height * width, -np.inf)
    np.maximum.at(nearest, pixel, depths)
    in_front = np.flatnonzero(depths == nearest[pixel])
    fragment_of_pixel = np.full(nearest.size, -1)
    fragment_of_pixel[pixel[in_front]] = in_front
    shown = fragment_of_pixel[fragment_of_pixel >= 0]

    interpolated = np.einsum("kcn,cn->kn", columns(attributes, triangle[shown]), columns(weights, shown))
    return nearest.reshape(height, width), triangle[shown], interpolated


def _fragments(corners: Array, width: int, height: int) -> tuple[Array, Array, Array]:
    """Return each pair of a triangle and a pixel that it covers, and the pixel's barycentric coordinates in it.

    The corners have the shape (2, 3, triangles), in units in which the pixels' centres are whole numbers.
    """
    area = determinant(corners[:, 1:] - corners[:, :1])
    seen = np.flatnonzero(np.abs(area) > 1e-11 * np.ptp(corners, axis=1).max(axis=0) ** 2)  # the others are edge-on
    x, y = columns(corners[0], seen), columns(corners[1], seen)

    # The barycentric coordinates are λ_k = a_k (x − x_next) + b_k (y − y_next).
    a = (y[NEXT] - y[PREVIOUS]) / area[seen]
    b = (x[PREVIOUS] - x[NEXT]) / area[seen]

    # On each row of pixels that a triangle meets, they are λ_k = a_k x + c_k, and it covers the span where all are ≥ 0.
    triangle, row = _spans(y.min(axis=0) - 1e-6, y.max(axis=0) + 1e-6, height)
    a, b, x_next, y_next = (columns(values, triangle) for values in (a, b, x[NEXT], y[NEXT]))
    c = b * (row - y_next) - a * x_next
    roots = -(c + 1e-7) / np.where(a == 0, 1, a)
    left = np.where(a > 0, roots, -1).max(axis=0)
    right = np.where(a < 0, roots, width).min(axis=0)
    span, column = _spans(left, right, width)

    weights = (columns(a, span) * column + columns(c, span)).clip(min=0)
    weights /= weights.sum(axis=0)
    return seen[triangle[span]], row[span] * width + column, weights


def _spans(low: Array, high: Array, limit: int) -> tuple[Array, Array]:
    """List the whole numbers in some intervals, within 0 ≤ n < limit. Return each one's interval, and the number."""
    first = np.ceil(low.clip(0, limit)).astype(int)
    counts = (np.floor(high.clip(-1, limit - 1)).astype(int) + 1 - first).clip(min=0)
    interval = np.repeat(np.arange(counts.size), counts)
    return interval, np.arange(interval.size) + (first + counts - counts.cumsum())[interval]
