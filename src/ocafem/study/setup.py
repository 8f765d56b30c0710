"""One run's study, made ready for the engine."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ocafem.adaptivity.marking import Adaptation
from ocafem.adaptivity.stopping import Stop
from ocafem.adaptivity.task import Task
from ocafem.errors import InputError, suggest
from ocafem.fem.space import Space
from ocafem.formulas.parser import IN_SPACE
from ocafem.mesh import Mesh
from ocafem.mesh.validate import unjoined
from ocafem.mesh.validate_curves import check_curves
from ocafem.methods import METHODS, supporting
from ocafem.methods.method import Method
from ocafem.problem.features import Feature
from ocafem.study.contact import cut_open, with_bodies_joined
from ocafem.study.domain import first_mesh, resolve_domain
from ocafem.study.findings import Findings
from ocafem.study.fitting import fitted
from ocafem.study.method import choose_method, own_estimator, read_adaptation, read_options
from ocafem.study.outputs import with_outputs
from ocafem.study.own import OwnParts, read_own_parts
from ocafem.study.parameters import check_fit, check_statistics, read_parameters
from ocafem.study.problem import ProblemReader
from ocafem.study.schema import Domain, FieldNames, StudySchema, Units
from ocafem.study.section import validate
from ocafem.study.time import check_coverage, check_first_level, read_duration, variables_of
from ocafem.study.values import Parameters, Values

DEFAULT_DOFS = 2e6
DEFAULT_ACCURACY = 1e-3
MAX_LEVEL_JOBS = 500
REFERENCE_MARGIN = 1.15
"""Levels grow by about 1.3, so the last one below this multiple of a size is the nearest to that size."""

# The runs of a sweep share their mesh, so it is checked once.
_unjoined = lru_cache(maxsize=1)(unjoined)
_check_curves = lru_cache(maxsize=1)(check_curves)


class Reference(NamedTuple):
    """The reference solution that a run asks for."""

    dofs: int
    method: Method | None
    """Unless the study names it, `study/reference.py` chooses it for all runs together."""
    singular_points: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, kw_only=True)
class Setup:
    task: Task
    stop: Stop
    resolved: dict[str, Any]
    """The study keys that decide the levels, with defaults filled in and numbers evaluated."""
    files: frozenset[Path]
    """The user's files on which the levels depend."""
    own: OwnParts
    schedule: str
    wanted_reference: Reference | None
    named: bool
    """Whether the study names the method."""
    names: FieldNames
    units: Units
    sensor_names: tuple[str, ...] = ()

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs that the study declares, and of those that its own functions compute."""
        return [*(output.name for output in self.task.problem.outputs), *self.own.outputs]

    @property
    def reference_dofs(self) -> int | None:
        return self.wanted_reference.dofs if self.wanted_reference else None

    def reference(self) -> Setup | None:
        """Return the run whose last level stands in for the exact solution. No code of the user's steers it."""
        return trusted_setup(self.reference_study(), self.mesh_for_reference()) if self.wanted_reference else None

    def reference_study(self) -> dict[str, Any]:
        assert self.wanted_reference is not None
        dofs, method, singular_points = self.wanted_reference
        assert method is not None
        options = {"name": method.name, "singular_points": singular_points, **method.reference_options}
        stop = {"dofs": int(REFERENCE_MARGIN * dofs)}
        return self.resolved | {"method": options, "adapt": {}, "outputs": {}, "stop": stop}

    def mesh_for_reference(self) -> Mesh | None:
        """Return this run's first mesh if the reference's method would prepare it in the same way."""
        assert self.wanted_reference is not None
        features = Feature.CUT_CELLS, Feature.CURVES
        is_alike = all(_supports(self.task.method, f) == _supports(self.wanted_reference.method, f) for f in features)
        return self.task.mesh if is_alike else None


def trusted_setup(study: dict[str, Any], mesh: Mesh | None = None) -> Setup:
    """Set up a study that has been checked before."""
    findings = Findings()
    setup = set_up(study, Path.cwd(), findings, mesh)
    findings.raise_errors()
    assert setup is not None
    return setup


