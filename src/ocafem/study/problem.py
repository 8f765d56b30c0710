"""From the sections `equation`, `boundary`, `control`, `state`, `objective` and `exact` to the Problem."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, Vector, leaf, number, where
from ocafem.problem import Exact, Problem
from ocafem.problem.control import Control
from ocafem.problem.equation import BoundaryConditions, Equation
from ocafem.problem.manufacture import DERIVED, derive
from ocafem.problem.objective import Objective
from ocafem.problem.place import Place, place_of
from ocafem.study import parts
from ocafem.study.cuts import samples
from ocafem.study.diffusion import is_matrix, read_matrix
from ocafem.study.requirements import finite_bound, required
from ocafem.study.schema import StudySchema
from ocafem.study.values import Values


class _Key(NamedTuple):
    section: str
    default: float = 0


DATA = {
    "diffusion": _Key("equation", 1),
    "reaction": _Key("equation"),
    "source": _Key("equation"),
    "value": _Key("boundary"),
    "transfer": _Key("boundary"),
    "flux": _Key("boundary"),
    "moment": _Key("boundary"),
    "lower": _Key("control", -inf),
    "upper": _Key("control", inf),
    "desired": _Key("control"),
    "target": _Key("objective", nan),
    "domain_term": _Key("objective"),
    "boundary_term": _Key("objective"),
}
"""The Problem's data, by the names that both it and the study file use."""


def with_data(problem: Problem, data: Mapping[str, Datum]) -> Problem:
    """Return a copy of the problem in which some of the `DATA` are replaced."""
    for name, datum in data.items():
        problem = problem.changed(DATA[name].section, **{name: datum})
    return problem


