"""The keys of one study. `docs/study-file.md` explains them, and a test keeps the two in step."""

from collections.abc import Callable, Mapping
from numbers import Real
from os import PathLike
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema

from ocafem.adaptivity.marking import MARKING_RULES
from ocafem.errors import suggest
from ocafem.own.method import Method
from ocafem.study.section import Keyword, Section


def _one_of(what: str, *kinds: Any, schema: list[str]) -> tuple[Any, ...]:
    def check(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, kinds):
            raise ValueError(f"must be {what}, not {repr(value)[:60]}")
        return value

    return AfterValidator(check), WithJsonSchema({"type": schema})


Number = Annotated[Any, *_one_of("a number, or a formula of parameters", Real, str, schema=["number", "string"])]
Numbers = Annotated[Any, *_one_of("a number or a list", Real, str, list, tuple, schema=["number", "string", "array"])]
Tensor = Annotated[
    Any,
    BeforeValidator(lambda rows: rows.tolist() if hasattr(rows, "tolist") else rows),
    *_one_of(
        "a number, a formula, a matrix as rows, a mapping from places, or {file, variable}",
        *(Real, str, Mapping, Callable, list, tuple),
        schema=["number", "string", "object", "array"],
    ),
]
Data = Annotated[
    Any,
    *_one_of(
        "a number, a formula, a mapping from places, or {file, variable}",
        *(Real, str, Mapping, Callable),
        schema=["number", "string", "object"],
    ),
]
Place = Annotated[
    Any,
    *_one_of(
        "a name, a list of names, or a condition",
        *(int, str, list, tuple, Callable),
        schema=["integer", "string", "array"],
    ),
]
Rows = Annotated[
    Any,
    BeforeValidator(lambda rows: rows.tolist() if hasattr(rows, "tolist") else rows),
    *_one_of("rows [[x, y, value], ...], or {file, variable}", list, tuple, Mapping, schema=["array", "object"]),
]
OwnFunction = Annotated[
    Any, *_one_of("{file, function}, with any further arguments", Mapping, Callable, schema=["object"])
]
DeclaredOrOwn = Annotated[
    Any, *_one_of("a mapping such as {max: state} or {file, function}", Mapping, Callable, schema=["object"])
]
Names = Annotated[Any, *_one_of("a name or a list of names", str, list, tuple, schema=["string", "array"])]
Vertex = tuple[Number, Number]
FilePath = Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, PathLike) else path)]


def _marking(value: Any) -> Any:
    """Accept a user's function as it is, and check the name of a built-in rule."""
    if isinstance(value, Mapping) or callable(value):
        return value
    name = str(value).strip().lower()
    if name not in MARKING_RULES:
        raise ValueError(f"'{name[:60]}' is no choice; {suggest(name, MARKING_RULES)}")
    return name


Marking = Annotated[
    Any, AfterValidator(_marking), WithJsonSchema({"anyOf": [{"enum": [*MARKING_RULES]}, {"type": "object"}]})
]


class Domain(Section):
    shape: Keyword[Literal["rectangle", "lshape", "polygon", "disc", "annulus", "box", "fichera", "ball"]] | None = None
    """`lshape` is the box less its lower right quarter, and `fichera` the box less its upper octant."""
    box: list[Number] | None = None
    """[x0, x1, y0, y1], and in 3D z0, z1."""
    cells: Numbers | None = None
    """Per side of the box, or one number per axis."""
    radius: Numbers | None = None
    """For an annulus, [inner, outer]."""
    centre: list[Number] | None = None
    pattern: Keyword[Literal["diagonal", "crossed"]] | None = None
    vertices: list[Vertex] | None = None
    """Of a polygon."""
    holes: list[list[Vertex]] | None = None
    regions: dict[str, list[Vertex]] | None = None
    """By name, polygons inside the polygon. The mesh follows them, and they are places."""
    size: Number | None = None
    """The longest edge in a polygon's mesh."""
    file: FilePath | None = None
    """A mesh file, relative to the study file."""
    scale: Number | None = None
    """Multiplies the coordinates of a mesh file."""
    axisymmetric: bool | None = None
    """The plane domain is a section of a body of revolution: x is the radius, and y the axis."""
    refine: Number = 0
    """Red refinements that make the first mesh."""


