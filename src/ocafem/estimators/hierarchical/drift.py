"""How the optimum may still move as an artificial weight α falls to 0. The outputs' bars must allow for that."""

from dataclasses import replace
from typing import NamedTuple

from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.field import Field
from ocafem.formulas.datum import Datum, apply, clip, where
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
    control, u = discrete.problem.control, result.solution.control.datum
    full_push = clip(control.desired + WEIGHT_REDUCTION * (u - control.desired), control.lower, control.upper) - u
    is_free = apply("not", apply("==", full_push, 0))
    tangent = _pushed(discrete, result, where(is_free, u - control.desired), is_free)
    return [Drift(tangent, 2 / SLOWEST_RATE), Drift(_pushed(discrete, result, full_push, is_free), 2)]


def _pushed(discrete: DiscreteProblem, result: Result, push: Datum, is_free: Datum) -> Solution:
    """Return the linearised optimum after a shift of the desired control."""
    control, solution, space = discrete.problem.control, result.solution, discrete.space
    assert result.response is not None
    state_change, adjoint_change = result.response.to_desired_control(where(control.where, push))
    state = Field(space, solution.state.values + state_change)
    u = state.datum
    if control.is_load:
        u = solution.control.datum + push - where(is_free, Field(space, adjoint_change / control.weight).datum)
    return replace(solution, state=state, control=replace(solution.control, law=where(control.where, u)))
