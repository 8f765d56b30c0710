"""A level set as the mesh sees it: a function of the coordinates, whose zeros are found along paths."""

from collections.abc import Callable

import numpy as np

from ocafem.arrays import Array

LevelSet = Callable[[Array], Array]
"""A function from coordinates (dimension, ...) to values (...). Its zeros are a curve, or in a solid a surface."""

ROOT_MAXITER = 60
ROOT_TOLERANCE = 1e-15


@np.errstate(all="ignore")
def roots(function: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Return a zero in [0, 1] of each of an array of functions, or NaN where the signs at 0 and 1 are the same.

    This is the Illinois variant of the false position method, which finds the zero of a linear function in one step.
    M. Dowell and P. Jarratt, BIT 11 (1971).
    """
    other, latest = np.zeros(shape), np.ones(shape)
    at_other, at_latest = function(other), function(latest)
    is_bracketed = np.sign(at_other) * np.sign(at_latest) <= 0
    for _ in range(ROOT_MAXITER):
        step = (other - latest) * at_latest / (at_latest - at_other)
        step = np.where(is_bracketed & (np.abs(step) > ROOT_TOLERANCE), step, 0)
        if not step.any():
            break
        at_new = function(latest + step)
        changes_sign = np.sign(at_new) != np.sign(at_latest)
        other = np.where(changes_sign, latest, other)
        at_other = np.where(changes_sign, at_latest, np.where(step == 0, at_other, at_other / 2))
        latest = latest + step
        at_latest = at_new
    return np.where(is_bracketed, latest, np.nan)


def roots_on_segments(level_set: LevelSet, start: Array, span: Array) -> Array:
    """Return the t in [0, 1] at which each segment start + t · span meets a level set, or NaN if it does not."""
    return roots(lambda t: level_set(start + t * span), start.shape[1:])


def gradient(level_set: LevelSet, points: Array, step: Array) -> Array:
    """Return (dimension, ...) the gradient at some points, by central differences with (...) steps."""
    axes = np.eye(len(points)).reshape(len(points), -1, *[1] * (points.ndim - 1))
    return np.stack([level_set(points + step * axis) - level_set(points - step * axis) for axis in axes]) / (2 * step)
