"""Parts of the domain in which the state equation fixes the state only up to a constant."""

from functools import lru_cache
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.cubature import Cubature, data_facet_points
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, STATE, apply, number, substitute
from ocafem.mesh import Mesh
from ocafem.problem import Problem
from ocafem.problem.magnitudes import UNBOUNDED
from ocafem.problem.place import facets_in
from ocafem.solvers.direct import Factors
from ocafem.solvers.system import OptimalitySystem

SINGULAR = "with Neumann conditions alone and no reaction, "
REMEDY = "Add a Dirichlet part, equation.reaction or boundary.transfer"
FLOATING_SLOPE = 1e-4
"""Where only the control fixes the state's mean, Newton's matrix would be singular with all of it at its bounds."""


@lru_cache(maxsize=8)
def floating_parts(problem: Problem, mesh: Mesh) -> list[Array]:
    """Masks over a first mesh's cells: the connected parts with no Dirichlet facet, reaction or transfer."""
    if problem.boundary.dirichlet is ONE or problem.equation.reaction.constant or problem.boundary.transfer.constant:
        return []
    part, anchored = _connected_parts(mesh), np.zeros(mesh.cell_count, bool)
    anchored[mesh.neighbours(facets_in(mesh, problem.boundary.dirichlet))] = True
    if np.setdiff1d(part, part[anchored]).size:
        none = np.empty(0, np.intp)
        neumann = data_facet_points(mesh, facets_in(mesh, problem.boundary.neumann), none).inside(1e-13)
        anchored |= (
            Cubature.for_data(mesh, none, degree=2).squares(
                problem.equation.reaction + varies(problem.equation.nonlinearity)
            )[0]
            > 0
        )
        anchored |= (
            Cubature(mesh, [], batches=[neumann]).squares(
                problem.boundary.transfer + varies(problem.boundary.nonlinearity)
            )[0]
            > 0
        )
    return [part == number for number in np.setdiff1d(part, part[anchored])]


def varies(d: Datum) -> Datum:
    """1 where a nonlinearity depends on the state."""
    first, *others = (substitute(d, STATE, number(state)) for state in (0.3, -7e8, 5e8, -UNBOUNDED, UNBOUNDED))
    return 1 - prod((apply("==", first, other) for other in others), start=ONE)


@lru_cache(maxsize=2)
def _connected_parts(mesh: Mesh) -> Array:
    graph = sparse.coo_array((np.ones(mesh.edge_count), tuple(mesh.edges)), (mesh.vertex_count,) * 2)
    return connected_components(graph, directed=False)[1][mesh.cells[0]]


def floating_unknowns(problem: Problem, space: Space) -> list[Array]:
    """The unknowns of each floating part."""
    return [np.unique(space.dofs[:, part[space.mesh.origin]]) for part in floating_parts(problem, space.mesh.first)]


def balanced(system: OptimalitySystem, x: Array) -> Array:
    """A start whose adjoint is shifted in each floating part until the control about balances the sources."""
    for unknowns in system.floating:
        inside = np.zeros(x.shape[1])
        inside[unknowns] = 1
        # Bisection on the exponent, since nothing tells the shift's size.
        low, high = -np.log(2 * UNBOUNDED**2), np.log(2 * UNBOUNDED**2)
        for _ in range(27):
            shift = np.sinh(middle := (low + high) / 2) / UNBOUNDED
            surplus = inside @ (system.source + system.law.load(x[1] / system.weight + shift * inside))
            low, high = (middle, high) if surplus > 0 else (low, middle)
        x[1] += system.weight * shift * inside
    return x


def check_balance(system: OptimalitySystem, convective: bool) -> None:
    """A floating part has a state only if all that enters it sums to zero, and the cost must fix its constant."""
    for unknowns in system.floating:
        # The weights of that sum span the adjoint operator's kernel. They are 1 without a velocity.
        weights = np.zeros(system.source.size)
        weights[unknowns[0] if convective else unknowns] = 1
        if convective:
            weights -= Factors(system.operator, unknowns[1:]).solve(system.transposed @ weights, transposed=True)
            weights /= weights[unknowns].mean()
        least, most = (weights @ system.law.load(np.full(system.source.size, q)) for q in (UNBOUNDED, -UNBOUNDED))
        needed, slack = -weights @ system.source, 1e-9 * np.abs(weights) @ np.abs(system.source)
        if not (least < most and system.observation.diagonal()[unknowns].any()):
            raise InputError(
                f"the problem is singular: {SINGULAR}a part of the domain that is not both controlled and "
                f"observed has no unique state. {REMEDY}",
                "boundary.dirichlet",
            )
        if not least + slack < needed < most - slack:
            key, limit = ("lower", least) if needed <= least + slack else ("upper", most)
            raise InputError(
                f"{SINGULAR}the control's {'weighted ' * convective}integral must be {needed + 0:.6g} "
                f"to balance source and flux, and this bound "
                f"makes it at {'least' if key == 'lower' else 'most'} {limit:.6g}. Widen it. Or: {REMEDY}",
                f"control.{key}",
            )
