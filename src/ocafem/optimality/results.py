"""What a method hands to the adaptive loop, and the names of its numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.problem import Problem

INDICATORS = ("total", "state", "adjoint", "control")
BARS = ("objective_uncertainty", "control_uncertainty", "accuracy")


AMPLITUDE = "amplitude_"


class Iterate(NamedTuple):
    """All that a control follows from."""

    x: Array
    """The coefficients of state and adjoint."""
    amplitudes: Array


def amplitudes_in(numbers: Mapping[str, float]) -> Array:
    return np.array([value for name, value in numbers.items() if name.startswith(AMPLITUDE)])


@dataclass(frozen=True)
class Solution:
    state: Field
    adjoint: Field
    control: Field | BoundaryField
    active: Array
    """−1 where the control is at its lower bound throughout, +1 at its upper, else 0.

    One entry per triangle, or per edge of a boundary control.
    """
    others: dict[str, BoundaryField] = field(default_factory=dict)
    """A boundary control's `lower`, `upper` and `multiplier`."""
    amplitudes: Array = field(default_factory=lambda: np.empty(0))
    sets: dict[str, Array] = field(default_factory=dict)
    """`control_zero`: 1 where a sparse control vanishes throughout, like `active`. `state_active`: on each triangle,
    −1 or +1 if the state reaches its lower or upper bound in it."""
    sensors: Array = field(default_factory=lambda: np.empty((4, 0)))
    """x, y, the measured value, and the state's residual."""

    def on(self, space: Space) -> Iterate:
        return Iterate(self.coefficients(space), self.amplitudes)

    def coefficients(self, space: Space) -> Array:
        """Of state and adjoint, interpolated in a space on their mesh."""
        fields = self.state, self.adjoint
        return np.stack([w.values if w.space == space else space.transfer(w.values, w.space) for w in fields])


class Layer(NamedTuple):
    """Boundary edges along which the mesh must stay even, as long as they are longer than a `harmless` length."""

    edges: Array
    harmless: float


@dataclass(frozen=True)
class Indicator:
    """Squared local indicators. Those on edges, if there are any, are marked separately."""

    cells: Array
    edges: Array | None = None
    companion: Array | None = None
    """Other indicators on the triangles, in other units, which are marked separately too."""
    layer: Layer | None = None

    def __add__(self, other: Indicator) -> Indicator:
        edges = None if self.edges is None or other.edges is None else self.edges + other.edges
        return Indicator(self.cells + other.cells, edges)

    @property
    def norm(self) -> float:
        return float(np.sqrt(self.cells.sum() + (0 if self.edges is None else self.edges.sum())))

    def per_cell(self, mesh: Mesh) -> Array:
        return self.cells if self.edges is None else self.cells + share(mesh, self.edges)


def share(mesh: Mesh, on_edges: Array) -> Array:
    """Each triangle's part of the edge terms: half of an interior edge's, all of a boundary edge's."""
    halves = 0.5 * on_edges
    halves[mesh.boundary_facets] *= 2
    return mesh.sum_over_facets(halves)


class Estimate(NamedTuple):
    numbers: dict[str, float]
    indicators: dict[str, Indicator]
    """By the names that `adapt.indicator` takes."""
    in_objective_norm: float = float("nan")
    """The estimators of state and adjoint as one number with the units of √J, to set against the data's error."""
    exhausted: bool = False
    """Whether rounding leaves nothing to gain from a finer mesh."""

    @classmethod
    def of(
        cls, indicators: Mapping[str, Indicator | Array], in_objective_norm: float = np.nan, **numbers: float
    ) -> Estimate:
        """`eta`, `eta_state` and so on are the norms of the standard indicators, unless they are given."""
        local = {name: part if isinstance(part, Indicator) else Indicator(part) for name, part in indicators.items()}
        norms = {f"eta_{name}".removesuffix("_total"): local[name].norm for name in INDICATORS if name in local}
        return cls(norms | numbers, local, in_objective_norm)

    def made_of(self, **parts: Array | float) -> Estimate:
        """With the shares of the terms that η, or its square, is the sum of."""
        sums = {name: float(np.sum(part)) for name, part in parts.items()}
        self.numbers.update({f"share_{name}": value / (sum(sums.values()) or 1) for name, value in sums.items()})
        return self


class Quantity(NamedTuple):
    long_name: str
    symbol: str
    """For figures and tables, in TeX."""


