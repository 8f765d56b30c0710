"""Dirichlet boundary control, with the control as the trace of a P1 state.

S. Du and Z. Cai, Adaptive finite element method for Dirichlet boundary control of elliptic partial
differential equations, Journal of Scientific Computing (2021). Bounds on the control are not in the paper.
"""

from functools import partial

import numpy as np

from ocafem.discrete.controls.dirichlet import DirichletControl
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.interpolated_data import nodal_data
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import energy_weight
from ocafem.discrete.solution import Solution
from ocafem.estimators.du_cai import Discrete, DuCai
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE
from ocafem.mesh import Mesh
from ocafem.mesh.outline import STRAIGHT, interior_angles
from ocafem.methods.method import Method, Options, Parts
from ocafem.outputs.errors import ERRORS, ErrorMeasure, error_norms
from ocafem.outputs.quantities import Quantity
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.solvers.linear import choice
from ocafem.solvers.solver import Solver


def default_indicator(problem: Problem, mesh: Mesh) -> str:
    """The paper marks by η. That suits rectangles that are controlled all round, at weights the mesh resolves."""
    angles = interior_angles(mesh)[mesh.edges[0, mesh.boundary_facets]]
    is_obtuse = (angles > np.pi / 2 + STRAIGHT) & (np.abs(angles - np.pi) > STRAIGHT)
    is_like_paper = problem.control.where is ONE and problem.objective.in_domain and not is_obtuse.any()
    return "total" if is_like_paper and problem.control.weight >= mesh.extent / 20 else "objective"


def discretise(options: Options, problem: Problem, space: Space) -> Discrete:
    integration = ProjectingIntegration(problem, space, options.singular_points)
    equation = Elliptic(integration)
    cost = Cost(integration)
    return Discretised(
        integration=integration,
        equation=equation,
        cost=cost,
        control=DirichletControl(equation, cost),
        interpolated=nodal_data(problem, space.mesh),
        energy_weight=energy_weight(problem, space.mesh),
    )


_ERRORS = {
    "error_state_h1": Quantity("gradient error of the state", r"\Vert\nabla(y - y_h)\Vert"),
    "error_adjoint_h1": Quantity("gradient error of the adjoint", r"\Vert\nabla(p - p_h)\Vert"),
}


def errors(discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error has the state in H¹, the adjoint's gradient, and the control with its weight."""
    cubature = discrete.integration.error_cubature
    norms = error_norms(discrete, solution, exact, cubature, h1=discrete.equation.gradient_density)
    squares = norms["error_state_l2"] ** 2 + norms["error_adjoint_h1"] ** 2
    squares += discrete.problem.control.weight * norms["error_control_l2"] ** 2
    return norms | {"error": np.sqrt(squares + norms["error_state_h1"] ** 2)}


def parts(options: Options) -> Parts:
    return Parts(
        space=partial(Space, degree=1),
        discretise=partial(discretise, options),
        solver=Solver(preconditioning=options.preconditioning(choice.multigrid)),
        estimator=DuCai(direct=options.linear_solver == "direct"),
        errors=ErrorMeasure(errors, ERRORS | _ERRORS, energy_norm="h1"),
    )


TRACE = Method(
    name="trace",
    scope="Dirichlet control without a velocity",
    supports=frozenset({Feature.PLANE, Feature.SECOND_ORDER, Feature.DIRICHLET_CONTROL}),
    parts=parts,
    default_indicator=default_indicator,
)
