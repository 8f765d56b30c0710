"""The outline of a polygon with holes, as users give it, and what can be wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.geometry import close_pairs, crossings, relative_position, windings
from ocafem.mesh.validate import at

MAX_VERTICES = 5000
"""The limit for a polygon and its holes together. Every side is a place with a mask of its own."""
TOUCHING = 1e-9
"""Parts of the outline that are closer than this fraction of its extent touch."""

Ring = Sequence[Sequence[float]] | Array


@dataclass(frozen=True)
class Rings:
    """Closed chains of vertices. Ring 0 is the polygon, and the others are its holes."""

    points: Array
    """(2, n) the vertices of all rings."""
    ring: Array
    """(n,) the ring of each vertex."""
    following: Array
    """(n,) the next vertex of its ring. Side k runs from vertex k to `following[k]`."""

    @classmethod
    def checked(cls, vertices: Ring, holes: Sequence[Ring]) -> "Rings":
        """Return the rings, unless sides touch or cross, or a hole is outside the polygon or inside another hole."""
        parts = [_vertices(part, number) for number, part in enumerate([vertices, *holes])]
        counts = np.array([part.shape[1] for part in parts])
        if counts.sum() > MAX_VERTICES:
            raise InputError(
                f"the outline has {counts.sum():,} vertices, above the limit of {MAX_VERTICES:,}; "
                "simplify it, or use a mesh file"
            )
        following = np.arange(1, counts.sum() + 1)
        following[counts.cumsum() - 1] -= counts
        rings = cls(np.hstack(parts), np.repeat(np.arange(counts.size), counts), following)
        rings._check_sides()
        rings._check_holes()
        return rings

    @property
    def ends(self) -> Array:
        """(2, n) the end of each side."""
        return self.points[:, self.following]

    @property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=1).max())

    @property
    def areas(self) -> Array:
        """The signed area of each ring, which is negative if it runs clockwise."""
        (x, y), (u, v) = self.points - self.points[:, :1], self.ends - self.points[:, :1]
        return np.bincount(self.ring, x * v - y * u) / 2

    def _check_sides(self) -> None:
        start = self.points
        end = self.ends
        gap = TOUCHING * self.extent
        length = np.hypot(*(end - start))
        if length.min() <= gap:
            k = length.argmin()
            raise InputError(f"{_name(self.ring[k])} repeats the vertex {at(start[:, k])}; list it once")
        for first, second in close_pairs(start, end):
            along, left = relative_position(start[:, second], start[:, first], end[:, first])
            distance = np.hypot(along - along.clip(0, 1), left) * length[first]
            touching = np.flatnonzero((distance <= gap) & (self.following[first] != second))
            if touching.size:
                side, vertex = first[touching[0]], second[touching[0]]
                raise self._meeting("touches", self.ring[side], self.ring[vertex], start[:, vertex])
            # The margin keeps round-off from making two sides on one straight line cross.
            found, pairs = crossings(start, end, first, second, 1e-13)
            if pairs.size:
                rings = self.ring[first[pairs[0]]], self.ring[second[pairs[0]]]
                raise self._meeting("crosses", *rings, found[:, 0])

    @staticmethod
    def _meeting(verb: str, one: int, other: int, point: Array) -> InputError:
        if one == other:
            return InputError(f"{_name(one)} {verb} itself at {at(point)}; list its vertices in order, once around")
        return InputError(
            f"{_name(max(one, other))} {verb} {_name(min(one, other))} at {at(point)}; "
            "keep holes strictly inside and apart, and draw a notch as part of the polygon"
        )

    def _check_holes(self) -> None:
        """Refuse misplaced holes. No sides meet, so one vertex tells where a whole hole lies."""
        probes = self.points[:, np.unique(self.ring, return_index=True)[1]]
        ends = self.ends
        for number in range(probes.shape[1]):
            own = self.ring == number
            inside = windings(probes, self.points[:, own], ends[:, own]) != 0
            wrong = inside if number else ~inside
            wrong[[0, number]] = False
            if wrong.any():
                hole = int(wrong.argmax())
                raise InputError(
                    f"hole {hole}, at {at(probes[:, hole])}, lies {'inside' if number else 'outside'} "
                    f"{_name(number)}; move or remove it"
                )


def _name(ring: int) -> str:
    return f"hole {ring}" if ring else "the polygon"


def _vertices(given: Ring, ring: int) -> Array:
    """Return a ring's (2, n) vertices, without a repetition of the first at the end."""
    try:
        points = np.array(given, dtype=float).T
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or len(points) != 2:
        raise InputError(f"{_name(ring)} must be a list of [x, y] pairs, such as [[0, 0], [1, 0], [0, 1]]")
    usable = (np.abs(points) < np.cbrt(np.finfo(float).max)).all(axis=0)  # products of three must not overflow
    if not usable.all():
        raise InputError(f"{_name(ring)} has the vertex {at(points[:, usable.argmin()])}; use finite numbers")
    # A closing vertex computed with sine and cosine repeats the first only up to round-off.
    if points.size and np.abs(points[:, 0] - points[:, -1]).max() <= TOUCHING * np.ptp(points, axis=1).max():
        points = points[:, :-1]
    if points.shape[1] < 3:
        raise InputError(f"{_name(ring)} needs at least three different vertices")
    return points
