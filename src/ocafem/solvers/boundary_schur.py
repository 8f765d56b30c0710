"""A preconditioner for Dirichlet control: solves or V-cycles inside, the reduced Hessian's symbol on the boundary."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import PATIENCE, Jacobian, Preconditioner


class BoundarySchur(Preconditioner):
    """Solve for the adjoint, the controls and the state in turn.

    A boundary wave of frequency k decays into the domain like exp(−k·depth), so the reduced Hessian
    multiplies it by 1/f(k) = γ + 1/(2k). Shifted Laplacians of the boundary approximate f in steps.
    """

    def __init__(
        self,
        interior: Multigrid | Factors,
        controls: Array,
        mass: sparse.csr_array,
        stiffness: sparse.csr_array,
        volume: float,
        linear: bool,
        weight: float,
        dimension: int,
    ) -> None:
        """`mass` and `stiffness` are the boundary's own, on the `controls`; `volume` is 0 if none is observed."""
        self.interior, self.controls, self.mass, self.stiffness, self.volume = (
            interior,
            controls,
            mass,
            stiffness,
            volume,
        )
        self.lumped = mass @ np.ones(controls.size)
        self.spacing = (self.lumped if dimension == 2 else np.sqrt(mass.diagonal())).min()
        self.linear, self.weight, self.patience = linear, weight, PATIENCE[dimension]

    def _inside(self, right_side: Array, transposed: bool = False) -> Array:
        if isinstance(self.interior, Factors):
            return self.interior.solve(right_side, transposed)
        return self.interior.cycle(right_side[None])[0]

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        system = jacobian.system
        self.observed = system.observation[self.controls]
        self.columns = system.operator[:, self.controls].tocsc()
        self.diagonal = system.operator.diagonal()[self.controls]
        coupling = jacobian.couple(np.ones(system.source.size))[self.controls]
        self.compliance = jacobian.coupling_factor * coupling / self.diagonal**2
        self.inactive = self.compliance > 0
        inactive = np.flatnonzero(self.inactive)

        def symbol(frequency: float) -> float:
            return 1 / (self.weight + 1 / (2 * frequency))

        self.terms: list[tuple[float, Factors]] = []
        if not inactive.size:
            return
        if not self.volume:  # what the control's cost and the observed boundary give dominates
            own = np.divide(1, jacobian.beta * self.compliance, out=np.zeros(coupling.size), where=self.inactive)
            self.tolerance = 1e-4
            self.terms.append((1, Factors(self.observed[:, self.controls] + sparse.diags_array(own), inactive)))
            return
        # Lumping is too crude beyond linear elements.
        k, lumped = self.lumped.sum() / (2 * self.volume), sparse.diags_array(self.lumped) if self.linear else self.mass
        if self.weight * k >= 0.1:
            self.terms.append((symbol(k), Factors(self.mass, inactive)))
            return
        self.tolerance = 1e-4  # the steps follow the symbol only within a factor, and so does the error's estimate
        while k < min(1 / self.weight, (2 if self.linear else 4) / self.spacing):
            shift = 4 * k * k
            step = symbol(4 * k) - symbol(k)
            self.terms.append((-step * shift, Factors(self.stiffness + shift * lumped, inactive)))
            k *= 4
        self.terms.append((symbol(k), Factors(lumped, inactive)))

    def left(self, residual: Array) -> Array:
        beta, controls, inactive = self.jacobian.beta, self.controls, self.inactive
        adjoint = self._inside(residual[1], transposed=True)
        # The controls' rows read  u + compliance · μ = gap  and  μ − βO y = excess, with μ = diagonal · adjoint.
        gap, excess = residual[0, controls] / self.diagonal, residual[1, controls] - self.columns.T @ adjoint
        stiff = np.divide(1, self.compliance, out=np.zeros_like(gap), where=inactive)
        gradient = (stiff * gap - excess) / beta
        control = np.where(inactive, 0, gap) + sum(factor * lu.solve(gradient) for factor, lu in self.terms)
        state = self._inside(residual[0] - self.columns @ control)
        state[controls] = control
        multiplier = np.where(inactive, stiff * (gap - control), excess + beta * (self.observed @ state))
        adjoint[controls] = multiplier / self.diagonal
        return np.stack([state, adjoint])
