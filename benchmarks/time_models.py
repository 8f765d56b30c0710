"""The studies of time.yaml, stated again as systems of ordinary differential equations, without ocafem.

The state is expanded in the eigenfunctions of a spectral element space on a line, or in their products.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

Array = np.ndarray
GRADED = (0, 0.01, 0.06, 0.25, 0.5, 0.75, 0.94, 0.99, 1)
"""The borders of elements that resolve layers at both ends, as shares of the length."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """The equation z' + (diag(rates) + coupling(t)) z = source(t) + shapes u for the coefficients z, and its cost.

    Data that jump are continuous from the left.
    """

    end: float
    rates: Array
    initial: Array
    shapes: Array
    """(modes, controls)"""
    observed: Callable[[float], tuple[Array | None, Array]]
    """The matrix O and the vector w of the cost ½|O z − w|² at a time. None is the identity."""
    values: Callable[[Array, float], Array]
    """The state on a fine grid, from its coefficients and the time."""
    weight: float
    measure: Array | float = 1.0
    """The size of the place that each control stands for. It is 1 for an amplitude."""
    lower: float = -np.inf
    upper: float = np.inf
    sparsity: float = 0
    steady: bool = False
    positions: Array | None = None
    """For a control that is a field, the x of each of its values."""
    source: Callable[[float], Array | float] = lambda t: 0.0
    coupling: Callable[[float], Array] | None = None
    final: tuple[Array | None, Array] | None = None
    """As `observed`, at the end."""
    limit: tuple[Array, float] | None = None
    """The rows C and the number d of the bound C z ≤ d."""
    loss: tuple[Array, Callable[[float], tuple[float, float]]] | None = None
    """A row r and a function n with its derivative, which add n(r·z) r to the left side."""
    jumps: tuple[float, ...] = ()
    kinks: tuple[float, ...] = ()


class Line:
    """The eigenfunctions of −diffusion·y'' on [0, length], orthonormal in L². An infinite transfer fixes that end."""

    def __init__(self, degree, diffusion=1.0, transfer=(np.inf, np.inf), borders=GRADED, length=1.0, points=2):
        self.degree = degree
        self.borders = length * np.array(borders, float)
        nodes, weights = legendre.leggauss(points * degree)
        widths = np.diff(self.borders)[:, None]
        self.x = (self.borders[:-1, None] + widths * (nodes + 1) / 2).ravel()
        self.weights = (widths * weights / 2).ravel()

        values = self._basis(self.x)
        slopes = self._basis(self.x, derivative=1)
        stiffness = diffusion * slopes.T @ (self.weights[:, None] * slopes)
        is_free = np.ones(len(stiffness), bool)
        for index, coefficient in zip((0, -1), transfer, strict=True):
            if np.isinf(coefficient):
                is_free[index] = False
            else:
                stiffness[index, index] += coefficient
        free = np.ix_(is_free, is_free)
        self.rates, vectors = eigh(stiffness[free], (values.T @ (self.weights[:, None] * values))[free])
        self._vectors = np.eye(is_free.size)[:, is_free] @ vectors
        self.modes = values @ self._vectors
        self.slopes = slopes @ self._vectors
        self.grid = np.linspace(0, length, 2001)
        self.on_grid = self.at(self.grid)

    def _basis(self, x, derivative=0):
        """Return the hat functions and the integrated Legendre polynomials at some points."""
        degree = self.degree
        series = np.zeros((degree + 1, degree + 1))
        series[:2, 0] = 0.5, -0.5
        series[:2, -1] = 0.5, 0.5
        for k in range(1, degree):
            series[[k - 1, k + 1], k] = -1, 1
        widths = np.diff(self.borders)
        element = np.clip(np.searchsorted(self.borders, x) - 1, 0, widths.size - 1)
        local = 2 * (x - self.borders[element]) / widths[element] - 1
        table = legendre.legval(local, legendre.legder(series, derivative)) * (2 / widths[element]) ** derivative
        basis = np.zeros((x.size, degree * widths.size + 1))
        np.put_along_axis(basis, degree * element[:, None] + np.arange(degree + 1), table.T, axis=1)
        return basis

    def at(self, x):
        return self._basis(np.atleast_1d(np.asarray(x, float))) @ self._vectors

    def project(self, values):
        return self.modes.T @ (self.weights * values)

    def misfit(self, target, factor=1.0):
        """Return O and w of (factor/2) ‖state − target‖². One last row holds what the modes cannot match."""
        wanted = self.project(target)
        remainder = np.sqrt(self.weights @ (target - self.modes @ wanted) ** 2)
        return np.sqrt(factor) * np.eye(wanted.size + 1, wanted.size), np.sqrt(factor) * np.r_[wanted, remainder]

    def model(self, target, shapes=(), initial=0.0, **more):
        """Return a model whose target is a function of t, and whose actuators have these shapes."""
        fields = {
            "end": 1.0,
            "rates": self.rates,
            "initial": self.project(initial),
            "shapes": np.transpose([self.project(shape) for shape in shapes]),
            "observed": lambda t: self.misfit(target(t)),
            "values": lambda z, t: self.on_grid @ z,
        }
        return Model(**fields | more)

    def field(self):
        """Return the parts of a model whose control has a value at each point of the quadrature."""
        return {"shapes": self.modes.T * self.weights, "measure": self.weights, "positions": self.x}


def bump(x, centre, sharpness=30):
    return np.exp(-sharpness * (x - centre) ** 2)


def sine(degree):
    """The state is a multiple of sin(x) sin(y), whose norm is π/2."""
    norm = np.pi / 2

    def target(t):
        return (3 - 2 * t - 3 * np.exp(-2 * t)) / 4 + (4 + 8 * (1 - t)) / np.pi**2

    return Model(
        end=1,
        rates=np.array([2.0]),
        initial=np.zeros(1),
        shapes=np.array([[norm]]),
        observed=lambda t: (None, np.array([norm * target(t)])),
        values=lambda z, t: z / norm,
        weight=1,
    )


def lamps(degree):
    """The target and the final state are polynomials, which the space holds."""
    across = Line(degree + 10, 0.1, (2, 0), (0, 1))
    along = Line(degree + 10, 0.1, (0, 0), (0, 1))
    x = across.x
    y = along.x

    def product(of_x, of_y):
        return np.outer(across.project(of_x), along.project(of_y)).ravel()

    shapes = [product(bump(x, 0.3, 10), bump(y, 0.7, 10)), product(bump(x, 0.8, 10), bump(y, 0.5, 10))]
    size = across.rates.size
    return Model(
        end=2,
        rates=np.add.outer(across.rates, along.rates).ravel(),
        initial=np.zeros(size**2),
        shapes=np.transpose(shapes),
        observed=lambda t: (None, product(x, 1) * np.sin(t)),
        final=(np.sqrt(0.5) * np.eye(size**2), np.sqrt(0.5) * product(x, y)),
        values=lambda z, t: across.on_grid[::10] @ z.reshape(size, size) @ along.on_grid[::10].T,
        weight=0.01,
        lower=0,
        upper=6,
    )


def slab(degree, transfer, target, initial, **more):
    """Return the line of a steel slab that is 0.01 wide and heated on the left, and its model."""
    capacity = 3.6e6
    line = Line(degree, 15, (0, transfer), (0, 0.01, 0.06, 0.3, 1), length=0.05)
    model = line.model(None, initial=initial, end=900, rates=line.rates / capacity, measure=0.01, lower=0, **more)
    return line, replace(model, shapes=line.at(0).T / capacity, observed=lambda t: line.misfit(target, 0.01))


def warmup(degree, limit=None):
    """By the maximum principle, a limit can bind only on the heated face."""
    line, model = slab(degree, 50, 100, 20, weight=1e-8, upper=5e4)
    inflow = 1000 * line.at(0.05)[0] / 3.6e6
    return replace(model, source=lambda t: inflow, limit=(line.at(0), limit) if limit else None)


def radiation(degree):
    line, model = slab(degree, 0, 900, 293, weight=1e-7, upper=3e5)
    capacity = 3.6e6
    factor = 0.8 * 5.67e-8 / capacity
    return replace(model, loss=(line.at(0.05)[0], lambda y: (factor * (y**4 - 293.0**4), 4 * factor * y**3)))


def quench(degree):
    line = Line(degree, 0.2)
    return line.model(lambda t: 1.5 * t, [bump(line.x, 0.4)], initial=1, weight=1e-3)


def ignition(degree):
    line = Line(degree, 0.5, (np.inf, 0), (0, 0.03, 0.25, 0.5, 0.75, 1))
    heat = line.project(8 * (line.x > 0.5))
    shapes = [bump(line.x, 0.7)]
    return line.model(lambda t: line.x, shapes, weight=0.01, source=lambda t: heat * (t > 0.371), jumps=(0.371,))


def shock(degree):
    """The state is its projection z on the modes, plus the part of value·(1 − x) that they cannot hold."""
    line = Line(degree, 0.3)
    lifting = line.project(1 - line.x)
    rest = 1 - line.x - line.modes @ lifting
    rest_on_grid = 1 - line.grid - line.on_grid @ lifting

    def value(t):
        return 1.0 * (t > 0.437)

    return line.model(
        lambda t: 1.5 - value(t) * rest,
        [bump(line.x, 0.6)],
        weight=0.003,
        source=lambda t: value(t) * line.rates * lifting,
        values=lambda z, t: line.on_grid @ z + value(t) * rest_on_grid,
        jumps=(0.437,),
    )


def switching(degree, weight):
    line = Line(degree, 0.2, borders=(0, 0.05, 0.3, 0.6, 0.95, 1))
    return line.model(lambda t: np.cos(8 * t), [bump(line.x, 0.4)], weight=weight, lower=-1, upper=2)


def field(degree):
    line = Line(degree, 0.5, borders=np.linspace(0, 1, 13), points=5)
    model = line.model(lambda t: np.sin(5 * line.x - 4 * t), weight=0.005, lower=-3, upper=5)
    return replace(model, **line.field())


def steady_field(degree):
    line = Line(degree, 0.2, (np.inf, 1), borders=np.linspace(0, 1, 13), points=5)
    model = line.model(lambda t: t * np.sin(4 * line.x), end=2, weight=0.002, lower=-1, upper=3, steady=True)
    return replace(model, **line.field())


def steady_actuators(degree):
    line = Line(degree, 0.1, (1, 0), (0, 0.05, 0.3, 0.6, 1))
    shapes = [bump(line.x, 0.2), bump(line.x, 0.5), line.x**2]
    final = line.misfit(1 + line.x, 2)
    return line.model(lambda t: t, shapes, initial=np.cos(3 * line.x), end=1.5, weight=0, steady=True, final=final)


def sparse(degree):
    line = Line(degree, 0.3, borders=(0, 0.05, 0.3, 0.6, 0.95, 1))
    shapes = [bump(line.x, 0.3), bump(line.x, 0.7)]
    return line.model(lambda t: np.sin(6 * t) * line.x, shapes, weight=0.002, sparsity=0.008, lower=-4, upper=4)


def tide(degree):
    line = Line(degree, 0.05, borders=(0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1))
    convection = line.modes.T @ (line.weights[:, None] * line.slopes)
    shapes = [bump(line.x, 0.3)]
    target = bump(line.x, 0.6)
    return line.model(lambda t: target, shapes, weight=0.003, lower=0, coupling=lambda t: np.sin(5 * t) * convection)


def capped(degree):
    """The bound holds on the right side."""
    line = Line(degree, 0.5, (1, 0), (0, 0.05, 0.3, 0.6, 0.95, 1))
    return line.model(lambda t: 2 * np.sin(3 * t), [line.x**2], weight=0.002, limit=(line.at(1), 1.2))


def logged(degree):
    line = Line(degree, 0.4, (0.5, 0), (0, 0.03, 0.15, 0.3, 0.55, 0.9, 1))
    times, *readings = np.genfromtxt(Path(__file__).with_name("time_log.csv"), delimiter=",", skip_header=1).T
    series = [(times[np.isfinite(values)], values[np.isfinite(values)]) for values in readings]
    rows = line.at([0.15, 0.55, 0.9])

    def observed(t):
        roots = np.sqrt(2) * np.array([t <= own_times[-1] for own_times, _ in series])
        return roots[:, None] * rows, roots * [np.interp(t, *each) for each in series]

    return line.model(None, [bump(line.x, 0.2)], weight=1e-3, observed=observed, kinks=tuple(times))


MODELS: dict[str, Callable[[int], Model]] = {
    "sine": sine,
    "lamps": lamps,
    "warmup": warmup,
    "gentle": partial(warmup, limit=120),
    "quench": quench,
    "ignition": ignition,
    "shock": shock,
    "switching": partial(switching, weight=1e-5),
    "bang-bang": partial(switching, weight=0),
    "field": field,
    "steady-field": steady_field,
    "steady-actuators": steady_actuators,
    "sparse": sparse,
    "tide": tide,
    "radiation": radiation,
    "capped": capped,
    "logged": logged,
}
"""Each takes the polynomial degree in space."""
