"""The interface by which an output is read from a solution on one mesh, and compared with another solution."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.subdividing import boundary_data, term_data
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.pieces import Pieces
from ocafem.formulas.features import features_of
from ocafem.problem.outputs import Output
from ocafem.solvers.result import Result

MIN_RANGE = 1e-6
"""A field's range counts as at least this fraction of its magnitude."""
MIN_SIZE = 1e-3
"""An output that may vanish by cancellation counts as at least this fraction of the size that its units suggest."""


class Reading(NamedTuple):
    """An output's value for one solution."""

    value: float
    solution: Solution
    by_cell: Array | None = None
    """Each cell's contribution, if the value is a sum over the cells."""
    cell: int | None = None
    """The cell in which the value is taken, if there is one."""


class Difference(NamedTuple):
    """How far an output may change between two solutions. Unlike the change itself, it does not vanish by chance."""

    total: float
    by_cell: Array
    """Where it comes from, in the units of the output."""


class Meter(ABC):
    """Reads one output on one discrete problem. A new statistic is a subclass, and a line in `readings.METERS`."""

    may_be_infinite: ClassVar[bool] = False
    """Whether a singularity can make the true value infinite."""

    def __init__(self, output: Output, discrete: DiscreteProblem) -> None:
        self.output = output
        self.discrete = discrete
        self.problem = discrete.problem
        self.mesh = discrete.mesh
        of_control = output.of == "control"
        self.place = output.place * self.problem.control.where if of_control else output.place
        self.on_boundary = self.problem.control.on_boundary if of_control else output.on_boundary

    @abstractmethod
    def read(self, solution: Solution) -> Reading:
        """Return the output of a solution on this mesh, of any degree."""

    def read_result(self, result: Result) -> Reading:
        """Return the output of this problem's own optimum."""
        return self.read(result.solution)

    @abstractmethod
    def difference(self, reading: Reading, other: Solution, other_meter: "Meter") -> Difference:
        """Compare a reading with another solution on this mesh, which has its own meter and so its own quadrature."""

    def size(self, reading: Reading) -> float:
        """Return what the output's error is relative to."""
        if self.output.of == "state":
            return state_scale(reading.solution)
        return max(abs(reading.value), MIN_SIZE * magnitude(reading.solution.control))

    def state_derivative(self, reading: Reading) -> Array | None:
        """Return the derivative by the state's nodal values, or None if this is no output of the state."""
        return None

    def duals(self, reading: Reading, result: Result) -> Array | None:
        """Return how state and adjoint (2, unknowns) move if the output is added to the cost, where that is known."""
        derivative = self.state_derivative(reading)
        assert result.response is not None
        return None if derivative is None else result.response.to_linear_term(derivative)

    def is_known_to_be_infinite(self, reading: Reading) -> bool:
        """Return whether the problem's data alone show that the true value is infinite."""
        return False

    def known_error(self, reading: Reading) -> float:
        """Return an error that the data alone prove, and on which two degrees may agree."""
        return 0

    def towards_infinity(self, value: float) -> float:
        """Return a number that grows as a value of this output diverges."""
        return abs(value)

    def field(self, solution: Solution) -> Field | BoundaryField:
        return solution.control if self.output.of == "control" else solution.state

    def pieces(self) -> Pieces:
        """Return pieces of the cells or boundary facets that follow the place, and the jumps of a control's data."""
        data = [self.place]
        if self.output.of == "control":
            data += boundary_data(self.problem) if self.on_boundary else term_data(self.problem, "control")
        return self.discrete.integration.pieces(features_of(*data), self.on_boundary)


def magnitude(field: Field | BoundaryField) -> float:
    return float(np.abs(field.values).max(initial=0))


def state_scale(solution: Solution) -> float:
    """Return the state's range, which unlike its values does not depend on the origin of its scale."""
    return max(float(np.ptp(solution.state.values)), MIN_RANGE * magnitude(solution.state))
