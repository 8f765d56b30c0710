"""The adaptive loop at a high order, written for NGSolve: the peer that accuracy.py times `galerkin` against.

A cell's indicator is the energy of the solution's basis functions of the highest degree. That costs one `Integrate`,
and reaches an accuracy sooner than flux recovery or jumps do. State's and adjoint's are multiplied, as the objective's
error asks.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve_operators import Array
from ngsolve_problems import PROBLEMS, Problem, areas, on
from ngsolve_solvers import pointwise_control, trace_control

THETA = 0.7


class Level(NamedTuple):
    """Valid until the next one is asked for, because NGSolve refines in place."""

    objective: float
    dofs: int
    control: Callable[[Array, Array], Array]


def adapt(name: str, order: int, target: float) -> Iterator[Level]:
    """Levels without end. Each is solved to a fraction of the relative error that is the target."""
    ng.SetNumThreads(1)
    problem = PROBLEMS[name]
    mesh, is_trace = problem.mesh(), problem.kind == "dirichlet"
    fixed = f"{problem.dirichlet}|{problem.controlled}" if is_trace else problem.dirichlet
    space = ng.H1(mesh, order=order, dirichlet=fixed, hoprolongation=True, low_order_space=False)
    state, adjoint = ng.GridFunction(space), ng.GridFunction(space)

    def control(x: Array, y: Array) -> Array:
        if is_trace:
            return state(mesh(x, y)).ravel()
        return (adjoint(mesh(x, y)).ravel() / -problem.weight).clip(*problem.bounds)

    while True:
        objective = (trace_control if is_trace else pointwise_control)(problem, state, adjoint, target / 5)
        yield Level(objective, space.ndof, control)
        mesh.ngmesh.Elements2D().NumPy()["refine"] = doerfler(estimate(problem, state, adjoint))
        mesh.Refine()
        for each in (space, state, adjoint):
            each.Update()  # prolongs, for a warm start


def estimate(problem: Problem, state: ng.GridFunction, adjoint: ng.GridFunction) -> Array:
    """Each cell's share in the objective's error, plus its share in the control's squared error."""
    space, mesh = state.space, state.space.mesh
    of_state, of_adjoint = (top_energy(problem, field) for field in (state, adjoint))
    if problem.kind == "distributed":
        control = areas(mesh, problem.controlled) * of_adjoint
    else:
        on_place = np.fromiter(space.GetDofs(mesh.Boundaries(problem.controlled)), bool, mesh.nv)
        beside = on_place[mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1].any(axis=1)
        control = beside * np.sqrt(areas(mesh)) * (of_state if problem.kind == "dirichlet" else of_adjoint)
    objective = np.sqrt(of_state * of_adjoint)
    return objective / objective.sum() + control / control.sum()


def top_energy(problem: Problem, field: ng.GridFunction) -> Array:
    """The basis is hierarchical: vertices, then each edge by rising degree, then each cell by two degrees (i, j)."""
    space, mesh, k = field.space, field.space.mesh, field.space.globalorder
    inner = [i + j == k - 3 for i in range(k - 2) for j in range(k - 2 - i)]
    is_top, first_inner = np.zeros(space.ndof), space.ndof - mesh.ne * len(inner)
    is_top[mesh.nv + k - 2 : first_inner : k - 1] = 1
    is_top[first_inner:] = np.tile(inner, mesh.ne)
    top = ng.GridFunction(space, autoupdate=False)
    top.vec.FV().NumPy()[:] = is_top * field.vec.FV().NumPy()
    density = on(mesh, problem.diffusion) * ng.InnerProduct(ng.grad(top), ng.grad(top))
    return ng.Integrate(density, mesh, order=2 * k - 2, element_wise=True).NumPy().copy()


def doerfler(indicators: Array) -> Array:
    falling = np.sort(indicators)[::-1]
    return indicators >= falling[np.searchsorted(falling.cumsum(), THETA * falling.sum())] * (1 - 1e-9)
