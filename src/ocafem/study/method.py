"""From the sections `method` and `adapt` to a method, its options and the marking."""

from dataclasses import replace
from functools import cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from ocafem.adaptivity.marking import MARKING_RULES, Adaptation
from ocafem.discrete.floating import REMEDY, SINGULAR, floating_parts
from ocafem.errors import InputError, suggest
from ocafem.mesh import Mesh
from ocafem.methods import METHODS, supporting
from ocafem.methods.method import Method, Options
from ocafem.own.estimator import OwnEstimator
from ocafem.own.marking import OwnMarking
from ocafem.problem import Problem
from ocafem.problem.features import Feature, features_used
from ocafem.study.findings import Findings
from ocafem.study.own import OwnParts
from ocafem.study.schema import Adapt, MethodChoice, StudySchema
from ocafem.study.section import explain
from ocafem.study.values import Parameters

_EXTENSION_KEYS = {
    Feature.TIME: "time",
    Feature.PARAMETERS: "control.parameters",
    Feature.FINAL_TARGET: "objective.final",
    Feature.REVOLUTION: "domain.axisymmetric",
    Feature.MATRIX_DIFFUSION: "equation.diffusion",
    Feature.STATE_DIFFUSION: "equation.diffusion",
    Feature.NONLINEARITY: "equation.nonlinearity",
    Feature.BOUNDARY_NONLINEARITY: "boundary.nonlinearity",
    Feature.CONTACT: "equation.contact",
    Feature.ACTUATORS: "control.actuators",
    Feature.ZERO_WEIGHT: "control.weight",
    Feature.SPARSITY: "control.sparsity",
    Feature.STATE_BOUNDS: "state",
    Feature.SENSORS: "objective.sensors",
    Feature.FIT_TO_SERIES: "objective.sensors",
    Feature.NOISE: "objective.noise",
}
"""The features beyond a linear-quadratic problem with bounds on the control, and the keys that bring them in."""
_TASKS_OF_ESTIMATOR = {
    Feature.ZERO_WEIGHT: "sets the weight that stands in for 0",
    Feature.STATE_BOUNDS: "checks the bounds between the nodes",
}


def choose_method(study: StudySchema, named: Method | None, problem: Problem, mesh: Mesh, own: OwnParts) -> Method:
    """Return the `named` method, or else the first that supports the study. Raises InputError if it does not."""
    if named is None and study.method.name is not None:
        raise InputError(f"unknown method '{study.method.name}'; {suggest(study.method.name, METHODS)}", "method.name")
    features = features_used(problem, mesh)
    if own.replaces_estimator:
        _check_own_estimator(study, features)
    if own.method:
        _check_own_method(own.method.method, problem, mesh)
        return own.method.method
    return _built_in_method(study, named, problem, mesh)


def _check_own_estimator(study: StudySchema, features: frozenset[Feature]) -> None:
    if study.stop.accuracy is not None:
        raise InputError(
            "an estimator of your own gives no error bars; use stop.tolerance or stop.dofs", "stop.accuracy"
        )
    for feature, task in _TASKS_OF_ESTIMATOR.items():
        if feature in features:
            reason = f"needs the built-in estimator of galerkin, which also {task} on each level"
            raise InputError(f"{reason}; it cannot be combined with an estimator of your own", _EXTENSION_KEYS[feature])


def _check_own_method(method: Method, problem: Problem, mesh: Mesh) -> None:
    if problem.equation.diffusion_law:
        reason = "a method of your own is linear in its terms, and takes no diffusion that depends on the state"
        raise InputError(f"{reason}; an estimator of your own does", "method.object")
    if not method.supports >= features_used(problem, mesh):
        raise InputError("a method of your own is for second-order equations, and not for plates", "method.object")
    if floating_parts(problem, mesh):
        reason = f"the problem is singular for {method.name}: {SINGULAR}the state is not unique"
        raise InputError(f"{reason}. {REMEDY}", "boundary.dirichlet")


def _built_in_method(study: StudySchema, named: Method | None, problem: Problem, mesh: Mesh) -> Method:
    name = named.name if named else None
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

    if study.stop.accuracy is not None:
        able = _with(Feature.ERROR_BARS, able)
        otherwise = "use stop.tolerance or stop.dofs"
        if named and Feature.ERROR_BARS not in named.supports:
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
    given = study.method.model_extra or {}
    asks_for_high_degree = given.get("degree") in (3, 4, 5, 6) or "max_degree" in given
    if not named and asks_for_high_degree and "degree" in option_types(able[0]):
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
    if options.error_norm and not problem.control.weight:
        findings.error("method.error_norm", "these norms divide by control.weight, which is 0; leave this key out")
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
    adapt: Adapt,
    own: OwnParts,
    method: Method | None,
    parameters: Parameters,
    problem: Problem,
    mesh: Mesh,
    findings: Findings,
) -> Adaptation:
    """Return the section `adapt` with its defaults filled in. Without a method, only the common keys are checked."""
    given = {key: value for key, value in adapt if value is not None and key not in ("estimator", "goals")}
    if not isinstance(adapt.marking, str):
        given.pop("marking", None)
    if own.marking:
        given |= {"marking": own.marking.function.name, "own_rule": OwnMarking(own.marking.function)}
        if given.pop("theta", None) is not None:
            findings.no_effect("adapt.theta", "with a marking rule of your own; give it as a key of adapt.marking")
    elif "marking" in given and MARKING_RULES[given["marking"]].select is None:
        for key in sorted(given.keys() - {"marking"}):
            findings.no_effect(f"adapt.{key}", "with uniform refinement")
        return Adaptation(marking=given["marking"])
    if "theta" in given:
        theta = given.pop("theta")
        with findings.about("adapt.theta"):
            given["theta"] = parameters.positive(theta)
            if given["theta"] > 1:
                raise InputError("is a fraction, and must be at most 1")
    defaults: dict[str, Any] = {}
    if method:
        defaults |= method.default_adaptation
    if method and not own.replaces_estimator:  # the parts of an own estimator are known only once it is called
        known = method.default_parts.estimator.indicator_names
        name = given["indicator"] = (adapt.indicator or "").strip().lower() or method.default_indicator(problem, mesh)
        if name not in known:
            findings.error("adapt.indicator", f"{method.name} has no indicator '{name}'; {suggest(name, known)}")
    if mesh.dimension == 2 and adapt.bisections == 2:
        findings.error("adapt.bisections", "must be 1 or 3 for triangles")
    if mesh.dimension > 2:
        defaults["bisections"] = 2
        given["refinement"] = "longest-edge"
    return Adaptation(**defaults | given)


def own_estimator(own: OwnParts, method: Method, options: Options, adaptation: Adaptation) -> OwnEstimator | None:
    """Return the user's estimator: that of `adapt.estimator`, or else that of their method."""
    if own.estimator:
        return OwnEstimator(own.estimator.function, adaptation.indicator)
    estimator = method.parts(options).estimator if own.method else None
    return replace(estimator, marked_by=adaptation.indicator) if isinstance(estimator, OwnEstimator) else None
