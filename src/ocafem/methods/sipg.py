"""Neumann boundary control with the symmetric interior penalty Galerkin method.

P. Benner and H. Yücel, Adaptive symmetric interior penalty Galerkin method for boundary control problems,
SIAM Journal on Numerical Analysis 55 (2017), 1101–1133. Equation numbers are the paper's, and the multiplier σ has its
sign.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ocafem.arrays import Array, blocks, root_of_sum
from ocafem.discrete.controls.neumann import NeumannControl
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.elliptic import gradient_error
from ocafem.discrete.equations.interior_penalty import InteriorPenalty
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.interpolated_data import control_data_of, is_rough, nodal_data, target_of
from ocafem.discrete.linear_data import LinearData
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import energy_weight, weight_on_edges
from ocafem.discrete.solution import Solution
from ocafem.errors import InputError
from ocafem.estimators.benner_yuecel import BennerYuecel, Discrete
from ocafem.fem.cubature import data_facet_points, facet_squares
from ocafem.fem.space import Space
from ocafem.formulas.datum import Datum, evaluate
from ocafem.mesh import Mesh
from ocafem.methods.method import Method, Options, Parts, Warn
from ocafem.outputs.errors import ENERGY_ERRORS, ERRORS, ErrorMeasure, error_norms
from ocafem.outputs.quantities import Quantity
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.solvers.linear import choice
from ocafem.solvers.solver import Solver

COERCIVE_ABOVE = 3
"""On right isosceles triangles, the form is indefinite for a penalty below about 2.9."""


@dataclass(frozen=True, kw_only=True)
class SipgOptions(Options):
    penalty: float = 6
    """σ0 on interior edges. Dirichlet edges have twice as much."""
    control: Literal["nodal", "exact"] = "nodal"
    """`nodal` is the paper's algorithm, and `exact` solves its variational inequality (3.14c)."""
    data: Literal["interpolate", "project"] | None = None
    """The default is `project` if the target or the control's data jump, and else `interpolate`."""
    mu: float = 1
    """The exponent in the inactive set's smoothed indicator function χ."""


def resolve_options(options: SipgOptions, problem: Problem, mesh: Mesh, warn: Warn) -> SipgOptions:
    if options.penalty <= 0:
        raise InputError("must be positive", "method.penalty")
    if options.penalty < COERCIVE_ABOVE:
        warn("method.penalty", f"below {COERCIVE_ABOVE} the scheme may be unstable; the default is 6")
    if options.data:
        return options
    jumps = not problem.exact and is_rough(mesh, [target_of(problem), *control_data_of(problem)])
    return replace(options, data="project" if jumps else "interpolate")


def discretise(options: SipgOptions, problem: Problem, space: Space) -> Discrete:
    """The forms take the true data, and the bounds linear ones.

    The cost takes the interpolants. A projection has the optimum of the true data, so with that the cost takes those.
    """
    integration = ProjectingIntegration(problem, space, options.singular_points)
    interpolates = options.data == "interpolate"
    linear = partial(LinearData(integration, projected=not interpolates).on_boundary, problem.control.where)
    return Discretised(
        integration=integration,
        equation=InteriorPenalty(integration, options.penalty),
        cost=Cost(integration, interpolate_target=interpolates),
        control=NeumannControl(integration, linear, exact=options.control == "exact", interpolate_desired=interpolates),
        interpolated=nodal_data(problem, space.mesh, with_target=True) if interpolates else [],
        energy_weight=energy_weight(problem, space.mesh),
    )


_ERRORS = {
    "error_state_energy0": Quantity("energy error of the state, without averages", r"|||y - y_h|||_0"),
    "error_adjoint_energy0": Quantity("energy error of the adjoint, without averages", r"|||p - p_h|||_0"),
    "error_multiplier_l2": Quantity("L2 error of the multiplier", r"\Vert\sigma - \sigma_h\Vert"),
}


def errors(discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error is the sum of the energy errors of both fields, and of the L² errors of control and multiplier."""
    problem, control = discrete.problem, discrete.problem.control
    cubature = discrete.integration.error_cubature
    norms = error_norms(discrete, solution, exact, cubature, energy0=discrete.equation.energy_density)
    on_edges = {
        "state": _edge_errors(discrete, exact.state, solution.state.datum, weight_on_edges(discrete.energy_weight)),
        "adjoint": _edge_errors(discrete, exact.adjoint, solution.adjoint.datum, 1),
    }
    for name, (jumps, averages) in on_edges.items():
        on_triangles = norms[f"error_{name}_energy0"] ** 2
        norms[f"error_{name}_energy0"] = np.sqrt(on_triangles + jumps)
        norms[f"error_{name}_energy"] = np.sqrt(on_triangles + jumps + averages)

    multiplier = -exact.adjoint - control.weight * (problem.optimal_control(exact) - control.desired)
    points = discrete.integration.points_on(control.where)
    norms["error_multiplier_l2"] = root_of_sum(facet_squares(points, multiplier - solution.others["multiplier"].datum))
    error = sum(norms[f"error_{name}"] for name in ("state_energy", "adjoint_energy", "control_l2", "multiplier_l2"))
    return norms | {"error": error}


def _edge_errors(discrete: Discrete, w: Datum, w_h: Datum, weight: Array | float) -> Array:
    """Return Σ (σ0/h) ‖[e]‖² and Σ h ‖{∇e}‖² over the interior and Dirichlet edges, each times κ and a weight."""
    mesh, integration = discrete.mesh, discrete.integration
    kappa = np.broadcast_to(weight * discrete.equation.edge_kappa, mesh.facet_count)
    dirichlet = integration.facets_in(discrete.problem.boundary.dirichlet)
    error_and_gradient = [w - w_h, *gradient_error(w, w_h)]
    totals = np.zeros(2)
    for all_edges, is_interior in ((mesh.interior_facets, True), (dirichlet, False)):
        for block in blocks(all_edges.size, 4):
            edges = all_edges[block]
            points = data_facet_points(mesh, edges, integration.singular_vertices, 0).inside()
            jump, *average = evaluate(error_and_gradient, points)
            if is_interior:
                opposite = data_facet_points(mesh, edges, integration.singular_vertices, 1).inside()
                other_value, *other_gradient = evaluate(error_and_gradient, opposite)
                jump = jump - other_value
                average = [(a + b) / 2 for a, b in zip(average, other_gradient, strict=True)]
            of_jumps = discrete.equation.penalty[edges] / points.size * points.integrate(jump * jump)
            of_averages = points.size * points.integrate(sum(slope * slope for slope in average))
            totals += np.array([of_jumps, of_averages]) @ kappa[edges]
    return totals


def parts(options: SipgOptions) -> Parts:
    return Parts(
        space=partial(Space, degree=1, continuous=False),
        discretise=partial(discretise, options),
        solver=Solver(preconditioning=options.preconditioning(choice.multigrid)),
        estimator=BennerYuecel(projected=options.data == "project", mu=options.mu),
        errors=ErrorMeasure(errors, ERRORS | ENERGY_ERRORS | _ERRORS),
    )


SIPG = Method(
    name="sipg",
    scope="Neumann control without a velocity",
    supports=frozenset({Feature.PLANE, Feature.SECOND_ORDER, Feature.NEUMANN_CONTROL}),
    options_type=SipgOptions,
    resolve_options=resolve_options,
    parts=parts,
    reference_options={"control": "exact", "data": "project"},
)
