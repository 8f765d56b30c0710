"""The step "estimate" of a level: what an estimator is given, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from math import nan
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import TraceGeometry
from ocafem.discrete.previous import Previous, Regularisation, Trend
from ocafem.mesh import Mesh
from ocafem.outputs.quantities import Quantities, Quantity
from ocafem.solvers.result import Result

STANDARD_INDICATORS = ("total", "state", "adjoint", "control")
"""An estimator must give the first, and may give the others."""

ETA = {
    "eta": Quantity("error estimator", r"\eta"),
    "eta_state": Quantity("estimator of the state", r"\eta_y"),
    "eta_adjoint": Quantity("estimator of the adjoint", r"\eta_p"),
}
ETA_CONTROL = {"eta_control": Quantity("estimator of the control", r"\eta_u")}
SHARES = {
    "share_state": Quantity("share of the state in the estimator", r"\mathrm{state}"),
    "share_adjoint": Quantity("share of the adjoint in the estimator", r"\mathrm{adjoint}"),
}
SHARE_CONTROL = {"share_control": Quantity("share of the control in the estimator", r"\mathrm{control}")}
BARS = {
    "objective_uncertainty": Quantity("error bar of the objective", r"\Delta_J"),
    "control_uncertainty": Quantity("error bar of the control, in L2", r"\Delta_u"),
    "accuracy": Quantity("largest relative error bar of the goals", r"\Delta_\mathrm{rel}"),
}


class Layer(NamedTuple):
    """The edges of a Dirichlet control, along which the mesh must stay regular; see `adaptivity/layer.py`."""

    edges: Array
    harmless_length: float
    """Edges up to this length need not be regular, because the weight damps the control's oscillation on them."""


@dataclass(frozen=True)
class Indicator:
    """Squared local error indicators. All but `cells` and `steps` are for triangles only."""

    cells: Array
    edges: Array | None = None
    """Indicators on the edges, which are marked separately."""
    second_cells: Array | None = None
    """Other indicators on the cells, in other units, which are marked separately too."""
    layer: Layer | None = None
    trace: TraceGeometry | None = None
    """Where a Dirichlet control lies, towards which `graded` refines further."""
    steps: Array | None = None
    """Indicators on the time steps, in the same units as those on the cells."""

    def __add__(self, other: Indicator) -> Indicator:
        """Add the squares on the cells and on the edges. The sum has no second indicator and no layer."""
        on_edges = [part.edges for part in (self, other) if part.edges is not None]
        return Indicator(self.cells + other.cells, np.sum(on_edges, axis=0) if on_edges else None)

    @property
    def norm(self) -> float:
        """Return the root of the sum of all squares."""
        return float(np.sqrt(sum(part.sum() for part in (self.cells, self.edges, self.steps) if part is not None)))

    def per_cell(self, mesh: Mesh) -> Array:
        """Return the squares on the cells, with their shares of those on the edges."""
        return self.cells if self.edges is None else self.cells + shared_among_cells(mesh, self.edges)


def shared_among_cells(mesh: Mesh, on_edges: Array) -> Array:
    """Return each triangle's part of some edge terms: half of an interior edge's, and all of a boundary edge's."""
    halves = 0.5 * on_edges
    halves[mesh.boundary_facets] *= 2
    return mesh.sum_over_facets(halves)


def shares(**terms: Array | float) -> dict[str, float]:
    """Return `share_<name>` for each of the terms that η, or its square, is the sum of."""
    sums = {name: float(np.sum(term)) for name, term in terms.items()}
    total = sum(sums.values()) or 1
    return {f"share_{name}": value / total for name, value in sums.items()}


def effectivity(estimate: float, error: float) -> float:
    return estimate / error if error else nan


class ErrorBars(NamedTuple):
    """A posteriori estimates of the errors themselves, in the order of `BARS`. They are not guaranteed bounds."""

    objective: float = nan
    """Of |J − J_h|."""
    control: float = nan
    """Of ‖u − u_h‖."""
    accuracy: float = nan
    """The largest relative error estimate, so that smaller is better."""


