"""The reported objective, misfit and control cost, against plain quadrature of each level's own fields."""

import numpy as np
import pytest
from helpers import changed, first_level, levels_of
from problems import VARIANTS

LENGTH, HEIGHT = 3.0, 2.0
WEST, EAST = "x < 1.5", "x > 1.5"


def linear(x, y):
    return 300 + x - 2 * y


def curved(x, y):
    return 300 + np.sin(x) * y**2


def over_cells(level, integrand):
    """By the midpoint rule on 1,600 similar parts of each triangle."""
    i, j = np.divmod(np.arange(40**2), 40)
    flipped = i + j >= 40
    s, t = (np.where(flipped, 40 - k - 1 / 3, k + 1 / 3) / 40 for k in (i, j))
    x, y = np.stack([1 - s - t, s, t]).T @ level.mesh.points[:, level.mesh.triangles]
    return integrand(x, y).mean(axis=0) @ level.mesh.area


def along(sides, integrand):
    t = (np.arange(4000) + 0.5) / 4000
    lines = {"right": (LENGTH + 0 * t, HEIGHT * t, HEIGHT), "top": (LENGTH * t, HEIGHT + 0 * t, LENGTH)}
    return sum(integrand(*lines[side][:2]).mean() * lines[side][2] for side in sides)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(5))
def test_the_numbers_are_integrals_of_the_fields(variant, seed):
    rng, (kind, keys) = np.random.default_rng([seed, len(variant)]), VARIANTS[variant]
    plate, terms, bounded, wished, part_controlled = "equation__operator" in keys, *(rng.random(4) < 0.6)
    # An interpolating method reports the cost of the interpolants, so it gets linear data.
    interpolates = variant in ("P1", "P2", "variational", "sipg")
    if variant in ("P1", "P2", "variational") and rng.random() < 0.5:
        keys, interpolates = keys | {"method__data": "integrate"}, False
    target, observed = linear if interpolates else curved, [EAST, ["top"], "all", ["top", "right"], EAST][seed]
    observed = WEST if plate and isinstance(observed, list) else observed
    desired = (lambda x, y: (target(x, y) - 299) * wished) if wished else 0
    sides = ["right", "top"][: 2 - part_controlled]
    study = {
        "domain": {"box": [0, LENGTH, 0, HEIGHT], "cells": 4},
        "control": {"kind": kind, "weight": 0.3, "desired": desired, "where": sides},
        "objective": {"target": target, "where": observed, "domain_term": "x*y" if terms else None},
        "stop": {"levels": 2},
    }
    if not plate:
        study = changed(study, boundary={"dirichlet": "left", "value": 300})
        keys = keys | {"objective__boundary_term": {"top": "x"} if terms and "top" not in sides else None}
    if kind == "distributed":
        study = changed(study, control__where=EAST if part_controlled else "all")
    study = changed(study, objective__observe="boundary" if isinstance(observed, list) else "domain", **keys)
    if bounded:
        study = changed(study, control__upper=float(np.quantile(first_level(study).control.values, 0.8)))
    level = levels_of(study)[-1]

    def misfit(x, y):
        return (level.state(x, y) - target(x, y)) ** 2 * {EAST: x > 1.5, WEST: x < 1.5}.get(str(observed), 1)

    def effort(x, y):
        inside = x > 1.5 if kind == "distributed" and part_controlled else 1
        return (level.control(x, y) - (desired(x, y) if wished else 0)) ** 2 * inside

    misfit2 = along(observed, misfit) if isinstance(observed, list) else over_cells(level, misfit)
    effort2 = over_cells(level, effort) if kind == "distributed" else along(sides, effort)
    linear_terms = over_cells(level, lambda x, y: x * y * level.state(x, y)) if terms else 0
    if study["objective"].get("boundary_term"):
        linear_terms += along(["top"], lambda x, y: x * level.state(x, y))
    assert (level.misfit**2, level.control_cost**2) == pytest.approx((misfit2, effort2), rel=2e-3)
    rest = level.objective - level.misfit**2 / 2 - 0.15 * level.control_cost**2
    assert rest == pytest.approx(linear_terms, rel=1e-4, abs=1e-6)


def test_a_half_observed_rod_by_hand():
    """The control is a constant u, the state 300 + u x, and J = ½ ∫_½¹ (u x − 1)² + u²/200."""
    study = {
        "domain": {"cells": 8},
        "boundary": {"dirichlet": "left", "value": 300},
        "control": {"kind": "neumann", "where": "right", "weight": 1e-2},
        "objective": {"target": 301, "where": "x > 0.5"},
    }
    u, level = (3 / 8) / (7 / 24 + 1e-2), first_level(study)
    misfit2 = 7 / 24 * u**2 - 3 / 4 * u + 1 / 2
    assert (level.misfit**2, level.objective) == pytest.approx((misfit2, misfit2 / 2 + u**2 / 200), rel=1e-4)  # O(h²)


def test_a_cost_of_squares_is_never_negative():
    """The desired control attains the target, so the objective is rounding, and so is its correction."""
    study = {
        "domain": {"cells": 3},
        "control": {"weight": 0.01, "desired": "2*x*(1 - x) + 2*y*(1 - y)"},
        "objective": {"target": "x*(1 - x)*y*(1 - y)"},
    }
    levels = levels_of(study, method={"name": "galerkin"}, stop={"levels": 3})
    assert all(0 <= level.objective < 1e-15 for level in levels)
