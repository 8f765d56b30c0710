"""Describe a study in words, so that a user sees how it was understood.

Places and sizes are taken from the problem and its mesh, not from the file.
"""

from collections.abc import Mapping
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.adaptivity.weight import usual_weights, weight_scale
from ocafem.arrays import Array, point_text
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum
from ocafem.formulas.features import Features, features_of
from ocafem.outputs.labels import Labels, with_unit
from ocafem.problem.equation import Equation
from ocafem.problem.outputs import STANDARD_GOALS
from ocafem.problem.parameters import PARAMETER
from ocafem.problem.place import facets_in, place_of, surface_mask
from ocafem.study.labels import labels_of
from ocafem.study.phrases import inequality, listed, shortened, summed, value_text
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe
from ocafem.study.unit_products import product

Lines = list[tuple[str, str]]
"""Each line is a label, which may repeat, and its plain text."""
MAX_CELLS_SAMPLED = 20_000
"""On a coarser mesh with curved sides, the vertices alone would give too small a bounding box."""
_VALUES_ELSEWHERE = {"diffusion": 1, "lower": -inf, "upper": inf, "target": None, "final": None}
"""The value of a datum outside the places that its mapping names. It is zero for the other keys."""
_MEASURES = {1: "length", 2: "area", 3: "volume"}
_CONTROLS = {
    "distributed": "a source",
    "neumann": "a flux into the domain",
    "dirichlet": "the state's value",
    "moment": "a bending moment",
}


def describe_study(runs: Runs) -> Lines:
    """Describe the first run, the weight that suits it, and how the other runs differ."""
    point, setup = runs.setups[0]
    lines = describe_run(setup) + describe_weight(setup)
    lines += describe_code(runs)
    if len(runs.setups) > 1:
        parts = [_describe_axis(name, axis) for name, axis in runs.sweep.axes.items()]
        parts.append(f"the above is [{describe(point)}]")
        lines.append(("runs", "; ".join(parts)))
    return lines


def describe_code(runs: Runs) -> Lines:
    """Say which Python files a study runs, and what it takes from each."""
    parts_by_file: dict[Any, dict[str, None]] = {}
    for _, setup in runs.setups:
        for key, part in setup.own.by_key.items():
            name = part.resolved.get("function") or part.resolved["object"]
            parts_by_file.setdefault(part.file, {})[f"{name} as {key}"] = None
    return [
        ("code", f"this study runs the Python code in {file}: {', '.join(parts)}")
        for file, parts in parts_by_file.items()
        if file
    ]


def _describe_axis(name: str, axis: Mapping[Label, Mapping[str, Any]]) -> str:
    keys = listed(dict.fromkeys(key for overrides in axis.values() for key in overrides))
    if name == "case":
        return f"{len(axis)} cases, which set {keys or 'nothing'}"
    return f"{keys} = {listed(map(value_text, axis))}"


def describe_run(setup: Setup) -> Lines:
    """Describe the problem and the method of one run."""
    words = _RunDescription(setup, labels_of(setup))
    return [*words.problem_lines(), ("method", words.method())]


def describe_problem(setup: Setup, labels: Labels) -> Lines:
    """Describe the problem of a stored run, whose setup has no names, units or stopping rule."""
    return _RunDescription(setup, labels).problem_lines()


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


def _has_unit_diffusion(equation: Equation) -> bool:
    return equation.diffusion is ONE and not (equation.matrix or equation.diffusion_law)


