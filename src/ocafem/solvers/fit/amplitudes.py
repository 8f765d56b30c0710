"""The statistics of actuators' amplitudes that are fitted to noisy readings."""

import numpy as np

from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.solvers.fit.evaluation import MULTIGRID_TOLERANCE
from ocafem.solvers.fit.linearised import LinearisedFit
from ocafem.solvers.fit.statistics import Statistics, statistics_of
from ocafem.solvers.linear.state_inverse import StateInverse
from ocafem.solvers.nonlinear.continuation import Outcome


def statistics_of_amplitudes(discrete: DiscreteProblem, outcome: Outcome, solution: Solution) -> Statistics:
    """The sensitivities solve K S = B. The problem has neither bounds on the state nor a floating part."""
    control, amplitudes = discrete.problem.control, solution.amplitudes
    lower, upper = np.array([(actuator.lower, actuator.upper) for actuator in control.actuators]).T
    system = outcome.system.linearised(outcome.x * [[1], [0]])[0]  # a zero adjoint leaves out the second derivatives
    inverse = StateInverse(discrete, system.operator, system.free, MULTIGRID_TOLERANCE)
    action, _, _ = system.jacobian(outcome.x).coupling
    columns = (action[:, [index]].toarray().ravel() for index in range(amplitudes.size))
    fit = LinearisedFit(
        state=solution.state.values,
        sensitivities=np.stack([inverse.solve(column) for column in columns]),
        observation=system.observation,
        sizes=np.full(amplitudes.size, np.nan),
        prices=np.full(amplitudes.size, control.weight * discrete.problem.duration),
    )
    is_off = (amplitudes == 0) & (control.sparsity > 0)
    return statistics_of(fit, discrete.cost, amplitudes == lower, amplitudes == upper, is_off)
