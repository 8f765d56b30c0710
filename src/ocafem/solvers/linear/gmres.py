"""GMRES, written out because scipy's spends two more applications of the preconditioner on each solve.

With the three or four iterations that a warm start needs, that is a third of the time.
"""

from collections.abc import Callable
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dtrsv

from ocafem.arrays import Array


class KrylovResult(NamedTuple):
    solution: Array
    preconditioned: Array
    """The vector v for which the solution is right(v)."""
    iterations: int
    converged: bool
    residual: float = 0
    """The norm of the last residual. It is 0 if the iteration broke down."""


def gmres(
    operator: Callable[[Array], Array],
    right_side: Array,
    tolerance: float,
    right: Callable[[Array], Array] = lambda v: v,
    max_iterations: int = 60,
) -> KrylovResult:
    """Solve operator(x) = right_side from x = 0, without restarts.

    Y. Saad and M. H. Schultz, SIAM J. Sci. Stat. Comput. 7 (1986).

    Args:
        operator: The linear map, with any left preconditioner in it. It must return a new array.
        right_side: An array of any shape, which the solution has too.
        tolerance: The absolute norm of the residual at which to stop.
        right: The right preconditioner.
        max_iterations: After this many, the result says that it has not converged.
    """
    residual = float(np.linalg.norm(right_side))
    if residual == 0:
        return KrylovResult(right_side, right_side, 0, converged=True)
    basis = [right_side / residual]
    directions = []
    # Givens rotations keep the Hessenberg matrix triangular, and give the residual's norm on the way.
    triangle = np.zeros((max_iterations, max_iterations))
    rotations: list[tuple[float, float]] = []
    rotated_right_side = [residual]
    for count in range(1, max_iterations + 1):
        directions.append(right(basis[-1]))
        w, column = _orthogonalise(operator(directions[-1]), basis)
        subdiagonal = sqrt(np.vdot(w, w))
        for row, (cosine, sine) in enumerate(rotations):
            upper, lower = column[row : row + 2]
            column[row] = cosine * upper + sine * lower
            column[row + 1] = cosine * lower - sine * upper
        pivot = hypot(column[-1], subdiagonal)
        if not 0 < pivot < inf:
            return KrylovResult(right_side, right_side, count, converged=False)
        cosine, sine = column[-1] / pivot, subdiagonal / pivot
        rotations.append((cosine, sine))
        column[-1] = pivot
        triangle[:count, count - 1] = column
        last = rotated_right_side.pop()
        rotated_right_side += [cosine * last, -sine * last]
        residual = abs(rotated_right_side[-1])
        if residual <= tolerance:
            break
        basis.append(np.divide(w, subdiagonal, out=w))
    coefficients = dtrsv(triangle[:count, :count], rotated_right_side[:count])
    preconditioned = _combine(coefficients, basis)
    has_right_preconditioner = directions[0] is not basis[0]
    solution = _combine(coefficients, directions) if has_right_preconditioner else preconditioned
    return KrylovResult(solution, preconditioned, count, residual <= tolerance, residual)


def _orthogonalise(w: Array, basis: list[Array]) -> tuple[Array, list[float]]:
    """Return w without its components along the basis, and those components, by modified Gram–Schmidt."""
    components = []
    for v in basis:
        components.append(float(np.vdot(v, w)))
        w = _add(w, -components[-1], v)
    return w, components


def _add(total: Array, factor: float, vector: Array) -> Array:
    """Return total + factor · vector, computed in place and without a temporary."""
    return daxpy(vector.ravel(), total.ravel(), a=factor).reshape(total.shape)


def _combine(coefficients: Array, vectors: list[Array]) -> Array:
    total = coefficients[0] * vectors[0]
    for coefficient, vector in zip(coefficients[1:], vectors[1:], strict=False):
        total = _add(total, coefficient, vector)
    return total
