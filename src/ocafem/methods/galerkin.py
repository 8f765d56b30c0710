"""Any elliptic study to a requested accuracy, with error bars.

State and adjoint are continuous, of degree k. Each mesh is solved at a second degree too. The difference gives the
indicators, and with the change from the level before, the bars. `docs/methods/galerkin.md` has the whole method.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Literal, cast

import numpy as np

from ocafem.discrete.controls.actuators import Actuators
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.dirichlet import DirichletControl
from ocafem.discrete.controls.parameters import ParameterControl
from ocafem.discrete.controls.pointwise import PointwiseControl
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.edge_stabilization import stabilized_where_needed
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.in_time.discretise import discretise_in_time
from ocafem.discrete.integration.subdividing import SubdividingIntegration, term_data
from ocafem.discrete.previous import Carryover
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Solution
from ocafem.errors import InputError
from ocafem.estimators.hierarchical.estimator import Hierarchical
from ocafem.estimators.hierarchical.in_time import HierarchicalInTime
from ocafem.fem.space import Space
from ocafem.formulas.features import features_of
from ocafem.mesh import Mesh
from ocafem.methods.method import Method, Options, Parts, Warn
from ocafem.outputs.errors import ENERGY_ERRORS, ERRORS, ErrorMeasure, error_norms
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.solvers.fitting_solver import FittingSolver
from ocafem.solvers.linear import choice
from ocafem.solvers.solver import Solver

Discrete = Discretised[SubdividingIntegration, Elliptic, DiscreteControl]
Degree = Literal[1, 2, 3, 4, 5, 6]


@dataclass(frozen=True, kw_only=True)
class GalerkinOptions(Options):
    degree: Degree | None = None
    """The first level's degree. The default depends on the size of the first mesh."""
    max_degree: Degree | None = None
    """The degree up to which later levels may rise. If `degree` is given, it stays by default."""
    time_degree: Literal[1, 2, 3, 4] | None = None
    """The degree in time. It is None just if the problem is steady."""


def resolve_options(options: GalerkinOptions, problem: Problem, mesh: Mesh, warn: Warn) -> GalerkinOptions:
    if options.singular_points:
        warn("method.singular_points", "has no effect: galerkin finds them in the formulas")
    if options.time_degree and not problem.time:
        warn("method.time_degree", "has no effect without the section `time`")
    options = replace(options, time_degree=(options.time_degree or 3) if problem.time else None)
    first, last = _default_degrees(problem, mesh)
    degree = options.degree or cast(Degree, min(first, options.max_degree or first))
    max_degree = options.max_degree or options.degree or last
    if max_degree < degree:
        raise InputError(f"is below method.degree, which is {degree}", "method.max_degree")
    return replace(options, degree=degree, max_degree=max_degree, singular_points=())


def _default_degrees(problem: Problem, mesh: Mesh) -> tuple[Degree, Degree]:
    """Return the first level's degree, and the highest. The larger the first mesh, the more a degree costs."""
    if problem.time:  # each step takes a solve with factors, which cost far more in a solid
        cells = mesh.cell_count * (1 if mesh.dimension == 2 else 2)
        return (4, 4) if cells <= 500 else (3, 3) if cells <= 2_000 else (2, 2)
    if mesh.cell_count > 10_000:
        return 2, 2
    if mesh.cell_count > 2_000:
        return 3, 3
    if mesh.dimension == 3 or _has_little_smoothness(problem):  # in a solid, higher degrees slow the multigrid down
        return 4, 4
    return (5, 6) if mesh.cell_count <= 150 else (4, 6)


def _has_little_smoothness(problem: Problem) -> bool:
    """Return whether a measure drives the adjoint, or a control with kinks is the state's boundary value."""
    control = problem.control
    return bool(problem.state_bounds or problem.objective.sensors or (control.is_dirichlet and control.is_nonsmooth))


def next_degree(degree: int, carryover: Carryover, max_degree: int) -> int:
    """Raise the degree if that gains more than spending the same unknowns on a finer mesh.

    One more degree multiplies the unknowns by (1 + 1/k)^d. A mesh that is finer by as much multiplies the squared
    errors by (1 + 1/k)^(−2k), which is about 1/6 for the degrees 3 to 6.
    """
    pays = carryover.next_degree_ratio < (1 + 1 / degree) ** (-2 * degree)
    return degree + 1 if pays and degree < max_degree else degree


