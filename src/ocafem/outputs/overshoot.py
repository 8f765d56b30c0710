"""How far a control leaves its bounds between the nodes, where the papers' methods do not enforce them."""

from collections.abc import Iterable

import numpy as np

from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import lattice_rule
from ocafem.formulas.datum import apply, evaluate
from ocafem.mesh import Points
from ocafem.problem.control import Control
from ocafem.problem.place import cells_in

NEGLIGIBLE = 1e-7
"""An excess below this fraction of the control's size is reported as 0."""


def overshoot(control: Control, u: Field | BoundaryField) -> float:
    """Return the largest excess of u over the bounds, on a lattice of points in each cell."""
    if u.law is not None or not control.is_bounded:  # a control that is a formula is clipped at every point
        return 0.0
    excess = apply("max", control.lower - u.datum, u.datum - control.upper)
    largest_excess = size = 0.0
    for points in _suspect_points(control, u):
        excesses, sizes = evaluate([excess, apply("abs", u.datum)], points.inside())
        largest_excess = np.max(excesses, initial=largest_excess)
        size = np.max(sizes, initial=size)
    return float(largest_excess) if largest_excess > NEGLIGIBLE * size else 0.0


def _suspect_points(control: Control, u: Field | BoundaryField) -> Iterable[Points]:
    lower, upper = control.lower.constant, control.upper.constant
    are_constant = lower is not None and upper is not None
    if isinstance(u, BoundaryField):
        return [] if are_constant else [facet_points(u.mesh, u.facets, lattice_rule(8, u.mesh.dimension - 1))]
    space = u.space
    if are_constant and space.degree < 2:
        return []
    suspect = cells_in(space.mesh, control.where)
    if are_constant:  # a polynomial lies between its Bernstein coefficients
        coefficients = space.element.bernstein @ u.values.take(space.dofs)
        suspect = suspect & ((coefficients < lower) | (coefficients > upper)).any(axis=0)
    lattice = lattice_rule(8 if are_constant else 4, space.mesh.dimension)
    return Cubature(space.mesh, [(lattice, np.flatnonzero(suspect))])
