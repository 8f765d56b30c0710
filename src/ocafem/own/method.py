"""A user's whole method: continuous elements, a weak form with terms of their own, and their estimator."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, make_dataclass, replace
from functools import lru_cache, partial
from typing import Any, Literal

from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.methods import galerkin, method
from ocafem.methods.method import Options, Parts, Warn
from ocafem.own.code import UserFunction
from ocafem.own.estimator import OwnEstimator
from ocafem.own.forms import WithOwnTerms
from ocafem.problem import Problem
from ocafem.problem.features import Feature

_RESERVED_OPTIONS = {"name", "file", "object", "degree", *Options.__annotations__}
_NEED_BUILT_IN_ESTIMATOR = {Feature.ERROR_BARS, Feature.ZERO_WEIGHT, Feature.STATE_BOUNDS}


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    """A method of your own. State and adjoint are continuous, and the control is discretised as in `galerkin`.

    The state equation is the plain Galerkin form plus the terms given here, and the adjoint equation is its transpose.
    Each function also gets, as keyword arguments, those of the options that it has a parameter for.

    Args:
        estimator: A function `(problem, solution)` that returns `{name: squared indicators for each cell}`.
        cell_terms: A function `(problem, mesh, y, v)` that returns the expression to integrate over the cells. Each of
            its terms has the test function v once as a factor, and the state y at most once.
        facet_terms: The same for the interior facets, where the terms may have jumps and averages.
        options: The method's own study keys with their defaults, which are numbers, words, True or False.
        degree: The default of `method.degree`, from 1 to 4.
    """

    estimator: Callable[..., Any]
    cell_terms: Callable[..., Any] | None = None
    facet_terms: Callable[..., Any] | None = None
    options: Mapping[str, float | str | bool] = field(default_factory=dict)
    degree: int = 1

    def __post_init__(self) -> None:
        for part in ("estimator", "cell_terms", "facet_terms"):
            function = getattr(self, part)
            if not callable(function) and (function is not None or part == "estimator"):
                raise TypeError(f"a method's {part} must be a function")
        if self.degree not in (1, 2, 3, 4):
            raise ValueError("a method's degree must be 1, 2, 3 or 4")
        for name, default in self.options.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in _RESERVED_OPTIONS or hasattr(Options, name):
                raise ValueError(
                    f"'{name}' cannot name an option; use lower case, and none of {sorted(_RESERVED_OPTIONS)}"
                )
            if not isinstance(default, int | float | str):
                raise TypeError(f"the default of the option '{name}' must be a number, a word, True or False")


@lru_cache(maxsize=32)
def method_record(own: Method, name: str) -> method.Method:
    """Return a user's method in the form of a built-in one. Raises InputError if a function has the wrong signature."""
    fields: list[Any] = [("degree", Literal[1, 2, 3, 4], own.degree)]
    for option, default in own.options.items():
        kind = type(default) if isinstance(default, bool | str) else float
        fields.append((option, kind, kind(default)))
    options_type = make_dataclass("OwnOptions", fields, bases=(Options,), frozen=True, kw_only=True)
    _parts(own, options_type())  # this checks the signatures
    return method.Method(
        name=name,
        scope="elliptic problems",
        # Added terms may anchor a floating part, so its special treatment would be wrong. They are linear, so they
        # could not follow a diffusion that depends on the state.
        supports=galerkin.GALERKIN.supports
        - _NEED_BUILT_IN_ESTIMATOR
        - {Feature.FLOATING_PART, Feature.STATE_DIFFUSION, Feature.TIME},
        options_type=options_type,
        resolve_options=_resolve_options,
        parts=partial(_parts, own),
    )


def _resolve_options(options: Options, problem: Problem, mesh: Mesh, warn: Warn) -> Options:
    if options.singular_points:
        warn("method.singular_points", "has no effect: they are found in the formulas")
    return replace(options, singular_points=())


def _parts(own: Method, options: Any) -> Parts:
    values = {name: getattr(options, name) for name in own.options}
    estimator = _with_options(own.estimator, values, "problem", "solution")
    cell_terms, facet_terms = (
        _with_options(function, values, "problem", "mesh", "y", "v") if function else None
        for function in (own.cell_terms, own.facet_terms)
    )

    def discretise(problem: Problem, space: Space) -> galerkin.Discrete:
        integration = SubdividingIntegration(problem, space, coarse=False)
        return galerkin.with_cost_and_control(integration, WithOwnTerms(integration, cell_terms, facet_terms))

    base = galerkin.parts(galerkin.GalerkinOptions(degree=options.degree, linear_solver=options.linear_solver))
    return replace(base, discretise=discretise, estimator=OwnEstimator(estimator), best_rate=-options.degree / 2)


def _with_options(function: Callable[..., Any], options: Mapping[str, Any], *positional: str) -> UserFunction:
    parameters = inspect.signature(function).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {name: value for name, value in options.items() if takes_all or name in parameters}
    bound = UserFunction(function, "method.object", arguments)
    bound.check_signature(*positional)
    return bound
