"""The numbers that every solve gives: the level's size, the cost, the amplitudes, and the solver's work."""

from collections.abc import Mapping

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.discrete.problem import DiscreteProblem
from ocafem.outputs.quantities import Quantity, select
from ocafem.problem import Problem
from ocafem.problem.features import Feature, features_used
from ocafem.solvers.result import Result

SIZES = {
    "dofs": Quantity("unknowns of the state space", r"N"),
    "degree": Quantity("degree of the elements", r"k"),
    "vertices": Quantity("vertices", r"N_V"),
    "triangles": Quantity("triangles", r"N_T", Feature.PLANE),
    "cells": Quantity("cells", r"N_K"),
    "space_dofs": Quantity("unknowns of the state at one time", r"N_x", Feature.TIME),
    "time_steps": Quantity("time steps", r"N_t", Feature.TIME),
}

OF_SOLVE = {
    "objective": Quantity("objective", r"J_h"),
    "misfit": Quantity("norm of state minus target", r"\Vert y_h - y_d\Vert"),
    "control_cost": Quantity("norm of control minus desired control", r"\Vert u_h - u_d\Vert"),
    "control_l1": Quantity("L1 norm of the control", r"\Vert u_h\Vert_1", Feature.SPARSITY),
    "control_norm": Quantity("L2 norm of the control", r"\Vert u_h\Vert"),
    "objective_uncontrolled": Quantity("objective without control", r"J_0"),
    "newton_steps": Quantity("Newton steps", r"n_\mathrm{Newton}"),
    "linear_iterations": Quantity("linear iterations", r"n_\mathrm{linear}"),
}

AMPLITUDE = "amplitude_"
"""An actuator's amplitude is stored under its name with this prefix."""


def sizes(discrete: DiscreteProblem) -> dict[str, float]:
    space, mesh = discrete.space, discrete.mesh.in_space
    return select(
        SIZES,
        features_used(discrete.problem.stated, mesh),
        dofs=space.size,
        degree=space.degree,
        vertices=mesh.vertex_count,
        triangles=mesh.cell_count,
        cells=mesh.cell_count,
        space_dofs=space.in_space.size,
        time_steps=discrete.grid.step_count if isinstance(discrete, DiscretisedInTime) else 0,
    )


def numbers_of_solve(discrete: DiscreteProblem, result: Result) -> dict[str, float]:
    numbers = select(
        OF_SOLVE,
        features_used(discrete.problem.stated, discrete.mesh),
        **result.cost._asdict(),
        control_norm=result.control_norm,
        objective_uncontrolled=result.objective_uncontrolled,
        newton_steps=result.newton_steps,
        linear_iterations=result.linear_iterations,
    )
    return numbers | dict(zip(amplitude_names(discrete.problem), result.solution.amplitudes, strict=False))


def amplitude_names(problem: Problem) -> list[str]:
    """Return the names of the amplitudes that are numbers, as they are unless they vary in time."""
    return [AMPLITUDE + actuator.name for actuator in problem.control.actuators if problem.control.is_steady]


def amplitude_quantity(name: str) -> Quantity:
    """Return the declaration of one of the `amplitude_names`."""
    actuator = name.removeprefix(AMPLITUDE)
    subscript = actuator.replace(" ", r"\ ").replace("_", r"\_").replace("-", "{-}")
    return Quantity(f"amplitude of {actuator}", rf"a_\mathrm{{{subscript}}}")


def amplitudes_in(numbers: Mapping[str, float]) -> Array:
    """Return the amplitudes among a stored level's numbers, in the order of the actuators."""
    return np.array([value for name, value in numbers.items() if name.startswith(AMPLITUDE)])
