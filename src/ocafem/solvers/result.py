"""What the solve of one level has found."""

from dataclasses import dataclass, field
from math import nan

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.cost import CostValue
from ocafem.discrete.solution import Solution
from ocafem.solvers.fit.response import FitResponse
from ocafem.solvers.fit.statistics import Statistics
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.nonlinear.interior_point import Contact
from ocafem.solvers.nonlinear.response import LinearResponse


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The discrete optimum with its cost, and all else that an estimator may need of the solve."""

    solution: Solution
    x: Array
    """The solution as the optimality system's vector (2, unknowns)."""
    final_control: DiscreteControl
    """The discrete problem's control after its outer iteration. Only this one turns `x` into the solution."""
    cost: CostValue = field(default_factory=CostValue)
    control_norm: float = nan
    objective_uncontrolled: float = nan
    """The objective under the baseline control. It is NaN if the state equation has no solution under that."""
    rounding: float = 0
    """An estimate of the objective's rounding error, if the solver corrects the objective."""
    algebraic_tolerance: float = 0
    """The algebraic error that was allowed, relative to the update from the previous level."""
    newton_steps: int = 0
    linear_iterations: int = 0
    response: LinearResponse | FitResponse | None = None
    """The linearised system, if an output's dual problem or an artificial weight calls for it."""
    contact: Contact | None = None
    """Where and how hard the state presses on its bounds, if it has any."""
    companion_solution: Solution | None = None
    """The solution of the discrete problem's companion, if that was solved as an initial guess."""
    multigrid: Multigrid | None = None
    """A V-cycle for the state equation with given boundary values, if a Dirichlet control has needed one."""
    statistics: Statistics | None = None
    """What the data tell about the parameters, or about amplitudes that are fitted to noisy readings."""
    last_step: Array = field(default_factory=lambda: np.empty(0))
    """The last change of the parameters, which bounds what their iteration has left undone."""
