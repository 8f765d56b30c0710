"""Named regions of a polygon: their sides and the outline's as one drawing, and the triangles that each holds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.outline import project_on_segments
from ocafem.mesh.rings import MAX_VERTICES, TOUCHING, Ring, Rings
from ocafem.mesh.validate import at, close_pairs, components, crossings, relative_position, windings, within

SNAP = 1e-5
"""Of the extent. A region's vertex this close to a side is on it: six digits do not hit a slanted one."""
RESERVED = ("all", "none", "file", "")


@dataclass(frozen=True)
class Drawing:
    """Segments that meet only at their ends. The outline's vertices come first, and stay where they are."""

    points: Array
    segments: Array
    """(2, n)."""
    on_outline: Array

    @property
    def ends(self) -> tuple[Array, Array]:
        return self.points[:, self.segments[0]], self.points[:, self.segments[1]]

    def joined(self, fixed: int, gap: float) -> "Drawing":
        """With close points made one, and the segments split at the points on them. The first points are `fixed`."""
        count, points = self.points.shape[1], self.points.copy()
        pairs = np.hstack([*map(np.stack, within(points, points, np.full(count, gap)))])
        group = components(pairs[:, pairs.max(axis=0) >= fixed], count)
        same = np.r_[:fixed, np.unique(group, return_index=True)[1][group[fixed:]]]
        segments = same[self.segments]
        segments, on_outline = (part[..., segments[0] != segments[1]] for part in (segments, self.on_outline))

        start, end = points[:, segments[0]], points[:, segments[1]]
        length, each = np.hypot(*(end - start)), np.arange(on_outline.size)
        segment, point = np.hstack([*map(np.stack, within(points, (start + end) / 2, length / 2))])
        along, left = relative_position(points[:, point], start[:, segment], end[:, segment])
        cuts = (np.abs(left) * length[segment] <= gap) & (point != segments[:, segment]).all(axis=0)
        cuts &= (same[point] == point) & ((point >= fixed) | ~on_outline[segment])
        moves = cuts & on_outline[segment]
        points[:, point[moves]] = (start[:, segment] + along * (end - start)[:, segment])[:, moves]

        segment, point = np.r_[each, segment[cuts], each], np.r_[segments[0], point[cuts], segments[1]]
        order = np.lexsort((np.r_[0 * length - 1, along[cuts], 0 * length + 2], segment))
        segment, point = segment[order], point[order]
        piece = np.flatnonzero(np.diff(segment) == 0)
        # Of the pieces that several rings share, the outline's is listed first.
        piece = piece[np.sort(np.unique(edge_keys(point[piece], point[piece + 1]), return_index=True)[1])]
        return Drawing(points, point[[piece, piece + 1]], on_outline[segment[piece]])


def checked_regions(given: Mapping[str, Ring]) -> dict[str, Rings]:
    """Sorted by name, so that the mesh does not depend on their order."""
    regions = {}
    for name in sorted(given):
        try:
            if name.strip().lower() in RESERVED or name != name.strip():
                raise InputError(f"a place cannot be called '{name}'; rename it")
            regions[name] = Rings.checked(given[name], ())
        except InputError as error:
            raise InputError(error.reason.replace("the polygon", "the region"), f"regions.{name}") from None
    if (count := sum(region.ring.size for region in regions.values())) > MAX_VERTICES:
        raise InputError(f"they have {count:,} vertices, above the limit of {MAX_VERTICES:,}; simplify them", "regions")
    return regions


def drawn(outline: Rings, regions: Mapping[str, Rings]) -> Drawing:
    """Without those parts of the regions' sides that lie in holes."""
    rings, fixed = [outline, *regions.values()], outline.ring.size
    firsts = np.cumsum([0, *(ring.ring.size for ring in rings)])
    following = np.concatenate([first + ring.following for first, ring in zip(firsts, rings, strict=False)])
    own = np.arange(following.size)
    drawing = Drawing(np.hstack([ring.points for ring in rings]), np.stack([own, following]), own < fixed)
    if not regions:
        return drawing
    shortest = np.hypot(*np.subtract(*drawing.ends)).min()
    gap = max(min(SNAP * outline.extent, 1e-3 * shortest), TOUCHING * outline.extent)
    drawing = drawing.joined(fixed, gap)
    found = [crossings(*drawing.ends, *pairs, 1e-13)[0] for pairs in close_pairs(*drawing.ends)]
    drawing = Drawing(np.hstack([drawing.points, *found]), drawing.segments, drawing.on_outline).joined(fixed, gap)

    middles, outer = np.add(*drawing.ends) / 2, outline.ring == 0
    beyond = ~drawing.on_outline & (windings(middles, outline.points[:, outer], outline.ends[:, outer]) == 0)
    if beyond.any():
        point = middles[:, [beyond.argmax()]]
        name = min(
            regions, key=lambda name: project_on_segments(point, regions[name].points, regions[name].ends)[1].min()
        )
        raise InputError(f"it reaches outside the polygon, at {at(point)}; keep it inside", f"regions.{name}")
    inside = windings(middles, outline.points, outline.ends) % 2 == 1
    kept = drawing.on_outline | inside
    used, segments = np.unique(drawing.segments[:, kept], return_inverse=True)
    return Drawing(drawing.points[:, used], segments.reshape(2, -1), drawing.on_outline[kept])


def region_masks(mesh: Mesh, walls: Array, regions: Mapping[str, Rings]) -> dict[str, Array]:
    """For a mesh with the (2, n) edges `walls` along the drawing. The largest triangle of each room speaks for it."""
    passable = ~np.isin(edge_keys(*mesh.edges), edge_keys(*walls))
    room = components(mesh.on_both_sides(np.arange(mesh.cell_count))[:, passable], mesh.cell_count)
    order = np.argsort(-mesh.height)
    centres = mesh.points[:, mesh.cells[:, order[np.unique(room[order], return_index=True)[1]]]].mean(axis=1)
    masks = {name: (windings(centres, region.points, region.ends) != 0)[room] for name, region in regions.items()}
    for name in (name for name, mask in masks.items() if not mask.any()):
        raise InputError(
            f"it holds no part of the domain: at {at(regions[name].points[:, 0])} it lies in a hole, or has no "
            "width; move or remove it",
            f"regions.{name}",
        )
    return masks
