"""A parabolic problem's Newton matrix on a few functions in space, where it can be solved directly.

Diffusion lets a control reach only few shapes of the state. They are found as the principal components of the states
that random controls cause. See K. Kunisch and S. Volkwein, Galerkin proper orthogonal decomposition methods for
parabolic problems, Numer. Math. 90 (2001).
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from ocafem.arrays import Array
from ocafem.discrete.controls.laws import Separable
from ocafem.discrete.system import Jacobian, OptimalitySystem, apply_product
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator
from ocafem.fem.time_operators import Repeated, parabolic_terms, terms_of
from ocafem.mesh.time_grid import TimeGrid

LEAST_SHAPE = 1e-10
"""A shape whose singular value is below this fraction of the largest is left out."""


def reachable_shapes(system: OptimalitySystem, sweeps: Factors, most: int) -> Array:
    """Return (unknowns in space, shapes) an orthonormal basis of the states that the control moves most."""
    assert isinstance(system.law, Separable)
    control, count = system.law.separated(), parabolic_terms(system.operator)[0].grid.size
    random = np.random.default_rng(0)
    scales = np.divide(1, np.sqrt(control.weights), out=np.zeros(control.weights.size), where=control.weights > 0)
    noises = (random.standard_normal(scales.size) * scales for _ in range(1 + 2 * most // count))
    states = np.hstack([sweeps.solve(control.load(noise)).reshape(-1, count) for noise in noises])
    if states.shape[1] > 4 * most:
        states = states @ random.standard_normal((states.shape[1], 4 * most))
    shapes, sizes, _ = np.linalg.svd(states, full_matrices=False)
    return shapes[:, sizes > LEAST_SHAPE * sizes[0]][:, :most]


class ReducedModel:
    """The Galerkin projection of K y + N p = c and Kᵀ p − O y = 0 on some shapes, factored by a Riccati recursion.

    A step takes the state at its start from the step before, through a matrix E. Going backwards from the end, what the
    later steps add to a step's adjoint equation is a linear function P of its last state, and so joins its O.
    """

    def __init__(self, jacobian: Jacobian, shapes: Array, grid: TimeGrid) -> None:
        self.shapes, self.grid = shapes, grid
        storage, others = parabolic_terms(jacobian.system.operator)
        masses = self._projected([storage.mass])
        stiffnesses = self._projected(others)
        observations = -jacobian.beta * self._projected([*terms_of(jacobian.system.observation)])
        couplings = jacobian.coupling_factor * self._by_step(self._projected_product(jacobian.coupling))

        element, count = grid.element, shapes.shape[1]
        size = (grid.degree + 1) * count
        self.last = last = slice(size - count, size)
        self.steps: list[tuple[tuple[Array, Array], Array, Array]] = []
        """From the last step to the first: the factors, E, and the step's solution for a unit state at its start."""
        from_later = np.zeros((count, count))
        for step in reversed(range(grid.step_count)):
            mass = masses[step] / grid.lengths[step]
            own = np.einsum("ij,iab->iajb", element.rate, mass).reshape(size, size) + _on_diagonal(stiffnesses[step])
            lower = _on_diagonal(observations[step])
            lower[last, last] -= from_later
            factors = lu_factor(np.block([[own, _on_diagonal(couplings[step])], [lower, own.T]]), check_finite=False)
            entering = (element.inflow[:, None, None] * mass).reshape(size, count)
            response = lu_solve(factors, np.vstack([entering, 0 * entering]), check_finite=False)
            from_later = entering.T @ response[size:]
            self.steps.append((factors, entering, response))

    def _projected(self, terms: list[Operator]) -> Array:
        """Return (steps, nodes of a step, shapes, shapes) the sum of some matrices that do not join the slices."""
        count = self.shapes.shape[1]
        zeros = np.zeros((self.grid.size, count, count))
        return self._by_step(reduce(add, (self._projected_product([term]) for term in terms), zeros))

    def _by_step(self, matrices: Array) -> Array:
        return matrices.reshape(self.grid.step_count, -1, *matrices.shape[1:])

    def _projected_product(self, factors: Sequence[Operator]) -> Array:
        """Return (nodes, shapes, shapes) the projection of a product. One vector can carry a shape on all slices."""
        shapes, nodes, first = self.shapes, self.grid.size, factors[0]
        if isinstance(first, Repeated):
            return np.multiply.outer(first.weights, shapes.T @ (first.matrix @ shapes))
        if sparse.issparse(first):
            images = apply_product(factors, shapes.repeat(nodes, axis=0))
        else:
            images = np.stack([apply_product(factors, shape.repeat(nodes)) for shape in shapes.T], axis=1)
        return (shapes.T @ images.reshape(len(shapes), -1)).reshape(shapes.shape[1], nodes, -1).swapaxes(0, 1)

    def adjoint(self, load: Array) -> Array:
        """Return the p that belongs to a load c on the slices."""
        loads = (load.reshape(len(self.shapes), -1).T @ self.shapes).reshape(self.grid.step_count, -1)
        size, last = loads.shape[1], self.last
        from_later = np.zeros(self.shapes.shape[1])
        without_start = []
        for own_load, (factors, entering, _) in zip(loads[::-1], self.steps, strict=True):
            right_side = np.r_[own_load, np.zeros(size)]
            right_side[size:][last] = from_later
            without_start.append(lu_solve(factors, right_side, check_finite=False))
            from_later = without_start[-1][size:] @ entering

        start = np.zeros(self.shapes.shape[1])
        adjoints = []
        for part, (_, _, response) in zip(without_start[::-1], self.steps[::-1], strict=True):
            solution = part + response @ start
            start = solution[last]
            adjoints.append(solution[size:])
        return (self.shapes @ np.reshape(adjoints, (self.grid.size, -1)).T).ravel()


def _on_diagonal(blocks: Array) -> Array:
    """Return the matrix that has some blocks (n, a, a) on its diagonal."""
    count, size, _ = blocks.shape
    return np.einsum("ij,iab->iajb", np.eye(count), blocks).reshape(count * size, count * size)
