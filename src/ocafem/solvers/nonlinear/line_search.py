"""A step length that keeps the active sets from cycling.

Where a scheme is a true minimisation, (y, p) minimises a convex dual objective among the pairs that meet the
adjoint equation, and Newton's step descends it. That objective's slope along the step is the adjoint's change
times the state equation's residual, so finding its zero takes no solve.
"""

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian

MAX_BISECTIONS = 40
SUFFICIENT_DECREASE = 0.1
"""The fraction of the initial slope that the tests on a step length refer to."""


def line_search(jacobian: Jacobian, x: Array, step: Array, load: Array) -> tuple[float, Array]:
    """Return a step length that lowers the dual objective, and the control's load B u at the new iterate.

    Args:
        jacobian: The Newton matrix that gave the step.
        x: The iterate (2, unknowns). It must meet the adjoint equation.
        step: Newton's step for (y, p).
        load: B u at x.
    """
    system = jacobian.system
    dy, dp = step
    curvature = dy @ (system.observation @ dy)
    descent = curvature + dp @ jacobian.couple(dp) / system.weight

    def slope_and_load(length: float) -> tuple[float, Array]:
        new_load = system.law.load((x[1] + length * dp) / system.weight)
        return length * curvature - descent - dp @ (new_load - load), new_load

    final_slope, new_load = slope_and_load(1)
    if descent <= 0 or final_slope <= 0:
        return 1.0, new_load
    # The slope rises, so two samples bound the objective's change over the whole step from above.
    if final_slope + slope_and_load(0.5)[0] <= -SUFFICIENT_DECREASE * descent:
        return 1.0, new_load

    short, long = 0.0, 1.0
    for _ in range(MAX_BISECTIONS):
        length = (short + long) / 2
        slope, new_load = slope_and_load(length)
        # Stop just past the minimum, where the unknowns that blocked the step have entered or left the active set.
        if 0 <= slope <= SUFFICIENT_DECREASE * descent and long - short <= 0.5 * length:
            break
        if slope < 0:
            short = length
        else:
            long = length
    return length, new_load