def _with_text_keys(given: Any) -> Any:
    """A mesh's group may be named by a number."""
    return {str(key): value for key, value in given.items()} if isinstance(given, Mapping) else given


class Equation(Section):
    operator: Keyword[Literal["elliptic", "plate"]] = "elliptic"
    """`elliptic` is −div(diffusion ∇state) + velocity·∇state + reaction·state."""
    diffusion: Tensor | None = None
    velocity: list[Data] | None = None
    reaction: Data | None = None
    capacity: Data | None = None
    """The factor of ∂state/∂t, in a problem in time."""
    source: Data | None = None
    nonlinearity: Data | None = None
    """A formula in `state`, added to the left side."""
    contact: Annotated[dict[str, Data], BeforeValidator(_with_text_keys)] | None = None
    """Place: conductance h. The state may jump there, and the flux is h times the jump."""


class Boundary(Section):
    dirichlet: Place | None = None
    """Where state = value. On the rest, diffusion·∂n state + transfer·state = flux."""
    value: Data | None = None
    transfer: Data | None = None
    flux: Data | None = None
    moment: Data | None = None
    """The plate's given bending moment."""
    nonlinearity: Data | None = None
    """A formula in `state`, added to the left side of the Neumann condition."""


class Actuator(Section):
    shape: Data
    lower: Number | None = None
    upper: Number | None = None
    """On the amplitude; control.lower and control.upper by default."""


class UnknownParameter(Section):
    start: Number
    """Where the fit begins. It also tells the parameter's size."""
    lower: Number | None = None
    upper: Number | None = None
    """control.lower and control.upper by default."""


class Control(Section):
    kind: Keyword[Literal["distributed", "neumann", "dirichlet", "moment"]] = "distributed"
    where: Place | None = None
    weight: Number | None = None
    """Required, unless there are parameters. The control costs (weight/2)‖control − desired‖²."""
    lower: Data | None = None
    upper: Data | None = None
    desired: Data | None = None
    sparsity: Number | None = None
    """Adds sparsity·∫|control| to the cost."""
    actuators: dict[str, Actuator] | None = None
    """By name. The control is then Σ amplitude·shape."""
    parameters: dict[str, UnknownParameter] | None = None
    """By name, unknown numbers in the formulas of `equation` and `boundary`. They are then the control."""
    steady: bool | None = None
    """In a problem in time, the control does not vary in time."""


class State(Section):
    lower: Data | None = None
    upper: Data | None = None
    where: Place | None = None
    """Where the bounds hold: in the domain, or on named parts of the boundary."""


class Objective(Section):
    target: Data | None = None
    """Required, unless there are sensors, bounds on the state, or an exact solution."""
    observe: Keyword[Literal["domain", "boundary"]] = "domain"
    where: Place | None = None
    domain_term: Data | None = None
    """Adds ∫ domain_term·state to the cost."""
    boundary_term: Data | None = None
    """Adds ∫ boundary_term·state over the Neumann part."""
    sensors: Rows | None = None
    """Rows [x, y, value] or [x, y, z, value], or {file, variable}. Each adds (sensor_weight/2) (state − value)²."""
    sensor_weight: Number | None = None
    noise: Number | None = None
    """The standard deviation of a sensor's reading. It gives the deviations of fitted numbers."""
    final: Data | None = None
    """In a problem in time, adds (final_weight/2)‖state(end) − final‖² on the observed place."""
    final_weight: Number | None = None


