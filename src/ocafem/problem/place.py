"""Places: parts of the domain or of its boundary. A place is a datum that is 1 inside and 0 outside.

It is decided once, on the first mesh, and children inherit it. Or it is a `Condition`, decided point by point.
"""

from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError, suggest
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, leaf, substitute
from ocafem.mesh import Mesh, Points

CORNER_INSET = 1e-4
"""A cell is sampled this far inside its corners, in barycentric coordinates, since a border may pass through them."""
STRICT_TOLERANCE = 4e-15
"""For a < b to hold, the two must differ by this much, relative to the smaller."""
EQUALITY_TOLERANCE = 1e-13
"""Two values count as equal within this much, relative to the smaller plus the domain's size."""


@dataclass(frozen=True, eq=False)
class Place:
    """A place that consists of whole cells or boundary facets of the first mesh."""

    mask: Array
    """The mask is over the first mesh's facets if `on_boundary`, and otherwise over its cells."""
    on_boundary: bool
    positional = False

    @property
    def needs_facets(self) -> bool:
        return self.on_boundary

    def at(self, points: Points) -> Array:
        if not self.on_boundary:
            return self.mask.take(points.origin).astype(float)
        assert points.facets is not None
        return self.mask.take(points.mesh.facet_origin(points.facets)).astype(float)

    def derivative(self, axis: int) -> Datum:
        return ZERO


@dataclass(frozen=True, eq=False)
class Condition:
    """A place that is decided point by point, and so may cut through cells."""

    formula: Datum
    """The condition as it was written, which tells where its border lies."""
    test: Datum
    """The same with tolerances, which is what is evaluated."""
    positional = False

    @property
    def needs_facets(self) -> bool:
        return self.formula.needs_facets

    def at(self, points: Points) -> Array:
        return np.not_equal(self.test(points), 0).astype(float)

    def derivative(self, axis: int) -> Datum:
        return ZERO


def place_where(mesh: Mesh, condition: Datum) -> Datum:
    """Return the place of the points at which a condition holds. Its conditions on the time stay in view."""
    if condition.varies_in_time:
        if condition.operation in ("and", "or", "not"):
            return apply(condition.operation, *(place_where(mesh, part) for part in condition.arguments))
        return apply("not", apply("not", condition))
    return leaf(Condition(condition, _with_tolerances(condition, mesh.extent)))


def with_equalities_as_places(mesh: Mesh, datum: Datum) -> Datum:
    """Return a datum on the boundary in which `x == 0.005` holds on all of that face, whatever the rounding."""
    for node in list(datum.nodes()):
        if node.operation == "==" and node.positional:
            datum = substitute(datum, node, place_where(mesh, node))
    return datum


def place_of(mesh: Mesh, mask: Array, on_boundary: bool) -> Datum:
    """Return the place with a given mask over the facets or cells of a first mesh."""
    relevant = mask[mesh.boundary_facets] if on_boundary else mask
    if relevant.all():
        return ONE
    if not relevant.any():
        return ZERO
    return leaf(Place(mask, on_boundary))


def surface_mask(mesh: Mesh) -> Array:
    """Return the mask of a first mesh's facets that bound the body. An axis and a contact lie inside it."""
    mask = (mesh.sides[1] < 0) & ~axis_mask(mesh)
    mask[mesh.contact_facets] = False
    return mask


def axis_mask(mesh: Mesh) -> Array:
    """Return the mask of the facets that lie on the axis of a body of revolution."""
    mask = np.zeros(mesh.facet_count, bool)
    if mesh.axisymmetric:
        facets = mesh.boundary_facets
        radii = Points.midpoints(mesh, facets).coordinates[0, 0]  # an arc between two points of the axis leaves it
        mask[facets] = (mesh.straight[0, mesh.facets[:, facets]] == 0).all(axis=0) & (
            radii < 1e-3 * mesh.facet_size[facets]
        )
    return mask


def named_mask(mesh: Mesh, name: str, on_boundary: bool) -> tuple[Array, str | None]:
    """Return the mask of a mesh group, and its warning. Letter case matters only where it tells two groups apart."""
    if on_boundary:
        groups, others = mesh.boundaries, mesh.subdomains
        wanted, other = "a part of the boundary", "a subdomain"
    else:
        groups, others = mesh.subdomains, mesh.boundaries
        wanted, other = "a subdomain", "a part of the boundary"
    found = name if name in groups else next((key for key in groups if key.lower() == name.lower()), None)
    if found is None:
        if name in others:
            raise InputError(f"'{name}' is {other}, but {wanted} is needed here")
        raise InputError(f"unknown place '{name}'; {suggest(name, [*groups, 'all', 'none'])}")
    if not groups[found].any():
        raise InputError(
            f"the group '{name}' has no cell in {wanted}; a curve or surface inside the domain is no place"
        )
    warning = mesh.warnings.get(found) if on_boundary else None
    return groups[found], warning


def condition_mask(mesh: Mesh, condition: Datum, on_boundary: bool) -> tuple[Array, bool]:
    """Return the mask of the cells or facets whose midpoints meet a condition, and whether it cuts through any."""
    corners = mesh.dimension if on_boundary else mesh.dimension + 1
    midpoint = np.full((corners, 1), 1 / corners)
    near_corners = np.eye(corners) * (1 - corners * CORNER_INSET) + CORNER_INSET
    barycentric = np.hstack([midpoint, near_corners])[:, :, None]
    if on_boundary:
        sampled = mesh.boundary_facets
        mask = np.zeros(mesh.facet_count, bool)
        samples = Points.on_facets(mesh, sampled, barycentric)
    else:
        sampled = np.arange(mesh.cell_count)
        mask = np.zeros(mesh.cell_count, bool)
        samples = Points(mesh, sampled, barycentric)
    holds = np.broadcast_to(_with_tolerances(condition, mesh.extent)(samples), samples.shape) != 0
    at_midpoints = holds[0]
    mask[sampled] = at_midpoints
    return mask, bool((holds != at_midpoints).any())


def _with_tolerances(datum: Datum, extent: float) -> Datum:
    """Return a condition whose comparisons rounding cannot decide: `x + y == 1` holds on all of a slanted side."""
    if datum.operation in ("number", "leaf", "require"):
        return datum
    arguments = [_with_tolerances(argument, extent) for argument in datum.arguments]
    if datum.operation not in ("<", "<=", "=="):
        return apply(datum.operation, *arguments)
    a, b = arguments
    size = apply("min", apply("abs", a), apply("abs", b))
    if datum.operation == "<":  # without the extent, so that a user's own `x < 1e-14` holds at x = 0
        return apply("<", a + STRICT_TOLERANCE * size, b)
    excess = apply("abs", a - b) if datum.operation == "==" else a - b
    return apply("<=", excess, EQUALITY_TOLERANCE * (size + extent))


def cells_in(mesh: Mesh, place: Datum) -> Array:
    """Return the mask of the cells in a subdomain."""
    return np.broadcast_to(np.not_equal(place(Points.centres(mesh)), 0), (1, mesh.cell_count))[0]


def facets_in(mesh: Mesh, place: Datum) -> Array:
    """Return the numbers of the facets in a part of the boundary, in ascending order."""
    facets = mesh.boundary_facets
    at_midpoints = np.broadcast_to(place(Points.midpoints(mesh, facets)), (1, facets.size))[0]
    return facets[at_midpoints != 0]