class Cause(Enum):
    """What an error comes from."""

    MESH = auto()
    INTERFACE = auto()
    """A jump of the diffusion inside cells."""
    QUADRATURE = auto()
    LAYER = auto()
    """A layer of the data that is too thin to integrate."""


class Obstacle(NamedTuple):
    """The error bar that decides the accuracy."""

    goal: str
    cause: Cause
    indicator: Array
    """Where the error arises, on each cell."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What an estimator has found."""

    indicators: Mapping[str, Indicator]
    """By the names that `adapt.indicator` takes."""
    reported: tuple[str, ...] = STANDARD_INDICATORS
    """Those of them that are stored with the level, and whose norms are among its numbers."""
    combined: float | None = None
    """η, if it is not the norm of the indicator `total`."""
    further_numbers: Mapping[str, float] = field(default_factory=dict)
    """The outputs besides the indicators' norms and the bars."""
    marking: Mapping[str, Callable[[], Indicator]] = field(default_factory=dict)
    """Indicators that only serve the marking, and are computed when it asks. They replace any of the same name."""
    in_objective_norm: float | None = None
    """The estimators of state and adjoint in the units of √J, to compare with the error of interpolated data. Without
    it, η is compared with that."""
    bars: ErrorBars = field(default_factory=ErrorBars)
    artificial_weight: Regularisation | None = None
    outputs: Mapping[str, Trend] = field(default_factory=dict)
    """The outputs, if the estimator has read them to give them bars."""
    obstacle: Obstacle | None = None
    next_degree_ratio: float = 1
    """The fraction of the squared errors that one more degree would leave. It is small for a smooth solution."""
    is_at_rounding: bool = False
    """Whether rounding leaves nothing to gain from a finer mesh."""

    @property
    def eta(self) -> float:
        return self.indicators["total"].norm if self.combined is None else self.combined

    @property
    def eta_control(self) -> float:
        return self.indicators["control"].norm if "control" in self.indicators else nan

    def for_marking(self, name: str) -> Indicator:
        return self.marking[name]() if name in self.marking else self.indicators[name]

    def numbers(self) -> dict[str, float]:
        """Return the outputs. Every level has the bars, which are NaN if the estimator gives none."""
        parts = [name for name in self.reported if name in self.indicators and name != "total"]
        norms = {f"eta_{name}": self.indicators[name].norm for name in parts}
        return {**dict(zip(BARS, self.bars, strict=True)), "eta": self.eta, **norms, **self.further_numbers}


class Estimator(ABC):
    """An a posteriori error estimator. Its settings are the fields of a frozen dataclass.

    For a problem with weight 0, the estimator also steers the next level's regularisation. Its estimates must then have
    an `artificial_weight`.
    """

    indicator_names: ClassVar[tuple[str, ...]] = STANDARD_INDICATORS
    """The indicators that its estimates have, which `adapt.indicator` may name."""
    quantities: ClassVar[Quantities]
    """The declaration of the numbers that its estimates give."""
    effectivity_quantities: ClassVar[Quantities] = {"effectivity": Quantity("effectivity index", r"\eta / E")}
    """The declaration of the numbers that `effectivities` gives."""
    accepts_zero: ClassVar[bool] = True
    """Whether a study's check may try it on a zero solution, which finds faults in the data that it evaluates."""

    @property
    def gives_bars(self) -> bool:
        return BARS.keys() <= self.quantities.keys()

    def effectivities(self, discrete: Any, numbers: Mapping[str, float]) -> dict[str, float]:
        """Compare the estimate with the true error, given a level's numbers with its errors among them."""
        return {"effectivity": effectivity(numbers["eta"], numbers["error"])}

    @abstractmethod
    def __call__(self, discrete: Any, result: Result, previous: Previous | None) -> Estimate:
        """Estimate the error of one level.

        Args:
            discrete: The `Discretised` problem, with the parts that this estimator was made for.
            result: Its solution, and what else the solve has found.
            previous: The previous level, if there is one.

        Returns:
            Squared indicators with one value for each cell, and the numbers that `quantities` declares.
        """
