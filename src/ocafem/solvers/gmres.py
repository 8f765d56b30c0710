"""GMRES, written out because scipy's spends two more applications of the preconditioner on each solve.

With the three or four that a warm start needs, that is a third of the time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs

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
    hessenberg, first = np.zeros((limit + 1, limit)), np.zeros(limit + 1)
    first[0] = np.linalg.norm(right_side)
    if first[0] == 0:
        return Krylov(right_side, right_side, 0, True)
    basis, directions = [right_side / first[0]], []
    for count in range(1, limit + 1):
        directions.append(right(basis[-1]))
        w, column = operator(directions[-1]), hessenberg[:, count - 1]
        for row, v in enumerate(basis):
            column[row] = np.vdot(v, w)
            w = _add(w, -column[row], v)
        column[count] = np.linalg.norm(w)
        if not np.isfinite(column[count]):
            return Krylov(right_side, right_side, count, False)
        small = hessenberg[: count + 1, :count]
        coefficients = np.linalg.lstsq(small, first[: count + 1])[0]
        residual = float(np.linalg.norm(small @ coefficients - first[: count + 1]))
        if residual <= goal or column[count] == 0:
            break
        basis.append(np.divide(w, column[count], out=w))
    preconditioned = _combine(coefficients, basis)
    solution = preconditioned if directions[0] is basis[0] else _combine(coefficients, directions)
    return Krylov(solution, preconditioned, count, residual <= goal, residual)


def _add(total: Array, factor: float, vector: Array) -> Array:
    """total + factor · vector, in place and without a temporary."""
    return get_blas_funcs("axpy", [total])(vector.ravel(), total.ravel(), a=factor).reshape(total.shape)


def _combine(coefficients: Array, vectors: list[Array]) -> Array:
    total = coefficients[0] * vectors[0]
    for coefficient, vector in zip(coefficients[1:], vectors[1:], strict=False):
        total = _add(total, coefficient, vector)
    return total
