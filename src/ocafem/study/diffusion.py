"""Read the diffusion: a scalar or a matrix, everywhere or in some materials, which may depend on the state."""

from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas.datum import STATE, ZERO, Datum, Matrix, Requirement, apply, number, substitute, unchecked, where
from ocafem.mesh import Mesh, Points
from ocafem.problem import Problem
from ocafem.problem.diffusion import DiffusionLaw, leading_minors, mean_eigenvalue
from ocafem.study.continuity import jump_in_state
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


def read_rows(given: Any, values: Values) -> tuple[Matrix, Any]:
    """Return the diffusion's rows as they are given, and its plain value. A scalar has one row with one entry."""
    if not is_matrix(given):
        datum, plain = values.datum(given, KEY, on_boundary=False, default=1)
        return ((datum,),), plain
    dimension = values.mesh.dimension

    def read_entry(i: int, j: int) -> tuple[Datum, Any]:
        return values.datum(entry(given, i, j, dimension), KEY, on_boundary=False, default=float(i == j))

    entries = [[read_entry(i, j) for j in range(dimension)] for i in range(dimension)]
    return tuple(tuple(datum for datum, _ in row) for row in entries), [[value for _, value in row] for row in entries]


def with_diffusion(problem: Problem, rows: Matrix, values: Values) -> Problem:
    """Return the problem with a diffusion. Evaluating it raises InputError where it is not symmetric and positive."""
    axes = range(len(rows))
    symmetric = tuple(tuple(rows[min(i, j)][max(i, j)] for j in axes) for i in axes)
    law = None
    if any(STATE in datum.nodes() for row in rows for datum in row):
        law = DiffusionLaw(symmetric, _typical_state(DiffusionLaw(symmetric), problem, values.mesh))
        _check_continuous(law, values)
        state = number(law.typical_state)
        rows, symmetric = DiffusionLaw(rows).at(state), law.at(state)

    mean = mean_eigenvalue(rows)
    if len(rows) > 1:
        asymmetry = sum((apply("abs", rows[i][j] - rows[j][i]) for i in axes for j in range(i)), ZERO)
        tests = [(apply("<=", asymmetry, SYMMETRY_TOLERANCE * apply("abs", mean)), "symmetric")]
        tests += [(apply("<", 0, minor), "positive definite") for minor in leading_minors(rows)]
        for holds, quality in tests:
            requirement = Requirement(KEY, lambda v: v > 0, f"is not {quality}{{where}}, as a matrix must be")
            mean = mean * holds.requiring(requirement)  # the factor is 1 wherever it raises no error
    prefix = f"at the state {law.typical_state:.6g}, it " if law else ""
    matrix = symmetric if len(rows) > 1 else ()
    return problem.changed("equation", diffusion=required(mean, KEY, prefix), matrix=matrix, diffusion_law=law)


def _check_continuous(law: DiffusionLaw, values: Values) -> None:
    for formula in dict.fromkeys(sum(law.rows, ())):
        if jump := jump_in_state(formula, values, typical_state=law.typical_state):
            raise InputError(
                f"{jump}, but must be continuous in the state. Join its pieces with min(…) or max(…), or smooth the "
                "step with tanh"
            )


def _typical_state(law: DiffusionLaw, problem: Problem, mesh: Mesh) -> float:
    """Return the first state that the data suggest at which the diffusion is positive, or else the first of all."""
    boundary, objective = problem.boundary, problem.objective
    centres, on_boundary = Points.centres(mesh), Points.midpoints(mesh, mesh.boundary_facets)
    suggestions = [
        where(problem.prescribed, boundary.value, nan)(on_boundary),
        unchecked(where(objective.where, objective.target, nan))(on_boundary if objective.on_boundary else centres),
        objective.sensors.values if objective.sensors else nan,
        problem.exact.state(centres) if problem.exact else nan,
        where(boundary.neumann * boundary.transfer, boundary.flux / boundary.transfer, nan)(on_boundary),
        problem.time.initial(centres) if problem.time else nan,
    ]
    finite = (np.extract(np.isfinite(values), values) for values in suggestions)
    states = [*(float(values.mean()) for values in finite if values.size), 0.0, 1.0]
    pivots = (substitute(law.least_pivot, STATE, number(state))(centres) for state in states)
    return next(
        (state for state, pivot in zip(states, pivots, strict=True) if np.all((pivot > 0) & (pivot < inf))), states[0]
    )
