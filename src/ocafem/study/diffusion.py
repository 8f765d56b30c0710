"""Read a diffusion that is a matrix, everywhere or in some materials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO, Datum, Matrix, Requirement, apply
from ocafem.study.requirements import required
from ocafem.study.values import Values

KEY = "equation.diffusion"
SYMMETRY_TOLERANCE = 1e-6
"""Rounded entries may miss symmetry by this much, relative to the mean of the diagonal."""


def is_matrix(given: Any) -> bool:
    """Return whether a study's diffusion is a matrix in at least one place."""
    if isinstance(given, Mapping):
        return any(is_matrix(piece) for piece in given.values())
    return isinstance(given, list | tuple)


def entry(given: Any, i: int, j: int, dimension: int) -> Any:
    """Return the entry (i, j) of a study's diffusion. A scalar stands for a multiple of the identity."""
    if isinstance(given, list | tuple):
        if len(given) != dimension or not all(isinstance(row, list | tuple) and len(row) == dimension for row in given):
            example = np.diag([5, 1, 1][:dimension]).tolist()
            raise InputError(f"as a matrix, it has {dimension} rows of {dimension} entries here, such as {example}")
        return given[i][j]
    if isinstance(given, Mapping) and all(str(key).lower() != "file" for key in given):
        return {place: entry(inner, i, j, dimension) for place, inner in given.items()}
    return given if i == j else 0


def read_matrix(given: Any, values: Values) -> tuple[Datum, Matrix, Any]:
    """Return the mean eigenvalue, the matrix, and the plain value that gives them in any folder.

    Evaluating the mean raises InputError where the matrix is not symmetric and positive definite.
    """
    dimension = values.mesh.dimension
    axes = range(dimension)

    def read_entry(i: int, j: int) -> tuple[Datum, Any]:
        return values.datum(entry(given, i, j, dimension), KEY, on_boundary=False, default=float(i == j))

    entries = [[read_entry(i, j) for j in axes] for i in axes]
    a = [[datum for datum, _ in row] for row in entries]
    plain = [[value for _, value in row] for row in entries]

    mean = sum((a[i][i] for i in axes), ZERO) / dimension
    asymmetry = sum((apply("abs", a[i][j] - a[j][i]) for i in axes for j in range(i)), ZERO)
    tests = [(apply("<=", asymmetry, SYMMETRY_TOLERANCE * apply("abs", mean)), "symmetric")]
    tests += [(apply("<", 0, minor), "positive definite") for minor in _leading_minors(a)]
    for holds, quality in tests:
        requirement = Requirement(KEY, lambda v: v > 0, f"is not {quality}{{where}}, as a matrix must be")
        mean = mean * holds.requiring(requirement)  # the factor is 1 wherever it raises no error
    symmetric = tuple(tuple(a[min(i, j)][max(i, j)] for j in axes) for i in axes)
    return required(mean, KEY), symmetric, plain


def _leading_minors(a: list[list[Datum]]) -> list[Datum]:
    """Return the leading principal minors, which by Sylvester's criterion are positive for a definite matrix."""
    minors = [a[0][0], a[0][0] * a[1][1] - a[0][1] * a[0][1]]
    if len(a) == 3:
        cofactors = [a[1][k - 2] * a[2][k - 1] - a[1][k - 1] * a[2][k - 2] for k in range(3)]
        minors.append(sum((a[0][k] * cofactors[k] for k in range(3)), ZERO))
    return minors
