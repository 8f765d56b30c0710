"""The two parameters that users never set: a weight that stands in for 0, and the penalty on the state's bounds.

Each level moves them as far as keeps their errors a little below the mesh's.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ocafem.formulas.datum import apply, clip, where
from ocafem.mesh import Mesh
from ocafem.optimality.bars import Bars
from ocafem.optimality.integration import Integration
from ocafem.optimality.results import Solution
from ocafem.optimality.scales import actuator_responses, observed_measure, response
from ocafem.problem import Problem

AHEAD = 6
"""The next mesh's error is about a third of this one's, and the parameter's should be half of that."""
HARD = 30
"""Newton steps after which the next level moves more carefully."""
RANGE = 1e14
"""How far either goes from its first value."""


def solvable(problem: Problem, mesh: Mesh, before: Mapping[str, float] | None) -> Problem:
    """The problem, with a positive weight if it needs one."""
    if problem.control.weight or problem.control.actuators:
        return problem
    weight = first = 1e-2 * response(problem, mesh.first) ** 2
    if before:  # the error falls like the weight, or like its square
        weight = max(
            before["artificial_weight"] / np.clip((AHEAD * before["weight_ratio"]) ** 0.6, 0.1, 30), first / RANGE
        )
    desired = clip(problem.control.desired, problem.control.lower, problem.control.upper)
    return replace(problem.changed("control", weight=weight, desired=desired), unregularised=problem)


def weight_errors(discrete: Integration, solution: Solution) -> Bars:
    """The control u is optimal with the weight α. So J(u) − J(v) ≤ α (u − desired, v − u) for any admissible v.

    The control's error is taken as twice its distance from the bound at which that is largest.
    """
    problem, u = discrete.problem, solution.control.datum
    pull = u - problem.control.desired
    gap = apply("max", apply("max", pull * (problem.control.upper - u), pull * (problem.control.lower - u)), 0)
    integral = float(discrete.on_control().integrals(where(problem.control.where, gap)).sum())
    return Bars(problem.control.weight * integral, 2 * (2 * integral) ** 0.5)


def farthest_control(discrete: Integration, solution: Solution) -> float:
    """No admissible control is farther from this one, so no error is larger."""
    problem, u = discrete.problem, solution.control.datum
    room = where(problem.control.where, apply("max", problem.control.upper - u, u - problem.control.lower))
    return float(discrete.on_control().squares(room).sum()) ** 0.5


def first_penalty(problem: Problem, mesh: Mesh) -> float:
    """Ten times what the cost charges for moving the state."""
    gain = actuator_responses(problem, mesh.first).max() if problem.control.actuators else response(problem, mesh.first)
    return 10 * observed_measure(problem, mesh.first) * (1 + problem.control.weight / gain**2)


def penalty_after(problem: Problem, mesh: Mesh, before: Mapping[str, float] | None) -> float:
    first = first_penalty(problem, mesh)
    if not before:
        return first
    most = 1e4 if before["newton_steps"] <= HARD else 10
    return min(before["penalty"] * np.clip((AHEAD * before["penalty_ratio"]) ** 2, 1, most), first * RANGE)
