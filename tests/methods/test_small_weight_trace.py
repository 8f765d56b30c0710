"""Adaptive Dirichlet control beyond its paper's setting, against solutions by harmonic expansions."""

import numpy as np
import pytest
from helpers import changed, levels_of
from numpy.polynomial.legendre import leggauss

WALL = {
    "domain": {"cells": 8},
    "equation": {"source": "10*sin(2*pi*x)*sin(2*pi*y)"},
    "boundary": {"dirichlet": "right"},
    "control": {"kind": "dirichlet", "where": "left"},
    "objective": {"target": 1},
}
CORNERS = np.exp(2j * np.pi * np.arange(17) / 16)
POLYGON = {
    "domain": {"shape": "polygon", "vertices": [[z.real, z.imag] for z in CORNERS[:-1].tolist()]},
    "control": {"kind": "dirichlet"},
    "objective": {"target": "1 + x^2"},
}


def wall_control(weight):
    """Points, quadrature weights and values. The modes cos(kπy) decouple."""
    y, k = (np.arange(8000) + 0.5) / 8000, np.arange(1, 200, 2)
    a = k * np.pi
    source, decay = 80 / (np.pi * (4 - k * k)), 4 * np.pi**2 + a * a
    extension = 1 / (2 * a * np.tanh(a)) - 0.5 * (1 / np.sinh(a)) ** 2
    modes = -2 * np.pi * source / decay**2 / (extension + weight)
    return 1j * y, np.ones(y.size), 0.5 / (1 / 3 + weight) + np.cos(np.outer(y, a)) @ modes


def polygon_control(weight):
    """By Ritz's method with the harmonic polynomials that have the data's symmetry."""
    s, w = leggauss(200)
    z = (CORNERS[:-1, None] + np.diff(CORNERS)[:, None] * (s + 1) / 2).ravel()
    w, k = np.tile(w, 16) * abs(CORNERS[1] - 1) / 2, np.array([j for j in range(480) if j % 16 in (0, 2, 14)])
    # Over the polygon, a homogeneous function of degree n has apothem/(n + 2) times its boundary integral.
    basis, apothem = (z[:, None] ** k).real, np.cos(np.pi / 16)
    mass = basis.T @ (w[:, None] * basis)
    load = apothem * (basis.T @ w / (k + 2) + basis.T @ (w * z.real**2) / (k + 4))
    return z, w, basis @ np.linalg.solve(apothem * mass / (k[:, None] + k + 2) + weight * mass, load)


@pytest.mark.parametrize(
    ("study", "truth", "weight"),
    [
        (WALL, wall_control, 1e-5),
        (WALL, wall_control, 1e-3),
        (POLYGON, polygon_control, 1e-5),
        (POLYGON, polygon_control, 1e-2),
    ],
)
@pytest.mark.slow
def test_adaptivity_does_not_lose_to_uniform_refinement(study, truth, weight):
    (z, w, u), study = truth(weight), changed(study, control__weight=weight, stop={"dofs": 20_000})
    adaptive, uniform = levels_of(study), levels_of(study, adapt__marking="uniform")
    errors = [w @ (levels[-1].control(z.real, z.imag) - u) ** 2 for levels in (adaptive, uniform)]
    assert len(adaptive) <= 60 and errors[0] <= errors[1]


def test_the_objective_of_the_wall():
    level = levels_of(WALL, control__weight=1e-5, stop={"dofs": 20_000})[-1]
    assert level.objective == pytest.approx(0.1281224953, rel=2e-4)
