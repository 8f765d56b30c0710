"""Floating parts of the domain, in which the state equation fixes the state only up to a constant."""

from functools import lru_cache
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ocafem.arrays import Array
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import InputError
from ocafem.fem.cubature import Cubature, data_facet_points
from ocafem.fem.factors import Factors
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, STATE, Datum, apply, number, substitute
from ocafem.mesh import Mesh
from ocafem.problem import Problem
from ocafem.problem.equation import ContactSurface, Equation
from ocafem.problem.magnitudes import UNBOUNDED
from ocafem.problem.place import facets_in

SINGULAR = "with Neumann conditions alone and no reaction, "
REMEDY = "Add a Dirichlet part, equation.reaction or boundary.transfer"
FLOATING_SLOPE = 1e-4
"""Where only the control fixes the state's mean, Newton's matrix would be singular if all of the control were at its
bounds. The control law's derivative is then raised from 0 to this value."""


@lru_cache(maxsize=8)
def floating_parts(problem: Problem, mesh: Mesh) -> list[Array]:
    """Return masks over a first mesh's cells: the connected parts with no Dirichlet facet, reaction or transfer."""
    equation, boundary = problem.equation, problem.boundary
    if problem.time:  # the initial state fixes the constant
        return []
    if (
        boundary.dirichlet is ONE
        or equation.reaction.constant
        or (boundary.transfer.constant and boundary.surface is ONE)
    ):
        return []
    part = _connected_parts(mesh, equation.contact)
    anchored = np.zeros(mesh.cell_count, bool)
    anchored[mesh.neighbours(facets_in(mesh, boundary.dirichlet))] = True
    if np.setdiff1d(part, part[anchored]).size:
        no_vertices = np.empty(0, np.intp)
        domain = Cubature.for_data(mesh, no_vertices, degree=2)
        anchored |= domain.squares(equation.reaction + depends_on_state(equation.nonlinearity))[0] > 0
        points = data_facet_points(mesh, facets_in(mesh, boundary.neumann), no_vertices).inside(1e-13)
        neumann = Cubature(mesh, [], batches=[points])
        anchored |= neumann.squares(boundary.transfer + depends_on_state(boundary.nonlinearity))[0] > 0
    return [part == label for label in np.setdiff1d(part, part[anchored])]


def depends_on_state(nonlinearity: Datum) -> Datum:
    """Return the indicator function of the place on which a nonlinearity differs between some very different states."""
    states = 0.3, -7e8, 5e8, -UNBOUNDED, UNBOUNDED
    first, *others = (substitute(nonlinearity, STATE, number(state)) for state in states)
    return 1 - prod((apply("==", first, other) for other in others), start=ONE)


@lru_cache(maxsize=2)
def _connected_parts(mesh: Mesh, contact: ContactSurface | None) -> Array:
    """Return the number of each cell's connected part. A contact connects where it conducts."""
    links = mesh.edges
    if contact:
        points = data_facet_points(mesh, mesh.contact_facets, np.empty(0, np.intp))
        conducting = mesh.contact_facets[points.integrate(contact.conductance(points)) > 0]
        links = np.hstack([links, mesh.facets[0, [conducting, mesh.twin_facets[conducting]]]])
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (mesh.vertex_count,) * 2)
    return connected_components(graph, directed=False)[1][mesh.cells[0]]


def floating_unknowns(problem: Problem, space: Space) -> list[Array]:
    """Return the numbers of the unknowns in each floating part."""
    return [np.unique(space.dofs[:, part[space.mesh.origin]]) for part in floating_parts(problem, space.mesh.first)]


def check_compatibility(system: OptimalitySystem, equation: Equation) -> None:
    """Raise InputError unless each floating part has a unique optimal state.

    A state exists only if an admissible control balances all that enters the part, and the cost must fix its constant.
    """
    is_convective = equation.is_convective
    if is_convective and equation.diffusion_law:  # the balance then has weights that only the solution tells
        return
    for unknowns in system.floating:
        weights = _adjoint_kernel(system, unknowns, is_convective)
        least = weights @ system.law.load(np.full(weights.size, UNBOUNDED))
        most = weights @ system.law.load(np.full(weights.size, -UNBOUNDED))
        if not (least < most and system.observation.diagonal()[unknowns].any()):
            raise InputError(
                f"the problem is singular: {SINGULAR}a part of the domain that is not both controlled and "
                f"observed has no unique state. {REMEDY}",
                "boundary.dirichlet",
            )
        needed = -weights @ system.source
        slack = 1e-9 * np.abs(weights) @ np.abs(system.source)
        if least + slack < needed < most - slack:
            continue
        if needed <= least + slack:
            key, limit = "control.lower", f"at least {least:.6g}"
        else:
            key, limit = "control.upper", f"at most {most:.6g}"
        integral = "weighted integral" if is_convective else "integral"
        raise InputError(
            f"{SINGULAR}the control's {integral} must be {needed + 0:.6g} to balance source and flux, "
            f"and this bound makes it {limit}. Widen it. Or: {REMEDY}",
            key,
        )


def _adjoint_kernel(system: OptimalitySystem, unknowns: Array, is_convective: bool) -> Array:
    """Return the vector with mean 1 that spans the kernel of Kᵀ on a floating part. Only a velocity makes it vary."""
    kernel = np.zeros(system.source.size)
    if not is_convective:
        kernel[unknowns] = 1
        return kernel
    kernel[unknowns[0]] = 1
    kernel -= Factors(system.operator, unknowns[1:]).solve(system.transposed @ kernel, transposed=True)
    return kernel / kernel[unknowns].mean()
