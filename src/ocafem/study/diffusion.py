"""A diffusion that is a matrix, everywhere or in some materials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO, Datum, Matrix, Requirement, apply
from ocafem.study.requirements import required
from ocafem.study.values import Values

KEY = "equation.diffusion"
ASYMMETRY = 1e-6
"""Of the diagonal: what rounded entries may differ by."""


def is_matrix(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, Mapping) and any(map(is_matrix, given.values())))


def entry(given: Any, i: int, j: int, dimension: int) -> Any:
    """A scalar stands for a multiple of the identity."""
    if isinstance(given, list | tuple):
        if len(given) != dimension or not all(isinstance(row, list | tuple) and len(row) == dimension for row in given):
            example = np.diag([5, 1, 1][:dimension]).tolist()
            raise InputError(f"as a matrix, it has {dimension} rows of {dimension} entries here, such as {example}")
        return given[i][j]
    if isinstance(given, Mapping) and "file" not in map(str.lower, map(str, given)):
        return {place: entry(inner, i, j, dimension) for place, inner in given.items()}
    return given if i == j else 0


def read_matrix(given: Any, values: Values) -> tuple[Datum, Matrix, Any]:
    """The mean eigenvalue, the matrix, and the value that gives them in any folder."""
    axes = range(d := values.mesh.dimension)
    read = [[values.datum(entry(given, i, j, d), KEY, False, float(i == j)) for j in axes] for i in axes]
    a = [[datum for datum, _ in row] for row in read]
    mean = sum((a[i][i] for i in axes), ZERO) / d
    skew = sum((apply("abs", a[i][j] - a[j][i]) for i in axes for j in range(i)), ZERO)
    # Sylvester's criterion.
    minors = [a[0][0], a[0][0] * a[1][1] - a[0][1] * a[0][1]]
    if d > 2:
        minors.append(sum((a[0][k] * (a[1][k - 2] * a[2][k - 1] - a[1][k - 1] * a[2][k - 2]) for k in axes), ZERO))
    tests = [(apply("<=", skew, ASYMMETRY * apply("abs", mean)), "symmetric")]
    tests += [(apply("<", 0, minor), "positive definite") for minor in minors]
    for holds, quality in tests:
        holds = holds.requiring(Requirement(KEY, lambda v: v > 0, f"is not {quality}{{where}}, as a matrix must be"))
        mean = mean * holds
    matrix = tuple(tuple(a[min(i, j)][max(i, j)] for j in axes) for i in axes)
    return required(mean, KEY), matrix, [[plain for _, plain in row] for row in read]
