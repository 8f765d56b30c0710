"""How the optimum moves, to first order, when the cost is perturbed. Each response takes one linear solve."""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.system import Jacobian
from ocafem.solvers.nonlinear.continuation import Outcome, solve_linearised


class LinearResponse:
    """The optimality system, linearised at its solution. It keeps the solve's preconditioner, and so its memory.

    Each response is the change of state and adjoint, as nodal values with the shape (2, unknowns).
    """

    def __init__(self, outcome: Outcome, control: DiscreteControl) -> None:
        self.outcome = outcome
        self.control = control

    def to_linear_term(self, derivative: Array) -> Array:
        """Return the response to a term derivative · y in the cost, given by the state's nodal values."""
        trace = self.control.trace
        if trace and trace.to_nodal is not None:
            derivative = derivative @ trace.to_nodal
        return self._solve(np.stack([0 * derivative, derivative]))

    def to_desired_control(self, shift_load: Array) -> Array:
        """Return the response to the load of a shift of the desired control, which must vanish where a bound holds."""
        control = self.control
        if control.trace:  # the control's cost is then one of the state
            return self.to_linear_term(-control.weight * shift_load)
        return self._solve(np.stack([shift_load, 0 * shift_load]))

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self.outcome.system.linearised(self.outcome.x)[0].jacobian(self.outcome.x)

    def _solve(self, right_side: Array) -> Array:
        right_side = right_side * self.outcome.system.free
        if not right_side.any():
            return right_side
        assert self.outcome.linear is not None
        state, adjoint = solve_linearised(self._jacobian, right_side, self.outcome.linear)
        trace = self.control.trace
        return np.stack([trace.nodal(state), adjoint * trace.others] if trace else [state, adjoint])
