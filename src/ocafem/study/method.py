"""From the sections `method` and `adapt` to a method, its options and the marking."""

from functools import cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from ocafem.adaptivity.marking import MARKING_RULES, Adaptation
from ocafem.discrete.floating import REMEDY, SINGULAR, floating_parts
from ocafem.errors import InputError, suggest
from ocafem.mesh import Mesh
from ocafem.methods import METHODS, supporting
from ocafem.methods.method import Method, Options
from ocafem.problem import Problem
from ocafem.problem.features import Feature, features_used
from ocafem.study.findings import Findings
from ocafem.study.schema import Adapt, MethodChoice
from ocafem.study.section import explain
from ocafem.study.values import Parameters

_EXTENSION_KEYS = {
    Feature.MATRIX_DIFFUSION: "equation.diffusion",
    Feature.NONLINEARITY: "equation.nonlinearity",
    Feature.BOUNDARY_NONLINEARITY: "boundary.nonlinearity",
    Feature.ACTUATORS: "control.actuators",
    Feature.ZERO_WEIGHT: "control.weight",
    Feature.SPARSITY: "control.sparsity",
    Feature.STATE_BOUNDS: "state",
    Feature.SENSORS: "objective.sensors",
}
"""The features beyond a linear-quadratic problem with bounds on the control, and the keys that bring them in."""


def choose_method(name: str | None, problem: Problem, mesh: Mesh, asks_accuracy: bool, degree: Any) -> Method:
    """Return the named method, or else the first that supports the study. Raises InputError if it does not.

    The argument `degree` is the option `method.degree` as it is written.
    """
    if name is not None and name not in METHODS:
        raise InputError(f"unknown method '{name}'; {suggest(name, METHODS)}", "method.name")
    named = METHODS[name] if name else None
    features = features_used(problem, mesh)
    able = supporting(*features.difference(_EXTENSION_KEYS))

    for feature, key in _EXTENSION_KEYS.items():
        if feature in features:
            able = _with(feature, able)
            hint = ": the weight must be positive" if feature is Feature.ZERO_WEIGHT else ""
            if not able:
                raise InputError(f"no method covers this for a plate or a moment control{hint}", key)
            if named and named not in able:
                raise InputError(f"{name} does not cover this{hint}; use {able[0].name}", key)

    if asks_accuracy:
        able = _with(Feature.ERROR_BARS, able)
        otherwise = "use stop.tolerance or stop.dofs"
        if named and not named.gives_bars:
            remedy = f"leave out method.name, or set it to {able[0].name}; or {otherwise}" if able else otherwise
            raise InputError(f"{name} has no error bars; {remedy}", "stop.accuracy")
        if not able:
            raise InputError(f"no method has error bars for this problem; {otherwise}", "stop.accuracy")

    if _with(Feature.FLOATING_PART, able) and floating_parts(problem, mesh):
        able = _with(Feature.FLOATING_PART, able)
        if named and named not in able:
            reason = f"the problem is singular for {name}: {SINGULAR}the state is not unique"
            raise InputError(f"{reason}. {REMEDY}, or use {able[0].name}", "boundary.dirichlet")

    if not able:
        raise _nothing_covers(problem)
    if named and named not in able:
        raise InputError(f"{name} covers {named.scope}; this problem needs {able[0].name}", "method.name")
    if not named and degree in (3, 4) and "degree" in option_types(able[0]):
        able = _with(Feature.HIGH_DEGREE, able) or able
    return named or able[0]


def _with(feature: Feature, methods: list[Method]) -> list[Method]:
    return [method for method in methods if feature in method.supports]


def _nothing_covers(problem: Problem) -> InputError:
    if problem.equation.is_plate:
        equation = "a plate"
    else:
        equation = "a velocity" if problem.equation.is_convective else "this equation"
    scopes = "; ".join(f"{method.name}: {method.scope}" for method in METHODS.values())
    return InputError(
        f"no method covers {problem.control.kind} control with {equation}. They cover {scopes}", "control.kind"
    )


@cache
def option_types(method: Method) -> dict[str, TypeAdapter[Any]]:
    """Return a validator for each of a method's options."""
    return {option: TypeAdapter(kind) for option, kind in get_type_hints(method.options_type).items()}


def read_options(
    method: Method, choice: MethodChoice, parameters: Parameters, problem: Problem, mesh: Mesh, findings: Findings
) -> Options:
    """Return the method's options with their defaults filled in. Faults go to `findings`."""
    types = option_types(method)
    given = {}
    for option, value in (choice.model_extra or {}).items():
        key = f"method.{option}"
        if option in types:
            with findings.about(key):
                given[option] = _typed(value, types[option], parameters)
        elif any(option in option_types(other) for other in METHODS.values()):
            findings.no_effect(key, f"with the method {method.name}")
        else:
            findings.error(key, f"unknown option of {method.name}; {suggest(option, ['name', *types])}")
    options = method.options_type(**given)
    if mesh.dimension == 2:
        for x, y in options.singular_points:
            if (abs(mesh.points[0] - x) + abs(mesh.points[1] - y)).min() > 1e-6 * mesh.extent:
                findings.error("method.singular_points", f"({x:g}, {y:g}) is no vertex of the first mesh")
    with findings.about("method"):
        return method.resolve_options(options, problem, mesh, findings.warn)
    return options


def _typed(value: Any, adapter: TypeAdapter[Any], parameters: Parameters) -> Any:
    """Validate an option, which is a word in any letter case, or numbers that may be formulas."""

    def numbers(inner: Any) -> Any:
        return [*map(numbers, inner)] if isinstance(inner, list | tuple) else parameters.number(inner)

    try:
        if _is_numeric(adapter):
            return adapter.validate_python(numbers(value))
        return adapter.validate_python(value.strip().lower() if isinstance(value, str) else value)
    except ValidationError as error:
        raise InputError(explain(error.errors()[0])) from None


@cache
def _is_numeric(adapter: TypeAdapter[Any]) -> bool:
    schema = adapter.json_schema()
    return schema.get("anyOf", [schema])[0]["type"] in ("number", "integer", "array")


def read_adaptation(
    adapt: Adapt, method: Method | None, parameters: Parameters, problem: Problem, mesh: Mesh, findings: Findings
) -> Adaptation:
    """Return the section `adapt` with its defaults filled in. Without a method, only the common keys are checked."""
    given = adapt.model_dump(exclude_none=True)
    if adapt.marking and MARKING_RULES[adapt.marking].select is None:
        for key in given.keys() - {"marking"}:
            findings.no_effect(f"adapt.{key}", "with uniform refinement")
        return Adaptation(marking=adapt.marking)
    if "theta" in given:
        theta = given.pop("theta")
        with findings.about("adapt.theta"):
            given["theta"] = parameters.positive(theta)
            if given["theta"] > 1:
                raise InputError("is a fraction, and must be at most 1")
    defaults: dict[str, Any] = {}
    if method:
        defaults |= method.default_adaptation
        known = method.default_parts.estimator.indicator_names
        if adapt.indicator is not None and adapt.indicator not in known:
            reason = f"{method.name} has no indicator '{adapt.indicator}'; {suggest(adapt.indicator, known)}"
            findings.error("adapt.indicator", reason)
        if not adapt.indicator:
            given["indicator"] = method.default_indicator(problem, mesh)
    if mesh.dimension == 2 and adapt.bisections == 2:
        findings.error("adapt.bisections", "must be 1 or 3 for triangles")
    if mesh.dimension > 2:
        defaults["bisections"] = 2
        given["refinement"] = "longest-edge"
    return Adaptation(**defaults | given)
