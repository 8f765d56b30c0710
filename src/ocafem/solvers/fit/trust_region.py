"""The Gauss–Newton iteration for parameters with bounds, in a trust region.

The region is a box in the variables asinh(θ/s), where s is far below the start. So it bounds the factor by which a
parameter changes, whatever its unit, and still lets it pass zero. Where the residuals are large, Gauss–Newton lacks a
part of the second derivative. A symmetric rank-one update gathers that part from the steps, and is used while it
predicts the cost better. See J. Nocedal and S. J. Wright, Numerical Optimization, Springer (2006).
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError, InputError, OcafemError
from ocafem.solvers.fit.evaluation import Evaluation
from ocafem.solvers.fit.linearised import LEAST_SINGULAR_VALUE, Spectrum

MAX_STEPS = 200
FIRST_RADIUS = 1.5
MIN_RADIUS = 1e-7
MAX_RADIUS = 3.0
LINEAR_BELOW = 1e-2
"""The s of a parameter, as a fraction of its scale, or of the change that would double the state if that is less."""
SMALL_STEP = 1e-4
"""Shorter steps are taken without a test, since what they gain may be below the errors of rounding and quadrature."""
MAX_STAGNANT_STEPS = 4
"""So many small steps may fail to halve before the iteration ends. The bars then include the last."""
NEGLIGIBLE_STEP = 1e-9
UPDATE_TOLERANCE = 1e-3
"""A small step is the last if it is below this fraction of the way from the first values."""
PROBE = 1e-4
"""A parameter that is not felt is tried where it should move the observed state by this fraction of its range."""
WEAK_SINGULAR_VALUE = 1e-2
"""Where the effects of a combination cancel to this fraction, the cost has a narrow valley."""
MAX_CORRECTIONS = 3
"""So many steps across a valley may follow one along it."""
NULL_STIFFNESS = 1e-6
"""The eigenvalue that a combination gets which the data do not determine. It then moves only to get around a bound."""


class Fitted(NamedTuple):
    evaluation: Evaluation
    values: Array
    """The values after one more step, which is small enough for the linearised state to serve."""
    steps: int

    @property
    def last_step(self) -> Array:
        return self.values - self.evaluation.values


def minimise(first: Evaluation, is_warm: bool) -> Fitted:
    """Return a local minimum. A start that `is_warm` is the minimum of a related problem.

    Raises:
        ConvergenceError: If there is none within MAX_STEPS steps.
        InputError: If the cost falls towards values at which the equation's data are faulty.
    """
    current, radius = first, FIRST_RADIUS
    curvature = _Curvature(first.values.size)
    length_before, stagnant_steps = np.inf, 0
    failure: OcafemError | None = None
    for steps in range(1, MAX_STEPS + 1):
        region = _Region(current)
        values = _model_minimum(current, curvature.in_use, *region.box(MAX_RADIUS))
        length = region.distance_to(values)
        is_small = length < SMALL_STEP and failure is None
        stagnant_steps += is_small and length_before / 2 < length < 2 * length_before
        allowed = NEGLIGIBLE_STEP + is_warm * UPDATE_TOLERANCE * region.distance_to(first.values)
        if is_small and (length <= allowed or stagnant_steps > MAX_STAGNANT_STEPS):
            if is_warm or (farther := _off_plateau(current)) is None:
                return Fitted(current, values, steps)
            current, radius, stagnant_steps = farther, FIRST_RADIUS, 0
            continue
        if radius < MIN_RADIUS:
            break
        length_before = length
        if length > radius and not is_small:
            values = _model_minimum(current, curvature.in_use, *region.box(radius))
            length = region.distance_to(values)

        try:
            trial = current.moved_to(values)
        except (InputError, ConvergenceError) as error:
            failure, radius = error, length / 4
            continue
        predicted = _predicted_decrease(current, values, curvature.in_use) or np.inf
        if not is_small and current.decrease_to(trial) / predicted < 0.75:
            trial = _back_in_valley(trial)
        ratio = current.decrease_to(trial) / predicted
        curvature.learn_from(current, trial, is_small)
        if is_small or ratio > 1e-4:
            current = trial
        if not is_small:
            radius = length / 3 if ratio < 0.25 else min(max(radius, 2 * length * (ratio > 0.75)), MAX_RADIUS)
        if length < radius / 2:  # the region no longer holds the iteration back from where it failed
            failure = None
    raise _no_minimum(current, failure)


def _predicted_decrease(at: Evaluation, values: Array, secant: Array | float = 0) -> float:
    step = values - at.values
    return float(-at.gradient @ step - step @ (at.fit.hessian + secant) @ step / 2)


def _is_in_valley(at: Evaluation) -> bool:
    """Return whether the data hardly tell the parameters apart."""
    return bool(Spectrum(at.fit.hessian, at.fit.is_felt, WEAK_SINGULAR_VALUE).is_null.any())


def _back_in_valley(trial: Evaluation) -> Evaluation:
    """Return a step's end after corrections across a narrow valley, or unchanged if there is none.

    A straight step leaves the floor of a curved valley, and only very short ones would gain without this.
    """
    for _ in range(MAX_CORRECTIONS):
        if not _is_in_valley(trial):
            break
        values = _model_minimum(trial, 0, *_Region(trial).box(FIRST_RADIUS), WEAK_SINGULAR_VALUE)
        try:
            corrected = trial.moved_to(values)
        except (InputError, ConvergenceError):
            break
        if not trial.decrease_to(corrected) > 0:
            break
        trial = corrected
    return trial


def _off_plateau(at: Evaluation) -> Evaluation | None:
    """Return a better fit, if a parameter is not felt only because it has started far too small."""
    fit, control = at.fit, at.control
    slopes = fit.sensitivities @ at.misfit
    for index in np.flatnonzero(fit.is_observed & ~fit.is_felt & (fit.prices == 0)):
        values = at.values.copy()
        values[index] -= np.sign(slopes[index]) * PROBE * fit.state_range / fit.effects[index]
        values = values.clip(control.lower, control.upper)
        predicted = slopes @ (at.values - values)
        with suppress(InputError, ConvergenceError):
            trial = Evaluation(at.discrete, values, at.state, at.system)
            if at.decrease_to(trial) > predicted / 2 > 0 and trial.fit.is_felt[index]:
                return trial
    return None


class _Curvature:
    """An estimate of (O y − Y)·∂²y/∂θ², which the Gauss–Newton matrix lacks."""

    def __init__(self, count: int) -> None:
        self.matrix = np.zeros((count, count))
        self.predicts_better = False

    @property
    def in_use(self) -> Array:
        return self.matrix * self.predicts_better

    def learn_from(self, before: Evaluation, after: Evaluation, is_small: bool) -> None:
        """Update the estimate from a step."""
        step = after.values - before.values
        decrease = before.decrease_to(after)
        plain = _predicted_decrease(before, after.values)

        better = after if decrease > 0 else before
        change = better.fit.is_felt * ((after.fit.sensitivities - before.fit.sensitivities) @ better.misfit)
        corrected = plain - step @ self.matrix @ step / 2
        # A small step's decrease may be rounding, but over it the update is as good as exact.
        self.predicts_better = is_small or decrease < 0 or bool(abs(decrease - corrected) < abs(decrease - plain))
        # The term is proportional to the residuals, so what was gathered while they were larger must shrink with them.
        self.matrix = self.matrix * min(1, abs(step @ change) / (abs(step @ self.matrix @ step) or np.inf))
        defect = change - self.matrix @ step
        if abs(defect @ step) > 1e-6 * np.abs(defect * step).sum():
            self.matrix = self.matrix + np.outer(defect, defect) / (defect @ step)


class _Region:
    """The variables asinh(θ/s) around the present values."""

    def __init__(self, at: Evaluation) -> None:
        self.control = control = at.control
        self.units = LINEAR_BELOW * np.fmin(control.scales, at.matching_changes)
        self.centre = np.arcsinh(at.values / self.units)

    def box(self, radius: float) -> tuple[Array, Array]:
        lower, upper = self.units * np.sinh(self.centre + np.array([[-radius], [radius]]))
        return np.maximum(lower, self.control.lower), np.minimum(upper, self.control.upper)

    def distance_to(self, values: Array) -> float:
        return float(np.abs(np.arcsinh(values / self.units) - self.centre).max())


def _model_minimum(
    at: Evaluation,
    secant: Array | float,
    lower: Array,
    upper: Array,
    least_singular_value: float = LEAST_SINGULAR_VALUE,
) -> Array:
    """Return the values within a box that minimise the quadratic model. Weaker combinations count as undetermined."""
    spectrum = Spectrum(at.fit.hessian, lower < upper, least_singular_value)
    kept, norms = spectrum.is_kept, spectrum.norms
    values = at.values.copy()
    if not kept.any():
        return values
    null = spectrum.null_projection
    determined = np.eye(norms.size) - null
    gradient = determined @ (at.gradient[kept] / norms)
    for matrix in (at.fit.hessian + secant, at.fit.hessian):  # the first need not be positive definite
        curvatures, axes = np.linalg.eigh(determined @ spectrum.scaled(matrix) @ determined + NULL_STIFFNESS * null)
        if curvatures[0] > LEAST_SINGULAR_VALUE**2 / 2:
            break

    # g·δ + ½ δ·Hδ is ½ |A δ − b|² up to a constant.
    root = np.sqrt(curvatures)[:, None] * axes.T
    right_side = -(gradient @ axes) / np.sqrt(curvatures)
    size = np.linalg.norm(right_side) or 1
    limits = [(bound - values)[kept] * norms / size for bound in (lower, upper)]
    solution = lsq_linear(root, right_side / size, limits, method="bvls", tol=1e-14, max_iter=100 * norms.size)
    moved = (values[kept] + solution.x * size / norms).clip(lower[kept], upper[kept])
    values[kept] = np.select([solution.active_mask < 0, solution.active_mask > 0], [lower[kept], upper[kept]], moved)
    return values


def _no_minimum(last: Evaluation, failure: OcafemError | None) -> OcafemError:
    pairs = zip(last.control.data.parameters, last.values, strict=True)
    place = ", ".join(f"{parameter.name} = {value:.6g}" for parameter, value in pairs)
    if isinstance(failure, InputError):
        return InputError(
            f"the fit has reached {place}, and would go on to where {failure.key} {failure.reason}. "
            "Give bounds that keep it away from there. If the data hardly determine a parameter, a coarse mesh may "
            "have misled the fit; then take a finer first mesh",
            "control.parameters",
        )
    if failure:
        return ConvergenceError(f"the fit has stalled at {place}, beyond which {failure}")
    cause = ", where the data hardly tell the parameters apart" if _is_in_valley(last) else ""
    return ConvergenceError(f"the fit has stalled at {place}{cause}")
