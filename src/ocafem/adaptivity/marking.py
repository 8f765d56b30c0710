"""The step "mark": which edges or cells to bisect, given the squared indicators. θ applies to those squares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ocafem.adaptivity import steps
from ocafem.adaptivity.layer import keep_regular
from ocafem.arrays import Array, columns
from ocafem.discrete.controls.control import TraceGeometry
from ocafem.estimators.estimator import Estimate, Indicator
from ocafem.mesh import Mesh
from ocafem.mesh.slices import Slices

MIN_GRADED_FRACTION = {2: 0.15, 3: 0.05}
"""By dimension, `graded` marks at least this fraction of the cells. A tetrahedron may become 16, so fewer will do."""
MIN_GRADED_COUNT = 20
"""It also marks at least this many, up to half of all: a level has a fixed cost of about a thousand unknowns."""
MAX_EXTRA_BISECTIONS = 20
GAIN_PER_BISECTION = 4
"""A bisection divides a tetrahedron's squared indicator by about this: 2 at an edge, and 10 where all is smooth."""
MAX_FURTHER_IN_SOLID = 2
DOMINANT = 16
"""A cell's squared indicator is far ahead if it is this multiple of the least marked one."""
TIE = 1 - 1e-6
"""Indicators whose ratio is above this count as equal, so that rounding does not break a symmetry."""
NOTHING = np.empty(0, np.intp)
NO_FOCI = np.empty((2, 0), np.intp)
NO_TIMES = np.empty(0)


def doerfler(squares: Array, theta: float) -> Array:
    """Return a smallest set that holds the fraction θ of the sum."""
    descending = np.sort(squares)[::-1]
    held = np.cumsum(descending)
    if not held[-1] > 0:
        return NOTHING
    count = np.searchsorted(held, theta * held[-1]) + 1
    above = np.flatnonzero(squares > descending[count - 1])
    tied = np.flatnonzero(squares == descending[count - 1])
    return np.concatenate([above, tied[: count - above.size]])


def maximum(squares: Array, theta: float) -> Array:
    """Return all that reach the fraction θ of the largest."""
    return np.flatnonzero((squares >= theta * squares.max()) & (squares > 0))


