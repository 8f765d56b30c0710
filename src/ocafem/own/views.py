"""What a user's function sees of the problem and of the solution. These attributes are public interface."""

from dataclasses import dataclass, replace
from typing import TypeVar

from ocafem.arrays import Array
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ZERO, Datum, Matrix
from ocafem.mesh import Mesh
from ocafem.own.vectors import Vector
from ocafem.problem import Problem

_Field = TypeVar("_Field", bound=Field | BoundaryField)


@dataclass(frozen=True, kw_only=True)
class ProblemView:
    """The problem's data, under the names of their study keys. A place is 1 inside and 0 outside."""

    diffusion: Datum | Matrix
    velocity: Vector
    reaction: Datum
    source: Datum
    dirichlet: Datum
    neumann: Datum
    value: Datum
    transfer: Datum
    flux: Datum
    kind: str
    controlled: Datum
    weight: float
    sparsity: float
    lower: Datum
    upper: Datum
    desired: Datum
    observe: str
    observed: Datum
    target: Datum
    domain_term: Datum
    boundary_term: Datum

    @classmethod
    def of(cls, problem: Problem, dimension: int) -> "ProblemView":
        equation, boundary = problem.equation, problem.boundary
        control, objective = problem.stated.control, problem.objective
        return cls(
            diffusion=equation.matrix or equation.diffusion,
            velocity=Vector(equation.velocity or (ZERO,) * dimension),
            reaction=equation.reaction,
            source=equation.source,
            dirichlet=boundary.dirichlet,
            neumann=boundary.neumann,
            value=boundary.value,
            transfer=boundary.transfer,
            flux=boundary.flux,
            kind=control.kind,
            controlled=control.where,
            weight=control.weight,
            sparsity=control.sparsity,
            lower=control.lower,
            upper=control.upper,
            desired=control.desired,
            observe="boundary" if objective.on_boundary else "domain",
            observed=objective.where,
            target=objective.target,
            domain_term=objective.domain_term,
            boundary_term=objective.boundary_term,
        )


@dataclass(frozen=True)
class SolutionView:
    """One level's solution. Its values cannot be overwritten, which would corrupt the run."""

    mesh: Mesh
    degree: int
    state: Field
    adjoint: Field
    control: Field | BoundaryField

    @classmethod
    def of(cls, solution: Solution) -> "SolutionView":
        space = solution.state.space
        return cls(
            space.mesh, space.degree, _frozen(solution.state), _frozen(solution.adjoint), _frozen(solution.control)
        )


def views(problem: Problem, solution: Solution) -> tuple[ProblemView, SolutionView]:
    """Return the two arguments of a user's estimator or output."""
    problem = replace(problem, equation=problem.equation.at_state(solution.state.datum))
    return ProblemView.of(problem, solution.state.space.mesh.dimension), SolutionView.of(solution)


def _frozen(field: _Field) -> _Field:
    values: Array = field.values.view()
    values.flags.writeable = False
    return replace(field, values=values)  # type: ignore[type-var]
