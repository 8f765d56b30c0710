"""Read `control.parameters`, and refuse what a fit of them cannot have."""

from math import inf, isnan
from typing import Any
from unicodedata import normalize

from ocafem.discrete.floating import REMEDY, SINGULAR, floating_parts
from ocafem.errors import InputError
from ocafem.formulas.datum import FUNCTIONS
from ocafem.formulas.parser import IN_SPACE, VARIABLES
from ocafem.mesh import Mesh
from ocafem.outputs.fit import SUFFIXES, fitted_names
from ocafem.problem import Problem
from ocafem.problem.data import data_in
from ocafem.problem.parameters import Parameter, parameters_in
from ocafem.study import schema
from ocafem.study.findings import Findings
from ocafem.study.own import OwnParts
from ocafem.study.values import Parameters

KEY = "control.parameters"
MAX_PARAMETERS = 30
_TAKEN = {*VARIABLES, *IN_SPACE, *FUNCTIONS, "pi", "inf", "state"}


def read_parameters(study: schema.StudySchema, known: Parameters, findings: Findings) -> tuple[Parameter, ...]:
    """Return the unknown parameters. A faulty one starts at 1, so that the formulas that use it can be checked."""
    given = study.control.parameters
    for name in study.units.parameters or ():
        if name not in (given or ()):
            findings.no_effect(f"units.parameters.{name}", f"since {KEY} has no such name")
    if given is None:
        return ()
    if not 0 < len(given) <= MAX_PARAMETERS:
        findings.error(KEY, f"must name 1 to {MAX_PARAMETERS} numbers, such as `h: {{start: 10, lower: 0}}`")
    parameters = []
    for written, keys in given.items():
        name = normalize("NFKC", written)
        parameter = Parameter(name, 1)
        with findings.about(f"{KEY}.{written}"):
            _check_name(name, study, known)
            parameter = _read_parameter(name, keys, study.control, known)
        parameters.append(parameter)
    return tuple(parameters)


def _check_name(name: str, study: schema.StudySchema, known: Parameters) -> None:
    if not name.isidentifier() or len(name) > 60 or name in _TAKEN or (name == "t" and study.time):
        raise InputError("this name is taken, or is not made of up to 60 letters, digits and _; rename it")
    if name.endswith(SUFFIXES):
        raise InputError(f"the results use the endings {', '.join(SUFFIXES)}; rename it")
    if name in known.given:
        raise InputError("is also under `parameters`, where it has a known value; keep one of the two")


def _read_parameter(name: str, keys: schema.UnknownParameter, control: schema.Control, known: Parameters) -> Parameter:
    def bound(own: Any, common: Any, absent: float) -> float:
        given = common if own is None else own
        if given is None or str(given).strip().lower() == "none" or known.formula(given).constant == absent:
            return absent
        return known.number(given)

    start = known.number(keys.start)
    lower, upper = bound(keys.lower, control.lower, -inf), bound(keys.upper, control.upper, inf)
    if lower > upper:
        raise InputError(f"its upper bound {upper:g} is below its lower bound {lower:g}")
    if not lower <= start <= upper:
        raise InputError(f"its start {start:g} is not between its bounds {lower:g} and {upper:g}")
    return Parameter(name, start, lower, upper)


def plain_parameters(parameters: tuple[Parameter, ...]) -> dict[str, dict[str, float]]:
    """Return the parameters as a study gives them."""
    keys = "start", "lower", "upper"
    return {p.name: {key: getattr(p, key) for key in keys if abs(getattr(p, key)) < inf} for p in parameters}


def check_fit(problem: Problem, study: schema.StudySchema, own: OwnParts, findings: Findings) -> None:
    """Refuse what cannot be combined with unknown parameters, each with its reason."""
    parameters = problem.control.parameters
    if not parameters:
        return
    control, objective = study.control, study.objective
    other_control = "the parameters are the control. For an unknown source or flux, give it a parameter as its strength"
    no_truth = "errors are not measured in a fit of parameters; its error bars estimate them"
    only_misfits = "parameters are fitted to sensors or to a target, and to nothing else"
    reasons = {
        "control.kind": (control.kind != "distributed", other_control),
        "control.where": (control.where is not None, other_control),
        "control.actuators": (control.actuators is not None, other_control),
        "control.desired": (control.desired is not None, "control.weight draws each parameter to its `start`"),
        "control.sparsity": (problem.control.sparsity > 0, "is for a control field or for actuators"),
        "control.steady": (control.steady is False, "a parameter is one number; let a formula in t use several"),
        "equation.operator": (problem.equation.is_plate, "a plate has no parameters to fit"),
        "state": (problem.state_bounds is not None, only_misfits),
        "objective.domain_term": (objective.domain_term is not None, only_misfits),
        "objective.boundary_term": (objective.boundary_term is not None, only_misfits),
        "exact": (study.exact is not None, no_truth),
        "reference": (study.reference is not None, no_truth),
        "adapt.estimator" if own.estimator else "method.object": (own.replaces_estimator, "a fit needs its own bars"),
    }
    for key, (applies, reason) in reasons.items():
        if applies:
            findings.error(key, f"cannot be combined with {KEY}: {reason}")

    in_objective = parameters_in(*data_in(problem.objective))
    in_equation = parameters_in(*data_in((problem.equation, problem.boundary, problem.time)))
    is_sound = not findings.errors  # a faulty formula has been replaced, with all the parameters in it
    for parameter in parameters:
        key = f"{KEY}.{parameter.name}"
        if parameter in in_objective:
            findings.error(
                key, "stands in the objective, but may stand only in `equation`, `boundary` and time.initial"
            )
        elif is_sound and parameter not in in_equation:
            findings.error(key, "no formula of `equation` or `boundary` uses it, so nothing can tell its value")
        if problem.control.weight and isnan(parameter.scale):
            findings.error(key, "starts at 0, so control.weight needs its two bounds, whose distance is its scale")


def check_statistics(problem: Problem, mesh: Mesh, findings: Findings) -> None:
    """Refuse the problems whose state does not follow from their parameters or their noisy amplitudes alone."""
    names = fitted_names(problem)
    if not names:
        return
    if problem.control.parameters:
        if floating_parts(problem, mesh):
            reason = f"at the parameters' starts, {SINGULAR}the state is not unique"
            findings.error("boundary.dirichlet", f"{reason}. {REMEDY}")
    elif problem.state_bounds or floating_parts(problem, mesh):
        findings.error(
            "objective.noise",
            "amplitudes get no deviations with bounds on the state, or in a body that only they keep in balance",
        )
    elif any(name + suffix in names for name in names for suffix in SUFFIXES):
        findings.error("control.actuators", f"with noise, the results use the endings {', '.join(SUFFIXES)}")
