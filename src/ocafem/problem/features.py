"""The features that a problem may use, and that a method declares as supported."""

from enum import Enum, auto

from ocafem.formulas.datum import ZERO
from ocafem.mesh import Mesh
from ocafem.problem.problem import Problem


class Feature(Enum):
    # The equation
    SECOND_ORDER = auto()
    PLATE = auto()
    VELOCITY = auto()
    MATRIX_DIFFUSION = auto()
    STATE_DIFFUSION = auto()
    NONLINEARITY = auto()
    BOUNDARY_NONLINEARITY = auto()
    CONTACT = auto()
    TIME = auto()
    FLOATING_PART = auto()
    """A part of the domain in which the equation fixes the state only up to a constant."""

    # The control
    DISTRIBUTED_CONTROL = auto()
    NEUMANN_CONTROL = auto()
    DIRICHLET_CONTROL = auto()
    MOMENT_CONTROL = auto()
    ACTUATORS = auto()
    PARAMETERS = auto()
    ZERO_WEIGHT = auto()
    """Weight 0 for a control that is a function of place or time. It is solved with an artificial weight."""
    SPARSITY = auto()

    # The state
    STATE_BOUNDS = auto()
    SENSORS = auto()
    NOISE = auto()
    FIT_TO_SERIES = auto()
    FINAL_TARGET = auto()

    # The domain
    PLANE = auto()
    SOLID = auto()
    CURVES = auto()
    REVOLUTION = auto()
    """A plane domain that is the section of a body of revolution."""
    CUT_CELLS = auto()
    """Places and jumps are decided point by point, so that they may cut through cells."""

    # What a study may ask of a method
    ERROR_BARS = auto()
    HIGH_DEGREE = auto()
    """Elements of a degree above 2."""


_KINDS = {
    "distributed": Feature.DISTRIBUTED_CONTROL,
    "neumann": Feature.NEUMANN_CONTROL,
    "dirichlet": Feature.DIRICHLET_CONTROL,
    "moment": Feature.MOMENT_CONTROL,
}


def features_used(problem: Problem, mesh: Mesh) -> frozenset[Feature]:
    """Return the features that show in a problem's keys and in its mesh."""
    equation, control = problem.equation, problem.control
    is_used = {
        Feature.SECOND_ORDER: not equation.is_plate,
        Feature.PLATE: equation.is_plate,
        Feature.VELOCITY: equation.is_convective and not equation.is_plate,
        Feature.MATRIX_DIFFUSION: bool(equation.matrix),
        Feature.STATE_DIFFUSION: equation.diffusion_law is not None,
        Feature.NONLINEARITY: equation.nonlinearity is not ZERO,
        Feature.BOUNDARY_NONLINEARITY: problem.boundary.nonlinearity is not ZERO,
        Feature.CONTACT: equation.contact is not None,
        Feature.TIME: problem.time is not None,
        _KINDS[control.kind]: True,
        Feature.ACTUATORS: bool(control.actuators),
        Feature.PARAMETERS: bool(control.parameters),
        Feature.ZERO_WEIGHT: not control.weight and not control.is_few_numbers,
        Feature.SPARSITY: control.sparsity > 0,
        Feature.STATE_BOUNDS: problem.state_bounds is not None,
        Feature.SENSORS: problem.objective.sensors is not None,
        Feature.NOISE: problem.objective.noise > 0,
        Feature.FIT_TO_SERIES: problem.is_fit_to_series,
        Feature.FINAL_TARGET: problem.objective.final is not None,
        Feature.PLANE: mesh.dimension == 2,
        Feature.SOLID: mesh.dimension == 3,
        Feature.REVOLUTION: mesh.axisymmetric,
    }
    return frozenset(feature for feature, used in is_used.items() if used)
