"""Which edges to cut, given the squared indicators."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ocafem.adaptivity.layer import keep_even
from ocafem.arrays import Array, columns
from ocafem.mesh import Mesh
from ocafem.optimality.results import Indicator


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """The keys under `adapt`."""

    marking: Literal["doerfler", "maximum", "uniform"] = "doerfler"
    theta: float = 0.5
    refinement: Literal["newest-vertex", "longest-edge"] = "newest-vertex"
    bisections: Literal[1, 3] = 1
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


def mark(mesh: Mesh, indicator: Indicator, adaptation: Adaptation) -> Array:
    """The marked edges; some may be listed twice. Uniform refinement needs none."""
    if adaptation.marking == "uniform":
        return np.empty(0, np.intp)
    select = doerfler if adaptation.marking == "doerfler" else maximum
    triangles = select(indicator.triangles, adaptation.theta)
    if indicator.companion is not None:
        triangles = np.concatenate([triangles, select(indicator.companion, adaptation.theta)])
    edges = columns(mesh.triangle_edges[: adaptation.bisections], triangles).ravel()
    if indicator.edges is not None:
        edges = np.concatenate([edges, select(indicator.edges, adaptation.theta)])
    return edges if indicator.layer is None or not edges.size else keep_even(mesh, edges, indicator.layer)
