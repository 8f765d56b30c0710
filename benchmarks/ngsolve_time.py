"""A problem in time as users solve it today: Crank–Nicolson on a fixed mesh in NGSolve, its adjoint, and L-BFGS-B.

The control is constant on each step, and the cost is taken at the steps' midpoints. One factorisation serves all steps
of both the state and its exact discrete adjoint. A bound on the state is met by an augmented Lagrangian.

The best meshes are so small that a call of NGSolve costs more than its arithmetic. So the steps can also be taken with
dense matrices in numpy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh
from scipy.optimize import Bounds, minimize

Array = np.ndarray
MEMORY = 20
"""The number of corrections that L-BFGS-B keeps."""
PENALTY = 10
"""The factor of the augmented Lagrangian's penalty, relative to the tracking term's."""
MULTIPLIER_UPDATES = 10
ITERATIONS_PER_UPDATE = 20
"""This and the penalty are the fastest of six pairs that were tried on `gentle`."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    size: tuple[float, float]
    end: float
    weight: float
    target: tuple[ng.CF, Callable[[Array], Array]]
    """Its factors in space and in time."""
    shapes: tuple[ng.CF, ...] = ()
    """Without actuators, the control is the flux through the left side. That is one edge, and so has one value."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    diffusion: float = 1
    capacity: float = 1
    initial: float = 0
    dirichlet: str = ""
    transfer: dict[str, float] = field(default_factory=dict)
    flux: dict[str, float] = field(default_factory=dict)
    final: tuple[ng.CF, float] | None = None
    """The target at the end, and its weight."""
    limit: float | None = None


def _bump(x: float, y: float) -> ng.CF:
    return ng.exp(-10 * ((ng.x - x) * (ng.x - x) + (ng.y - y) * (ng.y - y)))


_MODE = ng.sin(ng.x) * ng.sin(ng.y)
_SLAB = {
    "size": (0.05, 0.01),
    "end": 900,
    "weight": 1e-8,
    "target": (ng.CF(100), np.ones_like),
    "bounds": (0, 5e4),
    "diffusion": 15,
    "capacity": 3.6e6,
    "initial": 20,
    "transfer": {"right": 50},
    "flux": {"right": 1000},
}
PROBLEMS = {
    "sine": Problem(
        size=(np.pi, np.pi),
        end=1,
        weight=1,
        target=(_MODE, lambda t: (3 - 2 * t - 3 * np.exp(-2 * t)) / 4 + (4 + 8 * (1 - t)) / np.pi**2),
        shapes=(_MODE,),
        dirichlet=".*",
    ),
    "lamps": Problem(
        size=(1, 1),
        end=2,
        weight=0.01,
        target=(ng.x, np.sin),
        shapes=(_bump(0.3, 0.7), _bump(0.8, 0.5)),
        bounds=(0, 6),
        diffusion=0.1,
        transfer={"left": 2},
        final=(ng.x * ng.y, 0.5),
    ),
    "warmup": Problem(**_SLAB),
    "gentle": Problem(**_SLAB, limit=120),
}


class Way(NamedTuple):
    order: int
    cells: int
    """The quadrilaterals along x. A square has as many along y, and a slab has one."""
    steps: int


class Iterate(NamedTuple):
    objective: float
    dofs: int
    """Those in space times the steps."""
    midpoints: Array
    controls: Array
    """(steps, controls)"""
    unclipped: Array
    """The same by the adjoint, before the bounds apply. Interpolated, it places kinks within the steps."""


class SparseSteps:
    """The mean w of a step's two states solves matrix·w = inertia·mass·y + load, by NGSolve's Cholesky factors."""

    def __init__(self, matrix: ng.BaseMatrix, mass: ng.BaseMatrix, free: ng.BitArray, inertia: float) -> None:
        self.inverse = matrix.Inverse(free, inverse="sparsecholesky")
        self.mass = mass
        self.inertia = inertia
        self.right, self.solution, self.product = (matrix.CreateColVector() for _ in range(3))

    def march(self, loads: Array, carried: Array) -> tuple[Array, Array]:
        """Return each step's mean, and its product with the mass matrix. `carried` is inertia·M y at the start."""
        right, solution, product = (vector.FV().NumPy() for vector in (self.right, self.solution, self.product))
        means = np.empty_like(loads)
        products = np.empty_like(loads)
        solve = self.inverse.Mult
        multiply = self.mass.Mult
        factor = 2 * self.inertia
        for step, load in enumerate(loads):
            np.add(load, carried, out=right)
            solve(self.right, self.solution)
            multiply(self.solution, self.product)
            means[step] = solution
            products[step] = product
            carried = factor * product - carried
        return means, products


class DenseSteps:
    """The same steps, each as one product with a dense matrix."""

    def __init__(self, matrix: ng.BaseMatrix, mass: ng.BaseMatrix, free: ng.BitArray, inertia: float) -> None:
        self.mass = mass.ToDense().NumPy().copy()
        block = np.ix_(list(free), list(free))
        self.inverse = np.zeros_like(self.mass)
        self.inverse[block] = np.linalg.inv(matrix.ToDense().NumPy()[block])
        self.propagator = 2 * inertia * self.inverse @ self.mass - np.eye(len(self.mass))

    def march(self, loads: Array, carried: Array) -> tuple[Array, Array]:
        means = (loads + np.vstack([carried, loads[:-1]])) @ self.inverse
        for before, mean in pairwise(means):
            mean += self.propagator.dot(before)
        return means, means @ self.mass