QUANTITIES = {
    "dofs": Quantity("unknowns of the state space", r"N"),
    "vertices": Quantity("vertices", r"N_V"),
    "triangles": Quantity("triangles", r"N_T"),
    "cells": Quantity("cells", r"N_K"),
    "degree": Quantity("degree of the elements", r"k"),
    "objective": Quantity("objective", r"J_h"),
    "objective_uncertainty": Quantity("error bar of the objective", r"\Delta_J"),
    "control_uncertainty": Quantity("error bar of the control, in L2", r"\Delta_u"),
    "accuracy": Quantity("larger of the two relative error bars", r"\Delta_\mathrm{rel}"),
    "objective_uncontrolled": Quantity("objective without control", r"J_0"),
    "state_min": Quantity("least value of the state", r"\min y_h"),
    "state_max": Quantity("greatest value of the state", r"\max y_h"),
    "control_min": Quantity("least value of the control", r"\min u_h"),
    "control_max": Quantity("greatest value of the control", r"\max u_h"),
    "control_norm": Quantity("L2 norm of the control", r"\Vert u_h\Vert"),
    "control_integral": Quantity("integral of the control", r"\int u_h"),
    "misfit_rms": Quantity("root mean square of state minus target", r"\mathrm{rms}(y_h - y_d)"),
    "active_fraction": Quantity("share of the control's place on which a bound holds", r"|A| / |\omega|"),
    "misfit": Quantity("norm of state minus target", r"\Vert y_h - y_d\Vert"),
    "control_cost": Quantity("norm of control minus desired control", r"\Vert u_h - u_d\Vert"),
    "control_overshoot": Quantity("largest excess of the control over its bounds", r"\delta_u"),
    "eta": Quantity("error estimator", r"\eta"),
    "eta_state": Quantity("estimator of the state", r"\eta_y"),
    "eta_adjoint": Quantity("estimator of the adjoint", r"\eta_p"),
    "eta_control": Quantity("estimator of the control", r"\eta_u"),
    "share_state": Quantity("share of the state in the estimator", r"\mathrm{state}"),
    "share_adjoint": Quantity("share of the adjoint in the estimator", r"\mathrm{adjoint}"),
    "share_control": Quantity("share of the control in the estimator", r"\mathrm{control}"),
    "unresolved_data": Quantity("interpolation error of the data on coarse cells", r"\theta"),
    "unresolved_share": Quantity("share of that error in its sum with the estimator", r"\theta / (\theta + \eta)"),
    "newton_steps": Quantity("Newton steps", r"n_\mathrm{Newton}"),
    "linear_iterations": Quantity("linear iterations", r"n_\mathrm{linear}"),
    "seconds": Quantity("seconds to refine, solve, estimate and mark", r"t"),
    "error": Quantity("error", r"E"),
    "effectivity": Quantity("effectivity index", r"\eta / E"),
    "error_state_l2": Quantity("L2 error of the state", r"\Vert y - y_h\Vert"),
    "error_adjoint_l2": Quantity("L2 error of the adjoint", r"\Vert p - p_h\Vert"),
    "error_control_l2": Quantity("L2 error of the control", r"\Vert u - u_h\Vert"),
}
"""Of every method."""

EXTENSIONS = {
    "zero_fraction": Quantity("share of the control's place on which it is zero", r"|Z| / |\omega|"),
    "control_l1": Quantity("L1 norm of the control", r"\Vert u_h\Vert_1"),
    "state_violation": Quantity("largest excess of the state over its bounds", r"\delta_y"),
    "penalty": Quantity("factor of the penalty on that excess", r"\gamma"),
    "penalty_ratio": Quantity("error from the penalty over that from the mesh", r"r_\gamma"),
    "artificial_weight": Quantity("weight that stands in for 0", r"\alpha"),
    "weight_ratio": Quantity("error from that weight over that from the mesh", r"r_\alpha"),
}
"""Of problems with a sparse control, with bounds on the state, or with weight 0."""


def amplitude(actuator: str) -> Quantity:
    subscript = actuator.replace(" ", r"\ ").replace("_", r"\_").replace("-", "{-}")
    return Quantity(f"amplitude of {actuator}", rf"a_\mathrm{{{subscript}}}")


def extension_names(problem: Problem) -> list[str]:
    return [
        *("zero_fraction", "control_l1") * bool(problem.control.sparsity),
        *("state_violation", "penalty", "penalty_ratio") * bool(problem.state_bounds),
        *("artificial_weight", "weight_ratio") * (not problem.control.weight and not problem.control.actuators),
        *(AMPLITUDE + actuator.name for actuator in problem.control.actuators),
    ]


ENERGY_ERRORS = {
    "error_state_energy": Quantity("energy error of the state", r"|||y - y_h|||"),
    "error_adjoint_energy": Quantity("energy error of the adjoint", r"|||p - p_h|||"),
}


def ratio(estimator: float, error: float) -> float:
    return estimator / error if error else float("nan")
