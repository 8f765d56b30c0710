"""A study in words, as it was understood. Places and sizes are read off the problem and its mesh, not off the file."""

from collections.abc import Iterable, Mapping
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.adaptivity.weight import usual_weights, weight_scale
from ocafem.arrays import Array
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum
from ocafem.formulas.features import Features, features_of
from ocafem.problem.place import facets_in
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import describe

Lines = list[tuple[str, str]]
"""Labels, which may repeat, and their plain text."""
MOST_ITEMS, MOST_LETTERS = 6, 70
_MEASURES = {1: "length", 2: "area", 3: "volume"}
_CONTROLS = {
    "distributed": "a source",
    "neumann": "a flux into the domain",
    "dirichlet": "the state's value",
    "moment": "a bending moment",
}


def describe_study(runs: Runs) -> Lines:
    """The first run, the weight that suits it, and how the others differ."""
    point, setup = runs.setups[0]
    lines = describe_run(setup) + describe_weight(setup)
    if len(runs.setups) > 1:
        axes = []
        for name, axis in runs.sweep.axes.items():
            keys = _listed(dict.fromkeys(key for overrides in axis.values() for key in overrides))
            axes.append(
                f"{len(axis)} cases, which set {keys or 'nothing'}"
                if name == "case"
                else f"{keys} = {_listed(map(_text, axis))}"
            )
        lines.append(("runs", "; ".join([*axes, f"the above is [{describe(point)}]"])))
    return lines


def describe_run(setup: Setup) -> Lines:
    words = _Words(setup)
    return [
        ("domain", words.domain()),
        ("equation", words.equation()),
        *words.parameters(),
        *words.boundary(),
        *words.control(),
        *words.observation(),
        ("method", words.method()),
    ]


def describe_weight(setup: Setup) -> Lines:
    """It takes a few solves on the first mesh."""
    own, scale = setup.task.problem.control.weight, weight_scale(setup.task.problem, setup.task.mesh)
    if isnan(scale):
        text = "the weight at which the control starts to matter cannot be computed on this mesh"
    elif scale == inf:
        text = "the control matters at any weight, since nothing else fixes the state's mean"
    elif scale > 0:
        text = f"the control starts to matter below {scale:.2g}, and usual weights are {usual_weights(scale)}"
    else:
        text = "there is no misfit that the control can change"
    return [("weight", f"{own:g}; {text}")]