def set_up(
    given: dict[str, Any], folder: Path, findings: Findings, mesh: Mesh | None = None, default: Method | None = None
) -> Setup | None:
    """Read one run's study.

    Args:
        given: The study, without cases and sweep.
        folder: What the study's paths are relative to.
        findings: Takes the errors and warnings.
        mesh: The mesh of the study's domain, if that has been made already.
        default: The method to take if the study names none.

    Returns:
        The setup, or None if the study is too faulty to go on with.
    """
    findings_before = len(findings.items)
    study = validate(StudySchema, given, findings)
    if study is None or _lacks_a_choice(study, findings):
        return None
    own = read_own_parts(study, folder, findings)
    if own.method is None and (study.method.file is not None or study.method.object is not None):
        return None
    # Parameters that only the stopping rule uses do not change the levels, so it reads its own copy.
    parameters, for_stopping = Parameters(study.parameters, variables_of(study, findings)), Parameters(study.parameters)
    unknown = read_parameters(study, parameters, findings)
    parameters.variables = {**parameters.variables, **{parameter.name: parameter.datum for parameter in unknown}}
    limits = _read_limits(study, for_stopping, findings)
    reference = _read_reference(study, limits, for_stopping, findings)
    if len(parameters.given) < len(study.parameters):
        findings.error("parameters", "two names are spelt with look-alike letters, such as ε and ϵ; rename one")

    # The mesh. How it is prepared, and how places are read on it, depends on the method.
    expected = own.method.method if own.method else _expected_method(study, default)
    domain, mesh = _read_domain(study, parameters, folder, findings, mesh, _supports(expected, Feature.CURVES))
    if mesh and mesh.axisymmetric and expected is None and study.equation.operator != "plate":
        expected = supporting(Feature.REVOLUTION)[0]
    if mesh and (mesh.dimension > 2 or "radius" in domain):
        expected = _method_beyond_polygons(study, expected, mesh, findings)
    cuts_cells = _supports(expected, Feature.CUT_CELLS)
    if mesh and not _supports(expected, Feature.CURVES):  # a file's curves are then the polygon of their corners
        mesh = _straightened(mesh)
    if mesh and not mesh.contacts:  # a mesh that is cut open is complete
        mesh = _prepared(mesh, study, parameters, folder, findings, cuts_cells)

    # The problem. Without the mesh its places are unknown, but the other keys can still be checked on a stand-in.
    of_problem = findings if mesh else Findings()
    stand_in = mesh or _stand_in_mesh(study, domain, parameters, folder)
    values = Values(
        parameters,
        stand_in,
        folder,
        of_problem,
        pointwise=cuts_cells,
        length_unit=study.units.length,
        duration=read_duration(study, parameters, findings),
        time_unit=study.units.time,
    )
    reader = ProblemReader(study, values, unknown)
    problem, outputs = with_outputs(reader.read(), study, values)

    errors_before = len(findings.errors)
    check_coverage(problem, study, own, findings)
    check_fit(problem, study, own, findings)
    if mesh and not findings.errors:
        with findings.about("equation"):
            check_statistics(problem, mesh, findings)
    if len(findings.errors) > errors_before:
        return None

    # The method and the marking.
    method = None
    with findings.about("method"):
        method = choose_method(study, expected, problem, stand_in, own)
    if _supports(method, Feature.CUT_CELLS) and not cuts_cells:  # places mean something else to it, so read them again
        del findings.items[findings_before:]
        return set_up(given, folder, findings, default=method)
    adaptation = read_adaptation(study.adapt, own, method, parameters, problem, stand_in, findings)
    if mesh is None:
        about_places = ("place", "empty", "x, y", "rows of")
        findings.items += [item for item in of_problem.errors if not any(word in item.reason for word in about_places)]
    if mesh is None or method is None:
        return None
    options = read_options(method, study.method, parameters, problem, mesh, findings)
    task = Task(problem, mesh, method, options, adaptation, own_estimator(own, method, options, adaptation))
    if problem.time:
        with findings.about("time"):
            check_first_level(task)
        if len(findings.errors) > errors_before:
            return None

    resolved = {
        "parameters": _used_parameters(parameters, for_stopping, findings),
        "domain": domain,
        **reader.resolved,
        "method": (own.method.resolved if own.method else {"name": method.name}) | asdict(options),
        "adapt": _resolved_adaptation(adaptation, own) | _resolved_goals(study, task, findings),
    }
    if outputs:
        resolved["outputs"] = outputs
    mesh_files = {Path(domain["file"])} if "file" in domain else set()
    return Setup(
        task=task,
        stop=_stop(study, limits, task),
        resolved=resolved,
        files=frozenset(values.files | mesh_files | own.files_that_steer),
        own=own,
        schedule=study.schedule,
        wanted_reference=reference,
        named=study.method.name is not None or own.method is not None,
        names=study.names,
        units=study.units,
        sensor_names=values.sensor_names,
    )


