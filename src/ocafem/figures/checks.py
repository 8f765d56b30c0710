"""Whether figures, tables and claims name things that their studies will have."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from ocafem.errors import InputError, suggest
from ocafem.figures.schema import (
    ActiveSetPanel,
    BoundaryPanel,
    Claim,
    ConvergencePanel,
    FieldPanel,
    Figure,
    FormulaPanel,
    Panel,
    Pick,
    Row,
    SweepPanel,
    Table,
)
from ocafem.formulas.datum import Y
from ocafem.methods import METHODS
from ocafem.optimality.results import BARS, QUANTITIES, extension_names
from ocafem.problem.place import facets_in
from ocafem.study.findings import Findings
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
                if not (graph := Parameters({}).formula(panel.formula)).positional or Y in graph.nodes():
                    raise InputError("the formula must be one of x alone")
            elif _is_known(panel, studies, faulty):
                _check_panel(panel, studies[panel.study])
    return figure.model_copy(update={"panels": panels})


def _check_panel(panel: Panel, runs: Runs) -> None:
    several = isinstance(panel, ConvergencePanel | SweepPanel | ActiveSetPanel)
    setups = _selected(panel, runs, several)
    problem, mesh = setups[0].task.problem, setups[0].task.mesh
    if isinstance(panel, ConvergencePanel):
        _check_quantities([panel.x, *panel.y], setups)
        for name in filter(None, (panel.hue, panel.style)):
            axis_named(runs.axes, name)
    if isinstance(panel, SweepPanel):
        _check_quantities(filter(None, [panel.x, panel.y]), setups)
        axis_named(runs.axes, panel.along)
    if getattr(panel, "exact", False) and problem.exact is None:
        raise InputError(f"the study '{panel.study}' has no exact solution")
    if panel.plot == "sensors" and not problem.sensors:
        raise InputError(f"the study '{panel.study}' has no sensors")
    in_domain = isinstance(panel, ActiveSetPanel) or (isinstance(panel, FieldPanel) and panel.field == "control")
    if in_domain and problem.kind != "distributed":
        raise InputError("the control acts on the boundary; use `plot: boundary`")
    if isinstance(panel, BoundaryPanel):
        if problem.kind == "distributed":
            raise InputError("the control acts in the domain; use `plot: field`")
        if not Values(Parameters({}), mesh).mask(panel.where, "", True)[facets_in(mesh, problem.controlled)].any():
            raise InputError("the control does not act on `where`")
    if zoom := getattr(panel, "zoom", None):
        (x0, y0), (x1, y1) = mesh.points.min(axis=1), mesh.points.max(axis=1)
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
            elif not claim.switch or claim.x not in ("x", "y") or setups[0].task.problem.kind == "distributed":
                raise InputError("give `rate`, or for a boundary control `switch` with `x: x` or `x: y`")
    return claim


def _with_study(pick: _Pick, studies: Studies) -> _Pick:
    """If there is only one study, it need not be named."""
    return pick.model_copy(update={"study": next(iter(studies))}) if not pick.study and len(studies) == 1 else pick


def _is_known(pick: Pick, studies: Studies, faulty: set[str]) -> bool:
    """False for a study whose own faults are reported already."""
    if pick.study not in studies and pick.study not in faulty and (pick.study or not faulty):
        raise InputError(f"unknown study '{pick.study}'; {suggest(pick.study, studies)}")
    return pick.study in studies


def _selected(pick: Pick, runs: Runs, several: bool = False) -> list[Setup]:
    chosen = choose(runs.axes, pick.select)
    if not several:
        choose_one(runs.axes, pick.select)
    setups = [setup for point, setup in runs.setups if all(point[name] in chosen[name] for name in point)]
    if not setups:
        raise InputError("`select` leaves no run")
    _check_quantities(pick.at, setups)
    return setups


def _check_quantities(names: Iterable[str], setups: list[Setup]) -> None:
    known = {name for setup in setups for name in quantity_names(setup)}
    for name in names:
        if name not in known:
            needs_truth = name.startswith(("error", "effectivity")) and "error" not in known
            remedy = "errors need `exact` or `reference`" if needs_truth else suggest(name, sorted(known))
            raise InputError(f"the study gives no '{name}'; {remedy}")


def quantity_names(setup: Setup) -> list[str]:
    """The numbers that a run will have."""
    method, measured = METHODS[setup.task.method], setup.task.problem.exact or setup.reference_dofs
    return [
        name
        for name in ("level", *QUANTITIES, *method.quantities, *extension_names(setup.task.problem))
        if (measured or not name.startswith(("error", "effectivity")))
        and (method.has_bars or name not in BARS)
        and (name != "eta_control" or "control" in method.indicators)
    ]
