"""The adaptive loop at a high order, written for NGSolve: the peer that accuracy.py times `galerkin` against.

A cell's indicator is the energy of the solution's basis functions of the highest degree. That costs one `Integrate`,
and reaches an accuracy sooner than flux recovery or jumps do. State's and adjoint's are multiplied, as the objective's
error asks.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve_iterative import coupled_control
from ngsolve_operators import Array
from ngsolve_problems import PROBLEMS, Problem, areas, on
from ngsolve_solvers import pointwise_control, trace_control

THETA = 0.7


class Level(NamedTuple):
    """Valid until the next one is asked for, because NGSolve refines in place."""

    objective: float
    dofs: int
    control: Callable[..., Array]


def adapt(name: str, order: int, target: float, bisections: int = 3) -> Iterator[Level]:
    """Levels without end. Each is solved to a fraction of the relative error that is the target.

    A marked tetrahedron can be bisected once, or three times.
    """
    ng.SetNumThreads(1)
    problem = PROBLEMS[name]
    mesh, is_trace = problem.mesh(), problem.kind == "dirichlet"
    fixed = f"{problem.dirichlet}|{problem.controlled}" if is_trace else problem.dirichlet
    space = ng.H1(mesh, order=order, dirichlet=fixed, hoprolongation=True, low_order_space=False)
    state, adjoint = ng.GridFunction(space), ng.GridFunction(space)

    def control(*point: Array) -> Array:
        if is_trace:
            return state(mesh(*point)).ravel()
        return (adjoint(mesh(*point)).ravel() / -problem.weight).clip(*problem.bounds)

    solve = coupled_control if mesh.dim == 3 else trace_control if is_trace else pointwise_control
    while True:
        objective = solve(problem, state, adjoint, target / 5)
        yield Level(objective, space.ndof, control)
        marked = doerfler(estimate(problem, state, adjoint))
        if mesh.dim == 3:
            mesh.ngmesh.Elements2D().NumPy()["refine"] = False
        (mesh.ngmesh.Elements3D() if mesh.dim == 3 else mesh.ngmesh.Elements2D()).NumPy()["refine"] = marked
        mesh.Refine(onlyonce=bisections == 1)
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
    """The basis is hierarchical: vertices, then each edge by rising degree, then each face and cell by its degrees."""
    space, mesh, k = field.space, field.space.mesh, field.space.globalorder
    counts = {2: mesh.ne} if mesh.dim == 2 else {2: 2 * mesh.ne + mesh.GetNE(ng.BND) // 2, 3: mesh.ne}
    sums = {d: np.array([sum(each) for each in product(range(k), repeat=d) if sum(each) < k - d]) for d in counts}
    inner = np.concatenate([np.tile(sums[d] == k - d - 1, count) for d, count in counts.items()])
    is_top, first_inner = np.zeros(space.ndof), space.ndof - inner.size
    is_top[mesh.nv + k - 2 : first_inner : k - 1] = 1
    is_top[first_inner:] = inner
    top = ng.GridFunction(space, autoupdate=False)
    top.vec.FV().NumPy()[:] = is_top * field.vec.FV().NumPy()
    density = on(mesh, problem.diffusion) * ng.InnerProduct(ng.grad(top), ng.grad(top))
    return ng.Integrate(density, mesh, order=2 * k - 2, element_wise=True).NumPy().copy()


def doerfler(indicators: Array) -> Array:
    falling = np.sort(indicators)[::-1]
    return indicators >= falling[np.searchsorted(falling.cumsum(), THETA * falling.sum())] * (1 - 1e-9)
