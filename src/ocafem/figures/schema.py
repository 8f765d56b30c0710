"""The sections `figures`, `tables`, `claims` and `style` of a study file, and the report's contents."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, WithJsonSchema, model_validator

from ocafem.study.section import Keyword, Section
from ocafem.study.values import Parameters

Real = Annotated[
    float, BeforeValidator(lambda value: Parameters({}).number(value)), WithJsonSchema({"type": ["number", "string"]})
]
_T = TypeVar("_T")
Names = Annotated[
    list[_T],
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
    WithJsonSchema({"type": ["string", "array"]}),
]


def _ordered(window: tuple[float, ...]) -> tuple[float, ...]:
    if not (window[0] < window[1] and window[2] < window[3]):
        raise ValueError("is [x0, x1, y0, y1], with x0 < x1 and y0 < y1")
    return window


def _unless_end(time: Any) -> Any:
    return None if str(time).strip().lower() == "end" else time


Window = Annotated[tuple[Real, Real, Real, Real], AfterValidator(_ordered)]


class Pick(Section):
    """Which runs, and which of their levels: the last, unless `level` or `at` says otherwise."""

    study: str = ""
    select: dict[str, Any] = Field(default_factory=dict)
    """`case` or a swept key: a value, or a list of values."""
    level: Annotated[int, Field(ge=0)] | None = None
    at: Annotated[dict[str, Annotated[Real, Field(gt=0)]], Field(max_length=1)] = Field(default_factory=dict)
    """The level nearest to a value, such as {cells: 1000}."""


Notation = Keyword[Literal["plain", "paper"]]
Scale = Keyword[Literal["own", "all-times"]]
"""A picture's scale spans its own values, or those that the state or the control takes at any time."""


class _Panel(Pick):
    title: str = ""
    notation: Notation | None = None
    """`plain` has the axes x, y and z. `paper` has x₁, x₂ and x₃, and is the default in the folder papers/."""


class ConvergencePanel(_Panel):
    plot: Literal["convergence"] = "convergence"
    x: str = "dofs"
    y: Names[str] = Field(default=["eta"], min_length=1)
    hue: str = ""
    """The dimension that colours tell apart."""
    style: str = ""
    """The dimension that dashes tell apart."""
    slopes: list[Real] = Field(default_factory=list)
    rates: bool = False
    """Whether the legend gives the fitted rates."""


class SweepPanel(_Panel):
    """One point per run, joined along a swept key."""

    plot: Literal["sweep"] = "sweep"
    along: str
    x: str = ""
    """A quantity; the swept value itself if absent."""
    y: str = "objective"


class TimePanel(_Panel):
    """Curves against the time."""

    plot: Literal["schedule", "range", "readings", "steps"] = "schedule"


class FitPanel(_Panel):
    """The readings against the model, their residuals, or the correlations of the fitted numbers."""

    plot: Literal["fit", "residuals", "correlations"] = "fit"


class _Instant(_Panel):
    time: Annotated[Annotated[Real, Field(ge=0)] | None, BeforeValidator(_unless_end)] = None
    """In a problem in time, the instant that is shown. It is the end by default."""


class _Picture(_Instant):
    azimuth: Real | None = None
    """The direction from which a surface is seen, in degrees from the x axis."""


class _Cut(_Picture):
    slice: Annotated[dict[Literal["x", "y", "z"], Real], Field(max_length=1)] = Field(default_factory=dict)
    """The one plane to show of a solid, such as {z: 0.5}."""
    zoom: Window | None = None


class MeshPanel(_Cut):
    plot: Literal["mesh", "domain", "problem", "sensors"] = "mesh"


class FieldPanel(_Cut):
    plot: Literal["field"] = "field"
    field: Keyword[Literal["state", "adjoint", "control", "target", "misfit"]] = "state"
    surface: bool = False
    exact: bool = False
    scale: Scale = "own"


class BoundaryPanel(_Picture):
    plot: Literal["boundary"] = "boundary"
    x: Keyword[Literal["arc", "x", "y"]] = "arc"
    y: Names[Literal["control", "lower", "upper", "multiplier"]] = Field(
        default=["control", "lower", "upper", "multiplier"], min_length=1
    )
    where: Names[str] = Field(default=["all"])
    scale: Scale = "own"


class ActiveSetPanel(_Instant):
    plot: Literal["active-set"] = "active-set"
    exact: bool = False
    labels: list[str] = Field(default_factory=list)
    zoom: Window | None = None
    frame: Window | None = None
    """A rectangle to outline, such as another panel's zoom."""


