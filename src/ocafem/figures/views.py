"""What each pixel shows of a solid's surface, or of a slice through it.

Matplotlib's 3D axes sort whole triangles, which hides wrongly where a body is not convex, and gives each one colour.
Here the nearest triangle wins at each pixel, and a field is evaluated at that very point.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import permutations, product

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import lattice_rule
from ocafem.formulas import Datum
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS, cross, determinant, faces

Window = tuple[float, float, float, float]
IN_PLANE = (2, 1), (0, 2), (0, 1)
"""By the axis that a slice is normal to, its horizontal and its vertical one."""
SAG, MAX_PIECES = 5e-4, 200_000
"""Curved cells are drawn as flat pieces that are off by this share of the domain, unless those get too many."""
_SECTIONS = {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}
"""By the number of a tetrahedron's corners below a plane, which come first: the edges at each triangle's corners."""


@dataclass(frozen=True, eq=False)
class View:
    """Pixels go row by row from the bottom."""

    frame: Array
    """(3, 3) as rows, the directions to the right, upwards, and towards the eye."""
    window: Window
    depth: Array
    """(rows, columns) towards the eye; −inf beside the body."""
    points: Points
    """One for each pixel with a finite depth."""
    position: float = np.nan
    """Of a slice."""
    normals: Array | None = None
    """(3, points) of a surface, in the frame."""

    @property
    def pixel(self) -> float:
        return (self.window[1] - self.window[0]) / self.depth.shape[1]

    def image(self, values: Array | float, outside: float = np.nan) -> Array:
        image = np.full(self.depth.shape, outside)
        image[np.isfinite(self.depth)] = values
        return image

    def sample(self, datum: Datum, where: Array | bool = True) -> Array:
        """As an image, evaluated at some of the points only."""
        values = np.full(self.points.shape[1], np.nan)
        wanted = np.flatnonzero(np.broadcast_to(where, values.shape))
        for block in blocks(wanted.size, 8):
            values[wanted[block]] = np.ravel(datum(self.points.select(wanted[block])))
        return self.image(values)

    def pixels_of(self, coordinates: Array) -> tuple[Array, Array]:
        """The row and the column that is nearest to each point."""
        (x, y), (x0, x1, y0, y1), (rows, across) = self.frame[:2] @ coordinates, self.window, self.depth.shape
        row, column = (y - y0) / (y1 - y0) * rows, (x - x0) / (x1 - x0) * across
        return row.clip(0, rows - 1).astype(int), column.clip(0, across - 1).astype(int)

    def shows(self, coordinates: Array) -> Array:
        """Whether points lie on what is seen, to within a few pixels."""
        (x, y, depth), (x0, x1, y0, y1), (row, column) = (
            self.frame @ coordinates,
            self.window,
            self.pixels_of(coordinates),
        )
        padded = np.pad(self.depth, 1, constant_values=-np.inf)
        off = np.min([np.abs(padded[row + i, column + j] - depth) for i, j in product(range(3), repeat=2)], axis=0)
        return np.max([off / 3, x0 - x, x - x1, y0 - y, y - y1], axis=0) < self.pixel


def frame_from(azimuth: float, elevation: float) -> Array:
    """The y axis is up, as in the plane. The azimuth turns from the x axis to the z axis; both are in degrees."""
    a, e = np.radians([azimuth, elevation])
    right, eye = (
        np.array([np.sin(a), 0, -np.cos(a)]),
        np.array([np.cos(a) * np.cos(e), np.sin(e), np.sin(a) * np.cos(e)]),
    )
    return np.array([right, np.cross(eye, right), eye])


def frame_along(axis: int) -> Array:
    return np.eye(3)[[*IN_PLANE[axis], axis]]


@lru_cache(maxsize=2)
def bounding_box(mesh: Mesh) -> Array:
    """(dimension, 2), with the bulges of a curved boundary."""
    corners = flat_pieces(mesh.first, mesh.first.boundary_facets, mesh.dimension - 1, SAG / 20)[1]
    return np.stack([corners.min(axis=(1, 2)), corners.max(axis=(1, 2))], axis=1)


def surface(mesh: Mesh, frame: Array, count: int) -> View:
    """The boundary, with `count` pixels along the picture's longer side."""
    pieces, corners = flat_pieces(mesh, mesh.boundary_facets, 2)
    corners = np.tensordot(frame, corners, 1)
    margin = 0.01 * np.ptp(corners[:2], axis=(1, 2))
    (x0, y0), (x1, y1) = corners[:2].min(axis=(1, 2)) - margin, corners[:2].max(axis=(1, 2)) + margin
    depth, shown, at = _rasterise(pieces.corners, corners, window := (x0, x1, y0, y1), count)
    points, normals = Points.on_facets(mesh, pieces.within[shown], at[:, None]), cross(corners[:, 1:] - corners[:, :1])
    normals *= np.sign(normals[2]) / np.linalg.norm(normals, axis=0)
    return View(frame, window, depth, points.inside(), normals=columns(normals, shown))


