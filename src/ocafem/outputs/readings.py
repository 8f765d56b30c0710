"""What an engineer reads first: the outputs, and where the control is at a bound."""

from dataclasses import replace

import numpy as np

from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ONE, ZERO, apply, where
from ocafem.outputs.extremes import Extreme, PointValue
from ocafem.outputs.fit import ParameterValue
from ocafem.outputs.flux import Flux
from ocafem.outputs.in_time import AtInstant, ExtremeInTime, FinalMisfit
from ocafem.outputs.integrals import Integral, MisfitRms, control_cubature
from ocafem.outputs.meter import Meter
from ocafem.outputs.overshoot import overshoot
from ocafem.outputs.quantities import Quantity, select
from ocafem.problem.features import Feature, features_used
from ocafem.problem.outputs import FINAL_MISFIT, STANDARD_OUTPUTS, Output
from ocafem.solvers.result import Result

METERS: dict[str, type[Meter]] = {
    "min": Extreme,
    "max": Extreme,
    "value": PointValue,
    "mean": Integral,
    "integral": Integral,
    "rms": MisfitRms,
}
"""By the output's statistic. The flux, the final state and the parameters have meters of their own."""
_BY_SUBJECT: dict[str, type[Meter]] = {"flux": Flux, "final misfit": FinalMisfit, "parameter": ParameterValue}

OF_STANDARD_OUTPUTS = {
    "state_min": Quantity("least value of the state", r"\min y_h"),
    "state_max": Quantity("greatest value of the state", r"\max y_h"),
    "control_min": Quantity("least value of the control", r"\min u_h", unless=Feature.PARAMETERS),
    "control_max": Quantity("greatest value of the control", r"\max u_h", unless=Feature.PARAMETERS),
    "control_integral": Quantity("integral of the control", r"\int u_h", unless=Feature.PARAMETERS),
    "misfit_rms": Quantity("root mean square of state minus target", r"\mathrm{rms}(y_h - y_d)"),
    FINAL_MISFIT.name: Quantity(
        "root mean square of the final state minus its target", r"\mathrm{rms}(y_h(T) - y_T)", Feature.FINAL_TARGET
    ),
}
OF_BOUNDS = {
    "active_fraction": Quantity("share of the control's place on which a bound holds", r"|A| / |\omega|"),
    "zero_fraction": Quantity("share of the control's place on which it is zero", r"|Z| / |\omega|", Feature.SPARSITY),
    "control_overshoot": Quantity("largest excess of the control over its bounds", r"\delta_u"),
}
READINGS = OF_STANDARD_OUTPUTS | OF_BOUNDS


def meter_for(output: Output, discrete: DiscreteProblem) -> Meter:
    kind = _BY_SUBJECT.get(output.of) or METERS[output.statistic]
    if output.time is not None:
        return AtInstant(output, discrete, kind)
    return (ExtremeInTime if kind is Extreme and discrete.problem.time else kind)(output, discrete)


def all_outputs(discrete: DiscreteProblem) -> tuple[Output, ...]:
    problem = discrete.problem
    standard = [output for output in STANDARD_OUTPUTS if not (output.of == "control" and problem.control.parameters)]
    final = (FINAL_MISFIT,) if problem.objective.final else ()
    return *problem.parameter_outputs, *standard, *final, *problem.outputs


def output_values(discrete: DiscreteProblem, result: Result) -> dict[str, float]:
    """Return the values of the standard outputs, and of those that the study declares."""
    return {output.name: meter_for(output, discrete).read_result(result).value for output in all_outputs(discrete)}


def numbers_of_bounds(discrete: DiscreteProblem, solution: Solution) -> dict[str, float]:
    active_fraction, zero_fraction = _fractions(discrete, solution)
    return select(
        OF_BOUNDS,
        features_used(discrete.problem.stated, discrete.mesh),
        active_fraction=active_fraction,
        zero_fraction=zero_fraction,
        control_overshoot=overshoot(discrete.problem.control, solution.control),
    )


def _fractions(discrete: DiscreteProblem, solution: Solution) -> tuple[float, float]:
    """Return the shares of the control's place, or of the amplitudes, that are at a bound and at zero."""
    control, u = discrete.problem.control, solution.control
    if shares := discrete.control.bound_shares(solution):
        return shares
    if not control.is_nonsmooth:
        return 0.0, 0.0
    if control.is_bounded and control.is_load:
        at_bound = control.at_bound(Field(solution.adjoint.space, discrete.control.felt(solution.adjoint.values)).datum)
    elif isinstance(u, BoundaryField):  # no formula gives the active set, so whole facets count
        at_bound = replace(u, values=np.abs(solution.active) + np.zeros(u.values.shape), law=None).datum
    else:
        at_bound = ZERO
    is_zero = apply("==", u.datum, 0) if control.sparsity else ZERO
    densities = (where(control.where, datum) for datum in (ONE, at_bound, is_zero))
    measure, active, zero = control_cubature(discrete.integration, u).integrals(*densities).sum(axis=1)
    return active / measure, zero / measure
