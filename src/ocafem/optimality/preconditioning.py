"""Which preconditioners suit a level of `galerkin`, by its size, its dimension and its kind of problem."""

import numpy as np

from ocafem.mesh import Mesh
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.method import Method
from ocafem.optimality.scales import response
from ocafem.optimality.search import AnyControl
from ocafem.solvers.direct import Factors, Reused
from ocafem.solvers.factored import StateThenAdjoint
from ocafem.solvers.linear import Preconditioners
from ocafem.solvers.multigrid import Multigrid, PinnedCycle
from ocafem.solvers.system import OptimalitySystem, Preconditioner

FACTOR_K_BELOW, FACTOR_BOTH_BELOW = 30_000, 10_000
"""Unknowns below which factoring K, or the coupled matrix, is faster than multigrid."""
FACTOR_SOLIDS_BELOW, FALL_BACK_BELOW = 2500, 30_000
"""The same in 3D; and up to which a factorisation is still a way out."""
SCHUR_ABOVE = 4000
"""And above which a Dirichlet control is better solved for on the boundary."""
WEAK_COUPLING = 3000
"""Up to this ratio of the squared response to the weight, K's factors need some 20 iterations at most."""


def is_factorable(method: Method) -> bool:
    size = method.space.size / (10 if _is_thin(method.mesh) else 1)
    return method.mesh.dimension == 2 or size < FALL_BACK_BELOW or not method.iterative


def _is_thin(mesh: Mesh) -> bool:
    """A sheet or a rod, whose factors fill as little as a plane's."""
    return mesh.boundary_facets.size > 0.4 * mesh.cell_count


def _is_flat(mesh: Mesh) -> bool:
    """So much that the V-cycle's smoother fails. For the cells of a cube, the ratio is 0.03."""
    return bool(np.median(mesh.height / mesh.diameter) < 0.002)


def suited(
    method: Method, control: AnyControl, system: OptimalitySystem, multigrid: Preconditioners
) -> Preconditioners:
    """The best first. The method keeps K's factors, if they are made."""
    problem, size, space = method.problem, method.space.size, method.space

    def from_factors() -> Preconditioner:
        if isinstance(control, DirichletControl):
            method.factors = Factors(control.trace.poisson[0], np.flatnonzero(control.trace.poisson[2]))
            return control.preconditioner(method.factors)
        method.factors = Factors(system.operator, np.flatnonzero(system.free))
        return StateThenAdjoint(method.factors)

    sheet = space.mesh.dimension > 2 and system.factorable and _is_thin(space.mesh) and _is_flat(space.mesh)
    if space.mesh.dimension > 2 and size > FACTOR_SOLIDS_BELOW and not sheet:
        if problem.state_bounds and not control.trace:
            return [
                lambda: PinnedCycle(Multigrid(system.operator, space, system.free, not problem.equation.is_convective))
            ]
        return multigrid
    cycles = not (problem.equation.is_convective or problem.state_bounds or sheet)
    if isinstance(control, DirichletControl):
        k_alone = size > SCHUR_ABOVE and not (problem.state_bounds or problem.is_nonlinear or problem.objective.sensors)
        cycles = cycles and space.degree <= 2 and k_alone
    elif problem.control.actuators:
        k_alone, cycles = not system.floating, cycles and not control.trace
    else:
        few_modes = response(problem, space.mesh.first) ** 2 < WEAK_COUPLING * system.weight
        k_alone = few_modes and not system.floating and not problem.state_bounds
    direct: Preconditioners = [from_factors, Reused] if k_alone else [Reused]
    if cycles and size > (FACTOR_K_BELOW if k_alone else FACTOR_BOTH_BELOW):
        return [*multigrid, *direct]
    return direct