class _RunDescription:
    """The parts of one run's description, with a method for each."""

    def __init__(self, setup: Setup, labels: Labels) -> None:
        self.setup = setup
        self.labels = labels
        self.given = setup.resolved
        self.problem = setup.task.problem
        self.mesh = setup.task.mesh
        self.integration = SubdividingIntegration(self.problem, Space(self.mesh, 1), coarse=False)

    def problem_lines(self) -> Lines:
        return [
            *self.fields(),
            ("domain", self.domain()),
            *self.time(),
            ("equation", self.equation()),
            *self.contacts(),
            *self.parameters(),
            *self.boundary(),
            *(self.unknowns() or self.control()),
            *self.observation(),
            *self.outputs(),
        ]

    def fields(self) -> Lines:
        """Say what the state and the control stand for, since the equation and the user's formulas call them so."""
        labels = self.labels
        parts = []
        for word, name, unit in (
            ("state", labels.state, labels.state_unit),
            ("control", labels.control, labels.control_unit),
        ):
            meaning = [f"the {name}"] if name != word else []
            if unit:
                meaning.append(f"in {unit}")
            if meaning and not (word == "control" and self.problem.control.parameters):
                parts.append(f"the {word} is {', '.join(meaning)}")
        return [("fields", "; ".join(parts))] if parts else []

    def domain(self) -> str:
        given = self.given["domain"]
        mesh = self.mesh
        name = Path(given["file"]).name if "file" in given else given["shape"]
        if "radius" in given:
            extent = f"radius {self._length(value_text(given['radius']))} around {value_text(given['centre'])}"
        else:
            extent = self._length(self._bounding_box())
        if mesh.axisymmetric:
            extent += ", turned about the y axis into a body of revolution"
        text = f"{name}, {extent}, {self._size(ONE, on_boundary=False)}, {mesh.cell_count:,} {mesh.cell_name}"

        # Regions are listed by their numbers only if none has a name.
        regions = [region for region in mesh.subdomains if not region.isdigit()] or list(mesh.subdomains)
        if regions:
            text += f"; regions {listed(regions)}"
        return text

    def _bounding_box(self) -> str:
        mesh = self.mesh
        points = Space(mesh, 4).nodes if mesh.curves and mesh.cell_count < MAX_CELLS_SAMPLED else mesh.points
        digits = 3 if mesh.curves else 9
        decimals = digits - int(np.floor(np.log10(mesh.extent)))
        return " × ".join(
            f"[{value_text(round(x.min(), decimals))}, {value_text(round(x.max(), decimals))}]" for x in points
        )

    def time(self) -> Lines:
        if self.problem.time is None:
            return []
        initial = self._value("time.initial", self.labels.state_unit)
        return [("time", f"from 0 to {self._instant(self.problem.time.end)}; at first, state = {initial}")]

    def equation(self) -> str:
        equation = self.problem.equation
        notes: list[str] = []
        if equation.is_plate:
            left = "Δ²state"
        elif _has_unit_diffusion(equation):
            left = self._before_diffusion(notes) + "Δstate"
        else:
            left = self._before_diffusion(notes) + f"div({self._term('equation.diffusion', notes)} ∇state)"
        if equation.is_convective:
            left += f" + {self._term('equation.velocity', notes)}·∇state"
        if equation.reaction is not ZERO:
            reaction = self._term("equation.reaction", notes)
            left += " + state" if reaction == "1" else f" + {reaction}·state"
        if equation.nonlinearity is not ZERO:
            left += f" + {self._term('equation.nonlinearity', notes)}"

        right = []
        if equation.source is not ZERO:
            right.append(self._term("equation.source", notes))
        if not (self.problem.control.on_boundary or self.problem.control.parameters):
            right.append("control")
        return "; ".join([f"{left} = {summed(right)}", *notes])

    def _before_diffusion(self, notes: list[str]) -> str:
        """Return the start of the equation, up to the minus sign of its diffusion."""
        if self.problem.time is None:
            return "−"
        if self.problem.equation.capacity is ONE:
            return "∂state/∂t − "
        return f"{self._term('equation.capacity', notes)}·∂state/∂t − "

    def contacts(self) -> Lines:
        lines = []
        for place, conductance in self.given["equation"].get("contact", {}).items():
            faces = place_of(self.mesh, self.mesh.contacts[place], on_boundary=True)
            size = self._size(faces, on_boundary=True, counted=2)
            lines.append(f"{place} ({size}): the flux across it is {value_text(conductance)} times the state's jump")
        return [("contact", text) for text in shortened(lines)]

    def parameters(self) -> Lines:
        named = [f"{name} = {value_text(value)}" for name, value in self.given["parameters"].items()]
        return [("parameters", listed(named))] if named else []

    def boundary(self) -> Lines:
        """Return a line for the Dirichlet and the Neumann part, each split into where the control acts and the rest."""
        control = self.problem.control
        boundary = self.problem.boundary
        controlled = control.where if control.on_boundary else ZERO
        lines: Lines = []
        for part, describe_condition in ((boundary.dirichlet, self._dirichlet), (boundary.neumann, self._neumann)):
            for is_controlled, place in ((False, part * (1 - controlled)), (True, part * controlled)):
                facets = facets_in(self.mesh, place)
                if not facets.size:
                    continue
                notes: list[str] = []
                condition = describe_condition(is_controlled, notes)
                heading = f"{self._sides(facets)} ({self._size(place, on_boundary=True)})"
                lines.append(("boundary", "; ".join([f"{heading}: {condition}", *notes])))
        return lines

    def _dirichlet(self, is_controlled: bool, notes: list[str]) -> str:
        if not self.problem.equation.is_plate:
            value = "control" if is_controlled else self._term("boundary.value", notes, self.labels.state_unit)
            return f"state = {value}"
        moment = []
        if self.problem.boundary.moment is not ZERO:
            moment.append(self._term("boundary.moment", notes))
        if is_controlled:
            moment.append("control")
        return f"state = 0, bending moment = {summed(moment)}"

    def _neumann(self, is_controlled: bool, notes: list[str]) -> str:
        equation = self.problem.equation
        boundary = self.problem.boundary
        if equation.matrix:
            left = ["n·diffusion ∇state"]
        elif _has_unit_diffusion(equation):
            left = ["∂n state"]
        else:
            left = ["diffusion·∂n state"]
        if boundary.transfer is not ZERO:
            left.append(f"{self._term('boundary.transfer', notes)}·state")
        if boundary.nonlinearity is not ZERO:
            left.append(self._term("boundary.nonlinearity", notes))

        right = []
        if boundary.flux is not ZERO:
            right.append(self._term("boundary.flux", notes))
        if is_controlled:
            right.append("control")

        condition = f"{summed(left)} = {summed(right)}"
        if len(left) == 1 and not right:
            condition += " (no diffusive flux)"
        return condition

    def unknowns(self) -> Lines:
        """Return a line for each parameter that is to be fitted."""
        lines = []
        for parameter in self.problem.control.parameters:
            start = with_unit(value_text(parameter.start), self.labels.unit_of(PARAMETER + parameter.name))
            bounds = inequality(parameter.name, parameter.lower, parameter.upper)
            lines.append(("fitted", f"{parameter.name}, starting at {start}; {bounds}"))
        return lines

    def control(self) -> Lines:
        control = self.problem.control
        place = control.where
        if control.is_dirichlet:
            place = place * self.problem.boundary.dirichlet
        elif control.on_boundary and control.is_load:
            place = place * self.problem.boundary.neumann

        parts = [f"{_CONTROLS[control.kind]} {self._place('control', place, control.on_boundary)}"]
        if self.problem.time:
            parts.append("constant in time" if control.is_steady else "varying in time")
        if not control.actuators:
            parts.append(self._bounds("control", self.labels.control_unit))
        if control.desired is not ZERO:
            parts.append(f"cheapest at {self._value('control.desired', self.labels.control_unit)}")
        if control.sparsity:
            parts.append(f"sparsity {control.sparsity:g}")

        actuators = []
        for name, given in self.given["control"].get("actuators", {}).items():
            bounds = inequality("amplitude", given.get("lower"), given.get("upper"))
            actuators.append(f"{name}: {bounds}, shape {value_text(given['shape'], elsewhere=0)}")
        return [("control", "; ".join(parts))] + [("actuator", text) for text in shortened(actuators)]

    def observation(self) -> Lines:
        """Describe the terms of the cost that depend on the state, and the bounds on the state."""
        objective = self.problem.objective
        unit = self.labels.state_unit
        lines: Lines = []
        if objective.where is not ZERO:
            place = self._place("objective", objective.where, objective.on_boundary)
            lines.append(("observed", f"the state {place}; target {self._value('objective.target', unit)}"))
        if final := objective.final:
            place = self._place("objective", final.objective.where, final.objective.on_boundary)
            target = self._value("objective.final", unit)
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
                lines.append(("cost", f"also ∫ {name}·state over {over}; {name} {self._value(f'objective.{name}')}"))
        if bounds := self.problem.state_bounds:
            place = self._place("state", bounds.place, bounds.on_boundary)
            lines.append(("limits", f"{self._bounds('state', unit)} {place}"))
        return lines

    def outputs(self) -> Lines:
        """Describe the declared outputs, and the goals unless they are the standard ones."""
        problem = self.setup.task.problem
        lines = []
        for output in problem.outputs:
            place = self.given["outputs"][output.name].get("where")
            where = f" at {point_text(output.at)}" if output.at else ""
            if place is not None:
                where = f" on {'a place given in Python' if callable(place) else value_text(place)}"
            if output.time is not None:
                where += f" at t = {self._instant(output.time)}"
            elif problem.time:
                where += " over all times"
            subject = "flux out of the domain" if output.of == "flux" else output.of
            lines.append(("output", f"{output.name}: the {output.statistic} of the {subject}{where}"))
        if problem.goals != STANDARD_GOALS and self.setup.task.gives_bars:
            lines.append(("goals", ", ".join(goal.removeprefix(PARAMETER) for goal in problem.goals)))
        return lines

    def method(self) -> str:
        task = self.setup.task
        stop = self.setup.stop
        criteria = {
            "accuracy": f"an accuracy of {stop.accuracy:g}",
            "tolerance": f"eta ≤ {stop.tolerance:g}",
            "levels": "1 level" if stop.levels == 1 else f"{stop.levels:g} levels",
            "seconds": f"{stop.seconds:g} seconds",
            "dofs": f"{stop.dofs:,.0f} unknowns",
        }
        until = " or ".join(text for name, text in criteria.items() if name in stop.limits)
        bars = "with" if task.gives_bars else "without"
        degree = task.space(task.mesh).degree
        highest = getattr(task.options, "max_degree", degree) if task.gives_bars else degree
        degrees = f"{degree} to {highest}" if highest > degree else degree
        method = f"{task.method.name} of degree {degrees}, {bars} error bars"
        if estimator := self.setup.own.estimator:
            method += f", and the estimator {estimator.function.name}"
        return f"{method}; {task.adaptation.marking} marking up to {until}"

    def _length(self, text: str) -> str:
        return with_unit(text, self.labels.length_unit)

    def _instant(self, time: float) -> str:
        return with_unit(value_text(time), self.labels.time_unit)

    def _value(self, key: str, unit: str = "") -> str:
        """Return the value of a dotted key as text. A number has the unit."""
        section, name = key.split(".")
        if name not in self.given[section]:
            return "derived from `exact`"
        given = self.given[section][name]
        is_number = isinstance(given, int | float) and abs(given) < inf
        elsewhere = None if self._covers_domain(given) else _VALUES_ELSEWHERE.get(name, 0)
        return with_unit(value_text(given, elsewhere), unit if is_number else "")

    def _covers_domain(self, given: Any) -> bool:
        """Return whether a piecewise value names regions that together hold all cells."""
        if not isinstance(given, Mapping) or any(isinstance(piece, Mapping) for piece in given.values()):
            return False
        places = {str(place).lower() for place in given}
        regions = [mask for region, mask in self.mesh.subdomains.items() if region.lower() in places]
        return bool(regions) and bool(np.any(regions, axis=0).all())

    def _term(self, key: str, notes: list[str], unit: str = "") -> str:
        """Return a datum as it stands in an equation: a number itself, and otherwise its name.

        For a name, a note that gives its value is appended to `notes`.
        """
        section, name = key.split(".")
        datum = getattr(getattr(self.problem, section), name)
        given = self.given[section].get(name, 0 if datum is ZERO else None)
        if isinstance(given, int | float):
            return with_unit(value_text(given), unit)
        verb = "is" if given is None else "="
        notes.append(f"{name} {verb} {self._value(key)}")
        return name

    def _bounds(self, section: str, unit: str) -> str:
        given = self.given[section]
        lower = self._value(f"{section}.lower", unit) if "lower" in given else None
        upper = self._value(f"{section}.upper", unit) if "upper" in given else None
        return inequality(section, lower, upper)

    def _place(self, section: str, place: Datum, on_boundary: bool) -> str:
        """Return where a section applies, with the size of that place."""
        if place is ONE:
            return "on the whole boundary" if on_boundary else "in the whole domain"
        where = self.given[section].get("where")
        name = self._sides(facets_in(self.mesh, place)) if where is None else value_text(where)
        is_condition = isinstance(where, str) and any(sign in where for sign in "<=>")
        if is_condition:
            preposition = "on the boundary where" if on_boundary else "where"
        else:
            preposition = "on" if on_boundary else "in"
        if place.varies_in_time:  # it has no one size
            return f"{preposition} {name}"
        return f"{preposition} {name} ({self._size(place, on_boundary)})"

    def _sides(self, facets: Array) -> str:
        """Name boundary facets by the mesh's own groups, preferring the groups that they cover entirely."""
        if facets.size == surface_mask(self.mesh).sum():
            return "all"
        groups = {name: mask for name, mask in self.mesh.boundaries.items() if mask[facets].any()}
        whole = [name for name, mask in groups.items() if mask[facets].sum() == mask.sum()]
        partial = [name for name in groups if name not in whole]
        names = []
        unnamed = facets
        for name in whole + partial:
            covered = groups[name][unnamed]
            if covered.any():
                names.append(name if name in whole else f"part of {name}")
                unnamed = unnamed[~covered]
        if unnamed.size:
            names.append("unnamed sides")
        return listed(names)

    def _size(self, place: Datum, on_boundary: bool, counted: int = 1) -> str:
        """Return the length, area or volume of a place, which the mesh has `counted` times."""
        features = features_of(place)
        dimension = 3 if self.mesh.axisymmetric else self.mesh.dimension
        if on_boundary:
            cubature = self.integration.on_boundary(place)
            dimension -= 1
        else:
            cubature = self.integration.following(features, place)
        digits = 4 if features == Features() else 3  # a border that cuts cells is approximated by chords
        size = f"{np.sum(cubature.integrals(ONE)) / counted:.{digits}g}"
        return f"{_MEASURES[dimension]} {with_unit(size, product('1', self.labels.length_unit, dimension))}"
