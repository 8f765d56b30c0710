"""Distributed control with Lagrange elements of degree 1 or 2, and estimators in the norms of the objective.

R. Schneider and G. Wachsmuth, A-posteriori error estimation for control-constrained, linear-quadratic
optimal control problems, Chemnitz Scientific Computing Preprints CSC/15-04 (2015). Equation numbers are the paper's.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from ocafem.discrete.controls.distributed import DistributedControl
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.interpolated_data import is_rough, nodal_data, target_of
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import energy_weight, obstacle_to_h2
from ocafem.discrete.solution import Solution
from ocafem.errors import InputError
from ocafem.estimators.schneider_wachsmuth import Discrete, SchneiderWachsmuth
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE
from ocafem.mesh import Mesh
from ocafem.methods.method import Method, Options, Parts, Warn
from ocafem.outputs.errors import (
    ENERGY_ERRORS,
    ERRORS,
    ErrorMeasure,
    error_in_energy_norms,
    error_in_objective_norms,
    error_norms,
)
from ocafem.outputs.quantities import Quantity
from ocafem.problem import Exact, Problem
from ocafem.problem.features import Feature
from ocafem.solvers.linear import choice
from ocafem.solvers.solver import Solver


@dataclass(frozen=True, kw_only=True)
class LagrangeOptions(Options):
    degree: Literal[1, 2] = 1
    estimator: Literal["objective", "energy"] | None = None
    """The default is `objective` where the problem is H² regular, and else `energy`."""
    control: Literal["nodal", "variational"] = "nodal"
    control_indicator: Literal["nearest-point", "projection"] | None = None
    """The default is `nearest-point` with the objective estimator, and `projection` with the energy estimator."""
    control_factor: Literal["weight", "weight-plus-one"] = "weight"
    """The factor of η_control² in η². Remark 2.8 has α + 1, for small α."""
    data: Literal["interpolate", "integrate"] | None = None
    """How the target enters. The default is `integrate` if it jumps, and else `interpolate`."""


def resolve_options(options: LagrangeOptions, problem: Problem, mesh: Mesh, warn: Warn) -> LagrangeOptions:
    if options.control == "variational":
        if options.degree != 1:
            raise InputError("the variational control needs method.degree: 1", "method.control")
        if options.control_indicator:
            warn("method.control_indicator", "has no effect: a variational control has no indicator")
    obstacle = obstacle_to_h2(problem, mesh)
    if obstacle and options.estimator == "objective":
        warn("method.estimator", f"`objective` is no upper bound here, because of {obstacle}; `energy` is")
    if options.estimator is None:
        options = replace(options, estimator="energy" if obstacle else "objective")
    if options.control_indicator is None:
        options = replace(options, control_indicator="projection" if options.estimator == "energy" else "nearest-point")
    if options.data is None:
        jumps = not problem.exact and is_rough(mesh, [target_of(problem)])
        options = replace(options, data="integrate" if jumps else "interpolate")
    return options


def discretise(options: LagrangeOptions, problem: Problem, space: Space) -> Discrete:
    integration = ProjectingIntegration(problem, space, options.singular_points)
    interpolates_target = options.data == "interpolate"
    return Discretised(
        integration=integration,
        equation=Elliptic(integration),
        cost=Cost(integration, interpolates_target),
        control=DistributedControl(integration, variational=options.control == "variational"),
        interpolated=nodal_data(problem, space.mesh, with_target=interpolates_target),
        energy_weight=energy_weight(problem, space.mesh) if options.estimator == "energy" else ONE,
    )


_ERRORS = {
    "error_objective": Quantity("error in the norms of the objective", r"\mathrm{err}"),
    "error_energy": Quantity("error in the energy norms", r"\mathrm{err}_\mathrm{energy}"),
}


def errors(options: LagrangeOptions, discrete: Discrete, solution: Solution, exact: Exact) -> dict[str, float]:
    """The main error is in the norm that `error_norm` names."""
    if options.error_norm == "energy":
        discrete = replace(discrete, energy_weight=energy_weight(discrete.problem, discrete.mesh))
    cubature = discrete.control.error_cubature(solution)
    norms = error_norms(discrete, solution, exact, cubature, energy=discrete.equation.energy_density)
    norms["error_objective"] = error_in_objective_norms(discrete, solution, exact, norms)
    norms["error_energy"] = error_in_energy_norms(discrete, norms)
    return norms | {"error": norms[f"error_{options.error_norm or options.estimator}"]}


def parts(options: LagrangeOptions) -> Parts:
    order = options.degree + 1 if options.estimator == "objective" else options.degree
    return Parts(
        space=partial(Space, degree=options.degree),
        discretise=partial(discretise, options),
        solver=Solver(preconditioning=options.preconditioning(choice.multigrid)),
        estimator=SchneiderWachsmuth(
            in_energy_norm=options.estimator == "energy",
            control_by_projection=options.control_indicator == "projection",
            weight_plus_one=options.control_factor == "weight-plus-one",
        ),
        errors=ErrorMeasure(partial(errors, options), ERRORS | ENERGY_ERRORS | _ERRORS),
        best_rate=-order / 2,
    )


LAGRANGE = Method(
    name="lagrange",
    scope="distributed control without a velocity",
    supports=frozenset({Feature.PLANE, Feature.SECOND_ORDER, Feature.DISTRIBUTED_CONTROL}),
    options_type=LagrangeOptions,
    resolve_options=resolve_options,
    parts=parts,
    reference_options={"degree": 2, "data": "integrate"},
)