class _Words:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.given, self.problem, self.mesh = setup, setup.resolved, setup.task.problem, setup.task.mesh
        self.discrete = SubdividingIntegration(self.problem, Space(self.mesh, 1), coarse=False)

    def domain(self) -> str:
        given, mesh = self.given["domain"], self.mesh
        name = Path(given["file"]).name if "file" in given else given["shape"]
        points = Space(mesh, 4).nodes if mesh.curves and mesh.cell_count < 20_000 else mesh.points
        digits = (3 if mesh.curves else 9) - int(np.floor(np.log10(mesh.extent)))
        box = " × ".join(f"[{_text(round(x.min(), digits))}, {_text(round(x.max(), digits))}]" for x in points)
        if "radius" in given:
            box = f"radius {_text(given['radius'])} around {_text(given['centre'])}"
        names = [name for name in mesh.subdomains if not name.isdigit()] or [*mesh.subdomains]
        regions = f"; regions {_listed(names)}" if names else ""
        return f"{name}, {box}, {self._size(ONE, False)}, {mesh.cell_count:,} {mesh.cell_name}{regions}"

    def equation(self) -> str:
        problem, notes = self.problem, list[str]()
        if problem.equation.is_plate:
            left = "Δ²state"
        elif problem.equation.diffusion is ONE and not problem.equation.matrix:
            left = "−Δstate"
        else:
            left = f"−div({self._term('equation.diffusion', notes)} ∇state)"
        if problem.equation.is_convective:
            left += f" + {self._term('equation.velocity', notes)}·∇state"
        if problem.equation.reaction is not ZERO:
            left += f" + {self._term('equation.reaction', notes)}·state".replace(" + 1·", " + ")
        if problem.equation.nonlinearity is not ZERO:
            left += f" + {self._term('equation.nonlinearity', notes)}"
        right = [self._term("equation.source", notes)] if problem.equation.source is not ZERO else []
        right += ["control"] * (not problem.control.on_boundary)
        return "; ".join([f"{left} = {' + '.join(right) or 0}", *notes])

    def parameters(self) -> Lines:
        named = [f"{name} = {_text(value)}" for name, value in self.given["parameters"].items()]
        return [("parameters", _listed(named))] if named else []

    def boundary(self) -> Lines:
        problem, lines = self.problem, Lines()
        controlled = ZERO if (not problem.control.on_boundary) else problem.control.where
        for side, condition in (
            (problem.boundary.dirichlet, self._dirichlet),
            (problem.boundary.neumann, self._neumann),
        ):
            for acts, place in ((False, side * (1 - controlled)), (True, side * controlled)):
                if (facets := facets_in(self.mesh, place)).size:
                    notes: list[str] = []
                    text = "; ".join([condition(acts, notes), *notes])
                    lines.append(("boundary", f"{self._sides(facets)} ({self._size(place, True)}): {text}"))
        return lines

    def _dirichlet(self, acts: bool, notes: list[str]) -> str:
        if self.problem.equation.operator != "plate":
            return f"state = {'control' if acts else self._term('boundary.value', notes)}"
        moment = [self._term("boundary.moment", notes)] if self.problem.boundary.moment is not ZERO else []
        return f"state = 0, bending moment = {' + '.join(moment + ['control'] * acts) or 0}"

    def _neumann(self, acts: bool, notes: list[str]) -> str:
        problem, left = self.problem, "∂n state" if self.problem.equation.diffusion is ONE else "diffusion·∂n state"
        left = "n·diffusion ∇state" if problem.equation.matrix else left
        if problem.boundary.transfer is not ZERO:
            left += f" + {self._term('boundary.transfer', notes)}·state"
        if problem.boundary.nonlinearity is not ZERO:
            left += f" + {self._term('boundary.nonlinearity', notes)}"
        right = ([self._term("boundary.flux", notes)] if problem.boundary.flux is not ZERO else []) + ["control"] * acts
        return f"{left} = {' + '.join(right) or 0}" + ("" if right or "+" in left else " (no diffusive flux)")

    def control(self) -> Lines:
        problem = self.problem
        place = problem.control.where * {
            "dirichlet": problem.boundary.dirichlet,
            "neumann": problem.boundary.neumann,
        }.get(problem.control.kind, ONE)
        parts = [
            f"{_CONTROLS[problem.control.kind]} {self._place('control', place, problem.control.kind != 'distributed')}"
        ]
        parts += [] if problem.control.actuators else [self._bounds("control")]
        parts += [f"cheapest at {self._value('control.desired')}"] * (problem.control.desired is not ZERO)
        parts += [f"sparsity {problem.control.sparsity:g}"] * bool(problem.control.sparsity)
        actuators = [
            f"{name}: {_range('amplitude', own.get('lower'), own.get('upper'))}, shape {_text(own['shape'], 0)}"
            for name, own in self.given["control"].get("actuators", {}).items()
        ]
        if len(actuators) > MOST_ITEMS:
            actuators[MOST_ITEMS - 1 :] = [f"and {len(actuators) - MOST_ITEMS + 1} more"]
        return [("control", "; ".join(parts)), *(("actuator", text) for text in actuators)]

    def observation(self) -> Lines:
        problem, lines = self.problem, Lines()
        if problem.objective.where is not ZERO:
            place = self._place("objective", problem.objective.where, problem.objective.on_boundary)
            lines.append(("observed", f"the state {place}; target {self._value('objective.target')}"))
        if sensors := problem.objective.sensors:
            count, low, high = sensors.values.size, sensors.values.min(), sensors.values.max()
            values = f"{low:g} to {high:g}" if low < high else f"{low:g}"
            lines.append(("sensors", f"{count:,}, reading {values}, each with weight {sensors.weight:g}"))
        for name, over in (("domain_term", "the domain"), ("boundary_term", "the Neumann part")):
            if getattr(problem.objective, name) is not ZERO:
                lines.append(("cost", f"also ∫ {name}·state over {over}; {name} {self._value(f'objective.{name}')}"))
        if bounds := problem.state_bounds:
            lines.append(
                ("limits", f"{self._bounds('state')} {self._place('state', bounds.place, bounds.on_boundary)}")
            )
        return lines

    def method(self) -> str:
        task, stop = self.setup.task, self.setup.stop
        ends = {
            "accuracy": f"an accuracy of {stop.accuracy:g}",
            "tolerance": f"eta ≤ {stop.tolerance:g}",
            "levels": f"{stop.levels:g} level{'s' * (stop.levels != 1)}",
            "dofs": f"{stop.dofs:,.0f} unknowns",
        }
        bars = "with" if task.method.gives_bars else "without"
        until = " or ".join(text for name, text in ends.items() if name in stop.limits)
        degree = task.space(task.mesh).degree
        return (
            f"{task.method.name} of degree {degree}, {bars} error bars; {task.adaptation.marking} marking up to {until}"
        )

    def _value(self, key: str) -> str:
        section, name = key.split(".")
        if name not in self.given[section]:
            return "derived from `exact`"
        elsewhere = {"diffusion": 1, "lower": -inf, "upper": inf, "target": None}.get(name, 0)
        return _text(self.given[section][name], elsewhere)

    def _term(self, key: str, notes: list[str]) -> str:
        """A number as it is. Anything else stands by its name, and is explained in a note."""
        section, name = key.split(".")
        given = self.given[section].get(
            name, 0 if getattr(getattr(self.problem, section, None), name, None) is ZERO else None
        )
        if isinstance(given, int | float):
            return _text(given)
        notes.append(f"{name} {'=' if given is not None else 'is'} {self._value(key)}")
        return name

    def _bounds(self, section: str) -> str:
        sides = (
            self._value(f"{section}.{side}") if side in self.given[section] else None for side in ("lower", "upper")
        )
        return _range(section, *sides)

    def _place(self, section: str, place: Datum, on_boundary: bool) -> str:
        where = self.given[section].get("where")
        if place is ONE:
            return "on the whole boundary" if on_boundary else "in the whole domain"
        name = self._sides(facets_in(self.mesh, place)) if where is None else _text(where)
        word = "on" if on_boundary else "in"
        if isinstance(where, str) and {*where} & {*"<=>"}:
            word = "on the boundary where" if on_boundary else "where"
        return f"{word} {name} ({self._size(place, on_boundary)})"

    def _sides(self, facets: Array) -> str:
        """By the mesh's own names."""
        if facets.size == self.mesh.boundary_facets.size:
            return "all"
        groups = {name: mask for name, mask in self.mesh.boundaries.items() if mask[facets].any()}
        whole = [name for name, mask in groups.items() if mask[facets].sum() == mask.sum()]
        names, rest = [], facets
        for name in [*whole, *(name for name in groups if name not in whole)]:
            if (covered := groups[name][rest]).any():
                names.append(name if name in whole else f"part of {name}")
                rest = rest[~covered]
        return _listed(names + ["unnamed sides"] * bool(rest.size))

    def _size(self, place: Datum, on_boundary: bool) -> str:
        discrete = self.discrete
        cubature = discrete.on_boundary(place) if on_boundary else discrete.following(features_of(place), place)
        digits = 4 if features_of(place) == Features() else 3  # a border that cuts cells is followed by chords
        return f"{_MEASURES[self.mesh.dimension - on_boundary]} {np.sum(cubature.integrals(ONE)):.{digits}g}"


