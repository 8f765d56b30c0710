"""What to tell a user whose solve has not converged."""

from math import isfinite

from ocafem.adaptivity.task import Task
from ocafem.adaptivity.weight import usual_weights, weight_scale
from ocafem.discrete.problem import DiscreteProblem

TINY_WEIGHT = 1e-9
"""A weight below this fraction of its scale is the likely cause of a failed solve."""


def advice_after_failure(task: Task, discrete: DiscreteProblem) -> str:
    """Return the likely cause and its remedy in sentences, or an empty string if none is known."""
    if task.problem.control.parameters:
        return discrete.control.advice
    if task.problem.equation.diffusion_law:
        return (
            "If equation.diffusion nearly vanishes at some state, a thin layer can run away. If it grows faster than "
            "the state, a Dirichlet control gains by ever narrower spikes. There is no optimum then; limit the "
            "diffusion with clip(…), or bound the control"
        )
    if task.problem.is_nonlinear:
        return (
            "The nonlinearity must be finite, with a finite slope, wherever the optimum may take the state: round off "
            "a jump or a root, or bound the control so that the state keeps away. If it falls as the state rises, the "
            "equation may have no solution"
        )
    control = task.problem.control
    if control.weight and not control.actuators:
        scale = weight_scale(task.problem, task.mesh)
        if isfinite(scale) and control.weight < TINY_WEIGHT * scale:
            return (
                f"The likely cause is control.weight: {control.weight:g}. In this problem's units the control starts "
                f"to matter at a weight of {scale:.0e}, and usual weights are {usual_weights(scale)}."
            )
    return discrete.control.advice
