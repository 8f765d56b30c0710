"""One solved mesh of an adaptive run."""

from dataclasses import dataclass
from math import isnan, nan

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.mesh import Mesh
from ocafem.optimality.results import Solution, amplitudes_in
from ocafem.problem import Exact


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """A mesh with its solution, indicators and numbers. `level.eta` is short for `level.numbers["eta"]`."""

    index: int
    method: str
    mesh: Mesh
    solution: Solution
    indicators: dict[str, Array]
    """`total`, `state`, `adjoint` and `control` on each triangle. These are roots, like the numbers."""
    numbers: dict[str, float]
    marked: Array
    """The edges, or in 3D the cells, that the next level cuts."""
    foci: Array
    """(2, n) vertices at which the next level bisects further, and how many times."""

    def __post_init__(self) -> None:
        # Dictionaries compare by identity first, so with one NaN, levels that agree have equal numbers.
        self.numbers.update({name: nan for name, value in self.numbers.items() if isnan(value)})

    @property
    def state(self) -> Field:
        return self.solution.state

    @property
    def adjoint(self) -> Field:
        return self.solution.adjoint

    @property
    def control(self) -> Field | BoundaryField:
        return self.solution.control

    @property
    def active(self) -> Array:
        """−1, 0 or +1 on each triangle, or on each edge of a boundary control: which bound holds throughout."""
        return self.solution.active

    @property
    def sets(self) -> dict[str, Array]:
        """`control_zero` for a sparse control, and `state_active` with bounds on the state."""
        return self.solution.sets

    @property
    def sensors(self) -> Array:
        """As rows: the coordinates, the measured value, and the residual state − value."""
        return self.solution.sensors

    def as_exact(self) -> Exact:
        """To measure other levels' errors against."""
        return Exact(self.state.datum, self.adjoint.datum, (*amplitudes_in(self.numbers),))

    @property
    def fields(self) -> dict[str, Field | BoundaryField]:
        """The three above by name, and a boundary control's `lower`, `upper` and `multiplier`."""
        return {"state": self.state, "adjoint": self.adjoint, "control": self.control, **self.solution.others}

    def __getattr__(self, name: str) -> float:
        if name in self.__dict__.get("numbers", ()):
            return self.numbers[name]
        raise AttributeError(f"a level has no '{name}'; its numbers are in level.numbers")

    def __repr__(self) -> str:
        return f"Level({self.index}: {self.dofs} unknowns, eta = {self.eta:.4g})"
