"""dG(r) in time on scalar equations, whose solutions are known."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ocafem.mesh.time_grid import TimeGrid


def uneven(steps, degree):
    return TimeGrid(2 * np.linspace(0, 1, steps + 1) ** 1.5, degree)


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 4])
def test_the_nodes_integrate_polynomials_of_twice_the_degree(degree):
    grid = uneven(3, degree)
    assert grid.weights @ grid.nodes ** (2 * degree) == pytest.approx(2 ** (2 * degree + 1) / (2 * degree + 1))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_decay_converges_at_the_order_of_radau_iia(degree):
    """y′ + y = 0 from y(0) = 1. The error at the end falls like τ^(2r + 1)."""

    def error(steps):
        grid = uneven(steps, degree)
        return abs(spsolve(sparse.csc_array(grid.rate + sparse.eye_array(grid.size)), grid.inflow)[-1] - np.exp(-2))

    assert np.log2(error(4) / error(8)) == pytest.approx(2 * degree + 1, abs=0.3)


def test_a_border_belongs_to_the_step_that_ends_there():
    grid = TimeGrid(np.array([0, 0.3, 1]), 2)
    values = np.where(grid.nodes < 0.3, grid.nodes**2, 7)
    assert grid.interpolate(values, np.array([0, 0.1, 0.3, 0.31])) == pytest.approx([0, 0.01, 0.09, 7], abs=1e-11)


def test_no_new_border_makes_a_step_of_rounding():
    grid = TimeGrid(np.array([0, 0.3, 1]), 1).with_borders(np.array([0.1 + 0.2, 0.5, 0.5 + 1e-15, 1]))
    assert [*grid.borders] == [0, 0.3, 0.5, 1]
