"""Which preconditioners suit a discrete problem. Each public function is a rule that a method's solver can take."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.equations.edge_stabilization import EdgeStabilization
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.problem import DiscreteProblem, Discretised
from ocafem.discrete.scales import control_gain, largest_gain
from ocafem.discrete.system import OptimalitySystem
from ocafem.fem.condensation import factorise
from ocafem.fem.factors import Factors, Inversion
from ocafem.fem.sweeps import Sweeps
from ocafem.formulas.datum import dot
from ocafem.mesh import Mesh, Points
from ocafem.problem import Problem
from ocafem.solvers.linear.boundary_schur import BoundarySchur
from ocafem.solvers.linear.cycles import CoupledCycle, TruncatedCycle
from ocafem.solvers.linear.direct import LaggedFactors
from ocafem.solvers.linear.factored import LeftBlockTriangular, RightBlockTriangular, SquaredLaplacian
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.linear.preconditioner import Candidates, Choice, Preconditioner
from ocafem.solvers.linear.reduced_hessian import ReducedHessian
from ocafem.solvers.linear.solver import Preconditioning
from ocafem.solvers.linear.step_by_step import StepByStep
from ocafem.solvers.linear.waveform import InversionInTime, WaveformCycle

# All sizes are in unknowns per field.
DIRECT_BELOW = 1000
"""At degrees 1 and 2, factoring the coupled matrix in every step is the fastest way below this size."""
FACTOR_UP_TO = {2: 8000, 3: 2500}
"""By dimension, the size up to which factors are faster than multigrid at a high degree."""
FACTOR_STABILIZED_UP_TO = 15_000
"""The same in 3D where convection dominates."""
FACTOR_STEPS_UP_TO = 6000
"""The same for the unknowns in space of a solid in time, where the factors serve many solves."""
FALL_BACK_IN_SOLID_BELOW = 30_000
"""In 3D, a factorisation is still affordable as a last resort below this size."""
SCHUR_ABOVE = 4000
"""Above this size, a Dirichlet control is better solved for on the boundary."""
WEAK_COUPLING = 3000
"""Up to this ratio of the control's squared gain to its weight, K's factors need some 20 iterations at most."""
WEAK_COUPLING_IN_TIME = 300
"""The same for sweeps over time steps. The control has more modes there."""


def direct(discrete: DiscreteProblem) -> Preconditioning:
    """Factor the coupled matrix in every step."""
    return Preconditioning()


# The papers' methods


def multigrid(discrete: DiscreteProblem) -> Preconditioning:
    """Take V-cycles, on the coupled matrix or inside a Dirichlet control."""
    return _unless_small(discrete, _cycles(discrete))


def for_plate(discrete: DiscreteProblem) -> Preconditioning:
    """Apply the factors of the Laplacian twice."""
    integration = discrete.integration

    def build(system: OptimalitySystem) -> Preconditioner:
        laplacian = integration.assembler.diffusion_reaction(1, 0)
        return SquaredLaplacian(Factors(laplacian, np.flatnonzero(system.free)), integration.mass)

    return _unless_small(discrete, lambda system: [partial(build, system)])


def for_convection(discrete: Discretised[Integration, Elliptic, DiscreteControl]) -> Preconditioning:
    """Take factors of K for linear elements. Where convection dominates on the mesh, try incomplete ones first."""
    mesh, equation = discrete.mesh, discrete.problem.equation
    centres = Points.centres(mesh.first)
    speed = np.mean(np.sqrt(dot(equation.velocity, equation.velocity)(centres)))
    kappa = discrete.equation.cell_kappa
    coercivity = np.min(kappa) / mesh.extent**2 + speed / mesh.extent + max(np.min(equation.reaction(centres)), 0)

    def choice(system: OptimalitySystem) -> Candidates:
        free = np.flatnonzero(system.free)
        mass = discrete.integration.mass

        def complete() -> Preconditioner:
            return RightBlockTriangular(Factors(system.operator, free), mass, coercivity)

        def incomplete() -> Preconditioner:
            # Numbered downstream, the matrix is nearly triangular, and an incomplete LU is nearly exact.
            mean_velocity = np.array([np.mean(component(centres)) for component in equation.velocity])
            downstream = free[np.argsort((mean_velocity @ mesh.points)[free], kind="stable")]
            return RightBlockTriangular(Factors(system.operator, downstream, drop=0.01), mass, coercivity)

        return [complete] if np.median(speed * mesh.diameter / kappa) < 4 else [incomplete, complete]

    return _unless_small(discrete, choice)


def _unless_small(discrete: DiscreteProblem, choice: Choice) -> Preconditioning:
    return Preconditioning(choice) if discrete.space.size >= DIRECT_BELOW else direct(discrete)


# Any degree and dimension


def by_size(discrete: DiscreteProblem) -> Preconditioning:
    """Choose between factors and multigrid by the size, the dimension and the kind of problem."""
    mesh, size = discrete.mesh, discrete.space.size
    if mesh.dimension == 2:
        return Preconditioning(_factors_or_cycles(discrete, cycles_converge=True))
    may_factor = size / (10 if _is_thin(mesh) else 1) < FALL_BACK_IN_SOLID_BELOW
    is_flat_sheet = may_factor and _is_flat_sheet(mesh)
    if size <= FACTOR_UP_TO[3] or is_flat_sheet:
        return Preconditioning(_factors_or_cycles(discrete, cycles_converge=not is_flat_sheet), may_factor)
    if discrete.problem.state_bounds and not discrete.control.trace:
        return Preconditioning(_coupled(discrete, TruncatedCycle), may_factor)
    return Preconditioning(_cycles_and_factors(discrete) if may_factor else _cycles(discrete), may_factor)


def _cycles_and_factors(discrete: DiscreteProblem) -> Choice:
    """Strong convection slows the cycles, or stalls them. The factors of K then cost far less than the coupled ones."""
    cycles = _cycles(discrete)
    factors = _factors_or_cycles(discrete, cycles_converge=False)
    is_stabilized = isinstance(discrete.equation, EdgeStabilization)

    def choice(system: OptimalitySystem) -> Candidates:
        if (
            is_stabilized
            and discrete.space.size <= FACTOR_STABILIZED_UP_TO
            and _state_factors_suffice(discrete, system)
        ):
            return factors(system)
        return [*cycles(system), *factors(system)]

    return choice


def _is_thin(mesh: Mesh) -> bool:
    """Return whether a solid is a sheet or a rod, whose factors fill as little as those of a plane domain."""
    return mesh.boundary_facets.size > 0.4 * mesh.cell_count


def _is_flat_sheet(mesh: Mesh) -> bool:
    """Return whether a thin solid's cells are so flat that the smoother fails. A cube's have the ratio 0.03."""
    return _is_thin(mesh) and bool(np.median(mesh.height / mesh.diameter) < 0.002)


def _factors_or_cycles(discrete: DiscreteProblem, cycles_converge: bool) -> Choice:
    problem, control = discrete.problem, discrete.control
    cycles = _cycles(discrete)
    cycles_converge = cycles_converge and not (problem.equation.is_convective or problem.state_bounds)

    def choice(system: OptimalitySystem) -> Candidates:
        state_suffices = _state_factors_suffice(discrete, system)
        if not control.trace:
            may_cycle = cycles_converge
        else:
            may_cycle = cycles_converge and state_suffices and not control.is_low_rank and discrete.space.degree <= 2
        factored: list[Callable[[], Preconditioner]] = [LaggedFactors]
        if state_suffices:
            factored.insert(0, partial(_from_state_factors, discrete, system))
        is_large = discrete.space.size > FACTOR_UP_TO[2]
        return [*cycles(system), *factored] if may_cycle and is_large else factored

    return choice


def _state_factors_suffice(discrete: DiscreteProblem, system: OptimalitySystem) -> bool:
    """Return whether the factors of K alone precondition the coupled matrix well."""
    problem = discrete.problem
    if _boundary_field(discrete):
        is_plain = not (problem.state_bounds or problem.is_nonlinear or problem.objective.sensors)
        return is_plain and discrete.space.size > SCHUR_ABOVE
    if system.floating:
        return False
    if discrete.control.is_low_rank:
        return True
    is_weakly_coupled = control_gain(problem, discrete.mesh.first) ** 2 < WEAK_COUPLING * system.weight
    return is_weakly_coupled and not problem.state_bounds


# Problems in time


def in_time(discrete: DiscreteProblem) -> Preconditioning:
    """Take sweeps over the steps. Where they do not suffice, iterate on the reduced Hessian."""
    problem, control = discrete.problem, discrete.control

    def choice(system: OptimalitySystem) -> Candidates:
        if problem.state_bounds and acts_at_every_node(problem):
            assert isinstance(discrete, DiscretisedInTime)
            return [partial(StepByStep, discrete.grid, system.free)]
        return [each for invert in inversions_in_time(discrete) for each in with_inverse(system, invert)]

    def with_inverse(system: OptimalitySystem, invert: InversionInTime) -> Candidates:
        sweeps = partial(LeftBlockTriangular, system, invert)
        if control.is_low_rank:
            return [sweeps]
        hessian = partial(ReducedHessian, system, not problem.control.is_steady, invert)
        is_weakly_coupled = largest_gain(problem, discrete.mesh.first) ** 2 < WEAK_COUPLING_IN_TIME * system.weight
        return [sweeps, hessian] if is_weakly_coupled and not problem.state_bounds else [hessian]

    return Preconditioning(choice, may_factor=discrete.space.size < FALL_BACK_IN_SOLID_BELOW)


def inversions(discrete: DiscreteProblem) -> Sequence[Inversion]:
    """Return the ways to invert K that work like factors, the best first."""
    return inversions_in_time(discrete) if discrete.problem.time else [factorise]


def inversions_in_time(discrete: DiscreteProblem) -> list[InversionInTime]:
    """Return the ways to invert a parabolic equation's matrix, the best first."""
    space = discrete.space.in_space
    if space.mesh.dimension == 2 or space.size <= FACTOR_STEPS_UP_TO or _is_flat_sheet(space.mesh):
        return [Sweeps]
    return [partial(WaveformCycle, space=space, symmetric=discrete.problem.equation.is_symmetric), Sweeps]


