"""The size of weight that suits a problem, which depends on its units.

It is ‖S‖², where S maps the control to the observation. The optimal control takes the share σ²/(σ² + weight) of the
misfit out of each singular direction of S: next to nothing at a larger weight, and half of the first at this one.
"""

from dataclasses import replace
from math import inf, nan

import numpy as np

from ocafem.adaptivity.marking import Adaptation
from ocafem.adaptivity.task import Task
from ocafem.discrete.equations.absorption import derivatives
from ocafem.discrete.floating import floating_parts
from ocafem.discrete.problem import DiscreteProblem
from ocafem.errors import OcafemError
from ocafem.formulas.datum import ZERO
from ocafem.mesh import Mesh
from ocafem.mesh.refine import refine_uniformly
from ocafem.methods import supporting
from ocafem.problem import Problem
from ocafem.problem.control import NO_LOWER_BOUND, NO_UPPER_BOUND
from ocafem.problem.features import Feature, features_used
from ocafem.solvers.linear.state_inverse import StateInverse

LINEARISE_UP_TO = 5000
"""On up to this many cells a nonlinear problem is solved, to find the state at which S is taken."""
MIN_PLATE_CELLS = 1000
"""On fewer cells, a plate's elements are too stiff."""
POWER_MAXITER = 30
POWER_TOLERANCE = 3e-3


def weight_scale(problem: Problem, mesh: Mesh) -> float:
    """Return ‖S‖² on a first mesh. It is infinite if only the control fixes the state's mean, and NaN if unknown."""
    if problem.time or problem.control.parameters:
        return nan
    try:
        if problem.is_nonlinear:
            if mesh.cell_count > LINEARISE_UP_TO:
                return nan
            problem = _linearised_at_optimum(problem, mesh)
        if floating_parts(problem, mesh):
            return inf
        while problem.equation.is_plate and mesh.cell_count < MIN_PLATE_CELLS:
            mesh = refine_uniformly(mesh).mesh
        return _squared_norm(_task(_homogeneous(problem), mesh, _affordable_degree(mesh)).discretise(mesh))
    except OcafemError:
        return nan


def usual_weights(scale: float) -> str:
    return f"{1e-6 * scale:.0e} to {1e-1 * scale:.0e}"


def _affordable_degree(mesh: Mesh) -> int:
    cost = mesh.cell_count * (4 if mesh.dimension == 3 else 1)
    if cost <= 200:
        return 4
    return 2 if cost <= 5000 else 1


def _task(problem: Problem, mesh: Mesh, degree: int) -> Task:
    """Return the task for the most general method of a problem, at the given degree if the method has a choice."""
    method = max(supporting(*features_used(problem, mesh)), key=lambda method: len(method.supports))
    given = {"degree": degree} if Feature.HIGH_DEGREE in method.supports else {}
    options = method.resolve_options(method.options_type(**given), problem, mesh, lambda key, warning: None)  # type: ignore[arg-type]
    return Task(problem, mesh, method, options, Adaptation())


def _linearised_at_optimum(problem: Problem, mesh: Mesh) -> Problem:
    task = _task(problem, mesh, degree=2)
    state = task.parts.solver(task.discretise(mesh), None).solution.state.datum
    equation, boundary = problem.equation, problem.boundary
    reaction = equation.reaction + derivatives(equation.nonlinearity, state)[1]
    transfer = boundary.transfer + derivatives(boundary.nonlinearity, state)[1]
    problem = replace(problem, equation=replace(equation.at_state(state), nonlinearity=ZERO, reaction=reaction))
    return problem.changed("boundary", nonlinearity=ZERO, transfer=transfer)


def _homogeneous(problem: Problem) -> Problem:
    """Return the problem without all that S does not depend on."""
    unbounded = replace(problem.control, lower=NO_LOWER_BOUND, upper=NO_UPPER_BOUND)
    return Problem(
        equation=replace(problem.equation, source=ZERO),
        boundary=replace(problem.boundary, value=ZERO, flux=ZERO, moment=ZERO),
        control=replace(unbounded, weight=1.0, sparsity=0, desired=ZERO),
        objective=replace(problem.objective, target=ZERO, domain_term=ZERO, boundary_term=ZERO),
    )


def _squared_norm(discrete: DiscreteProblem) -> float:
    """Run the power method on S S*, whose Rayleigh quotients rise to ‖S‖²."""
    trace = discrete.control.trace
    observation = discrete.cost.tracking()[0]
    operator = discrete.equation.assemble()[0]
    free = np.ones(discrete.space.size, bool)
    free[discrete.equation.fixed_values[0]] = False
    if trace:
        free[trace.controls] = False
    inverse = StateInverse(discrete, operator, free, tolerance=1e-4)
    riesz_map = discrete.control.riesz_map()

    y = 1 + np.random.default_rng(0).uniform(-0.1, 0.1, free.size)  # a constant would not move all actuators
    quotient = 0.0
    for _ in range(POWER_MAXITER):
        observed = observation @ y
        squared_size = y @ observed
        if not squared_size > 0:
            return 0
        p = inverse.solve(observed, transposed=True)
        derivative = (observed - operator.T @ p) * ~free if trace else p
        control = riesz_map(derivative)  # this is its load, or the boundary values of a Dirichlet control
        quotient_before, quotient = quotient, float(derivative @ control / squared_size)
        if abs(quotient - quotient_before) <= POWER_TOLERANCE * quotient:
            break
        y = control + inverse.solve(-(operator @ control)) if trace else inverse.solve(control)
        y /= np.abs(y).max()
    return quotient
