"""A step length that keeps the active sets from cycling.

Where a scheme is a true minimisation, (y, p) minimises a convex dual objective among the pairs that meet the
adjoint equation, and Newton's step descends it. That objective's slope along the step is the adjoint's change
times the state equation's residual, so finding its zero takes no solve.

A convex term in the state adds its own slope. Without bounds on the control, the search then minimises the cost itself.
"""

from collections.abc import Callable, Sequence

from ocafem.arrays import Array
from ocafem.solvers.system import Jacobian


def line_search(
    jacobian: Jacobian, x: Array, change: Array, load: Array, others: Sequence[Callable[[float], float]] = ()
) -> tuple[float, Array]:
    """A step length that lowers the dual objective, and the control's load there."""
    system, weight, (dy, dp) = jacobian.system, jacobian.weight, change
    curvature = dy @ (system.observation @ dy)
    descent = curvature + dp @ jacobian.couple(dp) / weight

    def slope(length: float) -> tuple[float, Array]:
        moved = system.law.load((x[1] + length * dp) / weight)
        return length * curvature - descent - dp @ (moved - load) + sum(other(length) for other in others), moved

    at_end, moved = slope(1)
    # The slope rises, so two samples bound the objective's change from above.
    if descent <= 0 or at_end <= 0 or at_end + slope(0.5)[0] <= -0.1 * descent:
        return 1.0, moved
    short, long = 0.0, 1.0
    for _ in range(40):
        length = (short + long) / 2
        value, moved = slope(length)
        # Stop just past the minimum: there the unknowns that blocked the step have changed sides.
        if 0 <= value <= 0.1 * descent and long - short <= 0.5 * length:
            break
        short, long = (length, long) if value < 0 else (short, length)
    return length, moved
