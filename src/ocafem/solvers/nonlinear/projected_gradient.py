"""The projected gradient method with step 1/α, as in section 5 of Hinze, Yan and Zhou."""

import numpy as np
from numpy.linalg import norm

from ocafem.errors import ConvergenceError
from ocafem.fem.factors import Factors
from ocafem.solvers.linear.solver import Preconditioning
from ocafem.solvers.nonlinear.continuation import Outcome, Path, Start
from ocafem.solvers.nonlinear.stopping import Tolerance

TOLERANCE = 1e-5
"""The paper's limit on the relative change of the adjoint."""
MAX_STEPS = 200


@np.errstate(over="ignore", invalid="ignore")  # an iterate that is not finite ends the iteration
def solve(path: Path, start: Start, preconditioning: Preconditioning, tolerance: Tolerance) -> Outcome:
    """Iterate u ← clip(desired − p(u)/α), with one state and one adjoint solve in each step.

    The arguments are those of `continuation.solve`. This method factors K, and has its own tolerance.
    """
    system = path(1)
    factors = Factors(system.operator, np.flatnonzero(system.free))
    x = start.x.copy()
    for step in range(1, MAX_STEPS + 1):
        load = system.load(x)
        x[0] += factors.solve(system.residual(x, load)[0])
        change = factors.solve(system.residual(x, load)[1], transposed=True)
        x[1] += change
        if norm(change) <= TOLERANCE * norm(x[1]) < np.inf:
            return Outcome(x, system, newton_steps=0, linear_iterations=step)
        if not np.isfinite(norm(change)):
            break
    raise ConvergenceError(
        f"the projected gradient method did not converge in {step} steps: it contracts only if "
        f"control.weight is large enough, and {system.weight:g} is not. Use method.solver: newton"
    )
