"""Initial guesses for a first level, where zero is a poor one: for a state in kelvin, or in a floating part."""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.nonlinearity import Nonlinearity
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO
from ocafem.problem import Problem
from ocafem.problem.magnitudes import LARGEST, UNBOUNDED


def with_balanced_sources(system: OptimalitySystem, x: Array) -> Array:
    """Shift the adjoint of x by a constant in each floating part, until the control about balances the sources."""
    for unknowns in system.floating:
        inside = np.zeros(x.shape[1])
        inside[unknowns] = 1
        # Nothing tells the size of the shift or its sign, so the bisection is on the argument of a sinh.
        high = np.log(2 * UNBOUNDED**2)
        low = -high
        for _ in range(27):
            middle = (low + high) / 2
            shift = np.sinh(middle) / UNBOUNDED
            surplus = inside @ (system.source + system.law.load(x[1] / system.weight + shift * inside))
            if surplus > 0:
                low = middle
            else:
                high = middle
        x[1] += system.weight * shift * inside
    return x


def constant_states(cost: Cost, nonlinearity: Nonlinearity, source: Array, given: Array) -> list[float]:
    """Return constant states at which a nonlinearity is finite, the likeliest first.

    They are the mean of the `given` Dirichlet values, or without any the state that balances the `source`; the mean
    target; the typical state of a diffusion that depends on it; and 1.

    Raises InputError if the nonlinearity is finite at none.
    """
    candidates = [given.mean() if given.size else _balancing_state(nonlinearity, source)]
    observation, target = cost.tracking()
    observed_size = (observation @ np.ones(target.size)).sum()
    if observed_size > 0:
        candidates.append((target + cost.linear_terms).sum() / observed_size)
    if law := cost.problem.equation.diffusion_law:
        candidates.append(law.typical_state)
    candidates = [*dict.fromkeys([*candidates, 1.0])]
    finite = [state for state in candidates if np.isfinite(state) and nonlinearity.admits(state)]
    if not finite:
        tried = ", ".join(f"{state:g}" for state in candidates if np.isfinite(state))
        raise InputError(
            f"is not finite for any of the states {tried}; check the formula, and that its places cover the domain",
            nonlinearity_key(cost.problem),
        )
    return finite


def nonlinearity_key(problem: Problem) -> str:
    """Return the study key that a fault of the nonlinear terms is reported under."""
    if problem.equation.nonlinearity is not ZERO:
        return "equation.nonlinearity"
    return "equation.diffusion" if problem.boundary.nonlinearity is ZERO else "boundary.nonlinearity"


def _balancing_state(nonlinearity: Nonlinearity, source: Array) -> float:
    """Return the constant nearest to 0 at which as much leaves as enters, within a factor of 2; or NaN if none does."""
    ones = np.ones(source.size)
    supply = source.sum()
    absorption = (nonlinearity.operator @ ones).sum()

    def surplus(state: float) -> float:
        return supply - absorption * state - nonlinearity.load(state * ones).sum()

    if surplus(0) == 0:
        return 0
    sign = -1 if surplus(0) < 0 else 1
    # Nothing tells the state's size, so try every sixteenth power of 2 first.
    largest = int(np.log2(LARGEST))
    for exponent in range(-largest, largest, 16):
        if not sign * surplus(sign * 2.0**exponent) >= 0:
            states = sign * 2.0 ** np.arange(exponent - 16, exponent)
            return next((state for state in states if sign * surplus(2 * state) < 0), np.nan)
    return np.nan
