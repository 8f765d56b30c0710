"""A preconditioner for Dirichlet control: solves or V-cycles inside, the reduced Hessian's symbol on the boundary."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.system import Jacobian
from ocafem.fem.factors import Factors
from ocafem.fem.operators import entries_near
from ocafem.formulas.datum import NORMAL, ZERO, apply, dot, where
from ocafem.solvers.linear.preconditioner import GMRES_MAXITER, Preconditioner, StateSolver


class BoundarySchur(Preconditioner):
    """Solve for the adjoint, the controls and the state in turn.

    A boundary wave of frequency k decays into the domain like exp(−k·depth). So with the weight α, the inverse of the
    reduced Hessian multiplies it by the symbol f(k) = 1/(α + 1/(2k)). A sum of inverses of shifted Laplacians on the
    boundary approximates f in steps.
    """

    state_solver: StateSolver

    def __init__(self, trace: ImposedTrace, interior: StateSolver) -> None:
        """The solver `interior` is for the state equation with given boundary values."""
        mesh = trace.space.mesh
        self.state_solver = interior
        self.max_iterations = GMRES_MAXITER[mesh.dimension]
        self.controls = controls = trace.controls
        self.weight = trace.problem.control.weight
        self.is_linear = trace.space.degree == 1
        objective = trace.problem.objective
        is_observed_inside = objective.in_domain and objective.where is not ZERO
        self.observed_volume = mesh.depth * mesh.volume.sum() if is_observed_inside else 0
        self.mass = trace.boundary_mass[controls][:, controls]
        self.stiffness = trace.boundary_stiffness()[controls][:, controls]
        self.lumped_mass = self.mass @ np.ones(controls.size)
        self.least_decay = _decay_by_convection(trace)
        self.node_spacing = (self.lumped_mass if mesh.dimension == 2 else np.sqrt(self.mass.diagonal())).min()
        if mesh.axisymmetric:  # the masses have the radius as a factor
            self.node_spacing = mesh.facet_size[trace.facets].min() / trace.space.degree**2

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        system = jacobian.system
        self.observation_rows = entries_near(system.observation, self.controls)[self.controls]
        operator = entries_near(system.operator, self.controls)
        self.operator_columns = operator[:, self.controls].tocsc()
        self.diagonal = operator.diagonal()[self.controls]
        coupling = jacobian.couple(np.ones(system.source.size))[self.controls]
        self.compliance = jacobian.coupling_factor * coupling / self.diagonal**2
        self.inactive = self.compliance > 0
        self.inverse_hessian: list[tuple[float, Factors]] = []
        """The coefficients and factors of the terms that approximate the inverse of the reduced Hessian."""
        if self.inactive.any():
            self.inverse_hessian = self._symbol_in_steps() if self.observed_volume else self._boundary_terms_alone()

    def _boundary_terms_alone(self) -> list[tuple[float, Factors]]:
        """Without a target in the domain, the boundary's terms dominate the Hessian. Sensors add a low rank to it."""
        self.tolerance = 1e-4
        cost = np.divide(1, self.jacobian.beta * self.compliance, out=np.zeros(self.controls.size), where=self.inactive)
        hessian = self.observation_rows[:, self.controls] + sparse.diags_array(cost)
        return [(1, Factors(hessian, np.flatnonzero(self.inactive)))]

    def _symbol_in_steps(self) -> list[tuple[float, Factors]]:
        def symbol(frequency: float) -> float:
            return 1 / (self.weight + 1 / (2 * frequency))

        inactive = np.flatnonzero(self.inactive)
        k = self.lumped_mass.sum() / (2 * self.observed_volume)  # the frequency that acts like a constant
        k = max(k, min(self.least_decay, 1 / self.node_spacing))
        if self.weight * k >= 0.1:  # the control's cost dominates at all frequencies
            return [(symbol(k), Factors(self.mass, inactive))]
        self.tolerance = 1e-4  # the steps follow the symbol only within a factor, and so does the error's estimate
        mass = sparse.diags_array(self.lumped_mass) if self.is_linear else self.mass  # only linear elements lump well
        highest = min(1 / self.weight, (2 if self.is_linear else 4) / self.node_spacing)
        terms = []
        while k < highest:
            shift = 4 * k * k
            rise = symbol(4 * k) - symbol(k)
            terms.append((-rise * shift, Factors(self.stiffness + shift * mass, inactive)))
            k *= 4
        return [*terms, (symbol(k), Factors(mass, inactive))]

    def _solve_inside(self, right_side: Array, transposed: bool = False) -> Array:
        if isinstance(self.state_solver, Factors):
            return self.state_solver.solve(right_side, transposed)
        multigrid = self.state_solver.transposed if transposed else self.state_solver
        return multigrid.cycle(right_side[None])[0]

    def left(self, residual: Array) -> Array:
        beta = self.jacobian.beta
        controls = self.controls
        adjoint = self._solve_inside(residual[1], transposed=True)

        # The controls' rows read  u + compliance · μ = gap  and  μ − βO y = excess, with μ = diagonal · adjoint.
        gap = residual[0, controls] / self.diagonal
        excess = residual[1, controls] - self.operator_columns.T @ adjoint
        stiffness = np.divide(1, self.compliance, out=np.zeros_like(gap), where=self.inactive)
        gradient = (stiffness * gap - excess) / beta
        on_inactive_set = sum(coefficient * factors.solve(gradient) for coefficient, factors in self.inverse_hessian)
        control = np.where(self.inactive, 0, gap) + on_inactive_set

        state = self._solve_inside(residual[0] - self.operator_columns @ control)
        state[controls] = control
        on_active_set = excess + beta * (self.observation_rows @ state)
        multiplier = np.where(self.inactive, stiffness * (gap - control), on_active_set)
        adjoint[controls] = multiplier / self.diagonal
        return np.stack([state, adjoint])


def _decay_by_convection(trace: ImposedTrace) -> float:
    """Return the rate at which even a constant control decays into the domain, where the flow opposes its diffusion.

    That is b·n/κ where the flow leaves, and √(|b|/(κ L)) across the boundary layer of a flow along a length L.
    """
    equation, points = trace.problem.equation, trace.points
    if not equation.is_convective:
        return 0
    outflow = dot(equation.velocity, NORMAL[: points.mesh.dimension]) / equation.diffusion
    speed = apply("sqrt", dot(equation.velocity, equation.velocity)) / equation.diffusion
    rate = where(apply("<", outflow, -speed / 2), 0, apply("max", outflow, apply("sqrt", speed / points.mesh.extent)))
    return float(points.integrate(rate(points)).sum() / points.weights.sum())
