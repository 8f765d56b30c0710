"""Where a constant bound on the state has to be imposed, if it is to hold everywhere.

By the parabolic maximum principle, a state that starts within such a bound can first pass it only where a source, a
flux or the control drives it outwards. Elsewhere the bound is redundant, and imposing it does harm: a discrete state
dips ahead of a front of heat, so that a bound at the initial temperature would forbid all heating.
"""

from math import inf

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, apply, number, substitute, unchecked, where
from ocafem.formulas.features import features_of
from ocafem.problem.control import Control

BALANCED = 1e-12
"""Terms that cancel to this fraction do so but for rounding, as at a bound that is the ambient temperature."""


def driven_nodes(integration: SubdividingIntegration, sign: int) -> Array:
    """Return the mask of the unknowns at which the upper bound (sign +1) or the lower one (−1) is not redundant."""
    problem, space = integration.problem, integration.space
    bounds, equation, boundary, control = problem.state_bounds, problem.equation, problem.boundary, problem.control
    assert bounds is not None
    bound = (bounds.upper if sign > 0 else bounds.lower).constant
    if bound is None or abs(bound) == inf or bounds.place is not ONE or bounds.on_boundary:
        return np.ones(space.size, bool)

    def is_driven(supply: Datum, coefficient: Datum, nonlinearity: Datum, u: Datum) -> Datum:
        """Return where more enters than leaves at the bound, or for the lower bound less."""
        terms = [supply, -coefficient * bound, -substitute(unchecked(nonlinearity), STATE, number(bound))]
        rounding = BALANCED * sum(map(abs, terms), ZERO)
        return 1 - apply("<=", sign * (sum(terms, ZERO) + u), rounding)

    utmost = _utmost_control(control, sign)
    inside = is_driven(equation.source, equation.reaction, equation.nonlinearity, control.as_source(utmost))
    cubature = integration.following(features_of(equation.source, equation.reaction, control.as_source(utmost)))
    is_needed = np.zeros(space.size, bool)
    is_needed[space.dofs[:, cubature.integrals(inside)[0] > 0]] = True

    points = integration.points_on(boundary.neumann)
    assert points.facets is not None
    on_surface = is_driven(boundary.flux, boundary.transfer, boundary.nonlinearity, control.as_flux(utmost))
    is_needed[space.facet_dofs(points.facets[points.integrate(on_surface(points)) > 0])] = True
    return is_needed


def _utmost_control(control: Control, sign: int) -> Datum:
    """Return the greatest (sign +1) or the least (−1) value that the control can have at each point."""
    if not control.actuators:
        return where(control.where, control.upper if sign > 0 else control.lower)
    amplitudes = []
    for _, shape, lower, upper in control.actuators:
        outwards = sign * unchecked(shape)
        amplitudes.append(where(apply("<", 0, outwards), upper, where(apply("<", outwards, 0), lower)))
    return where(control.where, control.combination(amplitudes))
