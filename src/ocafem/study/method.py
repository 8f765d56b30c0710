"""From the sections `method` and `adapt` to a method, its options and the marking."""

from functools import cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from ocafem.adaptivity.marking import Adaptation
from ocafem.errors import InputError, suggest
from ocafem.formulas.datum import ZERO
from ocafem.mesh import Mesh
from ocafem.methods import METHODS
from ocafem.optimality.floating import REMEDY, SINGULAR, floating_parts
from ocafem.optimality.method import Options
from ocafem.problem import Problem
from ocafem.study.findings import Findings
from ocafem.study.schema import Adapt, MethodChoice
from ocafem.study.section import explain
from ocafem.study.values import Parameters

GENERAL = "galerkin"


def choose_method(name: str | None, problem: Problem, mesh: Mesh, accuracy: bool, degree: Any) -> str:
    """`accuracy` says whether one is asked for, and `degree` is the option as it is written."""
    able = [known for known, method in METHODS.items() if method.covers(problem)]
    if name is not None and name not in METHODS:
        raise InputError(f"unknown method '{name}'; {suggest(name, METHODS)}", "method.name")
    if keys := _extensions(problem):
        if GENERAL not in able:
            raise InputError(f"no method covers this for a plate or a moment control{_weight_zero(keys[0])}", keys[0])
        if name not in (None, GENERAL):
            raise InputError(f"{name} does not cover this{_weight_zero(keys[0])}; use {GENERAL}", keys[0])
        return GENERAL
    if accuracy and not METHODS[name or GENERAL].has_bars:
        remedy = f"leave out method.name, or set it to {GENERAL}; or " * (GENERAL in able)
        raise InputError(f"{name} has no error bars; {remedy}use stop.tolerance or stop.dofs", "stop.accuracy")
    if accuracy and GENERAL not in able:
        raise InputError("no method has error bars for this problem; use stop.tolerance or stop.dofs", "stop.accuracy")
    if GENERAL in able and floating_parts(problem, mesh):
        if name not in (None, GENERAL):
            reason = (
                f"the problem is singular for {name}: {SINGULAR}the state is not unique. {REMEDY}, or use {GENERAL}"
            )
            raise InputError(reason, "boundary.dirichlet")
        return GENERAL
    if name is None and (accuracy or (able[:1] == ["lagrange"] and degree in (3, 4))):
        return GENERAL
    if not able:
        what = (
            "a plate"
            if problem.equation.is_plate
            else "a velocity"
            if problem.equation.is_convective
            else "this equation"
        )
        scopes = "; ".join(f"{known}: {method.scope}" for known, method in METHODS.items())
        raise InputError(
            f"no method covers {problem.control.kind} control with {what}. They cover {scopes}", "control.kind"
        )
    if name is not None and name not in able:
        raise InputError(f"{name} covers {METHODS[name].scope}; this problem needs {able[0]}", "method.name")
    return name or able[0]


def _extensions(problem: Problem) -> list[str]:
    """The study keys by which it is more than a linear-quadratic problem with bounds on the control."""
    present = {
        "equation.diffusion": problem.equation.matrix,
        "equation.nonlinearity": problem.equation.nonlinearity is not ZERO,
        "boundary.nonlinearity": problem.boundary.nonlinearity is not ZERO,
        "control.actuators": problem.control.actuators,
        "control.weight": not problem.control.weight,
        "control.sparsity": problem.control.sparsity,
        "state": problem.state_bounds,
        "objective.sensors": problem.objective.sensors,
    }
    return [key for key, value in present.items() if value]


def _weight_zero(key: str) -> str:
    return ": the weight must be positive" * (key == "control.weight")


@cache
def option_types(name: str) -> dict[str, TypeAdapter[Any]]:
    return {option: TypeAdapter(kind) for option, kind in get_type_hints(METHODS[name].options_type).items()}


def read_options(
    name: str, choice: MethodChoice, parameters: Parameters, problem: Problem, mesh: Mesh, findings: Findings
) -> Options:
    method, types, given = METHODS[name], option_types(name), {}
    for option, value in (choice.model_extra or {}).items():
        key = f"method.{option}"
        if option in types:
            with findings.about(key):
                given[option] = _typed(value, types[option], parameters)
        elif any(option in option_types(other) for other in METHODS):
            findings.no_effect(key, f"with the method {name}")
        else:
            findings.error(key, f"unknown option of {name}; {suggest(option, ['name', *types])}")
    options = method.options_type(**given)
    for x, y in options.singular_points if mesh.dimension == 2 else ():
        if (abs(mesh.points[0] - x) + abs(mesh.points[1] - y)).min() > 1e-6 * mesh.extent:
            findings.error("method.singular_points", f"({x:g}, {y:g}) is no vertex of the first mesh")
    with findings.about("method"):
        return method.settle(options, problem, mesh, findings.warn)
    return options


def _typed(value: Any, adapter: TypeAdapter[Any], parameters: Parameters) -> Any:
    """A word in any letter case, or numbers, which may be formulas."""

    def numbers(inner: Any) -> Any:
        return [*map(numbers, inner)] if isinstance(inner, list | tuple) else parameters.number(inner)

    try:
        if not _is_numeric(adapter):
            return adapter.validate_python(value.strip().lower() if isinstance(value, str) else value)
        return adapter.validate_python(numbers(value))
    except ValidationError as error:
        raise InputError(explain(error.errors()[0])) from None


@cache
def _is_numeric(adapter: TypeAdapter[Any]) -> bool:
    schema = adapter.json_schema()
    return schema.get("anyOf", [schema])[0]["type"] in ("number", "integer", "array")


def read_adaptation(
    adapt: Adapt, name: str | None, parameters: Parameters, problem: Problem, mesh: Mesh, findings: Findings
) -> Adaptation:
    given = adapt.model_dump(exclude_none=True)
    if adapt.marking == "uniform":
        for key in given.keys() - {"marking"}:
            findings.no_effect(f"adapt.{key}", "with uniform refinement")
        return Adaptation(marking="uniform")
    if "theta" in given:
        theta = given.pop("theta")
        with findings.about("adapt.theta"):
            given["theta"] = parameters.positive(theta)
            if given["theta"] > 1:
                raise InputError("is a fraction, and must be at most 1")
    if name and adapt.indicator not in (None, *(known := METHODS[name].indicators)):
        findings.error(
            "adapt.indicator", f"{name} has no indicator '{adapt.indicator}'; {suggest(adapt.indicator, known)}"
        )
    if name and not adapt.indicator:
        given["indicator"] = METHODS[name].default_indicator(problem, mesh)
    if mesh.dimension == 2 and adapt.bisections == 2:
        findings.error("adapt.bisections", "must be 1 or 3 for triangles")
    defaults = METHODS[name].default_adaptation if name else {}
    if mesh.dimension > 2:
        defaults, given["refinement"] = defaults | {"bisections": 2}, "longest-edge"
    return Adaptation(**defaults | given)
