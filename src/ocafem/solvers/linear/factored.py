"""Preconditioners from one factorisation of a single field's matrix, for operators on which multigrid is poor."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian, OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.fem.condensation import factorise
from ocafem.fem.factors import Factors, Inversion
from ocafem.fem.operators import Operator
from ocafem.solvers.linear.gmres import gmres
from ocafem.solvers.linear.preconditioner import Preconditioner


def solve_fully(
    operator: Operator, factors: Factors, right_side: Array, tolerance: float, transposed: bool = False
) -> Array:
    """Solve with a matrix or its transpose, to a relative tolerance even if its factors are only approximate."""
    solution = factors.solve(right_side, transposed)
    if factors.is_exact:
        return solution
    matrix = operator.T if transposed else operator
    result = gmres(
        lambda v: factors.solve(matrix @ v, transposed), solution, tolerance * float(np.linalg.norm(solution))
    )
    if not result.converged:
        raise ConvergenceError("the coefficients change too fast within the time steps")
    return result.solution


def _solve_state_then_adjoint(factors: Factors, jacobian: Jacobian, right_sides: Array) -> Array:
    """Solve with the Newton matrix's lower block triangle [[K, 0], [−βO, Kᵀ]]."""
    state = factors.solve(right_sides[0])
    observed = jacobian.beta * (jacobian.system.observation @ state)
    adjoint = factors.solve(right_sides[1] + observed, transposed=True)
    return np.stack([state, adjoint])


class LeftBlockTriangular(Preconditioner):
    """A solve with K and then with Kᵀ, from the left, for exact factors of K.

    The preconditioned matrix has the eigenvalues of the reduced Hessian over α. None is below 1, so the preconditioned
    residual does not understate the error. Factoring K takes a sixth of the time of the coupled matrix, and pays while
    few singular values of the control-to-state map exceed √α.
    """

    tolerance = 1e-2
    max_iterations = 40

    def __init__(self, system: OptimalitySystem, invert: Inversion = factorise) -> None:
        self.factored = system.operator
        self.factors = invert(system.operator, np.flatnonzero(system.free))
        self.state_solver = self.factors

    def left(self, residual: Array) -> Array:
        return _solve_state_then_adjoint(self.factors, self.jacobian, residual)

    def left_of_product(self, vector: Array) -> Array:
        """The Newton matrix differs from its lower triangle by the block N alone, unless K has changed since."""
        jacobian = self.jacobian
        if jacobian.system.operator is not self.factored or not self.factors.is_exact:
            return super().left_of_product(vector)
        coupled = np.zeros_like(vector)
        coupled[0] = jacobian.coupling_factor * jacobian.couple(vector[1])
        return vector + self.left(coupled)


class RightBlockTriangular(Preconditioner):
    """The same solves from the right. With convection and incomplete factors, the left variant converges falsely."""

    tolerance = 1e-4

    def __init__(self, factors: Factors, mass: sparse.csr_array, coercivity: float) -> None:
        """The `coercivity` is about the least factor by which the operator multiplies a function's L² norm."""
        self.factors = factors
        self.scale = np.sqrt(mass.diagonal())
        self.coercivity = coercivity

    def step_norms(self, preconditioned: Array, step: Array) -> Array:
        # A smooth error has a small residual. So the residual must also prove an L² error below 1% of the step.
        l2_norms = np.linalg.norm(self.scale * step * self.jacobian.scales, axis=1)
        as_residual = 0.01 / self.tolerance * self.coercivity * l2_norms
        return np.minimum(super().step_norms(preconditioned, step), as_residual)

    def left(self, residual: Array) -> Array:
        return residual / self.scale

    def right(self, vector: Array) -> Array:
        return _solve_state_then_adjoint(self.factors, self.jacobian, self.scale * vector)


class SquaredLaplacian(Preconditioner):
    """The inverse of L M⁻¹ L, which is close to a simply supported plate. The Laplacian L has a quarter of its fill.

    One L⁻¹ acts from each side, so that the residual's norm is the error's energy norm.
    """

    tolerance = 1e-4

    def __init__(self, laplacian: Factors, mass: sparse.csr_array) -> None:
        self.laplacian = laplacian
        self.mass = mass
        self.scale = np.sqrt(mass.diagonal())

    def left(self, residual: Array) -> Array:
        return self.scale * self.laplacian.solve(residual)

    def right(self, vector: Array) -> Array:
        return self.laplacian.solve(np.stack([self.mass @ field for field in vector / self.scale]))