def acts_at_every_node(problem: Problem) -> bool:
    """Return whether the control is a field in the domain that varies in time."""
    control = problem.control
    return not (control.actuators or control.on_boundary or control.is_steady)


# Building the preconditioners


def _boundary_field(discrete: DiscreteProblem) -> ImposedTrace | None:
    """Return the trace of a Dirichlet control that has an unknown at every node."""
    return None if discrete.control.is_low_rank else discrete.control.trace


def _from_state_factors(discrete: DiscreteProblem, system: OptimalitySystem) -> Preconditioner:
    if trace := _boundary_field(discrete):
        return BoundarySchur(trace, factorise(trace.uncontrolled.operator, np.flatnonzero(trace.uncontrolled.inner)))
    return LeftBlockTriangular(system)


def _cycles(discrete: DiscreteProblem) -> Choice:
    trace = _boundary_field(discrete)
    if trace is None:
        return _coupled(discrete, CoupledCycle)
    is_symmetric = not discrete.problem.equation.is_convective
    interior = cache(
        lambda: Multigrid(trace.uncontrolled.operator, trace.space, trace.uncontrolled.inner, is_symmetric)
    )
    return lambda system: [lambda: BoundarySchur(trace, interior())]


def _coupled(discrete: DiscreteProblem, cycle: Callable[[Multigrid], Preconditioner]) -> Choice:
    is_symmetric = discrete.problem.equation.is_symmetric
    return lambda system: [lambda: cycle(Multigrid(system.operator, discrete.space, system.free, is_symmetric))]
