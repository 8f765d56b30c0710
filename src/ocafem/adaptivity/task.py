"""All inputs of a run except its stopping rule, which never changes a level."""

from dataclasses import dataclass, replace
from functools import cached_property

from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import Adaptation
from ocafem.discrete.artificial_weight import regularised
from ocafem.discrete.in_time.first_grid import first_grid
from ocafem.discrete.previous import Carryover
from ocafem.discrete.problem import DiscreteProblem
from ocafem.estimators.estimator import Estimator
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid
from ocafem.methods.method import Method, Options, Parts
from ocafem.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    mesh: Mesh
    """The first mesh."""
    method: Method
    options: Options
    adaptation: Adaptation
    estimator: Estimator | None = None
    """An estimator that takes the place of the method's."""

    @cached_property
    def parts(self) -> Parts:
        parts = self.method.parts(self.options)
        if self.problem.control.parameters and parts.for_parameters:
            parts = parts.for_parameters
        return replace(parts, estimator=self.estimator) if self.estimator else parts

    @property
    def gives_bars(self) -> bool:
        return self.parts.estimator.gives_bars

    @cached_property
    def first_grid(self) -> TimeGrid:
        """Return the first level's steps, in a problem in time."""
        return first_grid(self.problem, self.mesh, self.parts.time_degree)

    def space(self, mesh: Mesh, before: Level | None = None) -> Space:
        """Return the space on a mesh, at the degree of the first level or of the one after a given level."""
        if self.problem.time:
            mesh = Slices.on(mesh, before.next_grid if before else self.first_grid)
        space = self.parts.space(mesh)
        if before is None or before.carryover is None:
            return space
        return replace(space, degree=self.parts.next_degree(before.state.space.degree, before.carryover))

    def discretise(self, mesh: Mesh) -> DiscreteProblem:
        """Return the problem on a mesh, as a first level would have it."""
        return self.discretise_in(self.space(mesh))

    def discretise_in(self, space: Space, carryover: Carryover | None = None) -> DiscreteProblem:
        """Return the problem in a space. The previous level's carryover sets an artificial weight, if one is needed."""
        return self.parts.discretise(regularised(self.problem, space.mesh, carryover), space)
