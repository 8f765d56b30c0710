"""The optimum of a model of time_models.py, by Radau collocation. The control has a value at each Radau point."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy.linalg import cho_factor, cho_solve
from time_models import Array, Model

STAGES = 4
NODES = np.r_[((Legendre.basis(STAGES) - Legendre.basis(STAGES - 1)).roots()[:-1] + 1) / 2, 1]
TO_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))
BUTCHER = np.vander(NODES, STAGES + 1, increasing=True)[:, 1:] / np.arange(1, STAGES + 1) @ TO_MONOMIALS
ACTIVE = 1e-6
"""A bound counts as active within this share of the variable's size."""


class Solution(NamedTuple):
    objective: float
    borders: Array
    controls: Array
    """(steps, stages, controls)"""
    states: Array
    """(steps, stages, modes)"""


def points(borders: Array) -> tuple[Array, Array]:
    """Return the (steps, stages) Radau points and their weights. Each step's last point is exactly its end."""
    widths = np.diff(borders)[:, None]
    return borders[1:, None] - widths * (1 - NODES), widths * BUTCHER[-1]


def interpolated(borders: Array, values: Array, t: Array | float) -> Array:
    """Evaluate the polynomials through (steps, stages, n) values. The result has n on its last axis."""
    step = np.clip(np.searchsorted(borders, t) - 1, 0, borders.size - 2)
    local = (t - borders[step]) / np.diff(borders)[step]
    lagrange = np.asarray(local)[..., None] ** np.arange(STAGES) @ TO_MONOMIALS
    return np.einsum("...s,...sn->...n", lagrange, values[step])


def _trajectory(model: Model, borders: Array, columns: int, drive) -> Iterator[Array]:
    """Yield the (stages, modes, columns) states of each step. The last column has the data; `drive` adds the rest."""
    size = model.rates.size
    state = np.zeros((size, columns))
    state[:, -1] = model.initial
    for step, (times, width) in enumerate(zip(points(borders)[0], np.diff(borders), strict=True)):
        loads = np.zeros((STAGES, size, columns))
        loads[:, :, -1] = [np.broadcast_to(model.source(t), size) for t in times]
        drive(step, loads)
        right = state + np.tensordot(width * BUTCHER, loads, 1)
        if model.coupling is None:
            inverses = np.linalg.inv(np.eye(STAGES) + width * model.rates[:, None, None] * BUTCHER)
            stages = (inverses @ right.swapaxes(0, 1)).swapaxes(0, 1)
        else:
            operators = [np.diag(model.rates) + model.coupling(t) for t in times]
            matrix = np.einsum("ij,jab->iajb", width * BUTCHER, operators).reshape(STAGES * size, -1)
            stages = np.linalg.solve(np.eye(len(matrix)) + matrix, right.reshape(-1, columns)).reshape(right.shape)
        yield stages
        state = stages[-1]


def _misfit(term: tuple[Array | None, Array], states: Array) -> Array:
    """Return O z − w for (modes, columns) states, of which the last column has the data."""
    rows, wanted = term
    misfit = states.copy() if rows is None else rows @ states
    misfit[:, -1] -= wanted
    return misfit


def evaluated(model: Model, borders: Array, controls: Array) -> Solution:
    """Return the state and the objective of a control."""

    def drive(step, loads):
        loads[:, :, 0] += controls[step] @ model.shapes.T

    times, weights = points(borders)
    states = np.array(list(_trajectory(model, borders, 1, drive)))
    cost = (model.measure * (model.weight / 2 * controls**2 + model.sparsity * np.abs(controls))).sum(axis=-1)
    for index in np.ndindex(times.shape):
        cost[index] += np.sum(_misfit(model.observed(times[index]), states[index]) ** 2) / 2
    final = np.sum(_misfit(model.final, states[-1, -1]) ** 2) / 2 if model.final else 0
    return Solution(float(np.sum(weights * cost) + final), borders, controls, states[..., 0])