def _lacks_a_choice(study: StudySchema, findings: Findings) -> bool:
    """Return whether a choice that gives other keys their meaning is faulty, and resembles no valid one."""
    faulty = {item.key for item in findings.errors}
    choices = ("control", "kind"), ("objective", "observe"), ("equation", "operator")
    return any(
        f"{section}.{name}" in faulty and name not in getattr(study, section).model_fields_set
        for section, name in choices
    )


def _expected_method(study: StudySchema, default: Method | None) -> Method | None:
    """Return the method, if that is known before the problem is read."""
    if study.method.name is not None:
        return METHODS.get(study.method.name)
    if study.equation.operator == "plate":
        return None
    asks_for_bars = study.stop.accuracy is not None or (study.adapt.goals is not None and not study.adapt.estimator)
    if default is None and (asks_for_bars or study.time or study.control.parameters):
        return supporting(Feature.ERROR_BARS)[0]
    if default is None and study.equation.contact:
        return supporting(Feature.CONTACT)[0]
    return default


def _supports(method: Method | None, feature: Feature) -> bool:
    return method is not None and feature in method.supports


def _read_domain(
    study: StudySchema, parameters: Parameters, folder: Path, findings: Findings, mesh: Mesh | None, keeps_curves: bool
) -> tuple[dict[str, Any], Mesh | None]:
    """Return the resolved section `domain`, and its mesh unless it is faulty. A given mesh is not made again."""
    if study.domain is None:
        findings.error("domain", "is required, such as `domain: {shape: rectangle, cells: 4}`")
    errors_before = len(findings.errors)
    domain = resolve_domain(study.domain or Domain(), parameters, folder, findings)
    if mesh is not None or len(findings.errors) > errors_before:
        return domain, mesh
    is_file = "file" in domain
    with findings.about("domain"):
        mesh = first_mesh(domain)
        for remark in mesh.source_warnings:
            findings.warn("domain.file" if is_file else "domain.vertices", remark)
        if is_file and not study.equation.contact and (warning := _unjoined(mesh)):
            findings.warn("domain.file", warning)
    if mesh and is_file and (keeps_curves or mesh.dimension > 2):
        try:
            _check_curves(mesh)
        except InputError as error:
            findings.error(error.key or "domain.file", error.reason)
            return domain, None
    return domain, mesh


def _prepared(
    mesh: Mesh, study: StudySchema, parameters: Parameters, folder: Path, findings: Findings, cuts_cells: bool
) -> Mesh:
    """Fit the mesh to the study's data if the method asks for that, and cut it open at the contacts."""
    contact = study.equation.contact
    if not contact:
        return fitted(mesh, study, parameters, folder, findings) if cuts_cells else mesh
    # Fitting must treat both faces of a contact alike, so they are one surface until it is done.
    mesh = with_bodies_joined(mesh, contact, findings)
    if study.domain and study.domain.file and (warning := _unjoined(mesh)):
        findings.warn("domain.file", warning)
    mesh = fitted(mesh, study, parameters, folder, findings)
    return cut_open(contact, Values(parameters, mesh, folder, findings, pointwise=True))


@lru_cache(maxsize=1)
def _straightened(mesh: Mesh) -> Mesh:
    return replace(mesh, curves=None) if mesh.curves else mesh


def _stand_in_mesh(study: StudySchema, domain: dict[str, Any], parameters: Parameters, folder: Path) -> Mesh:
    """Return a square, or a cube if the faulty domain may be a solid."""
    may_be_solid = (study.domain and study.domain.file) or domain.get("shape") in ("box", "fichera", "ball")
    return first_mesh(resolve_domain(Domain(shape="box" if may_be_solid else None), parameters, folder, Findings()))


def _method_beyond_polygons(study: StudySchema, expected: Method | None, mesh: Mesh, findings: Findings) -> Method:
    """Return the method for a solid or a curved domain, and report the keys that do not suit one."""
    feature, what = (Feature.SOLID, "three-dimensional") if mesh.dimension > 2 else (Feature.CURVES, "curved")
    method = expected if expected and feature in expected.supports else supporting(feature)[0]
    if study.equation.operator == "plate":
        findings.error("equation.operator", f"a plate is a plane polygon, and this domain is {what}")
    elif study.method.name not in (None, method.name):
        reason = f"the papers' methods are for plane polygons, and this domain is {what}; use {method.name}"
        findings.error("method.name", reason)
    if mesh.dimension > 2:
        for name in study.parameters.keys() & IN_SPACE.keys():
            findings.error(f"parameters.{name}", "this name is taken in 3D; rename it")
        if study.adapt.refinement == "newest-vertex":
            findings.no_effect("adapt.refinement", "on tetrahedra, which are bisected at their longest edges")
    return method