def _range(name: str, lower: Any, upper: Any) -> str:
    low, high = (
        None if bound is None or (text := _text(bound)) in ("inf", "-inf") else text for bound in (lower, upper)
    )
    low, high = (f"({bound})" if bound and " else " in bound else bound for bound in (low, high))
    if low and high:
        return f"{low} ≤ {name} ≤ {high}"
    return f"{name} ≥ {low}" if low else f"{name} ≤ {high}" if high else "no bounds"


def _text(value: Any, elsewhere: float | None = None) -> str:
    """A resolved value. `elsewhere` holds where a mapping names no place."""
    if isinstance(value, Mapping):
        if "file" in value:
            return f"{value.get('variable') or 'the values'} from {Path(value['file']).name}"
        places = {str(name): inner for name, inner in value.items() if str(name).lower() != "all"}
        rest = next((inner for name, inner in value.items() if str(name).lower() == "all"), elsewhere)
        named = _listed(f"{_text(inner, elsewhere)} on {name}" for name, inner in places.items())
        return ", else ".join(filter(None, [named, "" if rest is None else _text(rest, elsewhere)]))
    if isinstance(value, list | tuple):
        return f"[{_listed(_text(item, elsewhere) for item in value)}]"
    text = f"{value + 0:g}" if isinstance(value, int | float) else "a function" if callable(value) else str(value)
    text = " ".join(text.split())
    return text if len(text) <= MOST_LETTERS or " else " in text else f"{text[: MOST_LETTERS - 1]}…"


def _listed(items: Iterable[str]) -> str:
    shown = [*items]
    if len(shown) > MOST_ITEMS:
        shown[MOST_ITEMS - 1 :] = [f"and {len(shown) - MOST_ITEMS + 1} more"]
    return ", ".join(shown)
