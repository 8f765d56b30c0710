"""A few controls give the Newton matrix a dense block of low rank. It is never formed.

With the rest J₀ and the block U Vᵀ, J⁻¹ = J₀⁻¹ − J₀⁻¹ U (I + Vᵀ J₀⁻¹ U)⁻¹ Vᵀ J₀⁻¹ (Sherman, Morrison and Woodbury).
"""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.system import Jacobian, Preconditioner


class LowRank(Preconditioner):
    def __init__(self, rest: Preconditioner) -> None:
        """`rest` stands for J₀⁻¹, and acts from the left."""
        self.rest, self.patience, self.expected_to_stall = rest, rest.patience, rest.expected_to_stall
        self.tolerance = min(rest.tolerance, self.tolerance)
        self.responses: dict[int, Array] = {}

    def update(self, jacobian: Jacobian) -> None:
        system, (action, slopes, sensing) = jacobian.system, jacobian.coupling
        # Where K does not see a constant, J₀ gets a control at one node, and the block takes it away again.
        nodes, size = np.array([unknowns[0] for unknowns in system.floating], np.intp), system.source.size
        strength = system.row_sums[nodes] / jacobian.coupling_factor
        if not self.responses or system is not self.jacobian.system:
            self.rest.update(Jacobian(system, [sparse.csr_array((strength, (nodes, nodes)), (size, size))]))
            self.responses = {}
        super().update(jacobian)
        pins = sparse.csc_array((np.ones(nodes.size), (nodes, np.arange(nodes.size))), (size, nodes.size))
        columns, factors = sparse.hstack([action, pins], format="csc"), np.r_[slopes.diagonal(), -strength]
        self.used = np.flatnonzero(factors).tolist()
        for k in set(self.used) - self.responses.keys():
            self.responses[k] = self.rest.left(np.outer([1, 0], columns[:, [k]].toarray() * system.free[:, None]))
        self.sensing = sparse.vstack([sensing, pins.T], format="csr")[self.used]
        capacitance = np.diag(1 / (jacobian.coupling_factor * factors[self.used]))
        for column, k in enumerate(self.used):
            capacitance[:, column] += self.sensing @ self.responses[k][1]
        self.capacitance = capacitance

    def left(self, residual: Array) -> Array:
        x = self.rest.left(residual)
        try:
            amounts = np.linalg.solve(self.capacitance, self.sensing @ x[1])
        except np.linalg.LinAlgError:
            raise ConvergenceError("the actuators' system is singular") from None
        for amount, k in zip(amounts, self.used, strict=True):
            x -= amount * self.responses[k]
        return x
