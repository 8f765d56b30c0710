"""Places: parts of the domain or of its boundary. A place is a datum that is 1 inside and 0 outside.

It is decided once, on the first mesh, and children inherit it. Or it is a `Condition`, decided point by point.
"""

from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError, suggest
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, leaf
from ocafem.mesh import Mesh, Points


@dataclass(frozen=True, eq=False)
class Place:
    mask: Array
    """Over the first mesh's facets if `on_boundary`, else over its cells."""
    on_boundary: bool
    positional = False

    def at(self, points: Points) -> Array:
        if not self.on_boundary:
            return self.mask.take(points.origin).astype(float)
        assert points.facets is not None
        return self.mask.take(points.mesh.facet_origin(points.facets)).astype(float)

    def derivative(self, axis: int) -> Datum:
        return ZERO


@dataclass(frozen=True, eq=False)
class Condition:
    formula: Datum
    """As it was written, which tells where its border lies."""
    test: Datum
    positional = False

    def at(self, points: Points) -> Array:
        return np.not_equal(self.test(points), 0).astype(float)

    def derivative(self, axis: int) -> Datum:
        return ZERO


def place_where(mesh: Mesh, condition: Datum) -> Datum:
    return leaf(Condition(condition, _forgiving(condition, mesh.extent)))


def place_of(mesh: Mesh, mask: Array, on_boundary: bool) -> Datum:
    """The place with a given mask over the facets or cells of a first mesh."""
    relevant = mask[mesh.boundary_facets] if on_boundary else mask
    return ONE if relevant.all() else leaf(Place(mask, on_boundary)) if relevant.any() else ZERO


def named_mask(mesh: Mesh, name: str, on_boundary: bool) -> tuple[Array, str | None]:
    """The mask of a mesh group, and its warning. Letter case matters only where it tells two groups apart."""
    groups, others = (mesh.boundaries, mesh.subdomains) if on_boundary else (mesh.subdomains, mesh.boundaries)
    wanted, other = ("a part of the boundary", "a subdomain")[:: 1 if on_boundary else -1]
    found = name if name in groups else next((key for key in groups if key.lower() == name.lower()), None)
    if found is None:
        if name in others:
            raise InputError(f"'{name}' is {other}, but {wanted} is needed here")
        raise InputError(f"unknown place '{name}'; {suggest(name, [*groups, 'all', 'none'])}")
    if not groups[found].any():
        raise InputError(
            f"the group '{name}' has no cell in {wanted}; a curve or surface inside the domain is no place"
        )
    return groups[found], mesh.warnings.get(found) if on_boundary else None


def condition_mask(mesh: Mesh, condition: Datum, on_boundary: bool) -> tuple[Array, bool]:
    """The cells whose midpoints meet a condition, and whether the condition cuts through any cell."""
    corners = mesh.dimension + 1 - on_boundary
    at = np.hstack([np.full((corners, 1), 1 / corners), np.eye(corners) * (1 - corners * 1e-4) + 1e-4])[:, :, None]
    if on_boundary:
        cells, mask = mesh.boundary_facets, np.zeros(mesh.facet_count, bool)
        samples = Points.on_facets(mesh, cells, at)
    else:
        cells, mask = np.arange(mesh.cell_count), np.zeros(mesh.cell_count, bool)
        samples = Points(mesh, cells, at)
    met = np.broadcast_to(_forgiving(condition, mesh.extent)(samples), samples.shape) != 0
    mask[cells] = met[0]
    return mask, bool((met != met[0]).any())


def _forgiving(datum: Datum, extent: float) -> Datum:
    """The same, with comparisons that round-off cannot decide: `x + y == 1` holds on all of a slanted side."""
    if datum.operation in ("number", "leaf", "require"):
        return datum
    arguments = [_forgiving(argument, extent) for argument in datum.arguments]
    if datum.operation not in ("<", "<=", "=="):
        return apply(datum.operation, *arguments)
    a, b = arguments
    size = apply("min", apply("abs", a), apply("abs", b))
    if datum.operation == "<":  # without the extent, so that a user's own `x < 1e-14` holds at x = 0
        return apply("<", a + 4e-15 * size, b)
    return apply("<=", apply("abs", a - b) if datum.operation == "==" else a - b, 1e-13 * (size + extent))


def cells_in(mesh: Mesh, place: Datum) -> Array:
    """The mask of the cells in a subdomain."""
    return np.broadcast_to(np.not_equal(place(Points.centres(mesh)), 0), (1, mesh.cell_count))[0]


def facets_in(mesh: Mesh, place: Datum) -> Array:
    """The numbers of the facets in a part of the boundary, ascending."""
    facets = mesh.boundary_facets
    return facets[np.broadcast_to(place(Points.midpoints(mesh, facets)), (1, facets.size))[0] != 0]
