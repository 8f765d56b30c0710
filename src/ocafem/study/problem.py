"""Read the sections `equation`, `boundary`, `control`, `state`, `objective` and `exact` into a Problem."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, Matrix, Vector, leaf, number, where
from ocafem.problem import Exact, Problem
from ocafem.problem.control import Control
from ocafem.problem.equation import BoundaryConditions, Equation
from ocafem.problem.manufacture import DERIVED, derive
from ocafem.problem.objective import Objective
from ocafem.problem.parameters import Parameter
from ocafem.problem.place import Place, place_of, surface_mask
from ocafem.study import parts
from ocafem.study.contact import check_off_contact, read_contact
from ocafem.study.continuity import jump_in_state
from ocafem.study.diffusion import read_rows, with_diffusion
from ocafem.study.parameters import plain_parameters
from ocafem.study.requirements import finite_bound, required
from ocafem.study.schema import StudySchema
from ocafem.study.time import with_time
from ocafem.study.unused import check_plate, note_unused_data
from ocafem.study.values import Values


class _Key(NamedTuple):
    section: str
    default: float = 0
    """The value outside the places that a piecewise datum names."""


class _Places(NamedTuple):
    surface: Datum
    dirichlet: Datum
    controlled: Datum
    observed: Datum


DATA = {
    "diffusion": _Key("equation", 1),
    "reaction": _Key("equation"),
    "capacity": _Key("equation", 1),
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


def _dotted(name: str) -> str:
    """Return the study key of one of the `DATA`."""
    return f"{DATA[name].section}.{name}"


def with_data(problem: Problem, data: Mapping[str, Datum]) -> Problem:
    """Return a copy of the problem in which some of the `DATA` are replaced."""
    for name, datum in data.items():
        problem = problem.changed(DATA[name].section, **{name: datum})
    return problem


class ProblemReader:
    """Read a study's problem. Each fault is noted, and the reading goes on with a harmless stand-in."""

    def __init__(self, study: StudySchema, values: Values, unknown: tuple[Parameter, ...] = ()) -> None:
        self.study = study
        self.unknown = unknown
        self.values = values
        self.findings = values.findings
        self.resolved: dict[str, dict[str, Any]] = {
            "equation": {"operator": study.equation.operator},
            "boundary": {},
            "control": {"kind": study.control.kind},
            "objective": {"observe": study.objective.observe},
        }
        """The sections as plain values, from which the same problem can be read in any folder."""
        self.given = {name for name in DATA if self._raw(_dotted(name)) is not None}
        """The names of the scalar `DATA` that the study gives."""
        if study.time is None:
            self.given.discard("capacity")

    def read(self) -> Problem:
        study = self.study
        weight = self._weight()
        velocity = self._velocity()
        places = self._places()
        problem = Problem(
            equation=Equation(operator=study.equation.operator, velocity=velocity),
            boundary=BoundaryConditions(surface=places.surface, dirichlet=places.dirichlet),
            control=Control(kind=study.control.kind, weight=weight, where=places.controlled, parameters=self.unknown),
            objective=Objective(where=places.observed, on_boundary=study.objective.observe == "boundary"),
        )
        problem = self._with_parts(problem)
        if study.control.actuators:
            self._exclude_data_of_a_free_control()
        if self.unknown:
            self._keep("control.parameters", plain_parameters(self.unknown))
            self.given -= {"lower", "upper", "desired"}
        rows = self._diffusion()
        problem = with_data(problem, {name: self._named_datum(name, problem) for name in DATA if name in self.given})
        if not problem.control.weight and not study.control.actuators and not self.unknown:
            problem = self._with_finite_bounds(problem)
        problem = with_time(problem, study, self.values, self.resolved)
        if study.exact and not (study.control.actuators or self.unknown or study.time):
            problem = self._with_exact(problem)
        elif "target" not in self.given and not study.exact:
            problem = self._without_target(problem)
        if rows:
            with self.findings.about("equation.diffusion"):
                problem = with_diffusion(problem, rows, self.values)
        if problem.exact:
            problem = self._with_derived_data(problem)

        if problem.equation.is_plate:
            check_plate(problem, self.findings)
        note_unused_data(problem, {_dotted(name) for name in self.given}, self.resolved, self.values)
        return problem

    # The steps of `read`

    def _with_parts(self, problem: Problem) -> Problem:
        """Add the sparsity, the nonlinearities, the contact, the actuators, the sensors and the bounds on the state."""
        study = self.study
        values = self.values
        sparsity = self._number("control.sparsity", values.parameters.not_negative, default=0)
        sensor_weight = self._number("objective.sensor_weight", values.parameters.positive, default=1)
        problem = problem.changed("control", sparsity=sparsity)

        for key in ("equation.nonlinearity", "boundary.nonlinearity"):
            problem = self._with_part(problem, key, parts.read_nonlinearity, self._raw(key), key)
        self._warn_of_jump("equation.nonlinearity", problem.equation.nonlinearity, on_boundary=False)
        self._warn_of_jump("boundary.nonlinearity", problem.boundary.nonlinearity, on_boundary=True)
        if study.equation.contact:
            problem = self._with_part(problem, "equation.contact", read_contact, study.equation.contact)
        problem = self._with_part(problem, "control.actuators", parts.read_actuators, study.control, problem)
        problem = self._with_part(
            problem, "objective.sensors", parts.read_sensors, study.objective.sensors, sensor_weight
        )

        noise = self._number("objective.noise", values.parameters.positive, default=0)
        if noise and study.objective.sensors is None:
            self.findings.error(
                "objective.noise", "is the standard deviation of a reading, and needs objective.sensors"
            )
        if sensors := problem.objective.sensors:
            problem = problem.changed("objective", sensors=replace(sensors, noise=noise))
            with self.findings.about("objective.sensors"):
                check_off_contact(values.mesh, sensors.coordinates, lambda index: f"sensor {index + 1}")

        state_bounds, plain = parts.read_state_bounds(study.state, values)
        if plain:
            self.resolved["state"] = plain
        if study.objective.sensors is None and study.objective.sensor_weight is not None:
            self.findings.no_effect("objective.sensor_weight", "without objective.sensors")
        return replace(problem, state_bounds=state_bounds)

    def _warn_of_jump(self, key: str, nonlinearity: Datum, on_boundary: bool) -> None:
        if nonlinearity.may_jump and (jump := jump_in_state(nonlinearity, self.values, on_boundary)):
            consequence = "If the state passes that value, the control that is found is not optimal"
            self.findings.warn(key, f"{jump}. {consequence}; smooth the step with tanh")

    def _with_part(self, problem: Problem, key: str, read: Callable[..., tuple[Any, Any]], *arguments: Any) -> Problem:
        """If the study has the key, set that field of the problem to what `read(*arguments, values)` finds."""
        if self._raw(key) is None:
            return problem
        with self.findings.about(key):
            part, plain = read(*arguments, self.values)
            section, name = key.split(".")
            problem = problem.changed(section, **{name: part})
            self._keep(key, plain)
        return problem

    def _exclude_data_of_a_free_control(self) -> None:
        """With actuators, `lower` and `upper` bound the amplitudes, and `desired` and `exact` have no meaning."""
        if "desired" in self.given:
            self.findings.error("control.desired", "has no meaning for actuators, whose amplitudes cost least at 0")
        if self.study.exact:
            self.findings.error("exact", "gives no amplitudes, which are integrals of the adjoint; use `reference`")
        self.given -= {"lower", "upper", "desired"}

    def _diffusion(self) -> Matrix:
        """Return the diffusion's rows, or none if it is absent or faulty. A typical state needs the other data."""
        if "diffusion" in self.given:
            self.given.remove("diffusion")
            with self.findings.about("equation.diffusion"):
                rows, plain = read_rows(self.study.equation.diffusion, self.values)
                self._keep("equation.diffusion", plain)
                return rows
        return ()

    def _with_finite_bounds(self, problem: Problem) -> Problem:
        """Require both bounds to be finite, without which a control of weight 0 has no optimum."""
        control = problem.control
        with self.findings.about("control.weight"):
            is_sparse = control.sparsity > 0
            lower = finite_bound(control.lower, control.where, is_sparse)
            upper = finite_bound(control.upper, control.where, is_sparse)
            return problem.changed("control", lower=lower, upper=upper)
        return problem.changed("control", weight=1)

    def _with_exact(self, problem: Problem) -> Problem:
        self.resolved["exact"] = {}
        state = self._datum("exact.state", on_boundary=False, default=nan)
        adjoint = self._datum("exact.adjoint", on_boundary=False, default=nan)
        return replace(problem, exact=Exact(state, adjoint))

    def _with_derived_data(self, problem: Problem) -> Problem:
        """Derive the data that the study leaves out from its exact solution."""
        mesh = self.values.mesh
        derived = {}
        for name in DERIVED:
            if name in self.given:
                continue
            with self.findings.about("exact"):
                datum = derive(name, problem, mesh)
                if name == "target":
                    datum = where(problem.objective.where, datum)
                if datum.may_jump:
                    # Tied to the cells, it is interpolated on each side of a jump separately.
                    all_cells = Place(np.ones(mesh.cell_count, bool), on_boundary=False)
                    datum = where(leaf(all_cells), datum)
                derived[name] = required(datum, _dotted(name), "as derived from `exact`, it ")
        return with_data(problem, derived)

    def _without_target(self, problem: Problem) -> Problem:
        """Drop the tracking term. Sensors or bounds on the state must then give the control a purpose."""
        state = self.study.state
        has_state_bounds = state.lower is not None or state.upper is not None
        has_final = self.study.objective.final is not None
        if self.study.objective.sensors is None and not has_state_bounds and not has_final:
            last = "objective.final" if self.study.time else "an `exact` solution"
            self.findings.error(
                "objective.target", f"is required, unless there are sensors, bounds on the state, or {last}"
            )
        elif problem.objective.where not in (ONE, problem.boundary.surface) and not has_final:
            self.findings.no_effect("objective.where", "without objective.target")
        return problem.changed("objective", where=ZERO, on_boundary=False)

    # Numbers and data

    def _raw(self, key: str) -> Any:
        """Return a dotted key's value as the study has it, or None."""
        section, name = key.split(".")
        return getattr(getattr(self.study, section), name)

    def _keep(self, key: str, value: Any) -> None:
        """Record a dotted key's plain value in `resolved`."""
        section, name = key.split(".")
        self.resolved[section][name] = value

    def _number(self, key: str, read: Callable[[Any], float], default: float) -> float:
        """Return a key's number, or the default if the key is absent or faulty."""
        given = self._raw(key)
        if given is not None:
            with self.findings.about(key):
                value = read(given)
                self._keep(key, value)
                return value
        return default

    def _weight(self) -> float:
        if self.study.control.weight is None and self.study.control.parameters is None:
            self.findings.error("control.weight", "is required; it is the price of the control, such as 1e-2")
        return self._number("control.weight", self.values.parameters.not_negative, default=0 if self.unknown else 1)

    def _datum(self, key: str, on_boundary: bool, default: float, only_on: Datum = ONE) -> Datum:
        with self.findings.about(key):
            datum, plain = self.values.datum(self._raw(key), key, on_boundary, default)
            self._keep(key, plain)
            return required(where(only_on, datum), key)
        # The stand-in must cause no further errors, as a reaction of 0 would without a Dirichlet part.
        return number(1 if np.isnan(default) or key == "equation.reaction" else default)

    def _named_datum(self, name: str, problem: Problem) -> Datum:
        """Read one of the `DATA`."""
        section, default = DATA[name]
        if name == "target":
            objective = problem.objective
            return self._datum(_dotted(name), objective.on_boundary, default, only_on=objective.where)
        if section == "control":
            return self._datum(_dotted(name), problem.control.on_boundary, default)
        on_boundary = section == "boundary" or name == "boundary_term"
        return self._datum(_dotted(name), on_boundary, default)

    def _velocity(self) -> Vector:
        key = "equation.velocity"
        given = self._raw(key)
        if given is None:
            return ()
        dimension = self.values.mesh.dimension
        with self.findings.about(key):
            if len(given) != dimension:
                raise InputError(f"must be a list of {dimension} items, one for each of {', '.join('xyz'[:dimension])}")
            read = [self.values.datum(value, key, on_boundary=False, default=0) for value in given]
            self._keep(key, [plain for _, plain in read])
            components = [datum for datum, _ in read]
            if any(component is not ZERO for component in components):
                return tuple(required(component, key) for component in components)
        return ()

    # Places

    def _places(self) -> _Places:
        """Read the Dirichlet part, and where the control acts and the state is observed.

        A place is a mask over the first mesh, unless it cuts through cells and is decided point by point.
        """
        controls_boundary = self.study.control.kind != "distributed"
        observes_boundary = self.study.objective.observe != "domain"
        dirichlet_mask = self._mask("boundary.dirichlet", on_boundary=True)
        # A boundary control cuts no facets, since the mesh was given vertices at its ends.
        controlled = None if controls_boundary else self._cutting_place("control.where", on_boundary=False)
        observed = self._cutting_place("objective.where", observes_boundary)
        controlled_mask = None if controlled else self._mask("control.where", controls_boundary)
        observed_mask = None if observed else self._mask("objective.where", observes_boundary)
        dirichlet_mask, controlled_mask = self._divide_boundary(dirichlet_mask, controlled_mask)

        if observed and observes_boundary:
            observed = observed * self._surface
        return _Places(
            surface=self._surface,
            dirichlet=self._part_of_surface(dirichlet_mask),
            controlled=controlled or self._nonempty_place("control.where", controlled_mask, controls_boundary),
            observed=observed or self._nonempty_place("objective.where", observed_mask, observes_boundary),
        )

    def _divide_boundary(self, dirichlet: Array | None, controlled: Array | None) -> tuple[Array | None, Array | None]:
        """Complete the masks of the Dirichlet part and of a boundary control from each other. None is everywhere."""
        kind = self.study.control.kind
        boundary = self._surface_mask
        if kind == "neumann":
            if controlled is None:
                controlled = boundary if dirichlet is None else boundary & ~dirichlet
            elif dirichlet is not None and (boundary & dirichlet & controlled).any():
                self.findings.error("control.where", "overlaps boundary.dirichlet, where no Neumann control can act")
            if dirichlet is None:
                dirichlet = ~controlled
        elif kind == "dirichlet" and dirichlet is not None:
            dirichlet = dirichlet | (boundary if controlled is None else controlled)
        return dirichlet, controlled

    @cached_property
    def _surface_mask(self) -> Array:
        return surface_mask(self.values.mesh)

    @cached_property
    def _surface(self) -> Datum:
        return place_of(self.values.mesh, self._surface_mask, on_boundary=True)

    def _part_of_surface(self, mask: Array | None) -> Datum:
        """Return the part of the body's surface that a mask over the facets covers. None is everywhere."""
        if mask is None or mask[self._surface_mask].all():
            return self._surface
        return place_of(self.values.mesh, mask & self._surface_mask, on_boundary=True)

    def _check_on_surface(self, given: Any, key: str) -> None:
        """Refuse a part of the boundary that lies wholly inside the body, where no boundary condition can hold."""
        if self._surface is ONE:
            return
        mesh = self.values.mesh
        for item in given if isinstance(given, list | tuple) else [given]:
            mask = self.values.mask(item, key, on_boundary=True) & (mesh.sides[1] < 0)
            if mask.any() and not (mask & self._surface_mask).any():
                inside = "on a contact" if mask[mesh.contact_facets].any() else "on the axis"
                raise InputError(f"'{item}' lies {inside}, which is inside the body and takes no boundary condition")

    def _nonempty_place(self, key: str, mask: Array | None, on_boundary: bool) -> Datum:
        if on_boundary:
            place = self._part_of_surface(mask)
        else:
            place = ONE if mask is None else place_of(self.values.mesh, mask, on_boundary)
        if place is ZERO:
            reason = "is empty: no facet or cell of the first mesh lies in it. Widen it, or refine the domain"
            self.findings.error(key, reason)
            return ONE
        return place

    def _mask(self, key: str, on_boundary: bool) -> Array | None:
        """Return the mask of a key's place, or None if the key is absent or faulty."""
        given = self._raw(key)
        if given is not None:
            with self.findings.about(key):
                mask = self.values.mask(given, key, on_boundary)
                if on_boundary:
                    self._check_on_surface(given, key)
                self._keep(key, given)
                return mask
        return None

    def _cutting_place(self, key: str, on_boundary: bool) -> Datum | None:
        """Return a key's place if it cuts through cells and the method can follow it, and otherwise None."""
        given = self._raw(key)
        if given is None or not self.values.pointwise:
            return None
        with suppress(InputError):  # `_mask` reports it
            place = self.values.cutting(given, key, on_boundary)
            if place:
                self._keep(key, given)
                return place
        return None
