"""The size of weight that suits a problem, which depends on its units.

It is ‖S‖², where S maps the control to the observation. The optimal control takes the share σ²/(σ² + weight) of the
misfit out of each singular direction of S: next to nothing at a larger weight, and half of the first at this one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from math import inf, isfinite, nan
from typing import Any

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import OcafemError
from ocafem.formulas.datum import ZERO, Datum, number
from ocafem.mesh import Mesh
from ocafem.mesh.refine import red
from ocafem.methods import METHODS
from ocafem.optimality.equations.nonlinearity import derivatives
from ocafem.optimality.floating import floating_parts
from ocafem.optimality.method import Method
from ocafem.optimality.uncontrolled import FACTOR_UP_TO
from ocafem.problem import Problem
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid

TINY = 1e-9
"""Below this fraction of its scale, a weight is the likely cause of a failed solve."""
LINEARISE_UP_TO = 5000
"""Cells on which a nonlinear problem is solved, to find the state at which S is taken."""
PLATE_CELLS = 1000
"""On fewer, a plate's elements are too stiff."""
MOST_STEPS, SETTLED = 30, 3e-3

Map = Callable[[Array], Array]


def scale(problem: Problem, mesh: Mesh) -> float:
    """‖S‖² on a first mesh; inf if only the control fixes the state's mean, and NaN if it cannot be computed."""
    try:
        if problem.is_nonlinear:
            if mesh.cell_count > LINEARISE_UP_TO:
                return nan
            problem = _linearised(problem, _method(problem, mesh, 2).solve()[0].state.datum)
        if problem.equation.operator == "elliptic" and floating_parts(problem, mesh):
            return inf
        while problem.equation.is_plate and mesh.cell_count < PLATE_CELLS:
            mesh = red(mesh).mesh
        cells = mesh.cell_count * 4 ** (mesh.dimension - 2)
        return _squared_norm(_method(_bare(problem), mesh, 4 if cells <= 200 else 2 if cells <= 5000 else 1))
    except OcafemError:
        return nan


def advice(weight: float, scale: float) -> str:
    if not (isfinite(scale) and weight < TINY * scale):
        return ""
    return (
        f"The likely cause is control.weight: {weight:g}. In this problem's units the control starts to matter at a "
        f"weight of {scale:.0e}, and usual weights are {usual(scale)}."
    )


def usual(scale: float) -> str:
    return f"{1e-6 * scale:.0e} to {1e-1 * scale:.0e}"


def _method(problem: Problem, mesh: Mesh, degree: int) -> Method:
    kind: Any = METHODS["c0ip" if (plate := problem.equation.is_plate) else "galerkin"]
    options = kind.settle(kind.options_type(**{} if plate else {"degree": degree}), problem, mesh, lambda *_: None)
    return kind(problem, options, kind.space_on(mesh, options))


def _linearised(problem: Problem, state: Datum) -> Problem:
    inside, outside = (derivatives(d, state)[1] for d in (problem.equation.nonlinearity, problem.boundary.nonlinearity))
    problem = problem.changed("equation", nonlinearity=ZERO, reaction=problem.equation.reaction + inside)
    return problem.changed("boundary", nonlinearity=ZERO, transfer=problem.boundary.transfer + outside)


def _bare(problem: Problem) -> Problem:
    """Without all that S does not depend on."""
    return Problem(
        equation=replace(problem.equation, source=ZERO),
        boundary=replace(problem.boundary, value=ZERO, flux=ZERO, moment=ZERO),
        control=replace(problem.control, weight=1.0, sparsity=0, desired=ZERO, lower=number(-inf), upper=number(inf)),
        objective=replace(problem.objective, target=ZERO, domain_term=ZERO, boundary_term=ZERO),
    )


def _squared_norm(method: Any) -> float:
    """By the power method on S S*, whose Rayleigh quotients rise to it."""
    trace, observation = getattr(method.control, "trace", None), method.cost.tracking()[0]
    operator, free = (trace.equation if trace else method.equation).assemble()[0], np.ones(method.space.size, bool)
    imposed = trace.controls if trace else np.empty(0, int)
    free[method.equation.fixed_values[0]] = free[imposed] = False
    (forward, backward), respond = _inverses(method, operator, free), _response(method)
    # The noise is for actuators that a constant misfit does not move.
    y, value = 1 + np.random.default_rng(0).uniform(-0.1, 0.1, free.size), 0.0
    for _ in range(MOST_STEPS):
        if not (size := y @ (seen := observation @ y)) > 0:
            return 0
        p = backward(seen * free)
        slope = (seen - operator.T @ p) * ~free if trace else p
        before, value = value, float(slope @ (action := respond(slope)) / size)
        if abs(value - before) <= SETTLED * value:
            break
        y = action + forward(-(operator @ action) * free) if trace else forward(action * free)
        y /= np.abs(y).max()
    return value


def _response(method: Any) -> Map:
    """From the cost's slope to the steepest control: its load, or its values if it is imposed."""
    control = method.control
    if method.problem.control.actuators:
        shapes, units = control.action, np.ones(method.space.size)
        if control.trace:
            units[control.trace.controls] = control.trace.diagonal
        return lambda slope: shapes @ (shapes.T @ (slope / units)) / units
    if method.problem.control.is_dirichlet:
        return Factors(control.boundary_mass, control.controls).solve
    factors = control.law.derivative(np.zeros(method.space.size))
    return lambda slope: reduce(lambda product, factor: factor @ product, reversed(factors), slope)


def _inverses(method: Method, operator: sparse.csr_array, free: Array) -> tuple[Map, Map]:
    """Of K and its transpose, on the free unknowns."""
    problem, dimension = method.problem, method.mesh.dimension
    if (
        free.size <= FACTOR_UP_TO[dimension]
        or problem.equation.is_plate
        or (problem.equation.is_convective and dimension == 2)
    ):
        factors = Factors(operator, np.flatnonzero(free))
        return factors.solve, lambda load: factors.solve(load, transposed=True)
    ahead = Multigrid(operator, method.space, free, not problem.equation.is_convective)
    back = Multigrid(operator.T.tocsr(), method.space, free, False) if problem.equation.is_convective else ahead
    return lambda load: ahead.solve(load, 1e-4), lambda load: back.solve(load, 1e-4)
