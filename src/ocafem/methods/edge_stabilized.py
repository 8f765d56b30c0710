"""Convection-dominated distributed control: edge stabilization and variational discretization.

M. Hinze, N. Yan and Z. Zhou, Variational discretization for optimal control governed by convection
dominated diffusion equations, Journal of Computational Mathematics 27 (2009).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ocafem.arrays import root_of_sum
from ocafem.discrete.controls.distributed import DistributedControl
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.edge_stabilization import EdgeStabilization
from ocafem.discrete.equations.elliptic import gradient_error
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.interpolated_data import nodal_data
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import energy_weight
from ocafem.discrete.solution import Solution
from ocafem.errors import InputError
from ocafem.estimators.hinze_yan_zhou import Discrete, HinzeYanZhou
from ocafem.fem.cubature import facet_points
from ocafem.fem.field import Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import Space
from ocafem.formulas.datum import NORMAL, Datum, Requirement, dot
from ocafem.mesh import Mesh, Points
from ocafem.methods.method import Method, Options, Parts, Warn
from ocafem.outputs.errors import ENERGY_ERRORS, ERRORS, ErrorMeasure, error_norms
from ocafem.outputs.quantities import Quantity
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.problem.place import facets_in
from ocafem.solvers.linear import choice
from ocafem.solvers.nonlinear import continuation, projected_gradient
from ocafem.solvers.solver import Solver


@dataclass(frozen=True, kw_only=True)
class EdgeStabilizedOptions(Options):
    stabilization: float | None = None
    """The factor γ. The default is 0.03 times the largest speed."""
    control: Literal["variational", "nodal"] = "variational"
    solver: Literal["newton", "projected-gradient"] = "newton"
    estimator: Literal["standard", "capped"] = "standard"


def resolve_options(options: EdgeStabilizedOptions, problem: Problem, mesh: Mesh, warn: Warn) -> EdgeStabilizedOptions:
    velocity = problem.equation.velocity
    vertices = Points(mesh, slice(None), np.eye(3)[:, :, None])
    speed = float(np.sqrt(np.max(dot(velocity, velocity)(vertices))))
    outflow = Requirement(
        "boundary.dirichlet",
        lambda flow: flow >= -1e-9 * speed,
        "the flow enters through a Neumann part{where}; list that part here",
    )
    neumann = facet_points(mesh, facets_in(mesh, problem.boundary.neumann), gauss(3))
    dot(velocity, NORMAL).requiring(outflow)(neumann)  # this raises InputError where the flow enters
    if options.stabilization is None:
        return replace(options, stabilization=0.03 * speed)
    if options.stabilization < 0:
        raise InputError("must not be negative", "method.stabilization")
    return options


def discretise(options: EdgeStabilizedOptions, problem: Problem, space: Space) -> Discrete:
    integration = ProjectingIntegration(problem, space, options.singular_points)
    return Discretised(
        integration=integration,
        equation=EdgeStabilization(integration, options.stabilization or 0, space.mesh.interior_facets),
        cost=Cost(integration),
        control=DistributedControl(integration, variational=options.control == "variational"),
        interpolated=nodal_data(problem, space.mesh),
        energy_weight=energy_weight(problem, space.mesh),
    )


_ERRORS = {
    "error_state_star": Quantity("star-norm error of the state", r"\Vert y - y_h\Vert_*"),
    "error_adjoint_star": Quantity("star-norm error of the adjoint", r"\Vert p - p_h\Vert_*"),
}


def errors(discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error is that of all three fields in L². The star norm is ‖e‖*² = |||e|||² + Σ h ‖b·∇e‖² + S(e, e)."""
    equation, velocity = discrete.equation, discrete.problem.equation.velocity
    h = Field(Space(discrete.mesh, 0, continuous=False), discrete.mesh.diameter).datum

    def star_density(w: Datum, w_h: Datum) -> Datum:
        return equation.energy_density(w, w_h) + h * dot(velocity, gradient_error(w, w_h)) ** 2

    cubature = discrete.control.error_cubature(solution)
    norms = error_norms(discrete, solution, exact, cubature, energy=equation.energy_density, star=star_density)
    jumps, weights = equation.stabilization  # only the discrete function has jumps
    for name, field in (("error_state_star", solution.state), ("error_adjoint_star", solution.adjoint)):
        norms[name] = np.hypot(norms[name], root_of_sum(weights * (jumps @ field.values) ** 2))
    error = float(np.linalg.norm([norms["error_state_l2"], norms["error_adjoint_l2"], norms["error_control_l2"]]))
    return norms | {"error": error}


def parts(options: EdgeStabilizedOptions) -> Parts:
    return Parts(
        space=partial(Space, degree=1),
        discretise=partial(discretise, options),
        solver=Solver(
            preconditioning=options.preconditioning(choice.for_convection),
            iteration=projected_gradient.solve if options.solver == "projected-gradient" else continuation.solve,
        ),
        estimator=HinzeYanZhou(capped=options.estimator == "capped"),
        errors=ErrorMeasure(errors, ERRORS | ENERGY_ERRORS | _ERRORS),
        best_rate=-1,  # while convection dominates on the mesh
    )


EDGE_STABILIZED = Method(
    name="edge-stabilized",
    scope="distributed control with a velocity",
    supports=frozenset({Feature.PLANE, Feature.SECOND_ORDER, Feature.DISTRIBUTED_CONTROL, Feature.VELOCITY}),
    options_type=EdgeStabilizedOptions,
    resolve_options=resolve_options,
    parts=parts,
)
