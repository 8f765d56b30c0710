"""Check, before anything runs, that figures, tables and claims name things that their studies will have.

Each `check_` function that takes `findings` notes the faults there, under `key`, and returns its argument with the
studies named. `faulty` holds the names of the studies whose own faults are reported already.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from ocafem.adaptivity.declared import output_names
from ocafem.errors import InputError, suggest
from ocafem.figures.schema import (
    ActiveSetPanel,
    BoundaryPanel,
    Claim,
    ConvergencePanel,
    FieldPanel,
    Figure,
    FormulaPanel,
    MeshPanel,
    Panel,
    Pick,
    Row,
    SweepPanel,
    Table,
    TimePanel,
)
from ocafem.figures.views import IN_PLANE, Window, bounding_box
from ocafem.formulas.datum import ZERO, Y
from ocafem.mesh import Mesh
from ocafem.outputs.fit import fitted_names
from ocafem.own.estimator import OwnEstimator
from ocafem.problem import Problem
from ocafem.problem.place import facets_in
from ocafem.results.instants import problem_at
from ocafem.study.findings import Findings
from ocafem.study.own_trial import own_estimator_names
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import axis_named, choose, choose_one
from ocafem.study.values import Parameters, Values

Studies = Mapping[str, Runs]
_Pick = TypeVar("_Pick", bound=Pick)


def check_figure(figure: Figure, studies: Studies, faulty: set[str], findings: Findings, key: str) -> Figure:
    panels = [_with_study(panel, studies) for panel in figure.panels]
    for index, panel in enumerate(panels):
        with findings.about(f"{key}.panels.{index}"):
            if isinstance(panel, FormulaPanel):
                graph = Parameters({}).formula(panel.formula)
                if not graph.positional or Y in graph.nodes():
                    raise InputError("the formula must be one of x alone")
            elif _is_known(panel, studies, faulty):
                _check_panel(panel, studies[panel.study])
    return figure.model_copy(update={"panels": panels})


def _check_panel(panel: Panel, runs: Runs) -> None:
    several = isinstance(panel, ConvergencePanel | SweepPanel | ActiveSetPanel)
    setups = _selected(panel, runs, several)
    problem = setups[0].task.problem
    mesh = setups[0].task.mesh
    for setup in setups:
        _check_time(panel, setup.task.problem)
    shown = problem_at(problem, getattr(panel, "time", None))
    if isinstance(panel, ConvergencePanel):
        _check_quantities([panel.x, *panel.y], setups)
        for name in filter(None, (panel.hue, panel.style)):
            axis_named(runs.axes, name)
    if isinstance(panel, SweepPanel):
        _check_quantities(filter(None, [panel.x, panel.y]), setups)
        axis_named(runs.axes, panel.along)
    if getattr(panel, "exact", False) and problem.exact is None:
        raise InputError(f"the study '{panel.study}' has no exact solution")
    if isinstance(panel, FieldPanel) and panel.field in ("target", "misfit") and not has_target_inside(shown):
        raise InputError(f"the study '{panel.study}' has no target in the domain")
    if panel.plot in ("sensors", "readings", "fit", "residuals") and not problem.objective.sensors:
        raise InputError(f"the study '{panel.study}' has no sensors")
    in_domain = isinstance(panel, ActiveSetPanel) or (isinstance(panel, FieldPanel) and panel.field == "control")
    if panel.plot == "correlations" and not fitted_names(problem):
        raise InputError("`correlations` needs control.parameters, or steady actuators and objective.noise")
    if (in_domain or isinstance(panel, BoundaryPanel)) and problem.control.parameters:
        raise InputError(f"the study '{panel.study}' fits parameters, and has no control to draw")
    if in_domain and problem.control.on_boundary:
        raise InputError("the control acts on the boundary; use `plot: boundary`")
    if isinstance(panel, BoundaryPanel):
        if not problem.control.on_boundary:
            raise InputError("the control acts in the domain; use `plot: field`")
        wanted = Values(Parameters({}), mesh).mask(panel.where, "", on_boundary=True)
        if not wanted[facets_in(mesh, problem.control.where)].any():
            raise InputError("the control does not act on `where`")
    if isinstance(panel, ActiveSetPanel) and any(setup.task.mesh.dimension > 2 for setup in setups):
        raise InputError("`active-set` is for plane domains; in a solid, `plot: field` of the control has its border")
    if not isinstance(panel, ConvergencePanel | SweepPanel):
        check_view(panel, mesh)


def _check_time(panel: Panel, problem: Problem) -> None:
    time = getattr(panel, "time", None)
    spans_all_times = getattr(panel, "scale", "own") == "all-times"
    if problem.time is None:
        if isinstance(panel, TimePanel) or time is not None or spans_all_times:
            raise InputError(f"this panel is for a problem in time, and the study '{panel.study}' is steady")
    elif time is not None and time > (1 + 1e-12) * problem.time.end:
        raise InputError(f"its time {time:g} is after time.end, which is {problem.time.end:g}")
    if spans_all_times and getattr(panel, "field", "control") not in ("state", "control"):
        raise InputError("`scale: all-times` is for the state and the control")


def has_target_inside(problem: Problem) -> bool:
    return problem.objective.in_domain and problem.objective.where is not ZERO


def check_view(panel: Panel, mesh: Mesh) -> None:
    """Raise InputError unless a picture's keys suit the domain."""
    zoom = getattr(panel, "zoom", None)
    plane = getattr(panel, "slice", {})
    if mesh.dimension == 2:
        if plane:
            raise InputError("`slice` is for solids, and this domain is plane")
        if isinstance(panel, MeshPanel | BoundaryPanel) and panel.azimuth is not None:
            raise InputError("`azimuth` is for solids, and for a field with `surface`")
    elif isinstance(panel, FieldPanel) and panel.surface:
        raise InputError(
            "`surface` draws a field as a height, which needs a plane domain; leave it out, or use `slice`"
        )
    elif isinstance(panel, BoundaryPanel) and (panel.x != "arc" or 1 < len(panel.y) < 4):
        raise InputError("on a solid, `boundary` colours the faces by one quantity; leave out `x`, and give one `y`")
    elif panel.plot == "sensors" and (plane or zoom):
        raise InputError("in a solid, `sensors` shows them all, and takes neither `slice` nor `zoom`")
    elif zoom and not plane:
        raise InputError("in a solid, `zoom` needs a `slice`, such as {z: 0.5}")
    _check_within_domain(plane, zoom, mesh)


