"""Random combinations of all that only galerkin covers, in any units."""

import numpy as np
from helpers import changed, first_level
from problems import Units

NONLINEARITIES = ("T^3", "exp(T) - 1", "T*abs(T)", "T^3 - T", "sinh(2*T)", "(T + 3)^4/30 - 2.7")
KINDS = ("distributed", "neumann", "dirichlet")


class WiderProblem:
    """Drawn on the unit square, in the coordinates s and t and the state T. Each feature has even odds, or nearly."""

    def __init__(self, seed, **features):
        rng = np.random.default_rng(seed)
        names = "nonlinear radiating sparse free actuators sensors bounded_state velocity insulated materials bounded"
        odds = [0.35, 0.3, 0.35, 0.25, 0.35, 0.35, 0.5, 0.3, 0.2, 0.3, 0.5]
        self.has = dict(zip(names.split(), (rng.random(len(odds)) < odds).tolist(), strict=True)) | features
        self.kind = KINDS[seed % 3]
        self.waves, self.weight = rng.uniform(-4, 4, 4).round(2).tolist(), 10 ** rng.uniform(-4, -1)
        self.formulas = [f"{10 ** rng.uniform(-1, 1):.2g}*({rng.choice(NONLINEARITIES)})" for _ in range(2)]
        self.places = rng.uniform(0.1, 0.9, (rng.integers(1, 6), 3)).round(3).tolist()
        self.with_target = not self.has["sensors"] or rng.random() < 0.5
        self.where = str(rng.choice(["all", "all", "s > 0.4", "top"]))
        self.bounds, self.sparsity, self.state_bound, self.gain = None, 0, {}, 1
        has, self.has = self.has, self.has | {"free": False}
        free = first_level(self.study(), method__degree=2)
        size = np.abs(free.solution.amplitudes if has["actuators"] else free.control.values).max()
        self.has, self.sparsity = has, has["sparse"] * self.weight * size * rng.uniform(0.05, 0.5)
        if has["bounded"] or (has["free"] and not has["actuators"]):
            self.bounds = (size * rng.uniform(0.1, 0.7, 2) * [-1 * rng.integers(2), 1]).tolist()
            self.bounds[0] -= 0.1 * size * has["insulated"]
        if has["bounded_state"]:
            # Between the optimum's extreme and that of another admissible state, so that it binds and can be met.
            best, self.gain = self._extremes(), 0.3
            other, self.gain = self._extremes(), 1
            side = int(best[1] - other[1] > other[0] - best[0])
            level = other[side] + (2 * side - 1) * max(abs(best[side] - other[side]) / 2, 0.05 * np.ptp(best))
            self.state_bound = {("lower", "upper")[side]: float(level)}

    def __repr__(self):
        return f"{self.kind}: " + " ".join(name for name, present in self.has.items() if present)

    def _extremes(self):
        s, t = np.meshgrid(np.linspace(0.4 * ("s" in self.where), 1, 41), np.linspace(self.where == "top", 1, 41))
        values = first_level(self.study(), method__degree=3).state(s, t)
        return values.min(), values.max()

    def control_unit(self, units):
        power = {"distributed": 2, "neumann": 1, "dirichlet": 0}[self.kind]
        return units.state / units.length**power * (units.diffusion if power else 1)

    def objective_unit(self, units):
        return (units.state * units.length) ** 2

    def study(self, units=None):
        units, has, (a, b, c, d) = units or Units(), self.has, self.waves
        (x0, y0), length, kappa, control = units.origin, units.length, units.diffusion, self.control_unit(units)
        measure = 1 if has["actuators"] else length ** (2 if self.kind == "distributed" else 1)
        price = self.objective_unit(units) / (control * measure)
        keys = {
            "parameters": {"s": f"(x - {x0})/{length}", "t": f"(y - {y0})/{length}"},
            "domain": {"box": [x0, x0 + length, y0, y0 + length], "cells": 4},
            "method": {"name": "galerkin"},
            "equation__diffusion": {"t < 0.5": 5 * kappa, "all": kappa} if has["materials"] else kappa,
            "boundary__dirichlet": "none" if has["insulated"] or self.kind == "dirichlet" else "left",
            "control": {"kind": self.kind, "weight": 0 if has["free"] else self.weight * price / control},
            "control__where": "t > 0.25" if self.kind == "distributed" else ["right", "bottom"],
            "control__sparsity": self.sparsity * price,
        }
        if self.with_target:
            keys["objective__target"] = f"{self.gain * units.state}*(0.5 + sin({a}*s + {b})*cos({c}*t) + {d}*s*t/5)"
        if has["velocity"]:
            keys["equation__velocity"] = [f"{abs(a) * kappa / length}*(1 + t)", 0]
        for name, section, formula, power in zip(
            ("nonlinear", "radiating"), ("equation", "boundary"), self.formulas, (2, 1), strict=True
        ):
            if has[name]:
                keys["parameters"]["T"] = f"state/{units.state}"
                keys[f"{section}__nonlinearity"] = f"{kappa * units.state / length**power}*{formula}"
        if has["actuators"]:
            shapes = ["where(s + t > 1.3, 1, 0)", "exp(-8*((s - 0.6)^2 + (t - 0.2)^2))", "s*t", "cos(3*s)"]
            shapes[0] = "max(s + t - 1.3, 0)" if self.kind == "dirichlet" else shapes[0]
            keys["control__actuators"] = {f"a{k}": {"shape": shape} for k, shape in enumerate(shapes)}
        if has["sensors"]:
            rows = [[x0 + s * length, y0 + t * length, self.gain * units.state * 2 * v] for s, t, v in self.places]
            keys |= {"objective__sensors": rows, "objective__sensor_weight": 0.1 * length**2}
        if self.bounds:
            keys |= {"control__lower": self.bounds[0] * control, "control__upper": self.bounds[1] * control}
        if self.state_bound:
            keys["state"] = {side: level * units.state for side, level in self.state_bound.items()}
            keys["state"]["where"] = self.where
        return changed({}, **keys)
