"""Indicators from the solutions of two degrees on one mesh. The lower also has the cruder quadrature.

The Lagrangian's expansion gives J_{k−1} − J_k ≈ ½‖δy‖²_observed + (α/2)‖δu‖² − a(δy, δp) + (δu, δp). This is the
two-level form of R. Becker, H. Kapp and R. Rannacher, Adaptive finite element methods for optimal control of partial
differential equations: basic concept, SIAM J. Control Optim. 39 (2000). Every term has the units of J.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, root
from ocafem.fem.field import Field
from ocafem.fem.space import Space
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, dot, where
from ocafem.formulas.features import Features
from ocafem.optimality.discretisation import Term
from ocafem.optimality.integration import Integration, data_of
from ocafem.optimality.results import Solution
from ocafem.problem import Problem


class Differences(NamedTuple):
    """On each triangle."""

    state: Array
    adjoint: Array
    """The squared energies of δy and δp."""
    control: Array
    """‖δu‖², and what quadrature may add to it."""
    objective: Array
    """The sizes of the expansion's terms."""
    decay: Array
    """The factor by which the product of the two energies fell with the last degree."""
    quadrature: Array
    """How much the Lagrangian's integrals depend on the rule, with the sign. To first order, so does J."""
    interfaces: Array
    """What both degrees miss of J where the diffusion jumps inside the triangle."""

    @property
    def total(self) -> Array:
        """g_K."""
        return self.objective + np.abs(self.quadrature) + self.interfaces


def compare(fine: Integration, crude: Integration, high: Solution, low: Solution, control: Array) -> Differences:
    """`control` holds ‖δu‖² and ∫ |δu δp|."""
    problem, space = fine.problem, fine.space
    dy, dp = (Field(space, values).datum for values in high.coefficients(space) - low.coefficients(space))
    densities = [_energy(problem, w) for w in (dy, dp, *map(_top_degree, (low.state, low.adjoint)))]
    transport = dot(problem.velocity, gradient(dy)) * dp
    state, adjoint, *before, transported = fine.cubature("operator").integrals(*densities, transport)
    decay = np.sqrt(state * adjoint) / (np.sqrt(before[0] * before[1]) + 1e-300)
    if problem.transfer is not ZERO:
        transfer = apply("abs", problem.transfer)
        robin = fine.on_boundary(problem.neumann).integrals(transfer * dy * dy, transfer * dp * dp)
        state, adjoint = state + robin[0], adjoint + robin[1]
    observing = fine.cubature("cost") if problem.observe == "domain" else fine.on_boundary(problem.observed)
    misfit = observing.squares(where(problem.observed, dy))[0]
    # The product matters: beside a Dirichlet control the state may have infinite energy, but the adjoint's is small.
    objective = np.sqrt(state * adjoint) + np.abs(transported) + (misfit + problem.weight * control[0]) / 2 + control[1]
    quadrature, kinks = _quadrature(fine, crude, high), _kinks(fine, crude, high)
    return Differences(state, adjoint, control[0] + kinks, objective, decay, quadrature, _interfaces(fine, high))


def _energy(problem: Problem, w: Datum) -> Datum:
    return problem.diffusion * dot(gradient(w), gradient(w)) + apply("abs", problem.reaction) * w * w


def _top_degree(w: Field) -> Datum:
    """What the interpolant of the degree below leaves of a field."""
    if (space := w.space).degree == 1:
        return w.datum
    below = Space(space.mesh, space.degree - 1)
    return Field(space, w.values - space.transfer(below.transfer(w.values, space), below)).datum


def _quadrature(fine: Integration, crude: Integration, solution: Solution) -> Array:
    problem, y, p, u = fine.problem, solution.state.datum, solution.adjoint.datum, solution.control.datum
    tracking = where(problem.observed, 0.5 * (y - problem.target) ** 2)
    transport = dot(problem.velocity, gradient(y)) + problem.reaction * y
    in_domain: dict[Term, Datum] = {
        "operator": -problem.diffusion * dot(gradient(y), gradient(p)) - transport * p,
        "source": problem.source * p,
        "cost": problem.domain_term * y + tracking * (problem.observe == "domain"),
    }
    # Both rules are exact for polynomials.
    varying = [term for term in in_domain if any(datum.constant is None for datum in data_of(problem, term))]
    integrals = [(fine.cubature(term), crude.cubature(term), in_domain[term]) for term in varying]
    if problem.bounded or problem.desired.constant is None or problem.controlled is not ONE:
        integrals.append(
            (fine.on_control(), crude.on_control(), problem.weight / 2 * (u - problem.desired) ** 2 + u * p)
        )
    for place, density in (
        (problem.neumann, (problem.flux - problem.transfer * y) * p + problem.boundary_term * y),
        (problem.observed, tracking * (problem.observe == "boundary")),
    ):
        if ZERO not in (place, density):
            integrals.append((fine.on_boundary(place), crude.on_boundary(place), density))
    errors = (first.integrals(density)[0] - second.integrals(density)[0] for first, second, density in integrals)
    return sum(errors, np.zeros(fine.mesh.triangle_count))


def _kinks(fine: Integration, crude: Integration, solution: Solution) -> Array:
    """The squared change of the control, where it is free, that makes up for twice the rules' errors at its kinks.

    Those errors have random signs, and may cancel in δu. In this sum of squares they cannot.
    """
    problem, u = fine.problem, solution.control
    if not problem.bounded or problem.kind == "dirichlet" or not (swing := np.ptp(u.values)):
        return np.zeros(fine.mesh.triangle_count)
    load, free = fine.on_control().integrals(u.datum, 1 - problem.at_bound(solution.adjoint.datum))
    squares = np.square(2 * (load - crude.on_control().integrals(u.datum)[0]))
    return squares / max(free.sum(), root(squares) / swing, 1e-300)


def _interfaces(fine: Integration, solution: Solution) -> Array:
    """No polynomial has the kink that the solution has at an interface.

    A flux across layers meets their harmonic mean, and a linear function gives it their arithmetic mean. The gap falls
    like 1/k, as the best approximation of a step does. With the factor 2, this was 1.5 to 5 times the error of J on
    straight interfaces, where a fitted mesh gives the truth.
    """
    kappa, area = fine.problem.diffusion, fine.mesh.area
    if kappa.constant is not None or fine.cubature("operator") is fine.following(Features()):
        return np.zeros(area.size)
    fluxes = (kappa * slope for w in (solution.state, solution.adjoint) for slope in gradient(w.datum))
    mean, inverse, *flux = fine.cubature("operator").integrals(kappa, ONE / kappa, *fluxes) / area
    state, adjoint = np.linalg.norm(np.reshape(flux, (2, -1, area.size)), axis=1)
    return 2 / fine.space.degree * area * (inverse - 1 / mean).clip(min=0) * state * adjoint * fine.jumps_inside(kappa)
