"""A control of weight 0 is solved at a small artificial weight, which each level lowers."""

from dataclasses import replace

import numpy as np

from ocafem.discrete.previous import PARAMETER_MARGIN, PARAMETER_RANGE, Carryover
from ocafem.discrete.scales import largest_gain
from ocafem.formulas.datum import clip
from ocafem.mesh import Mesh
from ocafem.problem import Problem


def regularised(problem: Problem, mesh: Mesh, carryover: Carryover | None) -> Problem:
    """Return the problem that a level solves: the stated one, or that with an artificial weight in place of 0."""
    control = problem.control
    if control.weight or control.is_few_numbers:
        return problem
    weight = first_weight = 1e-2 * largest_gain(problem, mesh.first) ** 2
    if carryover and (before := carryover.artificial_weight):
        # The error falls like the weight or like its square, so the exponent lies between ½ and 1.
        reduction = np.clip((PARAMETER_MARGIN * before.error_ratio) ** 0.6, 0.1, 30)
        weight = max(before.value / reduction, first_weight / PARAMETER_RANGE)
    admissible = clip(control.desired, control.lower, control.upper)
    return replace(problem.changed("control", weight=weight, desired=admissible), unregularised=problem)
