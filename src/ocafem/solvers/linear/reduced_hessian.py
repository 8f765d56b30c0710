"""The Newton step of a parabolic problem, by conjugate gradients on the reduced Hessian.

With G = K⁻ᵀ O K⁻¹, eliminating the state leaves (I + G N) p = p₀, where p₀ is the step without the control. That
operator is symmetric in the product ⟨q, N r⟩, which is the control's own. A small weight, or the barrier of a bound on
the state, gives it many large eigenvalues. A reduced model removes those that belong to few shapes in space, and the
short recurrence can afford the iterations for the others.
"""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian, OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear.preconditioner import Preconditioner
from ocafem.solvers.linear.reduced_model import ReducedModel, reachable_shapes
from ocafem.solvers.linear.waveform import InversionInTime

REDUCTION = 1e-3
"""The iteration ends at this residual, relative to the solution. It bounds the error, as no eigenvalue is below 1."""
MAX_ITERATIONS = 2000
FIRST_SHAPES = 20
MAX_SHAPES = 80
"""The work of the reduced model grows like the cube of their number."""
SLOW_ITERATIONS = 1
"""A solve that takes so many iterations for each shape doubles their number."""


class ReducedHessian(Preconditioner):
    """Its `left` is the whole linear solve. It is not linear itself, so no Krylov method goes around it."""

    tolerance = 1e-2

    def __init__(self, system: OptimalitySystem, with_model: bool, invert: InversionInTime) -> None:
        """A reduced model needs a control that varies in time."""
        self.invert = invert
        self._factor(system)
        self.system = system
        self.most_shapes = FIRST_SHAPES if with_model else 0
        self.shapes = reachable_shapes(system, self.sweeps, self.most_shapes) if with_model else np.empty((0, 0))
        self.model: ReducedModel | None = None

    def _factor(self, system: OptimalitySystem) -> None:
        self.operator, self.transposed = system.operator, system.transposed
        self.state_solver = self.sweeps = self.invert(system.operator, np.flatnonzero(system.free))
        self.corrections = self.sweeps.corrections
        self.solves_to = REDUCTION if self.sweeps.is_exact else 10 * REDUCTION

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        if jacobian.system.operator is not self.operator:
            self._factor(jacobian.system)
        self.model = ReducedModel(jacobian, self.shapes, self.sweeps.grid) if self.shapes.size else None

    def _enlarge_model(self) -> None:
        self.most_shapes *= 2
        self.shapes = reachable_shapes(self.system, self.sweeps, self.most_shapes)
        self.update(self.jacobian)

    def _solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Solve with K or Kᵀ. A fixed number of corrections keeps the two solves each other's transposes."""
        solution = self.sweeps.solve(right_side, transposed)
        for _ in range(self.corrections):
            matrix = self.transposed if transposed else self.operator
            solution += self.sweeps.solve(right_side - matrix @ solution, transposed)
        return solution

    def _without_control(self, state_load: Array, adjoint_load: Array | float) -> Array:
        state = self._solve(state_load)
        observed = self.jacobian.beta * (self.jacobian.system.observation @ state)
        return np.stack([state, self._solve(adjoint_load + observed, transposed=True)])

    def _coupled(self, q: Array) -> Array:
        return self.jacobian.coupling_factor * self.jacobian.couple(q)

    def left(self, residual: Array) -> Array:
        x = self._without_control(residual[0], residual[1])
        # The iterate q gives the control, and x has the state and the adjoint under that. The residual is x[1] − q.
        q, direction = np.zeros((2, x.shape[1]))
        control_load = np.zeros(x.shape[1])
        product_before = np.inf
        for iterations in range(MAX_ITERATIONS):
            defect = x[1] - q
            defect_load = self._coupled(defect)
            if defect @ defect_load <= REDUCTION**2 * (q @ control_load):
                self.inner_iterations += iterations
                return x
            if 0 < self.most_shapes < MAX_SHAPES and iterations >= SLOW_ITERATIONS * self.most_shapes:
                self._enlarge_model()
                product_before = np.inf
            preconditioned = defect - self.model.adjoint(defect_load) if self.model else defect
            product = preconditioned @ defect_load
            if not product > 0:  # the model is indefinite, or has lost its digits
                self.model, preconditioned, product, product_before = None, defect, defect @ defect_load, np.inf
            direction = preconditioned + product / product_before * direction
            product_before = product

            load = self._coupled(direction)
            response = self._without_control(load, 0)
            curvature = (direction + response[1]) @ load
            # Far from the optimum, a nonlinear problem may not be convex. The step then ends with what descends.
            if not curvature > 0:
                return x if iterations else x - response
            length = product / curvature
            q += length * direction
            control_load += length * load
            x -= length * response
        raise ConvergenceError(f"conjugate gradients did not solve a Newton step in {MAX_ITERATIONS} iterations")
