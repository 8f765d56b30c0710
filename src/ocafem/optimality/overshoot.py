"""How far a control leaves its bounds between the nodes, where no method enforces them."""

import numpy as np

from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import lattice_rule
from ocafem.formulas.datum import apply, evaluate
from ocafem.mesh import Points
from ocafem.problem import Problem
from ocafem.problem.place import cells_in


def overshoot(problem: Problem, control: Field | BoundaryField) -> float:
    """The largest excess on a lattice of points in each cell."""
    if control.law is not None:
        return 0.0
    lower, upper = problem.control.lower.constant, problem.control.upper.constant
    constant = lower is not None and upper is not None
    if constant and (
        isinstance(control, BoundaryField) or control.space.degree < 2 or (lower, upper) == (-np.inf, np.inf)
    ):
        return 0.0
    samples: Cubature | list[Points]
    if isinstance(control, BoundaryField):
        samples = [facet_points(control.mesh, control.facets, lattice_rule(8, control.mesh.dimension - 1))]
    else:
        space = control.space
        suspect = cells_in(space.mesh, problem.control.where)
        if constant:  # a polynomial lies between its Bernstein coefficients
            coefficients = space.element.bernstein @ control.values.take(space.dofs)
            suspect = suspect & ((coefficients < lower) | (coefficients > upper)).any(axis=0)
        samples = Cubature(
            space.mesh, [(lattice_rule(8 if constant else 4, space.mesh.dimension), np.flatnonzero(suspect))]
        )
    excess = apply("max", problem.control.lower - control.datum, control.datum - problem.control.upper)
    largest = np.zeros(2)
    for points in samples:
        values = evaluate([excess, apply("abs", control.datum)], points.inside())
        largest = np.maximum(largest, [np.max(each, initial=0) for each in values])
    return float(largest[0]) if largest[0] > 1e-7 * largest[1] else 0.0