def _check_within_domain(plane: Mapping[str, float], zoom: Window | None, mesh: Mesh) -> None:
    shown_axes = (0, 1)
    for name, position in plane.items():  # there is one at most
        normal = "xyz".index(name)
        shown_axes = IN_PLANE[normal]
        low, high = bounding_box(mesh)[normal]
        if not abs(2 * position - low - high) <= (1 + 1e-9) * (high - low):
            raise InputError(f"`slice` lies outside the domain, where {name} is from {low:.6g} to {high:.6g}")
    if zoom:
        (x0, x1), (y0, y1) = bounding_box(mesh)[list(shown_axes)]
        if zoom[1] <= x0 or zoom[0] >= x1 or zoom[3] <= y0 or zoom[2] >= y1:
            raise InputError("`zoom` lies outside the domain")


def check_table(table: Table, studies: Studies, faulty: set[str], findings: Findings, key: str) -> Table:
    table = _with_study(table, studies)
    rows = [_with_study(row, studies) for row in table.rows]
    for row in rows or [Row(study=table.study, select=table.select)]:
        for index, column in enumerate(table.columns):
            with findings.about(f"{key}.columns.{index}"):
                if _is_known(row, studies, faulty):
                    _check_quantities([column.y], _selected(row, studies[row.study]))
                    if column.convention:
                        other = row.model_copy(update={"select": row.select | column.convention.select})
                        _check_quantities([column.convention.y], _selected(other, studies[row.study]))
    return table.model_copy(update={"rows": rows})


def check_claim(claim: Claim, studies: Studies, faulty: set[str], findings: Findings, key: str) -> Claim:
    claim = _with_study(claim, studies)
    with findings.about(key):
        if _is_known(claim, studies, faulty):
            setups = _selected(claim, studies[claim.study])
            if claim.rate:
                _check_quantities([claim.rate, claim.x], setups)
            elif not claim.switch or claim.x not in ("x", "y") or not setups[0].task.problem.control.on_boundary:
                raise InputError("give `rate`, or for a boundary control `switch` with `x: x` or `x: y`")
            elif setups[0].task.mesh.dimension > 2:
                raise InputError("`switch` is for plane domains: on a solid, a control meets its bound along curves")
    return claim


def _with_study(pick: _Pick, studies: Studies) -> _Pick:
    """Fill in the study's name, which may be left out if there is only one."""
    if pick.study or len(studies) != 1:
        return pick
    (name,) = studies
    return pick.model_copy(update={"study": name})


def _is_known(pick: Pick, studies: Studies, faulty: set[str]) -> bool:
    """Return True for a sound study and False for a faulty one. Raise InputError if there is no such study."""
    if pick.study in studies:
        return True
    may_mean_a_faulty_one = pick.study in faulty or (not pick.study and faulty)
    if may_mean_a_faulty_one:
        return False
    raise InputError(f"unknown study '{pick.study}'; {suggest(pick.study, studies)}")


def _selected(pick: Pick, runs: Runs, several: bool = False) -> list[Setup]:
    """Return the selected runs, of which there must be exactly one unless `several` are allowed."""
    chosen = choose(runs.axes, pick.select)
    if not several:
        choose_one(runs.axes, pick.select)
    setups = [setup for point, setup in runs.setups if all(point[name] in chosen[name] for name in point)]
    if not setups:
        raise InputError("`select` leaves no run")
    if pick.at:
        for setup in setups:
            _check_quantities(pick.at, [setup])
    return setups


def _check_quantities(names: Iterable[str], setups: list[Setup]) -> None:
    known = {name for setup in setups for name in quantity_names(setup)}
    for name in names:
        if name not in known and name.startswith(("eta_", "share_")):
            known |= _parts_of_own_estimators(setups)
        if name in known:
            continue
        if name == "triangles":
            remedy = "a solid has `cells`"
        elif name.startswith(("error", "effectivity")) and "error" not in known:
            remedy = "errors need `exact` or `reference`"
        else:
            remedy = suggest(name, sorted(known))
        raise InputError(f"the study gives no '{name}'; {remedy}")


def _parts_of_own_estimators(setups: list[Setup]) -> set[str]:
    """Each different function is tried once."""
    by_function = {}
    for setup in setups:
        if isinstance(estimator := setup.task.parts.estimator, OwnEstimator):
            by_function[estimator.function.function, repr(estimator.function.arguments)] = setup
    return {name for setup in by_function.values() for name in own_estimator_names(setup.task)}


def quantity_names(setup: Setup) -> list[str]:
    """Return the names of the numbers that a run will have, besides the parts of an own estimator."""
    has_truth = bool(setup.task.problem.exact or setup.reference_dofs)
    return ["level", *output_names(setup.task, with_errors=has_truth), *setup.own.outputs]
