"""Describe what determines the state: the domain, the equation and the boundary conditions."""

from pathlib import Path

import numpy as np

from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO
from ocafem.problem.equation import Equation
from ocafem.problem.place import facets_in, place_of
from ocafem.study.description.wording import Lines, Wording
from ocafem.study.phrases import listed, shortened, summed, value_text

MAX_CELLS_SAMPLED = 20_000
"""On a coarser mesh with curved sides, the vertices alone would give too small a bounding box."""


def describe_fields(words: Wording) -> Lines:
    """Say what the state and the control stand for, since the equation and the user's formulas call them so."""
    labels = words.labels
    parts = []
    for word, name, unit in (
        ("state", labels.state, labels.state_unit),
        ("control", labels.control, labels.control_unit),
    ):
        meaning = [f"the {name}"] if name != word else []
        if unit:
            meaning.append(f"in {unit}")
        if meaning and not (word == "control" and words.problem.control.parameters):
            parts.append(f"the {word} is {', '.join(meaning)}")
    return [("fields", "; ".join(parts))] if parts else []


def describe_domain(words: Wording) -> str:
    """Give the domain's extent, size, cells and regions."""
    given = words.given["domain"]
    mesh = words.mesh
    name = Path(given["file"]).name if "file" in given else given["shape"]
    if "radius" in given:
        extent = f"radius {words.length(value_text(given['radius']))} around {value_text(given['centre'])}"
    else:
        extent = words.length(_bounding_box(words))
    if mesh.axisymmetric:
        extent += ", turned about the y axis into a body of revolution"
    text = f"{name}, {extent}, {words.size(ONE, on_boundary=False)}, {mesh.cell_count:,} {mesh.cell_name}"

    # Regions are listed by their numbers only if none has a name.
    regions = [region for region in mesh.subdomains if not region.isdigit()] or list(mesh.subdomains)
    if regions:
        text += f"; regions {listed(regions)}"
    return text


def _bounding_box(words: Wording) -> str:
    mesh = words.mesh
    points = Space(mesh, 4).nodes if mesh.curves and mesh.cell_count < MAX_CELLS_SAMPLED else mesh.points
    digits = 3 if mesh.curves else 9
    decimals = digits - int(np.floor(np.log10(mesh.extent)))
    return " × ".join(
        f"[{value_text(round(x.min(), decimals))}, {value_text(round(x.max(), decimals))}]" for x in points
    )


def describe_time(words: Wording) -> Lines:
    """Give the duration and the initial state, if the problem has them."""
    if words.problem.time is None:
        return []
    initial = words.value("time.initial", words.labels.state_unit)
    return [("time", f"from 0 to {words.instant(words.problem.time.end)}; at first, state = {initial}")]


def describe_equation(words: Wording) -> str:
    """Write the equation out, followed by the values of the data that it names."""
    equation = words.problem.equation
    notes: list[str] = []
    if equation.is_plate:
        left = "Δ²state"
    elif _has_unit_diffusion(equation):
        left = _before_diffusion(words, notes) + "Δstate"
    else:
        left = _before_diffusion(words, notes) + f"div({words.term('equation.diffusion', notes)} ∇state)"
    if equation.is_convective:
        left += f" + {words.term('equation.velocity', notes)}·∇state"
    if equation.reaction is not ZERO:
        reaction = words.term("equation.reaction", notes)
        left += " + state" if reaction == "1" else f" + {reaction}·state"
    if equation.nonlinearity is not ZERO:
        left += f" + {words.term('equation.nonlinearity', notes)}"

    right = []
    if equation.source is not ZERO:
        right.append(words.term("equation.source", notes))
    if not (words.problem.control.on_boundary or words.problem.control.parameters):
        right.append("control")
    return "; ".join([f"{left} = {summed(right)}", *notes])


def _before_diffusion(words: Wording, notes: list[str]) -> str:
    """Return the start of the equation, up to the minus sign of its diffusion."""
    if words.problem.time is None:
        return "−"
    if words.problem.equation.capacity is ONE:
        return "∂state/∂t − "
    return f"{words.term('equation.capacity', notes)}·∂state/∂t − "


def _has_unit_diffusion(equation: Equation) -> bool:
    return equation.diffusion is ONE and not (equation.matrix or equation.diffusion_law)


def describe_contacts(words: Wording) -> Lines:
    """Return a line for each contact, with its size and conductance."""
    lines = []
    for place, conductance in words.given["equation"].get("contact", {}).items():
        faces = place_of(words.mesh, words.mesh.contacts[place], on_boundary=True)
        size = words.size(faces, on_boundary=True, counted=2)
        lines.append(f"{place} ({size}): the flux across it is {value_text(conductance)} times the state's jump")
    return [("contact", text) for text in shortened(lines)]


def describe_parameters(words: Wording) -> Lines:
    """List the named numbers that formulas may use."""
    named = [f"{name} = {value_text(value)}" for name, value in words.given["parameters"].items()]
    return [("parameters", listed(named))] if named else []


def describe_boundary(words: Wording) -> Lines:
    """Return a line for the Dirichlet and the Neumann part, each split into where the control acts and the rest."""
    control = words.problem.control
    boundary = words.problem.boundary
    controlled = control.where if control.on_boundary else ZERO
    lines: Lines = []
    for part, describe_condition in ((boundary.dirichlet, _dirichlet), (boundary.neumann, _neumann)):
        for is_controlled, place in ((False, part * (1 - controlled)), (True, part * controlled)):
            facets = facets_in(words.mesh, place)
            if not facets.size:
                continue
            notes: list[str] = []
            condition = describe_condition(words, is_controlled, notes)
            heading = f"{words.sides(facets)} ({words.size(place, on_boundary=True)})"
            lines.append(("boundary", "; ".join([f"{heading}: {condition}", *notes])))
    return lines


def _dirichlet(words: Wording, is_controlled: bool, notes: list[str]) -> str:
    if not words.problem.equation.is_plate:
        value = "control" if is_controlled else words.term("boundary.value", notes, words.labels.state_unit)
        return f"state = {value}"
    moment = []
    if words.problem.boundary.moment is not ZERO:
        moment.append(words.term("boundary.moment", notes))
    if is_controlled:
        moment.append("control")
    return f"state = 0, bending moment = {summed(moment)}"


def _neumann(words: Wording, is_controlled: bool, notes: list[str]) -> str:
    equation = words.problem.equation
    boundary = words.problem.boundary
    if equation.matrix:
        left = ["n·diffusion ∇state"]
    elif _has_unit_diffusion(equation):
        left = ["∂n state"]
    else:
        left = ["diffusion·∂n state"]
    if boundary.transfer is not ZERO:
        left.append(f"{words.term('boundary.transfer', notes)}·state")
    if boundary.nonlinearity is not ZERO:
        left.append(words.term("boundary.nonlinearity", notes))

    right = []
    if boundary.flux is not ZERO:
        right.append(words.term("boundary.flux", notes))
    if is_controlled:
        right.append("control")

    condition = f"{summed(left)} = {summed(right)}"
    if len(left) == 1 and not right:
        condition += " (no diffusive flux)"
    return condition
