"""One run's study, made ready for the engine."""

from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ocafem.adaptivity.stopping import Stop
from ocafem.adaptivity.task import Task
from ocafem.formulas.parser import IN_SPACE
from ocafem.mesh import Mesh
from ocafem.mesh.validate import unjoined
from ocafem.mesh.validate_curves import check_curves
from ocafem.methods import METHODS, supporting
from ocafem.methods.method import Method
from ocafem.problem.features import Feature
from ocafem.study.domain import first_mesh, resolve_domain
from ocafem.study.findings import Findings
from ocafem.study.fitting import fitted
from ocafem.study.method import choose_method, read_adaptation, read_options
from ocafem.study.problem import ProblemReader
from ocafem.study.schema import Domain, StudySchema
from ocafem.study.section import validate
from ocafem.study.values import Parameters, Values

DEFAULT_DOFS, DEFAULT_ACCURACY = 2e6, 1e-3
MAX_LEVEL_JOBS = 500
REFERENCE_MARGIN = 1.15
"""Levels grow by about 1.3, so the last one below this multiple of a size is the nearest to that size."""
_unjoined = lru_cache(maxsize=1)(unjoined)  # the runs of a sweep share their mesh
_check_curves = lru_cache(maxsize=1)(check_curves)


@dataclass(frozen=True)
class Setup:
    task: Task
    stop: Stop
    resolved: dict[str, Any]
    """The study keys that decide the levels, with defaults filled in and numbers evaluated."""
    files: frozenset[Path]
    schedule: str
    reference_dofs: int | None
    named: bool
    """Whether the study names the method."""

    def reference(self) -> "Setup | None":
        """The run whose last level stands in for the exact solution. It depends on the problem alone."""
        if self.reference_dofs is None:
            return None
        task = self.task
        method = {"name": task.method.name, "singular_points": task.options.singular_points}
        stop = {"dofs": int(REFERENCE_MARGIN * self.reference_dofs)}
        study = self.resolved | {"method": {**method, **task.method.reference_options}, "adapt": {}, "stop": stop}
        return trusted_setup(study, task.mesh)


def trusted_setup(study: dict[str, Any], mesh: Mesh | None = None) -> Setup:
    """For a study that has been checked before."""
    setup = set_up(study, Path.cwd(), findings := Findings(), mesh)
    findings.raise_errors()
    assert setup is not None
    return setup


