"""Errors against an exact or a reference solution. Each method adds the norms of its paper."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import root_of_sum
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.cubature import Cubature, facet_squares
from ocafem.fem.field import Field
from ocafem.formulas.datum import ONE, Datum
from ocafem.outputs.quantities import Quantities, Quantity
from ocafem.problem import Exact

ERRORS = {
    "error": Quantity("error", r"E"),
    "error_state_l2": Quantity("L2 error of the state", r"\Vert y - y_h\Vert"),
    "error_adjoint_l2": Quantity("L2 error of the adjoint", r"\Vert p - p_h\Vert"),
    "error_control_l2": Quantity("L2 error of the control", r"\Vert u - u_h\Vert"),
}
"""Every method gives these."""

ENERGY_ERRORS = {
    "error_state_energy": Quantity("energy error of the state", r"|||y - y_h|||"),
    "error_adjoint_energy": Quantity("energy error of the adjoint", r"|||p - p_h|||"),
}

Density = Callable[[Datum, Datum], Datum]
"""Takes an exact and a discrete function, and returns the density of their squared distance in some norm."""


class ErrorMeasure(NamedTuple):
    """The part of a method that compares a level with the true solution."""

    measure: Callable[[Any, Solution, Exact], dict[str, float]]
    """Takes the discrete problem, its solution and the true one. Returns the errors, with the main one as `error`."""
    quantities: Quantities
    """The declaration of all that it returns."""
    energy_norm: str = "energy"
    """The suffix of the errors of state and adjoint that are in the energy norm."""


def error_norms(
    discrete: DiscreteProblem, solution: Solution, exact: Exact, cubature: Cubature, **norms: Density
) -> dict[str, float]:
    """Return the three L² errors, and `error_state_<name>` and `error_adjoint_<name>` for each further norm."""
    state = exact.state, solution.state.datum
    adjoint = exact.adjoint, solution.adjoint.datum
    densities = {"error_state_l2": (state[0] - state[1]) ** 2, "error_adjoint_l2": (adjoint[0] - adjoint[1]) ** 2}
    for name, density in norms.items():
        densities[f"error_state_{name}"] = density(*state) * discrete.energy_weight
        densities[f"error_adjoint_{name}"] = density(*adjoint)
    control_error = discrete.problem.stated.optimal_control(exact) - solution.control.datum
    if isinstance(solution.control, Field):
        densities["error_control_l2"] = control_error**2
    # One pass serves all norms, since finding the points in a reference mesh is the costly part.
    squares = dict(zip(densities, cubature.integrals(*densities.values()), strict=True))
    if "error_control_l2" not in squares:
        points = discrete.integration.points_on(discrete.problem.control.where)
        squares["error_control_l2"] = facet_squares(points, control_error)
    return {name: root_of_sum(local) for name, local in squares.items()}


def combined_error(discrete: DiscreteProblem, state: float, control: float, adjoint: float) -> float:
    """Return (‖e_y‖² + α ‖e_u‖² + ‖e_p‖²/α)^½, which is (2.12) of Schneider and Wachsmuth."""
    alpha = discrete.problem.control.weight
    return np.sqrt(state**2 + alpha * control**2 + adjoint**2 / alpha)


def error_in_objective_norms(
    discrete: DiscreteProblem, solution: Solution, exact: Exact, norms: Mapping[str, float]
) -> float:
    """Combine the state's error where it is observed with the L² errors of control and adjoint among the `norms`."""
    integration, objective = discrete.integration, discrete.problem.objective
    error = exact.state - solution.state.datum
    if objective.in_domain and objective.where is ONE:
        observed = norms["error_state_l2"]
    else:
        cubature = integration.error_cubature if objective.in_domain else None
        observed = np.sqrt(integration.squared_norm(error, objective.where, cubature))
    if objective.sensors:
        observed = np.hypot(observed, root_of_sum(objective.sensors.weight * error(discrete.cost.readings.points) ** 2))
    return combined_error(discrete, observed, norms["error_control_l2"], norms["error_adjoint_l2"])


def error_in_energy_norms(discrete: DiscreteProblem, norms: Mapping[str, float], suffix: str = "energy") -> float:
    """Combine the energy errors of state and adjoint with the control's L² error, all among the `norms`."""
    state, adjoint = norms[f"error_state_{suffix}"], norms[f"error_adjoint_{suffix}"]
    return combined_error(discrete, state, norms["error_control_l2"], adjoint)
