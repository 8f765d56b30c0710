"""Describe what is optimised: the control or the fitted parameters, the cost with its weight, and the outputs."""

from math import inf, isnan

import numpy as np

from ocafem.adaptivity.weight import usual_weights, weight_scale
from ocafem.arrays import point_text
from ocafem.formulas.datum import ZERO
from ocafem.outputs.labels import with_unit
from ocafem.problem.outputs import STANDARD_GOALS
from ocafem.problem.parameters import PARAMETER
from ocafem.study.description.wording import Lines, Wording
from ocafem.study.phrases import inequality, shortened, value_text
from ocafem.study.setup import Setup

_CONTROLS = {
    "distributed": "a source",
    "neumann": "a flux into the domain",
    "dirichlet": "the state's value",
    "moment": "a bending moment",
}


def describe_unknowns(words: Wording) -> Lines:
    """Return a line for each parameter that is to be fitted."""
    lines = []
    for parameter in words.problem.control.parameters:
        start = with_unit(value_text(parameter.start), words.labels.unit_of(PARAMETER + parameter.name))
        bounds = inequality(parameter.name, parameter.lower, parameter.upper)
        lines.append(("fitted", f"{parameter.name}, starting at {start}; {bounds}"))
    return lines


def describe_control(words: Wording) -> Lines:
    """Say where the control acts and how it is bounded, with a line for each actuator."""
    control = words.problem.control
    place = control.where
    if control.is_dirichlet:
        place = place * words.problem.boundary.dirichlet
    elif control.on_boundary and control.is_load:
        place = place * words.problem.boundary.neumann

    parts = [f"{_CONTROLS[control.kind]} {words.place('control', place, control.on_boundary)}"]
    if words.problem.time:
        parts.append("constant in time" if control.is_steady else "varying in time")
    if not control.actuators:
        parts.append(words.bounds("control", words.labels.control_unit))
    if control.desired is not ZERO:
        parts.append(f"cheapest at {words.value('control.desired', words.labels.control_unit)}")
    if control.sparsity:
        parts.append(f"sparsity {control.sparsity:g}")

    actuators = []
    for name, given in words.given["control"].get("actuators", {}).items():
        bounds = inequality("amplitude", given.get("lower"), given.get("upper"))
        actuators.append(f"{name}: {bounds}, shape {value_text(given['shape'], elsewhere=0)}")
    return [("control", "; ".join(parts))] + [("actuator", text) for text in shortened(actuators)]


def describe_observation(words: Wording) -> Lines:
    """Describe the terms of the cost that depend on the state, and the bounds on the state."""
    objective = words.problem.objective
    unit = words.labels.state_unit
    lines: Lines = []
    if objective.where is not ZERO:
        place = words.place("objective", objective.where, objective.on_boundary)
        lines.append(("observed", f"the state {place}; target {words.value('objective.target', unit)}"))
    if final := objective.final:
        place = words.place("objective", final.objective.where, final.objective.on_boundary)
        target = words.value("objective.final", unit)
        lines.append(("observed", f"the state at the end {place}; target {target}, with weight {final.weight:g}"))
    if sensors := objective.sensors:
        readings = np.concatenate([series.values for series in sensors.series] or [sensors.values])
        low, high = readings.min(), readings.max()
        values = with_unit(f"{low:g} to {high:g}" if low < high else f"{low:g}", unit)
        if sensors.series:
            values += f" in {readings.size:,} readings over time"
        text = f"{sensors.values.size:,}, reading {values}, each with weight {sensors.weight:g}"
        if sensors.noise:
            text += f"; a reading's noise has the standard deviation {with_unit(f'{sensors.noise:g}', unit)}"
        lines.append(("sensors", text))
    for name, over in (("domain_term", "the domain"), ("boundary_term", "the Neumann part")):
        if getattr(objective, name) is not ZERO:
            lines.append(("cost", f"also ∫ {name}·state over {over}; {name} {words.value(f'objective.{name}')}"))
    if bounds := words.problem.state_bounds:
        place = words.place("state", bounds.place, bounds.on_boundary)
        lines.append(("limits", f"{words.bounds('state', unit)} {place}"))
    return lines


def describe_outputs(words: Wording) -> Lines:
    """Describe the declared outputs, and the goals unless they are the standard ones."""
    problem = words.setup.task.problem
    lines = []
    for output in problem.outputs:
        place = words.given["outputs"][output.name].get("where")
        where = f" at {point_text(output.at)}" if output.at else ""
        if place is not None:
            where = f" on {'a place given in Python' if callable(place) else value_text(place)}"
        if output.time is not None:
            where += f" at t = {words.instant(output.time)}"
        elif problem.time:
            where += " over all times"
        subject = "flux out of the domain" if output.of == "flux" else output.of
        lines.append(("output", f"{output.name}: the {output.statistic} of the {subject}{where}"))
    if problem.goals != STANDARD_GOALS and words.setup.task.gives_bars:
        lines.append(("goals", ", ".join(goal.removeprefix(PARAMETER) for goal in problem.goals)))
    return lines


def state_weight(setup: Setup) -> Lines:
    """Give the weight without advice. A fit has no line for its usual weight of 0."""
    control = setup.task.problem.control
    if not control.parameters:
        return [("weight", f"{control.weight:g}")]
    return [("weight", f"{control.weight:g}, which draws the parameters to their starts")] if control.weight else []


def describe_weight(setup: Setup) -> Lines:
    """Say at which weights the control matters. This takes a few solves on the first mesh."""
    problem = setup.task.problem
    if problem.time or problem.control.parameters:  # the scale is known only for the control of a steady problem
        return state_weight(setup)
    scale = weight_scale(problem, setup.task.mesh)
    if isnan(scale):
        text = "the weight at which the control starts to matter cannot be computed on this mesh"
    elif scale == inf:
        text = "the control matters at any weight, since nothing else fixes the state's mean"
    elif scale > 0:
        text = f"the control starts to matter below {scale:.2g}, and usual weights are {usual_weights(scale)}"
    else:
        text = "there is no misfit that the control can change"
    return [("weight", f"{problem.control.weight:g}; {text}")]
