"""What an engineer reads first: the ranges of state and control, the control's integral, and where a bound holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.cubature import Cubature
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ONE, ZERO, apply, where
from ocafem.outputs.extremes import cells_beside_jumps, control_range, state_range
from ocafem.outputs.overshoot import overshoot
from ocafem.outputs.quantities import Quantity, select
from ocafem.problem.control import Control
from ocafem.problem.features import Feature, features_used

READINGS = {
    "state_min": Quantity("least value of the state", r"\min y_h"),
    "state_max": Quantity("greatest value of the state", r"\max y_h"),
    "control_min": Quantity("least value of the control", r"\min u_h"),
    "control_max": Quantity("greatest value of the control", r"\max u_h"),
    "control_integral": Quantity("integral of the control", r"\int u_h"),
    "active_fraction": Quantity("share of the control's place on which a bound holds", r"|A| / |\omega|"),
    "zero_fraction": Quantity("share of the control's place on which it is zero", r"|Z| / |\omega|", Feature.SPARSITY),
    "control_overshoot": Quantity("largest excess of the control over its bounds", r"\delta_u"),
}


class _ControlIntegrals(NamedTuple):
    integral: float
    active_fraction: float
    zero_fraction: float


def readings(discrete: DiscreteProblem, solution: Solution) -> dict[str, float]:
    integration, control, u = discrete.integration, discrete.problem.control, solution.control
    if isinstance(u, Field) and u.law is None and u.space.degree < 2:
        cubature = along_kinks(Cubature.exact_to(1, discrete.mesh), u)
    else:
        cubature = integration.on_control()
    integrals = _control_integrals(control, solution, cubature)
    beside_jumps = cells_beside_jumps(integration, solution.state)
    of_state = state_range(integration, solution.state, beside_jumps)
    of_control = control_range(integration, u, beside_jumps, cubature)
    return select(
        READINGS,
        features_used(discrete.problem.stated, discrete.mesh),
        state_min=of_state.least,
        state_max=of_state.greatest,
        control_min=of_control.least,
        control_max=of_control.greatest,
        control_integral=integrals.integral,
        active_fraction=integrals.active_fraction,
        zero_fraction=integrals.zero_fraction,
        control_overshoot=overshoot(control, u),
    )


def _control_integrals(control: Control, solution: Solution, cubature: Cubature) -> _ControlIntegrals:
    u = solution.control
    at_bound = control.at_bound(solution.adjoint.datum) if control.is_bounded and control.is_load else ZERO
    is_zero = apply("==", u.datum, 0) if control.sparsity else ZERO
    densities = (where(control.where, datum) for datum in (ONE, u.datum, at_bound, is_zero))
    measure, integral, active, zero = cubature.integrals(*densities).sum(axis=1)
    if control.actuators:  # the fractions count amplitudes
        pairs = zip(solution.amplitudes, control.actuators, strict=True)
        at_limit = [amplitude in (actuator.lower, actuator.upper) for amplitude, actuator in pairs]
        return _ControlIntegrals(integral, float(np.mean(at_limit)), float(np.mean(solution.amplitudes == 0)))
    if isinstance(u, BoundaryField) and at_bound is ZERO:  # no formula gives the active set, so whole facets count
        labels = replace(u, values=np.abs(solution.active) + np.zeros(u.values.shape), law=None)
        active = cubature.integrals(labels.datum).sum()
    return _ControlIntegrals(integral, active / measure, zero / measure)
