"""A few actuators give the Newton matrix a dense block of low rank, which is never formed.

With the rest J₀ and the block U Vᵀ, the formula of Sherman, Morrison and Woodbury gives

    J⁻¹ = J₀⁻¹ − J₀⁻¹ U (I + Vᵀ J₀⁻¹ U)⁻¹ Vᵀ J₀⁻¹.
"""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear.preconditioner import Preconditioner


class LowRankUpdate(Preconditioner):
    def __init__(self, rest: Preconditioner) -> None:
        """The preconditioner `rest` stands for J₀⁻¹, and acts from the left."""
        self.rest = rest
        self.tolerance = min(rest.tolerance, self.tolerance)
        self.max_iterations = rest.max_iterations
        self.expected_to_stall = rest.expected_to_stall
        self.state_solver = rest.state_solver
        self.responses: dict[int, Array] = {}
        """The columns of J₀⁻¹ U that have been needed so far, by their numbers."""

    def update(self, jacobian: Jacobian) -> None:
        system = jacobian.system
        size = system.source.size
        action, slopes, sensing = jacobian.coupling

        # Where constants lie in the kernel of K, J₀ gets a control at one node, and the update takes it away again.
        pinned = np.array([unknowns[0] for unknowns in system.floating], np.intp)
        strengths = system.row_sums[pinned] / jacobian.coupling_factor
        if not self.responses or system is not self.jacobian.system:
            self.rest.update(Jacobian(system, [sparse.csr_array((strengths, (pinned, pinned)), (size, size))]))
            self.responses = {}
        super().update(jacobian)
        pins = sparse.csc_array((np.ones(pinned.size), (pinned, np.arange(pinned.size))), (size, pinned.size))
        columns = sparse.hstack([action, pins], format="csc")
        factors = np.r_[slopes.diagonal(), -strengths]

        self.used = np.flatnonzero(factors).tolist()  # an amplitude at its bound has the slope 0
        for k in set(self.used) - self.responses.keys():
            in_state_equation = np.outer([1, 0], columns[:, [k]].toarray() * system.free[:, None])
            self.responses[k] = self.rest.left(in_state_equation)
        self.sensing = sparse.vstack([sensing, pins.T], format="csr")[self.used]
        self.capacitance = np.diag(1 / (jacobian.coupling_factor * factors[self.used]))
        for column, k in enumerate(self.used):
            self.capacitance[:, column] += self.sensing @ self.responses[k][1]

    def left(self, residual: Array) -> Array:
        x = self.rest.left(residual)
        try:
            amounts = np.linalg.solve(self.capacitance, self.sensing @ x[1])
        except np.linalg.LinAlgError:
            raise ConvergenceError("the actuators' system is singular") from None
        for amount, k in zip(amounts, self.used, strict=True):
            x -= amount * self.responses[k]
        return x
