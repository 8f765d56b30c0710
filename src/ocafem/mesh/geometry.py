"""Geometric searches and predicates on points, segments and triangles. They need no mesh."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.mesh.simplex import determinant


def within(points: Array, centres: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
    """Find the (dimension, n) points within some balls. Give the indices of the balls and of the points, in blocks."""
    from scipy.spatial import KDTree

    tree = KDTree(points.T)
    for block in blocks(radii.size, 64):
        found = tree.query_ball_point(centres[:, block].T, radii[block])
        balls = np.repeat(np.arange(block.start, block.stop), list(map(len, found)))
        yield balls, np.fromiter(chain.from_iterable(found), np.intp, balls.size)


def close_pairs(start: Array, end: Array) -> Iterator[tuple[Array, Array]]:
    """Give pairs of different segments, in blocks. All pairs that meet are among them, in both orders.

    `start` and `end` are the (2, n) coordinates of the segments' ends.
    """
    # The middles of two segments that meet are no further apart than the longer one is long.
    middles = (start + end) / 2
    for first, second in within(middles, middles, 1.001 * np.hypot(*(end - start))):
        first, second = first[first != second], second[first != second]
        yield np.r_[first, second], np.r_[second, first]


def relative_position(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return how far along and to the left of its segment each point lies, in units of the segment's length."""
    (x, y), (dx, dy) = points - start, end - start
    square = dx * dx + dy * dy
    return (x * dx + y * dy) / square, (dx * y - dy * x) / square


def crossings(start: Array, end: Array, first: Array, second: Array, margin: float) -> tuple[Array, Array]:
    """Find which of some pairs of segments cross.

    Args:
        start, end: (2, segments) the coordinates of the segments' ends.
        first, second: (pairs,) the two segments of each pair.
        margin: Each end must be this far from the other segment's line, relative to that segment's length.

    Returns:
        The (2, n) points of intersection, and the indices of those n pairs.
    """

    def offsets(segment: Array, other: Array) -> list[Array]:
        """Return how far to the left of one segment the two ends of another lie."""
        return [relative_position(tip[:, other], start[:, segment], end[:, segment])[1] for tip in (start, end)]

    def straddle(a: Array, b: Array) -> Array:
        return (np.minimum(a, b) < -margin) & (np.maximum(a, b) > margin)

    a, b = offsets(first, second)
    pairs = np.flatnonzero(straddle(a, b) & straddle(*offsets(second, first)))
    a, b = a[pairs], b[pairs]
    return (start[:, second[pairs]] * b - end[:, second[pairs]] * a) / (b - a), pairs


def windings(points: Array, start: Array, end: Array) -> Array:
    """Return the winding number of closed loops of segments around each of (2, n) points."""
    turns = np.empty(points.shape[1], int)
    for block in blocks(turns.size, start.shape[1]):
        (ax, ay), (bx, by) = (tip[:, None] - points[:, block, None] for tip in (start, end))
        rising = (by > 0).astype(int) - (ay > 0)
        turns[block] = (rising * (rising * (ax * by - ay * bx) > 0)).sum(axis=1)
    return turns


def surface_windings(points: Array, corners: Array) -> Array:
    """Return the winding number of closed surfaces of (3, 3, triangles) corners around each of (3, n) points.

    It is the total solid angle over 4π. A. van Oosterom and J. Strackee, IEEE Trans. Biomed. Eng. 30 (1983).
    """
    half_angles = np.empty(points.shape[1])
    for block in blocks(half_angles.size, corners.shape[2]):
        rays = corners[:, :, None] - points[:, None, block, None]
        rays /= np.linalg.norm(rays, axis=0)
        denominator = 1 + (rays * np.roll(rays, 1, axis=1)).sum(axis=(0, 1))
        half_angles[block] = np.arctan2(determinant(rays), denominator).sum(axis=1)
    return np.round(half_angles / (2 * np.pi))


def components(links: Array, count: int) -> Array:
    """Label the connected components of a graph of `count` nodes and (2, n) links. Return each node's label."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    adjacency = coo_array((np.ones(links.shape[1]), tuple(links)), (count, count))
    _, labels = connected_components(adjacency, directed=False)
    return labels
