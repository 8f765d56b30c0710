"""All inputs of a run except its stopping rule, which never changes a level."""

from dataclasses import dataclass, replace
from functools import cached_property

from ocafem.adaptivity.marking import Adaptation
from ocafem.discrete.artificial_weight import regularised
from ocafem.discrete.previous import Carryover
from ocafem.discrete.problem import DiscreteProblem
from ocafem.estimators.estimator import Estimator
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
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
        return replace(parts, estimator=self.estimator) if self.estimator else parts

    @property
    def gives_bars(self) -> bool:
        return self.parts.estimator.gives_bars

    def space(self, mesh: Mesh) -> Space:
        return self.parts.space(mesh)

    def discretise(self, mesh: Mesh, carryover: Carryover | None = None) -> DiscreteProblem:
        """Return the problem on a mesh. The previous level's carryover sets an artificial weight, if one is needed."""
        return self.parts.discretise(regularised(self.problem, mesh, carryover), self.space(mesh))
