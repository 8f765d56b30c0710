"""All inputs of a run except its stopping rule, which never changes a level."""

from dataclasses import dataclass
from functools import cached_property

from ocafem.adaptivity.marking import Adaptation
from ocafem.discrete.artificial_weight import regularised
from ocafem.discrete.previous import Carryover
from ocafem.discrete.problem import DiscreteProblem
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.methods.method import Method, Options, Parts
from ocafem.problem import Problem


@dataclass(frozen=True)
class Task:
    problem: Problem
    mesh: Mesh
    """The first mesh."""
    method: Method
    options: Options
    adaptation: Adaptation

    @cached_property
    def parts(self) -> Parts:
        return self.method.parts(self.options)

    def space(self, mesh: Mesh) -> Space:
        return self.parts.space(mesh)

    def discretise(self, mesh: Mesh, carryover: Carryover | None = None) -> DiscreteProblem:
        """Return the problem on a mesh. The previous level's carryover sets an artificial weight, if one is needed."""
        return self.parts.discretise(regularised(self.problem, mesh, carryover), self.space(mesh))
