"""How the optimum may still move as an artificial weight α falls to 0. The outputs' bars must allow for that."""

from functools import partial
from typing import NamedTuple

from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.solvers.nonlinear.response import LinearResponse
from ocafem.solvers.result import Result

WEIGHT_REDUCTION = 1e3
SLOWEST_RATE = 0.5
"""An output is taken to approach its limit at least like this power of α."""


class Drift(NamedTuple):
    moved: Solution
    """Only its state and its control are meant."""
    factor: float
    """The error is estimated as this multiple of the distance from there."""


def drifts(discrete: DiscreteProblem, result: Result) -> list[Drift]:
    """Return two estimates, of which the larger counts. There are none if the weight is the stated one.

    Under the same adjoint, a smaller weight pushes the control away from the desired one. The optimum takes that push
    back as far as the cost feels it. The first estimate is the tangent −α ∂/∂α; an error like α^s is 1/s times that.
    Where the cost hardly feels the control, the tangent is small although the control will go all the way to a bound.
    So the second estimate takes the push of a far smaller weight.
    """
    if discrete.problem.unregularised is None:
        return []
    assert isinstance(result.response, LinearResponse)
    pushed = partial(discrete.control.pushed, result.solution, respond=result.response.to_desired_control)
    return [Drift(pushed(None), 2 / SLOWEST_RATE), Drift(pushed(WEIGHT_REDUCTION), 2)]