def section(mesh: Mesh, axis: int, position: float, count: int, zoom: Window | None = None) -> View:
    """The slice in which one coordinate has a value. Where it runs along faces, it shows the cells above them."""
    box, frame = bounding_box(mesh), frame_along(axis)
    nudge = max(1e-7 * np.ptp(box[axis]), 8 * mesh.rounding)
    position = min(position + nudge, box[axis, 1] - nudge)
    heights, bulge = mesh.points[axis].take(mesh.cells) - position, mesh.is_curved * mesh.diameter / 4
    near = np.flatnonzero((heights.min(axis=0) < bulge) & (heights.max(axis=0) >= -bulge))
    pieces, corners = flat_pieces(mesh, near, 3, 0.3 / count)
    # Barycentric and true coordinates are interpolated alike, with the corners from the lowest to the highest.
    order = corners[axis].argsort(axis=0)[None]
    both = np.take_along_axis(np.concatenate([pieces.corners, np.tensordot(frame, corners, 1)]), order, axis=1)
    below, triangles, cells = (both[-1] < position).sum(axis=0), [], []
    for case, edges in ((case, edges) for case, each in _SECTIONS.items() for edges in each):
        cut = columns(both, chosen := np.flatnonzero(below == case))
        low, high = (cut[:, [int(edge[end]) for edge in edges.split()]] for end in (0, 1))
        triangles.append(low + (position - low[-1]) / (high[-1] - low[-1]) * (high - low))
        cells.append(pieces.within[chosen])
    both, window = np.concatenate(triangles, axis=2), zoom or tuple(box[[*IN_PLANE[axis]]].ravel())
    depth, shown, at = _rasterise(both[:4], both[4:], window, count)
    return View(frame, window, depth, Points(mesh, np.concatenate(cells)[shown], at[:, None]).inside(), position)


def plane(mesh: Mesh, window: Window, count: int) -> View:
    """A plane domain, as a slice of itself."""
    zoomed = min(np.ptp(np.reshape(window, (2, 2)), axis=1).max() / mesh.extent, 1)
    pieces, corners = flat_pieces(mesh, np.arange(mesh.cell_count), 2, zoomed * 0.1 / count)
    depth, shown, at = _rasterise(pieces.corners, np.pad(corners, ((0, 1), (0, 0), (0, 0))), window, count)
    return View(np.eye(3), window, depth, Points(mesh, pieces.within[shown], at[:, None]).inside())


def flat_pieces(mesh: Mesh, numbers: Array, dimension: int, allowed: float = SAG) -> tuple[Pieces, Array]:
    """Of some cells or facets, and their corners' coordinates. All curved ones are cut alike, leaving no cracks."""
    is_curved = mesh.is_curved[numbers if dimension == mesh.dimension else mesh.neighbours(numbers)]
    curved, straight = (Pieces.whole(numbers[chosen], dimension) for chosen in (is_curved, ~is_curved))
    corners = mesh.points[:, columns(mesh.cells if dimension == mesh.dimension else mesh.facets, straight.within)]
    if not (count := curved.within.size):
        return straight, corners
    nodes, (start, end) = curved.points(mesh, lattice_rule(2, dimension)).coordinates, faces(2, dimension)
    sag = np.linalg.norm(nodes[:, dimension + 1 :] - (nodes[:, start] + nodes[:, end]) / 2, axis=0).max() / mesh.extent
    small = _subdivision(
        max(int(min(np.sqrt(sag / allowed) + 1, (MAX_PIECES / count) ** (1 / dimension))), 1), dimension
    )
    at, back = np.unique(small.reshape(dimension + 1, -1), axis=1, return_inverse=True)
    on = Points.on_facets if dimension < mesh.dimension else Points
    bent = (
        on(mesh, curved.within, at[:, :, None]).coordinates[:, back.ravel()].reshape(mesh.dimension, dimension + 1, -1)
    )
    parts = small.shape[2]
    pieces = Pieces(np.tile(curved.within, parts), small.repeat(count, axis=2), np.full(count * parts, 1 / parts))
    return Pieces.joined([straight, pieces]), np.concatenate([corners, bent], axis=2)