class TimeSection(Section):
    """The equation gains capacity·∂state/∂t, formulas have `t`, and the cost is integrated from 0 to the end."""

    end: Number
    initial: Data = 0
    """The state at t = 0."""


class ExactSolution(Section):
    """Errors are measured against it, and data that are left out are derived from it."""

    state: Data
    adjoint: Data


class MethodChoice(Section):
    """A method and its options."""

    model_config = ConfigDict(extra="allow")
    name: Keyword[str] | None = None
    """Chosen from the problem if absent."""
    file: FilePath | None = None
    """The Python file that defines a method of your own. This runs the file's code."""
    object: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    """The name of that method in the file."""


def method_section(given: Any) -> Any:
    """In Python, a user's method may stand for the whole section."""
    return {"object": given} if isinstance(given, Method) else given


class Adapt(Section):
    estimator: OwnFunction | None = None
    """Your own, as {file, function}. This runs the file's code."""
    marking: Marking | None = None
    """A built-in rule, or your own as {file, function}."""
    theta: Number | None = None
    """The marked fraction of the sum, or of the largest, of the squared indicators."""
    refinement: Keyword[Literal["newest-vertex", "longest-edge"]] | None = None
    bisections: Literal[1, 2, 3] | None = None
    """Edges cut per marked triangle; generations of a marked tetrahedron."""
    indicator: str | None = None
    """`total`, `state`, `adjoint`, `control`, a method's own, or a part of your estimator."""
    goals: Names | None = None
    """What the mesh is adapted for, and `stop.accuracy` concerns: `objective`, `control`, or outputs."""


class StopRule(Section):
    """Whichever comes first."""

    dofs: Number = 2e6
    """No larger level is solved."""
    tolerance: Number | None = None
    """On eta."""
    accuracy: Number | None = None
    """On the error bars of the goals, relative to their sizes. It selects the method `galerkin`."""
    levels: Number | None = None
    """Meshes solved."""
    seconds: Number | None = None
    """No level is started that is expected to end later."""


class Reference(Section):
    dofs: Number
    """Errors are measured against an adaptive solution of about this size."""
    method: Keyword[str] | None = None
    """The built-in method that solves it."""


class Units(Section):
    """Text for labels, the report and the files."""

    length: str | None = None
    """A data file's coordinates are converted to it, if its header gives another unit of length."""
    time: str | None = None
    state: str | None = None
    control: str | None = None
    parameters: dict[str, str] | None = None
    """The unit of each of control.parameters, by its name."""


class FieldNames(Section):
    """What the figures and the report call the fields, such as temperature and heat flux."""

    state: str | None = None
    control: str | None = None


class StudySchema(Section):
    title: str | None = None
    """A line for the report."""
    units: Units = Field(default_factory=Units)
    names: FieldNames = Field(default_factory=FieldNames)
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Names for numbers or formulas."""
    domain: Domain | None = None
    time: TimeSection | None = None
    equation: Equation = Field(default_factory=Equation)
    boundary: Boundary = Field(default_factory=Boundary)
    control: Control = Field(default_factory=Control)
    state: State = Field(default_factory=State)
    objective: Objective = Field(default_factory=Objective)
    exact: ExactSolution | None = None
    method: Annotated[MethodChoice, BeforeValidator(method_section)] = Field(default_factory=MethodChoice)
    adapt: Adapt = Field(default_factory=Adapt)
    outputs: dict[str, DeclaredOrOwn | None] = Field(default_factory=dict)
    """By name, numbers such as {max: state, where: die}; or your own as {file, function}, which runs that file."""
    stop: StopRule = Field(default_factory=lambda: StopRule(dofs=2e4))
    reference: Reference | None = None
    schedule: Keyword[Literal["batched", "level"]] = "batched"
    """`level` makes one job per level, and needs stop.levels."""
    cases: dict[str, dict[str, Any] | None] = Field(default_factory=dict)
    """Label: dotted keys that override the study."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """Dotted key: list of values. All combinations run, for every case."""
