"""Random problems for all five methods, stated in any units and at any origin."""

from dataclasses import dataclass

import numpy as np
from helpers import changed, first_level

PLATE = {"equation__operator": "plate"}
VARIANTS = {
    "P1": ("distributed", {}),
    "P2": ("distributed", {"method__degree": 2}),
    "variational": ("distributed", {"method__control": "variational"}),
    "sipg": ("neumann", {}),
    "sipg exact": ("neumann", {"method__control": "exact", "method__data": "project"}),
    "trace": ("dirichlet", {}),
    "convection": ("distributed", {"method__name": "edge-stabilized"}),
    "plate": ("distributed", PLATE),
    "moment": ("moment", PLATE),
}


@dataclass(frozen=True)
class Units:
    """What one unit of the plain problem measures."""

    length: float = 1
    state: float = 1
    diffusion: float = 1
    origin: tuple[float, float] = (0, 0)

    @classmethod
    def drawn(cls, rng):
        length, state, diffusion = (10 ** rng.uniform((-4, -6, -9), (5, 6, 6))).tolist()
        # Further out than this, the coordinates themselves would lose the digits that the tests compare.
        origin = min(5e6, 1e6 * length) * rng.uniform(-1, 1, 2) * rng.integers(2)
        return cls(length, state, diffusion, tuple(origin.tolist()))


class RandomProblem:
    """Drawn once on the unit square, in the coordinates s and t."""

    def __init__(self, variant, rng, unknowns=1100, weights=(-9, 3)):
        self.variant, (self.kind, self.keys) = variant, VARIANTS[variant]
        self.plate = self.keys is PLATE
        self.waves = rng.uniform(-5, 5, 4).round(2).tolist()
        self.weight = 10 ** rng.uniform(*weights) / (400 if self.plate else 1)
        self.source, self.reaction, self.transfer, self.speed, self.contrast, self.offset = (
            rng.integers(2, size=6) * 10 ** rng.uniform((-2, -2, -2, -1, -3, -1), (2, 3, 2, 3, 3, 3))
        ).tolist()
        self.on_boundary = not self.plate and rng.random() < 0.3
        self.part_observed, self.part_controlled = (rng.random(2) < 0.4).tolist()
        per_square = 6 if self.kind == "neumann" else 4 if self.plate or variant == "P2" else 1
        self.cells = 2 * int(np.ceil(np.sqrt(unknowns / per_square) / 8))
        self.pattern = str(rng.choice(["diagonal", "crossed"]))
        self.bounds = None
        if rng.random() < 0.7:  # at quantiles of the free control, so that they bind; or far off, so that all do
            free = first_level(self.study(), method__linear_solver="direct").control.values
            lower, upper = np.quantile(free, np.sort(rng.uniform(0.05, 0.95, 2))).tolist()
            self.bounds = [(lower, upper), (-np.inf, upper), (-np.inf, free.min() - np.ptp(free))][rng.integers(3)]

    def control_unit(self, units):
        power = {"distributed": 4 if self.plate else 2, "neumann": 1, "dirichlet": 0, "moment": 2}[self.kind]
        return units.state / units.length**power * (1 if self.plate or self.kind == "dirichlet" else units.diffusion)

    def objective_unit(self, units):
        return units.state**2 * units.length ** (1 if self.on_boundary else 2)

    def study(self, units=None):
        units = units or Units()
        (x0, y0), (a, b, c, d), length, control = units.origin, self.waves, units.length, self.control_unit(units)
        kappa, offset = units.diffusion, 0 if self.plate else self.offset
        measure = length ** (2 if self.kind == "distributed" else 1)
        study = {
            "parameters": {"s": f"(x - {x0})/{length}", "t": f"(y - {y0})/{length}"},
            "domain": {"box": [x0, x0 + length, y0, y0 + length], "cells": self.cells, "refine": 2},
            "control": {"kind": self.kind, "weight": self.weight * self.objective_unit(units) / (control**2 * measure)},
            "objective": {"target": f"{units.state}*({offset} + sin({a}*s + {b})*cos({c}*t) + {d}*s*t/5)"},
            "equation": {"source": f"{self.source * units.state / length**2 * (length**-2 if self.plate else kappa)}"},
        }
        keys = {"domain__pattern": self.pattern}
        if not self.plate:
            keys |= {
                "equation__diffusion": {"t < 0.5": kappa * (self.contrast or 1), "all": kappa}
                if self.contrast
                else kappa,
                "equation__reaction": self.reaction * kappa / length**2,
                "boundary": {"dirichlet": "left", "value": offset * units.state},
                "boundary__transfer": {"top": self.transfer * kappa / length},
            }
        if self.variant == "convection":
            keys["equation__velocity"] = [f"{(self.speed or 1) * kappa / length}*(1 + t)", 0]
        if self.on_boundary:
            keys |= {"objective__observe": "boundary", "objective__where": "right" if self.part_observed else "all"}
        elif self.part_observed:
            keys["objective__where"] = "s > 0.5"
        if self.kind == "distributed":
            keys["control__where"] = "t > 0.5" if self.part_controlled else "all"
        else:
            keys["control__where"] = ["right", "bottom"][: 2 - self.part_controlled]
        if self.bounds:
            keys |= {"control__lower": f"{self.bounds[0] * control}", "control__upper": self.bounds[1] * control}
        return changed(study, **keys | self.keys)
