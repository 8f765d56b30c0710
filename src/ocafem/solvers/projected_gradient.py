"""The projected gradient method with step 1/α, as in section 5 of Hinze, Yan and Zhou."""

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.continuation import Outcome
from ocafem.solvers.direct import Factors
from ocafem.solvers.system import OptimalitySystem

TOLERANCE = 1e-5
MAX_STEPS = 200


@np.errstate(over="ignore", invalid="ignore")  # an iterate that is not finite ends it
def solve(system: OptimalitySystem, start: Array) -> Outcome:
    """u ← clip(desired − p(u)/α), at the price of one state and one adjoint solve."""
    factors = Factors(system.operator, np.flatnonzero(system.free))
    x = start.copy()
    for step in range(1, MAX_STEPS + 1):
        load = system.law.load(x[1] / system.weight)
        x[0] += factors.solve(system.residual(x, load)[0])
        x[1] += (change := factors.solve(system.residual(x, load)[1], transposed=True))
        if norm(change) <= TOLERANCE * norm(x[1]) < np.inf:
            return Outcome(x, 0, step, system)
        if not np.isfinite(norm(change)):
            break
    raise ConvergenceError(
        f"the projected gradient method did not converge in {step} steps: it contracts only if "
        f"control.weight is large enough, and {system.weight:g} is not. Use method.solver: newton"
    )
