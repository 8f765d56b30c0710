"""The memory and time that a job requests, as a function of the problem and of the size of its largest level.

The cost of a run is a sum of terms from the tables below. Their memory leaves a margin above the peaks that
`benchmarks/memory.py` measures, and their time is several times the measured one.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, get_args

import numpy as np

from ocafem.adaptivity.task import Task
from ocafem.discrete.integration.base import Term
from ocafem.discrete.integration.subdividing import SMOOTH, term_data
from ocafem.discrete.scales import control_gain
from ocafem.formulas.datum import ZERO, apply, dot
from ocafem.formulas.features import features_of
from ocafem.mesh import Points
from ocafem.problem import Problem
from ocafem.solvers.linear.choice import WEAK_COUPLING, acts_at_every_node

BASE_MEGABYTES = 600
"""The interpreter and its libraries, and on a cluster the two Snakemake processes that start the job."""
BASE_MINUTES = 10
CLUSTER_THREADS = 2
"""The cores of a cluster job that gains from threads."""
MAX_LOCAL_THREADS = 4
"""More gain little, since a third of a level's work is serial."""
REFERENCE_DOFS = 100_000
"""The size at which the tables give the cost per unknown."""


class Request(NamedTuple):
    """The resources of one job."""

    megabytes: int
    minutes: int


@dataclass(frozen=True)
class Cost:
    """One term of the cost of a run."""

    kilobytes: float
    """Peak memory per unknown."""
    milliseconds: float
    """Time per unknown of the last level, for all levels up to that one."""
    fill_in: float = 0
    """The exponent with which the memory per unknown grows with the size, as it does for a sparse factorisation."""
    megabytes: float = 0
    """Memory that does not depend on the size."""


PAPER_METHODS = {
    "lagrange": {"iterative": Cost(1.8, 0.4), "direct": Cost(8, 0.5, fill_in=0.15)},
    "sipg": {"iterative": Cost(1.6, 0.4), "direct": Cost(6, 0.5, fill_in=0.15)},
    "trace": {"iterative": Cost(2.4, 0.4), "direct": Cost(7, 0.5, fill_in=0.15)},
    "edge-stabilized": {"iterative": Cost(3.8, 0.4), "direct": Cost(11, 2, fill_in=0.15)},
    "c0ip": {"iterative": Cost(4.0, 0.4), "direct": Cost(32, 3, fill_in=0.15)},
}
"""The cost of each paper's method, by `method.linear_solver`."""

GALERKIN = {
    2: {
        "always": Cost(3, 0.4),
        "rough data": Cost(3, 0.1),
        "nonlinearity": Cost(2.5, 0.2, megabytes=50),
        "diffusion in the state": Cost(3, 0.4, megabytes=50),
        "Dirichlet control": Cost(1, 0.2),
        "state bounds": Cost(0, 10),
        "coupled factorisation": Cost(15, 10, fill_in=0.15, megabytes=150),
        "dominant convection": Cost(16, 3, fill_in=0.1, megabytes=150),
        "dominant convection at a high degree": Cost(16, 0, fill_in=0.1),
        "parameters": Cost(3, 2),
        "time": Cost(1.5, 0),
        "state bounds in time": Cost(2, 0, megabytes=50),
        "factors of each step": Cost(60, 10, fill_in=0.15),
    },
    3: {
        "always": Cost(2.5, 2),
        "assembled matrices": Cost(2.5, 0),
        "curved cells": Cost(3, 0.2),
        "rough data": Cost(7, 0.2, megabytes=800),
        "nonlinearity": Cost(5, 0.5),
        "diffusion in the state": Cost(10, 2, megabytes=100),
        "Dirichlet control": Cost(4, 0.5),
        "state bounds": Cost(9, 40, megabytes=3000),
        "coupled factorisation": Cost(100, 15, fill_in=0.4),
        "dominant convection": Cost(15, 5, megabytes=500),
        "parameters": Cost(2, 5),
        "time": Cost(6, 0, fill_in=0.15),
        "rough data in time": Cost(8, 0),
        "factors of each step": Cost(250, 40, fill_in=0.3),
    },
}
"""By dimension, what each trait of a problem adds to the cost of `galerkin`. See `_traits` for their meaning."""