def _condensed(model: Model, borders: Array) -> Solution:
    """Eliminate the state, and solve the dense quadratic programme that remains."""
    times, weights = points(borders)
    count = model.shapes.shape[1]
    shape = (*times.shape, count)
    index = np.broadcast_to(np.arange(count), shape) if model.steady else np.arange(np.prod(shape)).reshape(shape)
    size = index.max() + 1
    measure = np.bincount(index.ravel(), np.broadcast_to(weights[..., None] * model.measure, shape).ravel())

    def drive(step, loads):
        for stage in range(STAGES):
            loads[stage][:, index[step, stage]] = model.shapes

    gram = np.zeros((size + 1, size + 1))
    limited = []
    for step, stages in enumerate(_trajectory(model, borders, size + 1, drive)):
        used = np.r_[: index[step].max() + 1, size]
        misfits = [
            np.sqrt(weight) * _misfit(model.observed(t), state[:, used])
            for t, weight, state in zip(times[step], weights[step], stages, strict=True)
        ]
        if model.final and step == len(times) - 1:
            misfits.append(_misfit(model.final, stages[-1]))
        misfit = np.vstack(misfits)
        gram[np.ix_(used, used)] += misfit.T @ misfit
        if model.limit:
            limited += [_misfit((model.limit[0], np.array(model.limit[1])), state) for state in stages]

    hessian = gram[:-1, :-1] + np.diag(model.weight * measure)
    gradient = gram[:-1, -1]
    lower = np.full(size, float(model.lower))
    upper = np.full(size, float(model.upper))
    rows = np.vstack(limited) if limited else np.empty((0, size + 1))
    if model.sparsity:
        # The control is the difference of two parts that are not negative.
        assert not limited and model.lower < 0 < model.upper
        parts = _interior_point(
            np.block([[hessian, -hessian], [-hessian, hessian]]),
            np.r_[gradient, -gradient] + model.sparsity * np.tile(measure, 2),
            (np.zeros(2 * size), np.r_[upper, -lower]),
            np.empty((0, 2 * size + 1)),
            np.tile(measure, 2),
            gram[-1, -1],
        )
        controls = parts[:size] - parts[size:]
    else:
        controls = _interior_point(hessian, gradient, (lower, upper), rows, measure, gram[-1, -1])
    return evaluated(model, borders, controls[index])


def _interior_point(
    hessian: Array, gradient: Array, bounds: tuple[Array, Array], rows: Array, measure: Array, scale: float
) -> Array:
    """Minimise ½ uᵀ hessian u + gradient·u within the bounds and with rows·(u, 1) ≤ 0, by Mehrotra's method.

    `scale` is the size of the objective. Each inequality's barrier is weighted by the measure that it stands for.
    """
    lower, upper = bounds
    identity = np.eye(gradient.size)
    has_lower = np.isfinite(lower)
    has_upper = np.isfinite(upper)
    matrix = np.vstack([-identity[has_lower], identity[has_upper], rows[:, :-1]])
    limits = np.r_[-lower[has_lower], upper[has_upper], -rows[:, -1]]
    if not limits.size:
        return np.linalg.solve(hessian, -gradient)
    shares = np.r_[measure[has_lower], measure[has_upper], measure[: len(rows)]]
    shares /= shares.sum()
    of_bounds = len(matrix) - len(rows)

    u = np.zeros(gradient.size)
    slack = np.abs(limits) + np.r_[np.full(of_bounds, np.abs(limits[:of_bounds]).max(initial=1)), np.ones(len(rows))]
    multiplier = scale * shares / slack
    for _ in range(100):
        gap = slack @ multiplier
        primal = matrix @ u + slack - limits
        if gap < 1e-13 * scale and np.abs(primal).max() < 1e-9 * max(np.abs(limits).max(), 1):
            return u
        dual = hessian @ u + gradient + matrix.T @ multiplier
        barrier = multiplier / slack
        newton = hessian + rows[:, :-1].T @ (barrier[of_bounds:, None] * rows[:, :-1])
        newton[np.diag_indices_from(newton)] += barrier[:of_bounds] @ np.abs(matrix[:of_bounds])
        newton[np.diag_indices_from(newton)] *= 1 + 1e-14
        factors = cho_factor(newton)

        wanted = -slack * multiplier
        for is_predictor in (True, False):
            du = cho_solve(factors, -dual - matrix.T @ (wanted / slack + barrier * primal))
            d_slack = -primal - matrix @ du
            d_multiplier = (wanted - multiplier * d_slack) / slack
            length = 1 / max(1, (-d_slack / slack).max() / 0.995, (-d_multiplier / multiplier).max() / 0.995)
            if is_predictor:
                centring = ((slack + length * d_slack) @ (multiplier + length * d_multiplier) / gap) ** 3
                wanted += max(centring, 0.01) * gap * shares - length * d_slack * d_multiplier
        u += length * du
        slack += length * d_slack
        multiplier += length * d_multiplier
    raise RuntimeError("the interior point method did not converge")


