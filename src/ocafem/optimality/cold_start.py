"""Constant states from which Newton's iteration can start on a nonlinear equation. Zero is a poor one in kelvin."""

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.nonlinearity import Nonlinearity
from ocafem.problem import Problem
from ocafem.problem.magnitudes import LARGEST

NONLINEAR_ADVICE = (
    "The nonlinearity must be finite, with a finite slope, wherever the optimum may take the state: round off a jump "
    "or a root, or bound the control so that the state keeps away. If it falls as the state rises, the equation may "
    "have no solution"
)


def constant_states(cost: Cost, nonlinearity: Nonlinearity, source: Array, given: Array) -> list[float]:
    """The likeliest first: the mean of the `given` values, or the state that balances the source; the mean target."""
    problem, size = cost.problem, source.size
    observation, target = cost.tracking()
    candidates = [given.mean() if given.size else _balancing(nonlinearity, source)]
    if (total := observation.sum()) > 0:
        candidates.append((target + cost.linear_terms).sum() / total)
    candidates.append(1.0)
    if not (finite := [c for c in dict.fromkeys(candidates) if np.isfinite(nonlinearity.load(np.full(size, c))).all()]):
        tried = ", ".join(f"{c:g}" for c in dict.fromkeys(candidates) if np.isfinite(c))
        raise InputError(
            f"is not finite for any of the states {tried}; check the formula, and that its places cover the domain",
            _key(problem),
        )
    return finite


def no_state(problem: Problem) -> InputError:
    return InputError(
        "the state equation seems to have no solution: Newton's iteration finds none without control, and none with "
        "it. A term that falls as the state rises can run away, and a bounded one may not balance the sources. "
        "Check its sign: it is added to the left side, so a loss of heat is positive",
        _key(problem),
    )


def _key(problem: Problem) -> str:
    return "boundary.nonlinearity" if problem.equation.nonlinearity is ZERO else "equation.nonlinearity"


def _balancing(nonlinearity: Nonlinearity, source: Array) -> float:
    """The constant nearest to 0 at which as much leaves as enters, within a factor of 2; NaN if there is none."""
    ones = np.ones(source.size)
    supply, absorption = source.sum(), (nonlinearity.operator @ ones).sum()

    def surplus(c: float) -> float:
        return supply - absorption * c - nonlinearity.load(c * ones).sum()

    if surplus(0) == 0:
        return 0
    sign = -1 if surplus(0) < 0 else 1
    # Every sixteenth power of 2 first, since nothing tells the state's size.
    largest = int(np.log2(LARGEST))
    for end in range(-largest, largest, 16):
        if not sign * surplus(sign * 2.0**end) >= 0:
            powers = sign * 2.0 ** np.arange(end - 16, end)
            return next((c for c in powers if sign * surplus(2 * c) < 0), np.nan)
    return np.nan