DEGREE_1_FACTOR = {2: 2.6, 3: 5.5}
"""By dimension, the factor on the cost per unknown of `galerkin` at degree 1.

Each mesh is then solved at degree 2 as well, which has several times the unknowns.
"""


class CostModel:
    """The memory and time of one run, at any size."""

    def __init__(self, task: Task) -> None:
        self.factor = 1.0
        if task.method.name in PAPER_METHODS:
            self.terms = [PAPER_METHODS[task.method.name][task.options.linear_solver]]
        else:
            dimension = task.mesh.dimension
            traits = _traits(task)
            self.terms = [cost for trait, cost in GALERKIN[dimension].items() if traits[trait]]
            if task.space(task.mesh).degree == 1:
                self.factor = DEGREE_1_FACTOR[dimension]

    def request(self, dofs: float, measured_seconds_per_dof: float = 0) -> Request:
        """Return the request of a job whose largest level has `dofs` unknowns.

        If the stored levels took longer than the tables allow for, the time follows from their measured speed.
        """
        megabytes = 0.0
        seconds = 0.0
        for term in self.terms:
            fill = (dofs / REFERENCE_DOFS) ** term.fill_in
            megabytes += term.megabytes + self.factor * dofs * fill * term.kilobytes / 1000
            seconds += self.factor * dofs * fill**3 * term.milliseconds / 1000
        seconds = max(seconds, 4 * measured_seconds_per_dof * dofs)
        return Request(ceil(BASE_MEGABYTES + megabytes), ceil(BASE_MINUTES + seconds / 60))


def _traits(task: Task) -> dict[str, bool]:
    """Say which rows of the table `GALERKIN` apply to a run."""
    problem = task.problem
    is_stabilised = _has_dominant_convection(task)
    return {
        "always": True,
        "assembled matrices": task.space(task.mesh).degree <= 2,
        "curved cells": task.mesh.curves is not None,
        "rough data": _has_rough_data(problem) or problem.exact is not None,
        "nonlinearity": problem.equation.nonlinearity is not ZERO,
        "diffusion in the state": problem.equation.diffusion_law is not None,
        "Dirichlet control": problem.control.is_dirichlet,
        "state bounds": problem.state_bounds is not None,
        "coupled factorisation": _factors_coupled_system(task),
        "dominant convection": is_stabilised,
        "dominant convection at a high degree": is_stabilised and task.space(task.mesh).degree > 2,
        "parameters": bool(problem.control.parameters),
        "time": problem.time is not None,
        "rough data in time": problem.time is not None and _has_rough_data(problem),
        "state bounds in time": bool(problem.time and problem.state_bounds),
        "factors of each step": bool(problem.time and problem.state_bounds) and acts_at_every_node(problem),
    }


def _has_rough_data(problem: Problem) -> bool:
    """Say whether some datum may jump, kink or peak. Its cells are then subdivided for quadrature."""
    return any(features_of(*term_data(problem, term)) != SMOOTH for term in get_args(Term))


def _factors_coupled_system(task: Task) -> bool:
    """Say whether large levels are solved with the LU factors of the whole optimality system."""
    problem = task.problem
    if task.options.linear_solver == "direct":
        return True
    if task.mesh.dimension == 3 or problem.time or problem.control.parameters:
        return False
    if problem.state_bounds:
        return True
    if problem.control.actuators:
        return False
    if problem.control.is_dirichlet:
        return problem.is_nonlinear or problem.objective.sensors is not None
    return (
        problem.equation.is_convective
        and control_gain(problem, task.mesh) ** 2 >= WEAK_COUPLING * problem.control.weight
    )


def _has_dominant_convection(task: Task) -> bool:
    """Say whether a uniform mesh of 10,000 unknowns would still be stabilised, which widens the matrix's stencil."""
    problem, mesh = task.problem, task.mesh
    if not problem.equation.is_convective:
        return False
    space = task.space(mesh)
    centres = Points.centres(mesh)
    speed = apply("sqrt", dot(problem.equation.velocity, problem.equation.velocity))
    node_spacing = mesh.diameter / space.degree * min(space.size / 10_000, 1) ** (1 / mesh.dimension)
    return bool(np.any(speed(centres) * node_spacing > 4 * problem.equation.diffusion(centres)))
