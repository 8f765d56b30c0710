"""A method is a record of the features that it supports and of the parts that a level calls."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from ocafem.discrete.previous import Carryover
from ocafem.discrete.problem import DiscreteProblem
from ocafem.estimators.estimator import Estimator
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.outputs.errors import ErrorMeasure
from ocafem.problem import Problem
from ocafem.problem.features import Feature
from ocafem.solvers.linear import choice
from ocafem.solvers.linear.solver import Preconditioning
from ocafem.solvers.solver import Solver

Warn = Callable[[str, str], None]
"""Takes a study key, and what to tell the user about it."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The study keys under `method` that all methods have. A subclass adds a method's own."""

    linear_solver: Literal["iterative", "direct"] = "iterative"
    singular_points: tuple[tuple[float, float], ...] = ()
    """Vertices towards which quadrature is graded, besides the re-entrant corners."""
    error_norm: Literal["objective", "energy"] | None = None
    """The norm of `error`. By default it is that of the method's own estimator."""

    def preconditioning(self, rule: Callable[[Any], Preconditioning]) -> Callable[[Any], Preconditioning]:
        """Return a method's rule from `solvers/linear/choice.py`, unless the user asks for direct solves."""
        return choice.direct if self.linear_solver == "direct" else rule


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The steps of a level, set up for one choice of a method's options. `adaptivity/loop.py` calls them in order."""

    space: Callable[[Mesh], Space]
    """Returns the space of state and adjoint on a mesh, at the first level's degree."""
    next_degree: Callable[[int, Carryover], int] = lambda degree, carryover: degree
    """Returns a level's degree, from the degree and the carryover of the level before."""
    time_degree: int = 0
    """The degree in time, if the parts are those for a problem in time."""
    discretise: Callable[[Problem, Space], DiscreteProblem]
    """Chooses the integration, the state equation, the cost and the control on that space."""
    solver: Solver
    estimator: Estimator
    errors: ErrorMeasure
    best_rate: float = -1 / 2
    """The slope of η against the unknowns that adaptivity can reach in the plane."""
    for_parameters: Parts | None = None
    """The parts that take the place of these if the control consists of parameters."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    name: str
    scope: str
    """The problems that it covers, in words for messages."""
    supports: frozenset[Feature]
    options_type: type[Options] = Options
    """The fields of this dataclass become study keys, and their types are checked."""
    parts: Callable[[Any], Parts]
    """Returns the parts for an instance of `options_type`."""
    resolve_options: Callable[[Any, Problem, Mesh, Warn], Options] = lambda options, problem, mesh, warn: options
    """Fills in the defaults that depend on the problem and its first mesh. It raises InputError for bad options."""
    default_indicator: Callable[[Problem, Mesh], str] = lambda problem, mesh: "total"
    default_adaptation: Mapping[str, Any] = field(default_factory=dict)
    """Its own defaults for the other keys under `adapt`."""
    reference_options: Mapping[str, Any] = field(default_factory=dict)
    """The options in which a reference solution differs from the defaults."""

    @cached_property
    def default_parts(self) -> Parts:
        """Return the parts for the default options. The names of indicators and numbers are the same for any."""
        return self.parts(self.options_type())