def widened_doerfler(squares: Array, theta: float, dimension: int = 2) -> Array:
    """Return Dörfler's set, widened until a level is worth its cost."""
    if not squares.any():
        return NOTHING
    least = max(int(MIN_GRADED_FRACTION[dimension] * squares.size), min(MIN_GRADED_COUNT, squares.size // 2))
    count = max(doerfler(squares, theta).size, least)
    return np.flatnonzero((squares >= TIE * np.partition(squares, -count)[-count]) & (squares > 0))


class MarkingRule(NamedTuple):
    select: Callable[[Array, float], Array] | None
    """Takes squared indicators and θ, and returns the numbers of the marked ones. With None, all cells are refined."""
    grades: bool = False
    """Whether the cells around a peak of the indicator are bisected further."""


MARKING_RULES = {
    "doerfler": MarkingRule(doerfler),
    "maximum": MarkingRule(maximum),
    "graded": MarkingRule(widened_doerfler, grades=True),
    "uniform": MarkingRule(None),
}
"""By the names that `adapt.marking` takes."""


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """The keys under `adapt`."""

    marking: str = "doerfler"
    theta: float = 0.5
    refinement: Literal["newest-vertex", "longest-edge"] = "newest-vertex"
    bisections: Literal[1, 2, 3] = 1
    indicator: str = "total"
    own_rule: Callable[[Array, Mesh], Array] | None = None
    """A user's rule, which takes the squared indicators of all cells and returns a mask. `marking` is then its name."""

    @property
    def is_uniform(self) -> bool:
        return not self.own_rule and MARKING_RULES[self.marking].select is None

    @property
    def grades(self) -> bool:
        return not self.own_rule and MARKING_RULES[self.marking].grades


class Marks(NamedTuple):
    marked: Array
    """The marked edges, of which some may be listed twice; or tetrahedra, listed once for each bisection."""
    foci: Array
    """The vertices at which to bisect further, and how many times, with the shape (2, n)."""
    times: Array = NO_TIMES
    """The times at which to divide the steps."""


def mark(estimate: Estimate, mesh: Mesh, adaptation: Adaptation) -> Marks:
    """Return the marks for the next refinement. Uniform refinement needs none in space."""
    indicator = estimate.for_marking(adaptation.indicator)
    marked = NOTHING if estimate.is_at_rounding else _marked_by(indicator, mesh, adaptation)
    return Marks(marked, _foci(indicator, mesh, adaptation.theta) if adaptation.grades else NO_FOCI)


def mark_in_time(estimate: Estimate, slices: Slices, adaptation: Adaptation, singular: Array) -> Marks:
    """Mark the mesh or the steps, whichever has the larger error, or both. The steps are graded at `singular` times."""
    grid, indicator = slices.grid, estimate.for_marking(adaptation.indicator)
    assert grid is not None and indicator.steps is not None
    if adaptation.is_uniform:
        return Marks(NOTHING, NO_FOCI, grid.borders[:-1] + grid.lengths / 2)
    of_space, of_time = indicator.cells.sum(), indicator.steps.sum()
    marks = (
        mark(estimate, slices.base, adaptation) if of_space >= steps.COMPARABLE * of_time else Marks(NOTHING, NO_FOCI)
    )
    if estimate.is_at_rounding or of_time < steps.COMPARABLE * of_space:
        return marks
    return marks._replace(times=steps.new_borders(grid, indicator.steps, singular))


def mark_also(marks: Marks, squares: Array, mesh: Mesh, adaptation: Adaptation) -> Marks:
    """Return the marks together with those for other squared indicators on the cells."""
    return marks._replace(marked=np.concatenate([marks.marked, _marked_by(Indicator(squares), mesh, adaptation)]))


def _marked_by(indicator: Indicator, mesh: Mesh, adaptation: Adaptation) -> Array:
    cells, edges = _selected(indicator, mesh, adaptation)
    if mesh.dimension > 2:
        further = _further_bisections(indicator.cells[cells]) if adaptation.grades else 0
        return cells.repeat(adaptation.bisections + further)
    of_cells = columns(mesh.cell_facets[: adaptation.bisections], cells).ravel()  # the refinement edge comes first
    edges = np.concatenate([of_cells, edges])
    if indicator.layer is not None and edges.size:
        return keep_regular(mesh, edges, indicator.layer)
    return edges


def _further_bisections(squares: Array) -> Array:
    """Return how many more times to bisect some marked tetrahedra, so that all come down to about one indicator.

    In a solid, singularities and layers lie along edges and faces, which grading towards vertices does not resolve.
    """
    above_least = squares / (TIE * squares.min(initial=np.inf))
    return (np.log(above_least) / np.log(GAIN_PER_BISECTION)).clip(max=MAX_FURTHER_IN_SOLID).astype(np.intp)


def _selected(indicator: Indicator, mesh: Mesh, adaptation: Adaptation) -> tuple[Array, Array]:
    """Return the numbers of the cells and of the edges that the rule selects."""
    second = [] if indicator.second_cells is None else [indicator.second_cells]
    if own_rule := adaptation.own_rule:  # it sees the edges' terms as parts of the cells'
        masks = [own_rule(squares, mesh) for squares in (indicator.per_cell(mesh), *second)]
        return np.flatnonzero(np.any(masks, axis=0)), NOTHING
    select, theta = MARKING_RULES[adaptation.marking].select, adaptation.theta
    if select is None:
        return NOTHING, NOTHING
    if adaptation.grades:
        select = partial(widened_doerfler, dimension=mesh.dimension)
    cells = np.concatenate([select(squares, theta) for squares in (indicator.cells, *second)])
    return cells, NOTHING if indicator.edges is None else select(indicator.edges, theta)


def _foci(indicator: Indicator, mesh: Mesh, theta: float) -> Array:
    """Return the vertices around which the indicator peaks, and how many more times the cells at each are bisected.

    At a singularity r^λ, a bisection divides the squared indicator by 2^λ. The count brings it down to the least marked
    one for λ = 2/3, as at a re-entrant corner. Where that is too many, it costs only a few cells.
    """
    squares = indicator.cells
    marked = widened_doerfler(squares, theta, mesh.dimension)
    if not marked.size:
        return NO_FOCI
    least_marked = squares[marked].min()
    corners = mesh.cells
    vertex_means = np.bincount(corners.ravel(), np.tile(squares, len(corners))) / np.bincount(corners.ravel())
    at_corners = vertex_means.take(corners)
    is_peak = np.ones(vertex_means.size, bool)
    is_peak[corners[at_corners < TIE * at_corners.max(axis=0)]] = False
    vertices = np.flatnonzero(is_peak & (vertex_means > 4 * least_marked))
    wanted = 1.5 * np.log2(vertex_means[vertices] / least_marked)
    if indicator.trace is not None:
        on_all_vertices = np.zeros(vertex_means.size)
        on_all_vertices[vertices] = wanted
        on_all_vertices = _towards_trace(on_all_vertices, indicator.trace, squares / least_marked, mesh)
        vertices = np.flatnonzero(on_all_vertices)
        wanted = on_all_vertices[vertices]

    # The cells must stay well above the rounding of their coordinates.
    finest = np.full(vertex_means.size, np.inf)
    np.minimum.at(finest, corners.ravel(), np.tile(mesh.diameter, len(corners)))
    precision = 1e-13 * np.abs(mesh.points[:, vertices]).max(axis=0) + 1e-40 * mesh.extent
    possible = mesh.dimension * np.log2(finest[vertices] / precision)
    counts = np.minimum(wanted, possible) - mesh.dimension  # by default, marking itself halves their diameter
    return np.stack([vertices, counts.clip(0, MAX_EXTRA_BISECTIONS).astype(np.intp)])


def _towards_trace(wanted: Array, trace: TraceGeometry, ratios: Array, mesh: Mesh) -> Array:
    """Correct the bisections that are wanted at each vertex, for a Dirichlet control in the plane.

    Its error sits at points, and falls only like the root of the cell's size there. So one halving for each level would
    be too slow. The `ratios` are the squared indicators over the least marked one.
    """
    corners = mesh.cells
    largest = np.zeros(mesh.vertex_count)
    np.maximum.at(largest, corners.ravel(), np.tile(ratios, len(corners)))
    jumps = trace.jumps[largest[trace.jumps] > 1]
    # A jump's error gathers in a single cell, so the mean around a vertex often peaks at that cell's other end.
    wanted = wanted.copy()
    wanted[corners[:, np.isin(corners, jumps).any(axis=0)]] = 0
    wanted[jumps] = 2 * np.log2(largest[jumps])

    # A steep ramp from one bound to the other may lie anywhere in its facet. Halving twice at both ends quarters that.
    ends = mesh.facets[:, trace.facets[ratios[mesh.neighbours(trace.facets)] > DOMINANT]]
    wanted[ends] = np.maximum(wanted[ends], 2 * mesh.dimension)
    return wanted