def _used_parameters(parameters: Parameters, for_stopping: Parameters, findings: Findings) -> dict[str, Any]:
    """Return the parameters that shape the levels, as numbers if they are constant. Report those that nothing uses."""
    used = {
        name: parameters.given[name] if datum.constant is None else datum.constant
        for name, datum in sorted(parameters.used.items())
    }
    for name in parameters.given:
        if name not in used and name not in for_stopping.used:
            with findings.about(f"parameters.{name}"):
                parameters[name]  # a faulty formula is an error even so
                findings.no_effect(f"parameters.{name}", "because nothing uses it")
    return used


def _resolved_adaptation(adaptation: Adaptation, own: OwnParts) -> dict[str, Any]:
    keys = {name: value for name, value in vars(adaptation).items() if name != "own_rule"}
    if own.marking:
        keys["marking"] = own.marking.resolved
        del keys["theta"]
    if own.estimator:
        keys["estimator"] = own.estimator.resolved
    return keys


def _resolved_goals(study: StudySchema, task: Task, findings: Findings) -> dict[str, list[str]]:
    """Return the key `goals`, unless it has its default or no effect."""
    problem = task.problem
    if study.adapt.goals is not None and not task.gives_bars:
        findings.no_effect("adapt.goals", "without error bars; set stop.accuracy")
    is_default = problem.goals == problem.default_goals
    return {} if is_default or not task.gives_bars else {"goals": [*problem.goals]}


def _read_limits(study: StudySchema, parameters: Parameters, findings: Findings) -> dict[str, float]:
    """Return the limits that are written under `stop`."""
    limits: dict[str, float] = {}
    for name, value in study.stop.model_dump(exclude_none=True, exclude_unset=True).items():
        with findings.about(f"stop.{name}"):
            limits[name] = parameters.count(value) if name == "levels" else parameters.positive(value)
    if limits.get("accuracy", 0) >= 1:
        findings.error("stop.accuracy", "is a fraction, and must be below 1; 1e-3 is 0.1%")
    if study.schedule == "level" and study.stop.levels is None:
        findings.error("schedule", "`level` makes one job per level, and so needs stop.levels")
    elif study.schedule == "level" and limits.get("levels", 0) > MAX_LEVEL_JOBS:
        findings.error("stop.levels", f"makes a job for each level here, and the limit is {MAX_LEVEL_JOBS}")
    return limits


def _stop(study: StudySchema, limits: dict[str, float], task: Task) -> Stop:
    """Return the stopping rule, with the defaults for a run with or without error bars."""
    first = task.space(task.mesh)
    is_default_degree = "degree" not in (study.method.model_extra or {})
    if is_default_degree and first.degree > 4 and Space(task.mesh, 4).size <= limits.get("dofs", 0) < first.size:
        limits = limits | {"dofs": first.size}  # A budget that suits degree 4 must not fail at a higher default.
    if not task.gives_bars:
        return Stop(**{"dofs": DEFAULT_DOFS} | limits)
    if "stop" not in study.model_fields_set:
        limits = {"accuracy": DEFAULT_ACCURACY}
    # A large first mesh must still leave room to refine, without which there are no bars.
    return Stop(**{"dofs": max(DEFAULT_DOFS, 3 * first.size)} | limits)


def _read_reference(
    study: StudySchema, limits: dict[str, float], parameters: Parameters, findings: Findings
) -> Reference | None:
    if study.reference is None:
        return None
    if study.exact:
        findings.no_effect("reference", "beside an exact solution")
        return None
    name = study.reference.method
    if name is not None and name not in METHODS:
        findings.error("reference.method", f"must be a built-in method, and '{name}' is none; {suggest(name, METHODS)}")
    with findings.about("reference.dofs"):
        dofs = int(parameters.positive(study.reference.dofs))
        if dofs <= limits.get("dofs", 0):
            findings.warn("reference.dofs", "is not above stop.dofs, so the last errors will be unreliable")
        return Reference(dofs, METHODS.get(name or ""))
    return None