def set_up(
    given: dict[str, Any], folder: Path, findings: Findings, mesh: Mesh | None = None, default: Method | None = None
) -> Setup | None:
    """None if the study is too faulty to go on with; then `findings` says why.

    The `default` is the method of a study that names none.
    """
    known = len(findings.items)
    if (study := validate(StudySchema, given, findings)) is None:
        return None
    asks_accuracy = study.stop.accuracy is not None
    expected = _expected_method(study, default)
    # Parameters that only the stopping rule uses do not change the levels, so it reads its own copy.
    parameters, for_stopping = Parameters(study.parameters), Parameters(study.parameters)
    limits, reference_dofs = _read_stop(study, for_stopping, findings)
    if len(parameters) < len(study.parameters):
        findings.error("parameters", "two names are spelt with look-alike letters, such as ε and ϵ; rename one")
    if study.domain is None:
        findings.error("domain", "is required, such as `domain: {shape: rectangle, cells: 4}`")
    faults = len(findings.errors)
    domain = resolve_domain(study.domain or Domain(), parameters, folder, findings)
    if mesh is None and len(findings.errors) == faults:
        with findings.about("domain"):
            mesh = first_mesh(domain)
            for remark in mesh.source_warnings:
                findings.warn("domain.file" if "file" in domain else "domain.vertices", remark)
            if "file" in domain and (warning := _unjoined(mesh)):
                findings.warn("domain.file", warning)
        if mesh and "file" in domain and (_supports(expected, Feature.CURVES) or mesh.dimension > 2):
            unchecked, mesh = mesh, None
            with findings.about("domain.file"):
                _check_curves(unchecked)
                mesh = unchecked
    if mesh and (mesh.dimension > 2 or "radius" in domain):
        expected = _method_beyond_polygons(study, mesh, findings)
    cuts_cells = _supports(expected, Feature.CUT_CELLS)
    if mesh and not _supports(expected, Feature.CURVES):  # a file's curves are then the polygon of their corners
        mesh = _straightened(mesh)
    if mesh and cuts_cells:
        mesh = fitted(mesh, study, parameters, folder, findings)

    # Without the mesh its places are unknown, but the other keys can still be checked on a stand-in.
    rest = findings if mesh else Findings()
    solid = (study.domain and study.domain.file) or domain.get("shape") in ("box", "fichera", "ball")
    stand_in = mesh or first_mesh(resolve_domain(Domain(shape="box" if solid else None), parameters, folder, rest))
    values = Values(parameters, stand_in, folder, rest, pointwise=cuts_cells)
    reader = ProblemReader(study, values)
    problem = reader.read()
    method = None
    with findings.about("method"):
        method = choose_method(
            expected.name if expected else study.method.name,
            problem,
            stand_in,
            asks_accuracy,
            (study.method.model_extra or {}).get("degree"),
        )
    if _supports(method, Feature.CUT_CELLS) and not cuts_cells:  # places mean something else to it, so read them again
        del findings.items[known:]
        return set_up(given, folder, findings, default=method)
    adaptation = read_adaptation(study.adapt, method, parameters, problem, stand_in, findings)
    if mesh is None:
        unsure = ("place", "empty", "x, y", "rows of")
        findings.items += [item for item in rest.errors if not any(word in item.reason for word in unsure)]
    if mesh is None or method is None:
        return None
    options = read_options(method, study.method, parameters, problem, mesh, findings)

    used = {
        key: parameters.given[key] if d.constant is None else d.constant for key, d in sorted(parameters.used.items())
    }
    for key in (key for key in parameters if key not in used and key not in for_stopping.used):
        with findings.about(f"parameters.{key}"):
            parameters[key]
            findings.no_effect(f"parameters.{key}", "because nothing uses it")
    resolved = {
        "parameters": used,
        "domain": domain,
        **reader.resolved,
        "method": {"name": method.name, **asdict(options)},
        "adapt": asdict(adaptation),
    }
    files = frozenset(values.files | ({Path(domain["file"])} if "file" in domain else set()))
    task = Task(problem, mesh, method, options, adaptation)
    if method.gives_bars and "stop" not in study.model_fields_set:
        limits = {"accuracy": DEFAULT_ACCURACY}
    if "dofs" not in limits:  # a large first mesh still leaves room to refine, without which there are no bars
        limits["dofs"] = max(DEFAULT_DOFS, 3 * task.space(mesh).size if method.gives_bars else 0)
    return Setup(task, Stop(**limits), resolved, files, study.schedule, reference_dofs, study.method.name is not None)


@lru_cache(maxsize=1)
def _straightened(mesh: Mesh) -> Mesh:
    return replace(mesh, curves=None) if mesh.curves else mesh


def _expected_method(study: StudySchema, default: Method | None) -> Method | None:
    """Return the method, if that is known before the problem is read. How places are read depends on it."""
    if study.method.name is not None:
        return METHODS.get(study.method.name)
    if study.equation.operator == "plate":
        return None
    if default is None and study.stop.accuracy is not None:
        return supporting(Feature.ERROR_BARS)[0]
    return default


def _supports(method: Method | None, feature: Feature) -> bool:
    return method is not None and feature in method.supports


def _method_beyond_polygons(study: StudySchema, mesh: Mesh, findings: Findings) -> Method:
    """Return the method for a solid or a curved domain, and report the keys that do not suit one."""
    able = supporting(Feature.SOLID if mesh.dimension > 2 else Feature.CURVES)
    method = next((method for method in able if method.name == study.method.name), able[0])
    what = "three-dimensional" if mesh.dimension > 2 else "curved"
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


def _read_stop(study: StudySchema, parameters: Parameters, findings: Findings) -> tuple[dict[str, float], int | None]:
    limits, reference = dict[str, float](), None
    for name, value in study.stop.model_dump(exclude_none=True, exclude_unset=True).items():
        with findings.about(f"stop.{name}"):
            limits[name] = parameters.count(value) if name == "levels" else parameters.positive(value)
    if limits.get("accuracy", 0) >= 1:
        findings.error("stop.accuracy", "is a fraction, and must be below 1; 1e-3 is 0.1%")
    if study.schedule == "level" and study.stop.levels is None:
        findings.error("schedule", "`level` makes one job per level, and so needs stop.levels")
    elif study.schedule == "level" and limits.get("levels", 0) > MAX_LEVEL_JOBS:
        findings.error("stop.levels", f"makes a job for each level here, and the limit is {MAX_LEVEL_JOBS}")
    if study.reference and study.exact:
        findings.no_effect("reference", "beside an exact solution")
    elif study.reference:
        with findings.about("reference.dofs"):
            reference = int(parameters.positive(study.reference.dofs))
            if reference <= limits.get("dofs", 0):
                findings.warn("reference.dofs", "is not above stop.dofs, so the last errors will be unreliable")
    return limits, reference
