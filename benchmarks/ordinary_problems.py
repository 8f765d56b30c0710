"""A seeded generator of ordinary problems: a body in physical units, with features that engineers ask for.

Each problem draws its features independently, so they occur in all combinations. Its data are scaled so that every
feature matters: the sources, the bounds and the weight all follow from the size, the conductivity and the wanted rise
of the temperature.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Keys = dict[str, Any]


class Drawn(NamedTuple):
    study: Keys
    features: tuple[str, ...]


@dataclass
class _Body:
    """The scales of one problem, and the random choices that are made for it."""

    random: np.random.Generator
    dimension: int
    length: float
    conductivity: float
    ambient: float
    rise: float
    """The rise of the temperature that the target asks for."""
    features: list[str] = field(default_factory=list)

    def choose(self, **chances: float) -> str:
        """Draw one of some features, and note it. Those whose names start with `plain` are not noted."""
        weights = np.array([*chances.values()])
        choice = str(self.random.choice([*chances], p=weights / weights.sum()))
        if not choice.startswith("plain"):
            self.features.append(choice.replace("_", " "))
        return choice

    def between(self, least: float, most: float) -> float:
        return _short(self.random.uniform(least, most))

    def factor(self, least: float, most: float) -> float:
        return float(np.exp(self.random.uniform(np.log(least), np.log(most))))

    @property
    def x(self) -> str:
        return f"(x/{self.length})"

    @property
    def y(self) -> str:
        return f"(y/{self.length})"

    def strip(self) -> str:
        start = self.between(0.08, 0.5)
        return f"{start} < {self.x} < {_short(start + self.between(0.2, 0.4))}"

    def block(self) -> str:
        half = self.between(0.1, 0.2)
        return (
            f"abs({self.x} - {self.between(0.25, 0.7)}) < {half} and abs({self.y} - {self.between(0.6, 0.75)}) < {half}"
        )

    def spot(self) -> str:
        centre = f"{self.x} - {self.between(0.3, 0.65)}, {self.y} - {self.between(0.55, 0.75)}"
        return f"hypot({centre}) < {self.between(0.12, 0.2)}"

    def patch(self) -> str:
        return (self.strip, self.block, self.spot)[self.random.integers(3)]()


def _short(value: float) -> float:
    """Round to the three digits that a user would type."""
    return float(f"{value:.3g}")


def draw(seed: int, dimension: int) -> Drawn:
    """Return the problem with a given number, without a stopping rule."""
    random = np.random.default_rng([dimension, seed])
    length, conductivity, rise = (_short(10 ** random.uniform(*span)) for span in ((-2, 2), (-1, 2.6), (0.5, 2.2)))
    body = _Body(random, dimension, length, conductivity, float(random.choice([0, 20, 293])), rise)
    domain, sides = _domain(body)
    study = {"domain": domain, "equation": _equation(body), "boundary": _boundary(body, sides)}
    study["control"] = _control(body, sides)
    study["objective"] = _objective(body, study["control"])
    # Without a source, the control can leave the body at the ambient temperature, which keeps this bound.
    if "source" not in study["equation"] and body.choose(plain=4, state_bound=1) == "state_bound":
        study["state"] = {"upper": round(body.ambient + _short(body.between(0.5, 0.95) * rise), 6)}
    return Drawn(study, tuple(body.features))


def _domain(body: _Body) -> tuple[Keys, dict[str, str]]:
    """Return the domain, and its names for the four sides of a square."""
    size = body.length
    sides = {side: side for side in ("bottom", "right", "top", "left")}
    if body.dimension == 3:
        depth = size / int(body.random.integers(1, 3))
        return {"shape": "box", "box": [0, size, 0, size, 0, depth], "cells": [4, 4, 2]}, sides
    shape = body.choose(plain=3, lshape=1, hole=1)
    if shape != "hole":
        return {"shape": "rectangle" if shape == "plain" else shape, "box": [0, size, 0, size], "cells": 4}, sides

    def square(least: float, most: float) -> list[list[float]]:
        return [[least, least], [most, least], [most, most], [least, most]]

    hole = square(_short(body.between(0.15, 0.25) * size), _short(body.between(0.35, 0.45) * size))
    polygon = {"shape": "polygon", "vertices": square(0, size), "holes": [hole], "size": size / 4}
    return polygon, {side: f"side{number}" for number, side in enumerate(sides, 1)}


def _equation(body: _Body) -> Keys:
    equation: Keys = {"diffusion": body.conductivity}
    material = body.choose(plain=5, layer=2, block=2, round_inclusion=1.2)
    if material != "plain":
        place = {"layer": body.strip, "block": body.block, "round_inclusion": body.spot}[material]()
        contrast = float(body.random.choice([0.01, 0.1, 8, 50]))
        equation["diffusion"] = {place: _short(contrast * body.conductivity), "all": body.conductivity}

    power = _short(body.random.choice([-1, 1]) * body.factor(1, 10) * body.conductivity * body.rise / body.length**2)
    source = body.choose(plain=6, source_patch=2, narrow_source=1.2)
    if source == "source_patch":
        equation["source"] = {body.patch(): power, "all": 0}
    elif source == "narrow_source":
        squared_distance = f"({body.x} - {body.between(0.3, 0.7)})^2 + ({body.y} - {body.between(0.55, 0.8)})^2"
        equation["source"] = f"{_short(10 * power)}*exp(-({squared_distance})/0.001)"

    if body.choose(plain=4, flow=1) == "flow":
        speed = _short(body.factor(5, 200) * body.conductivity / body.length)
        along = speed if body.random.random() < 0.5 else f"{4 * speed:g}*{body.y}*(1 - {body.y})"
        equation["velocity"] = [along] + [0] * (body.dimension - 1)
    return equation


def _boundary(body: _Body, sides: dict[str, str]) -> Keys:
    boundary: Keys = {"dirichlet": [sides["left"]], "value": body.ambient}
    loss = body.choose(plain=4, transfer=4, radiation=1.2 if body.ambient > 200 else 0)
    transfer = _short(body.factor(0.1, 30) * body.conductivity / body.length)
    if loss == "transfer":
        boundary["transfer"] = {sides["bottom"]: transfer}
        boundary["flux"] = {sides["bottom"]: f"{transfer}*{body.ambient}"}
    elif loss == "radiation":
        emission = _short(transfer / (4 * body.ambient**3))
        boundary["nonlinearity"] = {sides["bottom"]: f"{emission}*(state^4 - {body.ambient}^4)"}
    return boundary


def _control(body: _Body, sides: dict[str, str]) -> Keys:
    length, dimension = body.length, body.dimension
    kind = body.choose(distributed=3, neumann=2.5, dirichlet=2.5, actuators=2)
    # `size` is a control that gives the wanted rise, and `measure` that of the place on which it costs.
    if kind == "dirichlet":
        control: Keys = {"kind": kind, "where": sides[str(body.random.choice(["top", "right"]))]}
        control["desired"] = body.ambient
        size, measure = body.rise, length ** (dimension - 1)
    elif kind == "neumann":
        control = {"kind": kind, "where": sides["top"]}
        size, measure = body.conductivity * body.rise / length, length ** (dimension - 1)
    else:
        control = {"kind": "distributed"}
        size, measure = 10 * body.conductivity * body.rise / length**2, length**dimension
    if kind == "actuators":
        control["actuators"] = {f"h{n}": {"shape": body.patch()} for n in range(body.random.integers(2, 6))}
        measure = 1
    elif kind == "distributed" and body.choose(plain=1, control_patch=1) == "control_patch":
        control["where"] = body.patch()
    control["weight"] = _short(body.factor(1e-5, 1e-1) * body.rise**2 * length**dimension / (size**2 * measure))

    rest = control.get("desired", 0)
    bounds = body.choose(plain=4, one_bound=2, two_bounds=4)
    if bounds != "plain":
        control["lower"] = rest if body.random.random() < 0.6 else round(rest - _short(body.factor(0.2, 2) * size), 12)
    if bounds == "two_bounds":
        control["upper"] = round(rest + _short(body.factor(0.8, 8) * size), 12)
    can_be_free = bounds == "two_bounds" and kind != "dirichlet"
    cost = body.choose(plain=8, weight_0=2 if can_be_free else 0, sparsity=0 if kind == "dirichlet" else 0.8)
    if cost == "weight_0":
        control["weight"] = 0
    elif cost == "sparsity":
        control["sparsity"] = _short(body.factor(1e-3, 3e-2) * body.rise**2 * length**dimension / (size * measure))
    return control


def _objective(body: _Body, control: Keys) -> Keys:
    ambient, rise = body.ambient, body.rise
    if body.choose(plain=8, sensors=1 if control["weight"] else 0) == "sensors":
        count = int(body.random.integers(3, 9))
        places = body.random.uniform([0.1, 0.55, 0.05], [0.9, 0.9, 0.45], (count, 3))[:, : body.dimension]
        values = ambient + rise * body.random.uniform(0.3, 1.2, count)
        rows = [
            [*map(_short, place * body.length), round(value, 2)]
            for place, value in zip(places, values.tolist(), strict=True)
        ]
        return {"sensors": rows, "sensor_weight": _short(body.length**body.dimension / count)}
    shapes = [
        f"{rise}",
        f"{rise}*{body.x}",
        f"{rise}*sin(2*{body.x})*cos(2*{body.y})",
        f"where({body.patch()}, {rise}, 0)",
    ]
    objective = {"target": f"{ambient} + {shapes[body.random.integers(4)]}"}
    if body.choose(plain=1, observed_patch=1) == "observed_patch":
        objective["where"] = body.patch() if body.random.random() < 0.6 else f"{body.x} > {body.between(0.3, 0.5)}"
    return objective


def outputs_for(study: Keys) -> Keys:
    """Return outputs that an engineer might ask for: a part's peak and mean, a probe, and a heat loss."""
    domain = study["domain"]
    size = domain["box"][1] if "box" in domain else domain["vertices"][2][0]
    part = f"{0.13 * size:g} < x < {0.42 * size:g} and y > {0.57 * size:g}"
    probe = [0.61 * size, 0.73 * size, 0.21 * size][: 3 if domain["shape"] == "box" else 2]
    return {
        "peak": {"max": "state", "where": part},
        "average": {"mean": "state", "where": part},
        "probe": {"value": "state", "at": probe},
        "loss": {"integral": "flux", "where": study["boundary"]["dirichlet"]},
    }