class FormulaPanel(_Panel):
    plot: Literal["formula"] = "formula"
    formula: str
    xlim: tuple[Real, Real] = (0, 1)
    xlabel: str = "$x$"
    ylabel: str = ""


Panel = (
    ConvergencePanel
    | SweepPanel
    | TimePanel
    | FitPanel
    | MeshPanel
    | FieldPanel
    | BoundaryPanel
    | ActiveSetPanel
    | FormulaPanel
)


def _lowered(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in mapping.items()}


def _inherit(given: Any, parts: str) -> Any:
    """Pass a figure's or table's `study`, `select`, `level`, `at` and `notation` on to the list under `parts`."""
    if not isinstance(given, Mapping):
        return given
    whole = _lowered(given)
    if not isinstance(whole.get(parts), list):
        return given
    filled = [_filled(_lowered(part), whole) if isinstance(part, Mapping) else part for part in whole[parts]]
    return whole | {parts: filled}


def _filled(part: dict[str, Any], whole: dict[str, Any]) -> dict[str, Any]:
    """Return a panel or a row with the keys that it inherits, except those that conflict with its own."""
    common = {key: whole[key] for key in (*Pick.model_fields, "notation") if key in whole}
    if "at" in part:
        common.pop("level", None)
    if "study" in common and part.get("study", common["study"]) != common["study"]:
        common.pop("select", None)
    if isinstance(part.get("select"), Mapping) and isinstance(common.get("select"), Mapping):
        part["select"] = {**common["select"], **part["select"]}
    if isinstance(part.get("plot"), str):
        part["plot"] = part["plot"].lower()
    return common | part


class Figure(Pick):
    caption: str = ""
    notation: Notation | None = None
    """That of the panels which have none."""
    columns: Annotated[int, Field(ge=1, le=6)] | None = None
    panels: Annotated[list[Annotated[Panel, Field(discriminator="plot")]], Field(min_length=1, max_length=24)]

    @model_validator(mode="before")
    @classmethod
    def _fill_panels(cls, given: Any) -> Any:
        return _inherit(given, "panels")


class Convention(Section):
    """Another way to compute a column, under which the printed values come out."""

    label: str
    y: str
    select: dict[str, Any] = Field(default_factory=dict)
    factor: Real = 1


Printed = Annotated[str, Field(pattern=r"^[-+]?\d+(\.\d*)?([eE][-+]?\d+)?$")]
"""A number as text, so that quoting it keeps its trailing zeros."""


class Column(Section):
    y: str
    order: bool = False
    """Adds the order of convergence in the mesh size."""
    printed: list[Printed] = Field(default_factory=list)
    tolerance: Real | None = None
    """Relative; without it, the printed digits must agree."""
    printed_orders: list[Printed] = Field(default_factory=list)
    order_within: Real | None = None
    convention: Convention | None = None
    reason: str = ""


class Row(Pick):
    label: str = ""


class Table(Pick):
    caption: str = ""
    rows: list[Row] = Field(default_factory=list)
    """Every level of the selected run if absent."""
    columns: Annotated[list[Column], Field(min_length=1)]
    interpolate: bool = False
    """Whether printed values are compared with values interpolated to each row's `at`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_rows(cls, given: Any) -> Any:
        return _inherit(given, "rows")


class Claim(Pick):
    """A rate or a switching point that a paper states."""

    paper: str
    item: str
    printed: Real
    within: Real
    rate: str = ""
    """The quantity whose rate against `x` is meant."""
    switch: tuple[Real, Real] | None = None
    """The point near which a boundary control meets a bound; `x` names the coordinate that is meant."""
    x: str = "dofs"
    reason: str = ""


class Style(Section):
    width: Annotated[PositiveFloat, Field(le=30)]
    font_size: Annotated[PositiveFloat, Field(le=72)]
    font: str
    dpi: Annotated[int, Field(ge=20, le=1200)]
    palette: Annotated[list[str], Field(min_length=3)]
    sequential: str
    diverging: str
    rasterize_above: Real
    up: Literal["auto", "y", "z"] = "auto"


class Contents(Section):
    """Of the report, by name: the studies with their titles, and the figures and tables with their captions."""

    studies: dict[str, str]
    figures: dict[str, str]
    tables: dict[str, str]
    verdicts: bool
    headings: dict[str, dict[str, str]] = Field(default_factory=dict)
    """For each table, the headings of those columns that have a unit or a name of the study's."""
    warnings: dict[str, list[str]] = Field(default_factory=dict)
    """For each study, the warnings about its input."""
    style: Style | None = None
    """Its colours are those of the solids' views."""
