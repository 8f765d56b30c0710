"""GMRES, written out because scipy's spends two more applications of the preconditioner on each solve.

With the three or four that a warm start needs, that is a third of the time.
"""

from collections.abc import Callable
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dtrsv

from ocafem.arrays import Array


class Krylov(NamedTuple):
    solution: Array
    preconditioned: Array
    """v, where the solution is right(v)."""
    iterations: int
    converged: bool
    residual: float = 0


def gmres(
    operator: Callable[[Array], Array],
    right_side: Array,
    goal: float,
    right: Callable[[Array], Array] = lambda v: v,
    limit: int = 60,
) -> Krylov:
    """Solve operator(x) = right_side for x = right(v), until the residual's norm is at most `goal`."""
    if (residual := float(np.linalg.norm(right_side))) == 0:
        return Krylov(right_side, right_side, 0, True)
    # Givens rotations keep the Hessenberg matrix triangular, and give the residual's norm on the way.
    triangle, rotated, rotations = np.zeros((limit, limit)), [residual], list[tuple[float, float]]()
    basis, directions = [right_side / residual], []
    for count in range(1, limit + 1):
        directions.append(right(basis[-1]))
        w, column = operator(directions[-1]), []
        for v in basis:
            column.append(float(np.vdot(v, w)))
            w = _add(w, -column[-1], v)
        below = sqrt(np.vdot(w, w))
        for row, (c, s) in enumerate(rotations):
            column[row : row + 2] = c * column[row] + s * column[row + 1], c * column[row + 1] - s * column[row]
        if not 0 < (pivot := hypot(column[-1], below)) < inf:
            return Krylov(right_side, right_side, count, False)
        rotations.append((c := column[-1] / pivot, s := below / pivot))
        triangle[:count, count - 1] = *column[:-1], pivot
        rotated[-1:] = c * rotated[-1], -s * rotated[-1]
        if (residual := abs(rotated[-1])) <= goal:
            break
        basis.append(np.divide(w, below, out=w))
    coefficients = dtrsv(triangle[:count, :count], rotated[:count])
    preconditioned = _combine(coefficients, basis)
    solution = preconditioned if directions[0] is basis[0] else _combine(coefficients, directions)
    return Krylov(solution, preconditioned, count, residual <= goal, residual)


def _add(total: Array, factor: float, vector: Array) -> Array:
    """total + factor · vector, in place and without a temporary."""
    return daxpy(vector.ravel(), total.ravel(), a=factor).reshape(total.shape)


def _combine(coefficients: Array, vectors: list[Array]) -> Array:
    total = coefficients[0] * vectors[0]
    for coefficient, vector in zip(coefficients[1:], vectors[1:], strict=False):
        total = _add(total, coefficient, vector)
    return total