@cache
def _subdivision(parts: int, dimension: int) -> Array:
    """(barycentric coordinate, corner, pieces): Kuhn's simplices of a grid, within parts ≥ x₁ ≥ x₂ ≥ … ≥ 0."""
    steps = np.array([[np.zeros(dimension), *path] for path in permutations(np.eye(dimension))]).cumsum(axis=1)
    x = (np.indices([parts] * dimension).reshape(dimension, -1).T[:, None, None] + steps).reshape(-1, *steps.shape[1:])
    at = -np.diff(x, prepend=parts, append=0) / parts
    return at[(at >= 0).all(axis=(1, 2))].T


def _rasterise(at: Array, corners: Array, window: Window, count: int) -> tuple[Array, Array, Array]:
    """The depths; and for each covered pixel, the nearest triangle, and `at` (…, corners, triangles) there."""
    low, sides = np.array(window[::2]), np.subtract(window[1::2], window[::2])
    across, rows = counts = (count * np.maximum(sides / sides.max(), 1 / 4)).round().astype(int)
    x, y = xy = (corners[:2] - low[:, None, None]) * (counts / sides)[:, None, None] - 0.5
    area = determinant(xy[:, 1:] - xy[:, :1])
    seen = np.flatnonzero(np.abs(area) > 1e-11 * np.ptp(xy, axis=1).max(axis=0) ** 2)
    # λ_k = a_k (x − x_next) + b_k (y − y_next). On each row of pixels, a triangle is the span where none is negative.
    x, y = columns(x, seen), columns(y, seen)
    a, b = (y[NEXT] - y[PREVIOUS]) / area[seen], (x[PREVIOUS] - x[NEXT]) / area[seen]
    triangle, row = _spans(y.min(axis=0) - 1e-6, y.max(axis=0) + 1e-6, rows)
    a, b, x, y = (columns(each, triangle) for each in (a, b, x[NEXT], y[NEXT]))
    c = b * (row - y) - a * x
    roots = -(c + 1e-7) / np.where(a == 0, 1, a)
    span, column = _spans(np.where(a > 0, roots, -1).max(axis=0), np.where(a < 0, roots, across).min(axis=0), across)
    triangle, pixel = seen[triangle[span]], row[span] * across + column
    weights = (columns(a, span) * column + columns(c, span)).clip(min=0)
    weights /= weights.sum(axis=0)
    depths, nearest = (weights * columns(corners[2], triangle)).sum(axis=0), np.full(rows * across, -np.inf)
    np.maximum.at(nearest, pixel, depths)
    winner, front = np.full(nearest.size, -1), np.flatnonzero(depths == nearest[pixel])
    winner[pixel[front]] = front
    triangle, weights = triangle[winner := winner[winner >= 0]], columns(weights, winner)
    return nearest.reshape(rows, across), triangle, np.einsum("kcn,cn->kn", columns(at, triangle), weights)


def _spans(low: Array, high: Array, limit: int) -> tuple[Array, Array]:
    """The whole numbers from 0 to below a limit in some intervals, each with its interval's position."""
    first = np.ceil(low.clip(0, limit)).astype(int)
    counts = (np.floor(high.clip(-1, limit - 1)).astype(int) + 1 - first).clip(min=0)
    which = np.repeat(np.arange(counts.size), counts)
    return which, np.arange(which.size) + (first + counts - counts.cumsum())[which]
