"""Which edges to cut, given the squared indicators."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ocafem.adaptivity.layer import keep_even
from ocafem.arrays import Array, columns
from ocafem.mesh import Mesh
from ocafem.optimality.results import Indicator

GROWTH = 0.15
"""The least fraction of the triangles that `graded` marks."""
LEAST = 20
"""And the least number, up to half of them: a level has a fixed cost of about a thousand unknowns."""
MAX_GRADING = 20
NO_FOCI = np.empty((2, 0), np.intp)


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """The keys under `adapt`."""

    marking: Literal["doerfler", "maximum", "graded", "uniform"] = "doerfler"
    theta: float = 0.5
    refinement: Literal["newest-vertex", "longest-edge"] = "newest-vertex"
    bisections: Literal[1, 2, 3] = 1
    indicator: str = "total"


def doerfler(squares: Array, theta: float) -> Array:
    """A smallest set that holds the fraction θ of the sum."""
    descending = np.sort(squares)[::-1]
    held = np.cumsum(descending)
    if not held[-1] > 0:
        return np.empty(0, np.intp)
    count = np.searchsorted(held, theta * held[-1]) + 1
    above, tied = (np.flatnonzero(squares > descending[count - 1]), np.flatnonzero(squares == descending[count - 1]))
    return np.concatenate([above, tied[: count - above.size]])


def maximum(squares: Array, theta: float) -> Array:
    """All that reach the fraction θ of the largest."""
    return np.flatnonzero((squares >= theta * squares.max()) & (squares > 0))


def graded(squares: Array, theta: float) -> Array:
    """Dörfler's set, widened until a level is worth its cost. Values that only rounding tells apart go together."""
    if not squares.any():
        return np.empty(0, np.intp)
    count = max(doerfler(squares, theta).size, int(GROWTH * squares.size), min(LEAST, squares.size // 2))
    return np.flatnonzero((squares >= (1 - 1e-6) * np.partition(squares, -count)[-count]) & (squares > 0))


def foci(mesh: Mesh, squares: Array, theta: float) -> Array:
    """(2, n) vertices around which the indicator peaks, and how many more times the triangles at each are bisected.

    At a singularity r^λ, a bisection divides the squared indicator by 2^λ. The count brings it down to the least marked
    one for λ = 2/3, as at a re-entrant corner. Where that is too many, it costs only a few triangles.
    """
    if not (marked := graded(squares, theta)).size:
        return NO_FOCI
    corners = mesh.cells
    mean = np.bincount(corners.ravel(), np.tile(squares, len(corners))) / np.bincount(corners.ravel())
    around = mean.take(corners)
    peaks = np.ones(mean.size, bool)
    peaks[corners[around < (1 - 1e-6) * around.max(axis=0)]] = False
    vertices = np.flatnonzero(peaks & (mean > 4 * (least := squares[marked].min())))
    # Marking bisects twice. And the triangles must stay well above the coordinates' rounding.
    finest = np.full(mean.size, np.inf)
    np.minimum.at(finest, corners.ravel(), np.tile(mesh.diameter, len(corners)))
    room = mesh.dimension * np.log2(
        finest[vertices] / (1e-13 * np.abs(mesh.points[:, vertices]).max(axis=0) + 1e-40 * mesh.extent)
    )
    counts = np.minimum(1.5 * np.log2(mean[vertices] / least), room) - mesh.dimension
    return np.stack([vertices, counts.clip(0, MAX_GRADING).astype(np.intp)])


def mark(mesh: Mesh, indicator: Indicator, adaptation: Adaptation) -> Array:
    """The marked edges, some listed twice; or tetrahedra, once for each bisection. Uniform refinement needs none."""
    if adaptation.marking == "uniform":
        return np.empty(0, np.intp)
    select = {"doerfler": doerfler, "maximum": maximum, "graded": graded}[adaptation.marking]
    triangles = select(indicator.cells, adaptation.theta)
    if mesh.dimension > 2:
        return triangles.repeat(adaptation.bisections)
    if indicator.companion is not None:
        triangles = np.concatenate([triangles, select(indicator.companion, adaptation.theta)])
    edges = columns(mesh.cell_facets[: adaptation.bisections], triangles).ravel()
    if indicator.edges is not None:
        edges = np.concatenate([edges, select(indicator.edges, adaptation.theta)])
    return edges if indicator.layer is None or not edges.size else keep_even(mesh, edges, indicator.layer)