class Scheme:
    """The discrete objective and its gradient, as functions of the controls."""

    def __init__(self, problem: Problem, way: Way, is_dense: bool) -> None:
        self.problem = problem
        self.step = problem.end / way.steps
        self.midpoints = self.step * (np.arange(way.steps) + 0.5)
        length, width = problem.size
        rows = way.cells if problem.shapes else 1
        mesh = MakeStructured2DMesh(True, way.cells, rows, mapping=lambda x, y: (length * x, width * y))
        space = ng.H1(mesh, order=way.order, dirichlet=problem.dirichlet)
        trial, test = space.TnT()
        in_domain = ng.dx(bonus_intorder=6)

        def load(function, measure=in_domain):
            return ng.LinearForm(ng.CF(function) * test * measure).Assemble().vec.FV().NumPy().copy()

        def squared_norm(function):
            return ng.Integrate(function * function, mesh, order=12)

        self.inertia = 2 * problem.capacity / self.step
        form = (self.inertia * trial * test + problem.diffusion * ng.grad(trial) * ng.grad(test)) * ng.dx
        for side, transfer in problem.transfer.items():
            form += transfer * trial * test * ng.ds(side)
        matrix = ng.BilinearForm(form).Assemble().mat
        mass = ng.BilinearForm(trial * test * ng.dx).Assemble().mat
        self.march = (DenseSteps if is_dense else SparseSteps)(matrix, mass, space.FreeDofs(), self.inertia).march

        self.source = sum((load(flux, ng.ds(side)) for side, flux in problem.flux.items()), np.zeros(space.ndof))
        self.shapes = np.array([load(shape) for shape in problem.shapes] or [load(1, ng.ds("left"))])
        self.measure = 1 if problem.shapes else width
        in_space, in_time = problem.target
        self.wanted = np.outer(in_time(self.midpoints), load(in_space))
        self.constant = self.step / 2 * squared_norm(in_space) * np.sum(in_time(self.midpoints) ** 2)
        if problem.final:
            self.wanted_at_end = load(problem.final[0])
            self.constant += problem.final[1] / 2 * squared_norm(problem.final[0])
        self.initial = np.zeros(space.ndof)
        self.initial[: mesh.nv] = problem.initial
        self.initial_load = load(problem.initial) if problem.initial else self.initial
        self.limited = [vertex.nr for vertex in mesh.vertices if vertex.point[0] == 0]
        """The vertices of the heated face, where alone the limit can bind."""
        self.penalty = PENALTY * length * width / len(self.limited)
        self.multipliers = np.zeros((way.steps, len(self.limited)))

    def evaluate(self, controls: Array) -> tuple[float, float, Array]:
        """Return the objective, the penalty, and the adjoint's share in their L² gradient."""
        problem = self.problem
        means, products = self.march(controls @ self.shapes + self.source, self.inertia * self.initial_load)
        objective = self.constant + self.step * np.vdot(means, products / 2 - self.wanted)
        objective += self.step * problem.weight * self.measure / 2 * np.vdot(controls, controls)
        misfits = products - self.wanted
        at_end = np.zeros_like(self.initial)
        if problem.final:
            signs = (-1.0) ** np.arange(len(means))[::-1]
            state = 2 * signs @ means - signs[0] * self.initial
            product = 2 * signs @ products - signs[0] * self.initial_load
            objective += problem.final[1] * state @ (product / 2 - self.wanted_at_end)
            at_end = 2 / self.step * problem.final[1] * (product - self.wanted_at_end)
        penalty = 0.0
        if problem.limit is not None:
            self.forces = np.maximum(self.multipliers + self.penalty * (means[:, self.limited] - problem.limit), 0)
            penalty = self.step / (2 * self.penalty) * np.sum(self.forces**2 - self.multipliers**2)
            misfits[:, self.limited] += self.forces
        adjoints, _ = self.march(misfits[::-1], at_end)
        return objective, penalty, adjoints[::-1] @ self.shapes.T / self.measure


def solve(name: str, way: Way, is_done: Callable[[Iterate], bool], is_dense: bool = True) -> None:
    """Iterate from the control 0 until `is_done`, or until there is no more progress."""
    problem = PROBLEMS[name]
    ng.SetNumThreads(1)
    scheme = Scheme(problem, way, is_dense)
    shape = way.steps, len(scheme.shapes)
    # In these variables, the Hessian is the identity plus a compact part.
    scale = np.sqrt(problem.weight * scheme.measure * scheme.step)
    latest = None
    has_ended = False

    def scaled(variables: Array) -> tuple[float, Array]:
        nonlocal latest
        controls = variables.reshape(shape) / scale
        objective, penalty, slope = scheme.evaluate(controls)
        unclipped = -slope / problem.weight
        latest = Iterate(objective, way.steps * scheme.initial.size, scheme.midpoints, controls, unclipped)
        return objective + penalty, scale * (controls - unclipped).ravel()

    def after_iteration(_: Array) -> None:
        nonlocal has_ended
        if has_ended := is_done(latest):
            raise StopIteration

    variables = np.zeros(np.prod(shape))
    bounds = Bounds(*(scale * np.array(problem.bounds)))
    is_limited = problem.limit is not None
    options = {"maxcor": MEMORY, "ftol": 1e-13, "gtol": 0, "maxiter": ITERATIONS_PER_UPDATE if is_limited else 1000}
    for _ in range(MULTIPLIER_UPDATES if is_limited else 1):
        variables = minimize(
            scaled, variables, jac=True, method="L-BFGS-B", bounds=bounds, callback=after_iteration, options=options
        ).x
        if has_ended:
            return
        if is_limited:
            scheme.multipliers = scheme.forces