class ProblemReader:
    """Notes each fault and carries on with a harmless stand-in."""

    def __init__(self, study: StudySchema, values: Values) -> None:
        self.study, self.values, self.findings = study, values, values.findings
        self.resolved: dict[str, dict[str, Any]] = {
            "equation": {"operator": study.equation.operator},
            "boundary": {},
            "control": {"kind": study.control.kind},
            "objective": {"observe": study.objective.observe},
        }
        self.given = {name for name, key in DATA.items() if self._raw(f"{key.section}.{name}") is not None}

    def read(self) -> Problem:
        study = self.study
        weight = self._weight()
        velocity = self._vector("equation.velocity", study.equation.velocity)
        places = self._places()
        problem = Problem(
            equation=Equation(operator=study.equation.operator, velocity=velocity),
            boundary=BoundaryConditions(dirichlet=places["dirichlet"]),
            control=Control(kind=study.control.kind, weight=weight, where=places["controlled"]),
            objective=Objective(where=places["observed"], on_boundary=study.objective.observe == "boundary"),
        )
        problem = self._with_parts(problem)
        if is_matrix(study.equation.diffusion):
            self.given.remove("diffusion")
            with self.findings.about("equation.diffusion"):
                mean, matrix, plain = read_matrix(study.equation.diffusion, self.values)
                self._keep("equation.diffusion", plain)
                problem = problem.changed("equation", diffusion=mean, matrix=matrix)
        problem = with_data(problem, {name: self._data(name, problem) for name in DATA if name in self.given})
        if not problem.control.weight and not study.control.actuators:
            problem = self._with_finite_bounds(problem)
        if study.exact and not study.control.actuators:
            self.resolved["exact"] = {}
            state, adjoint = (self._datum(f"exact.{name}", False, nan) for name in ("state", "adjoint"))
            problem = self._manufacture(replace(problem, exact=Exact(state, adjoint)))
        elif "target" not in self.given and not study.exact:
            if study.objective.sensors is None and study.state.lower is study.state.upper is None:
                reason = "is required, unless there are sensors, bounds on the state, or an `exact` solution"
                self.findings.error("objective.target", reason)
            elif problem.objective.where is not ONE:
                self.findings.no_effect("objective.where", "without objective.target")
            problem = problem.changed("objective", where=ZERO, on_boundary=False)
        self._unused_data(problem)
        return problem

    def _with_parts(self, problem: Problem) -> Problem:
        study, values = self.study, self.values

        def number_at(key: str, read: Callable[[Any], float], default: float) -> float:
            with self.findings.about(key):
                if self._raw(key) is not None:
                    self._keep(key, default := read(self._raw(key)))
            return default

        problem = problem.changed("control", sparsity=number_at("control.sparsity", values.parameters.not_negative, 0))
        sensor_weight = number_at("objective.sensor_weight", values.parameters.positive, 1)
        readers: dict[str, Callable[[Any, str], tuple[Any, Any]]] = {
            "equation.nonlinearity": partial(parts.read_nonlinearity, values=values),
            "boundary.nonlinearity": partial(parts.read_nonlinearity, values=values),
            "control.actuators": lambda *_: parts.read_actuators(study.control, problem, values),
            "objective.sensors": lambda given, _: parts.read_sensors(given, sensor_weight, values),
        }
        for key, read in readers.items():
            with self.findings.about(key):
                if (given := self._raw(key)) is not None:
                    value, plain = read(given, key)
                    section, name = key.split(".")
                    problem = problem.changed(section, **{name: value})
                    self._keep(key, plain)
        state_bounds, plain = parts.read_state_bounds(study.state, values)
        self.resolved |= {"state": plain} if plain else {}
        if study.objective.sensors is None and study.objective.sensor_weight is not None:
            self.findings.no_effect("objective.sensor_weight", "without objective.sensors")
        if study.control.actuators:
            if "desired" in self.given:
                self.findings.error("control.desired", "has no meaning for actuators, whose amplitudes cost least at 0")
            if study.exact:
                self.findings.error("exact", "gives no amplitudes, which are integrals of the adjoint; use `reference`")
            self.given -= {"lower", "upper", "desired"}
        return replace(problem, state_bounds=state_bounds)

    def _with_finite_bounds(self, problem: Problem) -> Problem:
        with self.findings.about("control.weight"):
            is_sparse = problem.control.sparsity > 0
            lower = finite_bound(problem.control.lower, problem.control.where, is_sparse)
            upper = finite_bound(problem.control.upper, problem.control.where, is_sparse)
            return problem.changed("control", lower=lower, upper=upper)
        return problem.changed("control", weight=1)

    def _raw(self, key: str) -> Any:
        section, name = key.split(".")
        return getattr(getattr(self.study, section), name)

    def _keep(self, key: str, value: Any) -> None:
        section, name = key.split(".")
        self.resolved[section][name] = value

    def _weight(self) -> float:
        if self.study.control.weight is None:
            self.findings.error("control.weight", "is required; it is the price of the control, such as 1e-2")
            return 1
        with self.findings.about("control.weight"):
            self._keep("control.weight", weight := self.values.parameters.not_negative(self.study.control.weight))
            return weight
        return 1

    def _datum(self, key: str, on_boundary: bool, default: float, only_on: Datum = ONE) -> Datum:
        with self.findings.about(key):
            datum, plain = self.values.datum(self._raw(key), key, on_boundary, default)
            self._keep(key, plain)
            return required(where(only_on, datum), key)
        return number(1 if np.isnan(default) or key == "equation.reaction" else default)

    def _data(self, name: str, problem: Problem) -> Datum:
        section, default = DATA[name]
        on_boundary = section == "boundary" or name == "boundary_term"
        on_boundary |= section == "control" and problem.control.on_boundary
        on_boundary |= name == "target" and problem.objective.on_boundary
        return self._datum(
            f"{section}.{name}", on_boundary, default, problem.objective.where if name == "target" else ONE
        )

    def _vector(self, key: str, given: list[Any] | None) -> Vector:
        with self.findings.about(key):
            if given is not None:
                if len(given) != (d := self.values.mesh.dimension):
                    raise InputError(f"must be a list of {d} items, one for each of {', '.join('xyz'[:d])}")
                data, plain = zip(*(self.values.datum(value, key, False, 0) for value in given), strict=True)
                self._keep(key, [*plain])
                return tuple(required(datum, key) for datum in data) if {*data} != {ZERO} else ()
        return ()

    def _mask(self, key: str, on_boundary: bool) -> Any:
        """None if the key is absent or at fault."""
        with self.findings.about(key):
            if (given := self._raw(key)) is not None:
                mask = self.values.mask(given, key, on_boundary)
                self._keep(key, given)
                return mask
        return None

    def _cutting(self, key: str, on_boundary: bool) -> Datum | None:
        """A boundary control's ends are vertices by now."""
        if (
            self.values.pointwise
            and (given := self._raw(key)) is not None
            and not (on_boundary and key == "control.where")
        ):
            with suppress(InputError):  # `_mask` reports it
                if place := self.values.cutting(given, key, on_boundary):
                    self._keep(key, given)
                    return place
        return None

    def _places(self) -> dict[str, Any]:
        kind, mesh, error = self.study.control.kind, self.values.mesh, self.findings.error
        on_boundary = {
            "control.where": kind != "distributed",
            "objective.where": self.study.objective.observe != "domain",
        }
        dirichlet = self._mask("boundary.dirichlet", True)
        cutting = {key: self._cutting(key, on) for key, on in on_boundary.items()}
        controlled, observed = (None if cutting[key] else self._mask(key, on) for key, on in on_boundary.items())
        boundary = mesh.sides[1] < 0
        if kind == "neumann":
            if controlled is None:
                controlled = boundary if dirichlet is None else boundary & ~dirichlet
            elif dirichlet is not None and (boundary & dirichlet & controlled).any():
                error("control.where", "overlaps boundary.dirichlet, where no Neumann control can act")
            dirichlet = ~controlled if dirichlet is None else dirichlet
        elif kind == "dirichlet" and dirichlet is not None:
            dirichlet = dirichlet | (boundary if controlled is None else controlled)

        places = {"dirichlet": ONE if dirichlet is None else place_of(mesh, dirichlet, True)}
        for name, mask, (key, on) in zip(
            ("controlled", "observed"), (controlled, observed), on_boundary.items(), strict=True
        ):
            places[name] = cutting[key] or ONE if mask is None else place_of(mesh, mask, on)
            if places[name] is ZERO:
                error(key, "is empty: no facet or cell of the first mesh lies in it. Widen it, or refine the domain")
                places[name] = ONE
        return places

    def _manufacture(self, problem: Problem) -> Problem:
        mesh = self.values.mesh
        derived = {}
        for name in (name for name in DERIVED if name not in self.given):
            with self.findings.about("exact"):
                datum = derive(name, problem, mesh)
                if name == "target":
                    datum = where(problem.objective.where, datum)
                if datum.may_jump:
                    # Tied to the cells, it is interpolated on each side of a jump separately.
                    datum = where(leaf(Place(np.ones(mesh.cell_count, bool), False)), datum)
                derived[name] = required(datum, f"{DATA[name].section}.{name}", "as derived from `exact`, it ")
        return with_data(problem, derived)

    def _unused_data(self, problem: Problem) -> None:
        """Refuse what a plate cannot have, and warn of what no part of the boundary takes."""
        if problem.equation.is_plate:
            plain = Problem(control=problem.control)
            for name in ("diffusion", "reaction", "velocity", "value", "transfer", "flux", "dirichlet"):
                section = "equation" if name in ("diffusion", "reaction", "velocity") else "boundary"
                if getattr(getattr(problem, section), name) != getattr(getattr(plain, section), name):
                    reason = "is not supported for the plate, which is Δ²y with y = 0 on the whole boundary"
                    self.findings.error(f"{section}.{name}", reason)
            if problem.objective.on_boundary:
                self.findings.error("objective.observe", "a plate is zero on the boundary; observe the domain")
        unused = {} if problem.equation.is_plate else {"moment": "without equation.operator: plate"}
        if problem.boundary.dirichlet is ONE:
            unused |= dict.fromkeys(("transfer", "flux", "boundary_term"), "without a Neumann part of the boundary")
            if problem.boundary.nonlinearity is not ZERO:
                self.findings.no_effect("boundary.nonlinearity", unused["flux"] + "; see boundary.dirichlet")
        if problem.boundary.dirichlet is ZERO or (problem.control.is_dirichlet and problem.control.where is ONE):
            unused["value"] = "without a Dirichlet part that is not controlled"
        mesh, on_neumann = (
            self.values.mesh,
            dict.fromkeys(("transfer", "flux", "boundary_term"), problem.boundary.neumann),
        )
        for name, part in (on_neumann | {"value": problem.boundary.dirichlet}).items():
            places = self.resolved[DATA[name].section].get(name)
            for place in places if isinstance(places, dict) and "file" not in places else ():
                datum = self.values.place(place, f"{DATA[name].section}.{name}", True)
                if datum is not ZERO and not samples(mesh, part * datum, True)[1].any():
                    unused.setdefault(name, f"on '{place}', which has the other kind of boundary condition")
        for name in self.given & unused.keys():
            self.findings.no_effect(f"{DATA[name].section}.{name}", unused[name])
