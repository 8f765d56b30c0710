"""Control of a simply supported plate, with the quadratic C⁰ interior penalty method.

S. Chowdhury, T. Gudi and A. K. Nandakumaran, A framework for the error analysis of discontinuous finite
element methods for elliptic optimal control problems and applications to C⁰ IP methods, Numerical
Functional Analysis and Optimization 36 (2015), 1388–1419.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.controls.cellwise import CellwiseLoad, EdgewiseMoment
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.plate import Plate, midpoint_load
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Solution
from ocafem.errors import InputError
from ocafem.estimators.chowdhury_gudi_nandakumaran import ChowdhuryGudiNandakumaran, Discrete
from ocafem.fem.cubature import Cubature, facet_points, facet_squares
from ocafem.fem.rules import EDGE_MIDPOINTS, SIMPSON
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.calculus import derivative
from ocafem.mesh import Mesh
from ocafem.methods.method import Method, Options, Parts, Warn
from ocafem.outputs.errors import ERRORS, ErrorMeasure, error_norms
from ocafem.outputs.quantities import Quantity
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.solvers.linear import choice
from ocafem.solvers.solver import Solver


@dataclass(frozen=True, kw_only=True)
class C0ipOptions(Options):
    penalty: float = 10
    estimator: Literal["scaled", "printed"] = "scaled"
    """The volume residual's weight is h⁴, or h² as the paper prints it."""
    scale_control: bool = False
    """Whether η and the marking take η_q/α, which bounds the control's error, in place of η_q."""
    quadrature: Literal["accurate", "midpoint"] = "accurate"
    """The rule for the loads. `midpoint` is the edge-midpoint rule on triangles, and Simpson's on edges."""
    error_quadrature: Literal["accurate", "midpoint", "centroid"] = "accurate"
    """The rule for the errors. Both coarse choices take Simpson's rule on edges."""


def resolve_options(options: C0ipOptions, problem: Problem, mesh: Mesh, warn: Warn) -> C0ipOptions:
    if options.penalty <= 0:
        raise InputError("must be positive", "method.penalty")
    return options


class _MidpointCost(Cost):
    """The cost whose target loads the adjoint equation by the edge-midpoint rule."""

    def tracking(self) -> tuple[sparse.csr_array, Array]:
        target = midpoint_load(self.integration.space, self.objective.target - self.objective.domain_term)
        return self.integration.mass_on(self.objective.where), target


def discretise(options: C0ipOptions, problem: Problem, space: Space) -> Discrete:
    integration = ProjectingIntegration(problem, space, options.singular_points)
    midpoint_rule = options.quadrature == "midpoint"
    return Discretised(
        integration=integration,
        equation=Plate(integration, options.penalty, midpoint_rule),
        cost=_MidpointCost(integration) if midpoint_rule else Cost(integration),
        control=EdgewiseMoment(integration) if problem.control.on_boundary else CellwiseLoad(integration),
    )


_ERRORS = {
    "error_state_hessian": Quantity("error of the state without the penalty term", r"|y - y_h|_h"),
    "error_adjoint_hessian": Quantity("error of the adjoint without the penalty term", r"|p - p_h|_h"),
    "error_state_energy": Quantity("energy error of the state", r"\Vert y - y_h\Vert_h"),
    "error_adjoint_energy": Quantity("energy error of the adjoint", r"\Vert p - p_h\Vert_h"),
}


def errors(options: C0ipOptions, discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error is the sum of the control's, and of ‖e‖_h = (|e|_h² + Σ (σ/h) ‖[e_n]‖²)^½ for both fields."""
    norms = error_norms(discrete, solution, exact, _error_cubature(options, discrete), hessian=_hessian_density)
    if discrete.problem.control.on_boundary and options.error_quadrature != "accurate":
        control_error = discrete.problem.optimal_control(exact) - solution.control.datum
        points = facet_points(discrete.mesh, discrete.control.elements, SIMPSON)
        norms["error_control_l2"] = root_of_sum(facet_squares(points, control_error))
    skeleton, slope_jump = discrete.equation.interior
    for name, v in (("state", solution.state), ("adjoint", solution.adjoint)):
        jumps = root_of_sum(discrete.equation.penalty / skeleton.length * skeleton.squares(slope_jump, v.values))
        norms[f"error_{name}_energy"] = np.hypot(norms[f"error_{name}_hessian"], jumps)
    error = norms["error_state_energy"] + norms["error_adjoint_energy"] + norms["error_control_l2"]
    return norms | {"error": error}


def _error_cubature(options: C0ipOptions, discrete: Discrete) -> Cubature:
    match options.error_quadrature:
        case "midpoint":
            return Cubature(discrete.mesh, [(EDGE_MIDPOINTS, None)])
        case "centroid":
            return Cubature.exact_to(1, discrete.mesh)
    return discrete.integration.error_cubature


def _hessian_density(v: Datum, v_h: Datum) -> Datum:
    def error(i: int, j: int) -> Datum:
        return derivative(derivative(v, i), j) - derivative(derivative(v_h, i), j)

    return error(0, 0) ** 2 + 2 * error(0, 1) ** 2 + error(1, 1) ** 2


def parts(options: C0ipOptions) -> Parts:
    return Parts(
        space=partial(Space, degree=2),
        discretise=partial(discretise, options),
        solver=Solver(preconditioning=options.preconditioning(choice.for_plate)),
        estimator=ChowdhuryGudiNandakumaran(
            volume_power=4 if options.estimator == "scaled" else 2, scale_control=options.scale_control
        ),
        errors=ErrorMeasure(partial(errors, options), ERRORS | _ERRORS),
    )


C0IP = Method(
    name="c0ip",
    scope="distributed or moment control of a plate",
    supports=frozenset({Feature.PLANE, Feature.PLATE, Feature.DISTRIBUTED_CONTROL, Feature.MOMENT_CONTROL}),
    options_type=C0ipOptions,
    resolve_options=resolve_options,
    parts=parts,
)