def discretise(problem: Problem, space: Space) -> Discrete:
    """Return the problem in a space of degree k, with a companion of degree k − 1, or of degree 2 if k is 1.

    The lower of the two degrees gets the coarser quadrature.
    """
    other_degree = _other_degree(space)
    integration = SubdividingIntegration(problem, space, coarse=space.degree < other_degree)
    other = integration.at_degree(other_degree, coarse=other_degree < space.degree)
    return replace(_at_one_degree(integration), make_companion=partial(_at_one_degree, other))


def _other_degree(space: Space) -> int:
    return space.degree - 1 if space.degree > 1 else 2


def _at_one_degree(integration: SubdividingIntegration) -> Discrete:
    return with_cost_and_control(integration, stabilized_where_needed(integration))


def with_cost_and_control(integration: SubdividingIntegration, equation: Elliptic) -> Discrete:
    """Complete a state equation to a discrete problem."""
    cost = Cost(integration)
    control: DiscreteControl
    if integration.problem.control.parameters:
        control = ParameterControl(integration)
    elif integration.problem.control.actuators:
        control = Actuators(equation)
    elif integration.problem.control.is_dirichlet:
        control = DirichletControl(equation, cost)
    else:
        control = PointwiseControl(integration)
    return Discretised(integration=integration, equation=equation, cost=cost, control=control)


def errors(discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error is the control's, in the norm of its bar."""
    problem = discrete.problem
    data = *term_data(problem, "control"), *term_data(problem, "operator"), exact.state, exact.adjoint
    cubature = discrete.integration.at_degree(discrete.space.degree + 2, coarse=False).following(features_of(*data))
    norms = error_norms(discrete, solution, exact, cubature, energy=discrete.equation.energy_density)
    error = norms["error_control_l2"]
    if problem.control.actuators:
        error = float(np.linalg.norm(solution.amplitudes - exact.amplitudes))
    return norms | {"error": error}


def parts(options: GalerkinOptions) -> Parts:
    degree = options.degree or 1  # it is only absent in `Method.default_parts`
    solver = Solver(
        preconditioning=options.preconditioning(choice.by_size),
        tolerances={2: 1e-3, 3: 1e-2},  # a level gains less in 3D, so its update is nearer to its error
        corrects_objective=True,
        baseline_up_to=inf,
    )
    steady = Parts(
        space=partial(Space, degree=degree),
        next_degree=partial(next_degree, max_degree=options.max_degree or degree),
        discretise=discretise,
        solver=solver,
        estimator=Hierarchical(solver),
        errors=ErrorMeasure(errors, ERRORS | ENERGY_ERRORS),
        best_rate=-max(degree - 1, 1) / 2,
    )
    chosen = _in_time(steady, options) if options.time_degree else steady
    fitting = FittingSolver(preconditioning=chosen.solver.preconditioning)
    estimator = HierarchicalInTime(fitting) if options.time_degree else Hierarchical(fitting)
    return replace(chosen, for_parameters=replace(chosen, solver=fitting, estimator=estimator))


def _in_time(steady: Parts, options: GalerkinOptions) -> Parts:
    solver = replace(steady.solver, preconditioning=options.preconditioning(choice.in_time))
    return replace(
        steady,
        time_degree=options.time_degree or 0,
        discretise=lambda problem, space: discretise_in_time(problem, space, _other_degree(space)),
        solver=solver,
        estimator=HierarchicalInTime(solver),
    )


GALERKIN = Method(
    name="galerkin",
    scope="every elliptic problem",
    supports=frozenset(
        {Feature.SECOND_ORDER, Feature.VELOCITY, Feature.MATRIX_DIFFUSION, Feature.CONTACT, Feature.FLOATING_PART}
        | {Feature.STATE_DIFFUSION, Feature.NONLINEARITY, Feature.BOUNDARY_NONLINEARITY}
        | {Feature.STATE_BOUNDS, Feature.SENSORS, Feature.TIME, Feature.FINAL_TARGET}
        | {Feature.DISTRIBUTED_CONTROL, Feature.NEUMANN_CONTROL, Feature.DIRICHLET_CONTROL}
        | {Feature.PARAMETERS, Feature.NOISE, Feature.FIT_TO_SERIES}
        | {Feature.ACTUATORS, Feature.ZERO_WEIGHT, Feature.SPARSITY}
        | {Feature.PLANE, Feature.SOLID, Feature.REVOLUTION, Feature.CURVES, Feature.CUT_CELLS}
        | {Feature.ERROR_BARS, Feature.HIGH_DEGREE}
    ),
    options_type=GalerkinOptions,
    resolve_options=resolve_options,
    parts=parts,
    default_adaptation={"marking": "graded", "theta": 0.7, "bisections": 3},
)