def _linearised(model: Model, around: Solution | None) -> Model:
    """Replace the nonlinear loss by its tangent along a solution, or at the initial state."""
    row, loss = model.loss

    def value(t):
        return row @ (interpolated(around.borders, around.states, t) if around else model.initial)

    def source(t):
        lost, slope = loss(value(t))
        return model.source(t) + (slope * value(t) - lost) * row

    return replace(model, source=source, coupling=lambda t: loss(value(t))[1] * np.outer(row, row))


def _gauss_newton(model: Model, borders: Array, solution: Solution | None, tolerance: float) -> Solution:
    for _ in range(40):
        before = solution.objective if solution else np.inf
        solution = _condensed(_linearised(model, solution), borders)
        if abs(solution.objective - before) < tolerance * solution.objective:
            return solution
    raise RuntimeError("the Gauss-Newton iteration did not converge")


def _projected_gradient(model: Model, borders: Array) -> Solution:
    """Solve for a field in space and time, which is too large to condense. All of the state must be observed."""
    assert not (model.coupling or model.final or model.limit or model.sparsity or model.initial.any())
    times, weights = points(borders)
    widths = np.diff(borders)
    inverses = np.linalg.inv(np.eye(STAGES) + np.multiply.outer(np.outer(widths, model.rates), BUTCHER))
    wanted = np.array([[model.observed(t)[1][: model.rates.size] for t in row] for row in times])
    controls = np.zeros((*times.shape, model.shapes.shape[1]))
    states = np.empty_like(wanted)
    adjoints = np.empty_like(wanted)
    length = 2 / (2 * model.weight + model.rates.min() ** -2)
    for _ in range(1000):
        loads = widths[:, None, None] * BUTCHER @ (controls @ model.shapes.T)
        carried = model.initial
        for step, inverse in enumerate(inverses):
            states[step] = np.einsum("nij,jn->in", inverse, carried + loads[step])
            carried = states[step, -1]
        misfits = weights[..., None] * (states - wanted)
        carried = 0
        for step in reversed(range(len(widths))):
            misfits[step, -1] += carried
            adjoints[step] = np.einsum("nji,jn->in", inverses[step], misfits[step])
            carried = adjoints[step].sum(axis=0)
        slope = (BUTCHER.T @ adjoints / BUTCHER[-1][:, None]) @ model.shapes / model.measure
        improved = np.clip(controls - length * (model.weight * controls + slope), model.lower, model.upper)
        if np.abs(improved - controls).max() < 1e-8 * np.abs(improved).max():
            return evaluated(model, borders, improved)
        controls = improved
    raise RuntimeError("the projected gradient method did not converge")


def _first_borders(model: Model, steps: int) -> Array:
    """Return equal steps, and others that shrink geometrically after the start and each jump, and before the end."""
    offsets = model.end / steps * 0.4 ** np.arange(1, 4 + steps // 4)
    graded = np.r_[np.add.outer([0, *model.jumps], offsets).ravel(), model.end - offsets[::2]]
    exact = np.array([0, *model.jumps, *model.kinks, model.end])
    others = np.r_[np.linspace(0, model.end, steps + 1), graded]
    is_apart = np.abs(others[:, None] - exact).min(axis=1) > 1e-12 * model.end
    return np.unique(np.r_[exact, others[is_apart]])


def _switching_steps(model: Model, solution: Solution) -> Array:
    """Return the mask of the steps in which the active set changes, or at whose border it does."""
    controls = solution.controls.reshape(-1, solution.controls.shape[-1])
    kinks = [model.lower, model.upper, 0] if model.sparsity else [model.lower, model.upper]
    active = [np.abs(controls - kink) < ACTIVE * np.abs(controls).max() for kink in kinks]
    if model.limit:
        rows, limit = model.limit
        active.append(solution.states.reshape(len(controls), -1) @ rows.T > limit * (1 - ACTIVE))
    changes = np.diff(np.hstack(active), axis=0).any(axis=1)
    return (np.r_[changes, False] | np.r_[False, changes]).reshape(-1, STAGES).any(axis=1)


def optimum(model: Model, steps: int, bisections: int) -> Solution:
    """Solve on about so many steps, and bisect those at the switches of the active set so many times."""
    if model.positions is not None and not model.steady:
        return _projected_gradient(model, _first_borders(model, 6 * steps))
    borders = _first_borders(model, steps)
    solution = None
    for _ in range(bisections + 1):
        solution = _gauss_newton(model, borders, solution, 1e-3) if model.loss else _condensed(model, borders)
        marked = _switching_steps(model, solution)
        if not marked.any():
            break
        borders = np.sort(np.r_[borders, (borders[:-1] + borders[1:])[marked] / 2])
    return _gauss_newton(model, solution.borders, solution, 1e-9) if model.loss else solution
