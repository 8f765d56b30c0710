"""Named regions of a polygon: one planar graph of their sides and the outline's, and the triangles that each holds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.geometry import close_pairs, components, crossings, relative_position, windings, within
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.outline import project_on_segments
from ocafem.mesh.rings import MAX_VERTICES, TOUCHING, Ring, Rings
from ocafem.mesh.validate import at

SNAP = 1e-5
"""A region's vertex within this fraction of the extent from a side is on it: six digits do not hit a slanted one."""
RESERVED_NAMES = ("all", "none", "file", "")


@dataclass(frozen=True)
class SegmentGraph:
    """A planar straight-line graph. The outline's vertices come first, and stay where they are."""

    points: Array
    """(2, n) coordinates."""
    segments: Array
    """(2, m) pairs of points."""
    on_outline: Array
    """(m,) whether a segment belongs to the polygon or a hole, and not only to a region."""

    @property
    def ends(self) -> tuple[Array, Array]:
        """The (2, m) coordinates of the segments' starts, and those of their ends."""
        return self.points[:, self.segments[0]], self.points[:, self.segments[1]]

    def snapped(self, fixed: int, tolerance: float) -> "SegmentGraph":
        """Merge close points, and split the segments at the points on them. The first `fixed` points do not move."""
        points = self.points.copy()
        count = points.shape[1]
        pairs = _all_pairs(points, points, np.full(count, tolerance))
        cluster = components(pairs[:, pairs.max(axis=0) >= fixed], count)
        first_of_cluster = np.unique(cluster, return_index=True)[1]
        representative = np.r_[:fixed, first_of_cluster[cluster[fixed:]]]
        segments = representative[self.segments]
        has_length = segments[0] != segments[1]
        segments, on_outline = segments[:, has_length], self.on_outline[has_length]

        # Find the pairs of a segment and a point that lies on it.
        start, end = points[:, segments[0]], points[:, segments[1]]
        length = np.hypot(*(end - start))
        segment, point = _all_pairs(points, (start + end) / 2, length / 2)
        along, left = relative_position(points[:, point], start[:, segment], end[:, segment])
        splits = (np.abs(left) * length[segment] <= tolerance) & (point != segments[:, segment]).all(axis=0)
        splits &= (representative[point] == point) & ((point >= fixed) | ~on_outline[segment])
        moves = splits & on_outline[segment]
        points[:, point[moves]] = (start[:, segment] + along * (end - start)[:, segment])[:, moves]

        # List each segment's start, inner points and end in their order. Consecutive ones make a piece.
        every = np.arange(on_outline.size)
        segment = np.r_[every, segment[splits], every]
        point = np.r_[segments[0], point[splits], segments[1]]
        position = np.r_[np.full(every.size, -1), along[splits], np.full(every.size, 2)]
        order = np.lexsort((position, segment))
        segment, point = segment[order], point[order]
        piece = np.flatnonzero(np.diff(segment) == 0)
        # Of the pieces that several rings share, the first is kept, which is the outline's.
        piece = piece[np.sort(np.unique(edge_keys(point[piece], point[piece + 1]), return_index=True)[1])]
        return SegmentGraph(points, point[[piece, piece + 1]], on_outline[segment[piece]])


def _all_pairs(points: Array, centres: Array, radii: Array) -> Array:
    """Return all (2, n) pairs of a disc and a point in it."""
    return np.hstack([np.stack(pairs) for pairs in within(points, centres, radii)])


def checked_regions(given: Mapping[str, Ring]) -> dict[str, Rings]:
    """Check the regions, and sort them by name so that the mesh does not depend on their order."""
    regions = {}
    for name in sorted(given):
        try:
            if name.strip().lower() in RESERVED_NAMES or name != name.strip():
                raise InputError(f"a place cannot be called '{name}'; rename it")
            regions[name] = Rings.checked(given[name], ())
        except InputError as error:
            raise InputError(error.reason.replace("the polygon", "the region"), f"regions.{name}") from None
    count = sum(region.ring.size for region in regions.values())
    if count > MAX_VERTICES:
        raise InputError(f"they have {count:,} vertices, above the limit of {MAX_VERTICES:,}; simplify them", "regions")
    return regions


def segment_graph(outline: Rings, regions: Mapping[str, Rings]) -> SegmentGraph:
    """Return the graph of all sides, without those parts of the regions' sides that lie in holes."""
    all_rings = [outline, *regions.values()]
    fixed = outline.ring.size
    offsets = np.cumsum([0, *(rings.ring.size for rings in all_rings[:-1])])
    following = np.concatenate([offset + rings.following for offset, rings in zip(offsets, all_rings, strict=True)])
    numbers = np.arange(following.size)
    points = np.hstack([rings.points for rings in all_rings])
    graph = SegmentGraph(points, np.stack([numbers, following]), numbers < fixed)
    if not regions:
        return graph

    shortest = np.hypot(*np.subtract(*graph.ends)).min()
    tolerance = max(min(SNAP * outline.extent, 1e-3 * shortest), TOUCHING * outline.extent)
    graph = graph.snapped(fixed, tolerance)
    intersections = [crossings(*graph.ends, *pairs, 1e-13)[0] for pairs in close_pairs(*graph.ends)]
    graph = SegmentGraph(np.hstack([graph.points, *intersections]), graph.segments, graph.on_outline)
    graph = graph.snapped(fixed, tolerance)

    midpoints = np.add(*graph.ends) / 2
    _check_inside(midpoints[:, ~graph.on_outline], outline, regions)
    kept = graph.on_outline | (windings(midpoints, outline.points, outline.ends) % 2 == 1)
    used, segments = np.unique(graph.segments[:, kept], return_inverse=True)
    return SegmentGraph(graph.points[:, used], segments.reshape(2, -1), graph.on_outline[kept])


def _check_inside(points: Array, outline: Rings, regions: Mapping[str, Rings]) -> None:
    """Refuse the region on whose side one of some (2, n) points lies outside the polygon."""
    is_outer = outline.ring == 0
    is_outside = windings(points, outline.points[:, is_outer], outline.ends[:, is_outer]) == 0
    if is_outside.any():
        point = points[:, [is_outside.argmax()]]
        distances = {name: project_on_segments(point, r.points, r.ends)[1].min() for name, r in regions.items()}
        name = min(distances, key=distances.__getitem__)
        raise InputError(f"it reaches outside the polygon, at {at(point)}; keep it inside", f"regions.{name}")


def region_masks(mesh: Mesh, constrained_edges: Array, regions: Mapping[str, Rings]) -> dict[str, Array]:
    """Return each region's mask over the triangles of a mesh whose (2, n) constrained edges follow all sides.

    Those edges divide the mesh into faces of the graph. The largest triangle of each face decides for it.
    """
    is_free = ~np.isin(edge_keys(*mesh.edges), edge_keys(*constrained_edges))
    face = components(mesh.on_both_sides(np.arange(mesh.cell_count))[:, is_free], mesh.cell_count)
    by_size = np.argsort(-mesh.height)
    largest = by_size[np.unique(face[by_size], return_index=True)[1]]
    centres = mesh.points[:, mesh.cells[:, largest]].mean(axis=1)
    masks = {}
    for name, region in regions.items():
        masks[name] = (windings(centres, region.points, region.ends) != 0)[face]
        if not masks[name].any():
            raise InputError(
                f"it holds no part of the domain: at {at(region.points[:, 0])} it lies in a hole, or has no "
                "width; move or remove it",
                f"regions.{name}",
            )
    return masks
