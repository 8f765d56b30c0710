"""The residual estimator for the control of a plate with the C⁰ interior penalty method.

S. Chowdhury, T. Gudi and A. K. Nandakumaran, A framework for the error analysis of discontinuous finite
element methods for elliptic optimal control problems and applications to C⁰ IP methods, Numerical
Functional Analysis and Optimization 36 (2015), 1388–1419. Its state, adjoint and control are u, φ and q.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.controls.cellwise import PiecewiseConstantControl
from ocafem.discrete.equations.plate import Plate
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import Discretised
from ocafem.estimators.estimator import (
    ETA,
    ETA_CONTROL,
    SHARE_CONTROL,
    SHARES,
    Estimate,
    Estimator,
    Indicator,
    shared_among_cells,
    shares,
)
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import facet_squares
from ocafem.fem.field import Field
from ocafem.fem.jumps import Skeleton
from ocafem.formulas.calculus import second_normal_derivative
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, where
from ocafem.outputs.quantities import Quantity
from ocafem.solvers.result import Result

Discrete = Discretised[ProjectingIntegration, Plate, PiecewiseConstantControl]

_SIZE = {"free_dofs": Quantity("unknowns of the state off the boundary", r"N")}


@dataclass(frozen=True, kw_only=True)
class ChowdhuryGudiNandakumaran(Estimator):
    """η = η_u + η_φ + η_q, which is a sum of norms and not of their squares."""

    volume_power: int
    """The power of h in the squared volume residual: 4, or 2 as the paper prints it."""
    scale_control: bool
    """Whether η and the marking take η_q/α, which bounds the control's error, in place of η_q."""

    quantities = ETA | ETA_CONTROL | SHARES | SHARE_CONTROL | _SIZE

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        problem, solution = discrete.problem, result.solution
        q = solution.control.datum
        moment_jump = Skeleton(discrete.space, discrete.mesh.interior_facets, 1).jump(2)
        force = discrete.equation.source.plus(problem.control.as_source(q))
        moment = problem.boundary.moment + problem.control.as_moment(q)
        state = self._residual_squares(discrete, moment_jump, solution.state, force, moment)
        misfit = discrete.cost.adjoint_source(solution.state)
        adjoint = self._residual_squares(discrete, moment_jump, solution.adjoint, misfit, ZERO)
        control = _control_squares(discrete, solution.adjoint.datum)
        scaled = control / problem.control.weight**2 if self.scale_control else control
        return Estimate(
            indicators={
                "total": Indicator(state + adjoint + scaled),
                "state": Indicator(state),
                "adjoint": Indicator(adjoint),
                "control": Indicator(control),
            },
            combined=root_of_sum(state) + root_of_sum(adjoint) + root_of_sum(scaled),
            further_numbers={
                "free_dofs": discrete.space.size - discrete.equation.fixed_values[0].size,
                **shares(state=root_of_sum(state), adjoint=root_of_sum(adjoint), control=root_of_sum(scaled)),
            },
        )

    def _residual_squares(
        self, discrete: Discrete, moment_jump: sparse.csr_array, v: Field, source: Approximation, moment: Datum
    ) -> Array:
        """Return h⁴ ‖source‖²_T + Σ_interior (h ‖[v_nn]‖²_e + h⁻¹ ‖[v_n]‖²_e) + Σ_boundary h ‖v_nn − moment‖²_e."""
        mesh = discrete.mesh
        skeleton, slope_jump = discrete.equation.interior
        h = skeleton.length
        boundary = discrete.integration.points_on(ONE)
        edges = np.empty(mesh.facet_count)
        edges[skeleton.edges] = h * h * (moment_jump @ v.values) ** 2 + skeleton.squares(slope_jump, v.values) / h
        edges[boundary.facets] = boundary.size * facet_squares(boundary, second_normal_derivative(v.datum) - moment)
        volume = discrete.integration.polynomials.squares(source.datum)[0] + source.remainder  # Δ²v is zero
        return mesh.diameter**self.volume_power * volume + shared_among_cells(mesh, edges)


def _control_squares(discrete: Discrete, phi: Datum) -> Array:
    """Return η_q² = ‖Bφ − Π Bφ‖² on each triangle. Data of the control that vary in an element add their own part."""
    control, data = discrete.control, discrete.problem.control
    squares = control.project(control.sensitivity(phi))[1]
    for datum in (data.desired, data.lower, data.upper):
        squares += data.weight**2 * control.project(where(apply("finite", datum), datum))[1]
    return np.bincount(control.cells, squares, discrete.mesh.cell_count)
