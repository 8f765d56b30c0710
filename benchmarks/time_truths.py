"""True values for the studies of time.yaml, from a solver that uses nothing of ocafem. They are cached in out/.

`truth(name)` gives the objective, the state's peak and the control. Run as a script, this solves the named studies, or
all, at two resolutions in both space and time, and prints by how much the results differ.
"""

import argparse
import hashlib
import os
import time
from typing import NamedTuple

from common import HERE, ONE_THREAD, OUT, print_table

os.environ.update(ONE_THREAD)

import numpy as np
import yaml
from scipy.optimize import minimize_scalar
from time_collocation import Solution, interpolated, optimum, points
from time_models import MODELS, Array, Model

_CONTENT = yaml.safe_load((HERE / "time.yaml").read_text())
OBJECTIVES: dict[str, float] = _CONTENT["x-objectives"]
AGREEMENT = 1e-6
SOURCES = "time_truths.py", "time_collocation.py", "time_models.py", "time_log.csv"


class Resolution(NamedTuple):
    degree: int
    steps: int
    bisections: int


COARSE = Resolution(degree=6, steps=20, bisections=8)
FINE = Resolution(degree=8, steps=32, bisections=10)


class Truth(NamedTuple):
    objective: float
    peak: float
    """The state's largest value over all places and times."""
    borders: Array
    """Those of the time steps. They crowd where the control has a kink or a jump."""
    samples: Array
    """(steps, stages, controls) the control at each step's Radau points."""
    bounds: Array
    positions: Array
    """If the control is a field in the domain, the x of its values. It does not vary with y."""

    def control(self, t: Array | float) -> Array:
        """Return the control at some times. The first axis has the actuators, the one flux, or the `positions`."""
        return np.moveaxis(np.clip(interpolated(self.borders, self.samples, t), *self.bounds), -1, 0)

    def quadrature(self, parts: int = 8) -> tuple[Array, Array]:
        """Return times and weights that follow the control's kinks, from so many parts of each step."""
        steps = self.borders.size - 1
        borders = np.interp(np.arange(parts * steps + 1) / parts, np.arange(steps + 1), self.borders)
        nodes, weights = np.polynomial.legendre.leggauss(3)
        widths = np.diff(borders)[:, None]
        return (borders[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


def _peak(model: Model, solution: Solution) -> float:
    """Find the highest of the Radau points, and then the maximum between its neighbours."""
    times = np.r_[0, points(solution.borders)[0].ravel()]

    def highest(t: float) -> float:
        return model.values(interpolated(solution.borders, solution.states, t), t).max()

    heights = [highest(t) for t in times]
    best = int(np.argmax(heights))
    around = times[max(best - 1, 0)], times[min(best + 1, times.size - 1)]
    found = minimize_scalar(lambda t: -highest(t), bounds=around, options={"xatol": 1e-9 * model.end})
    return float(max(heights[best], -found.fun))


def solved(name: str, resolution: Resolution) -> Truth:
    model = MODELS[name](resolution.degree)
    solution = optimum(model, resolution.steps, resolution.bisections)
    bounds = np.array([model.lower, model.upper])
    positions = np.empty(0) if model.positions is None else model.positions
    return Truth(solution.objective, _peak(model, solution), solution.borders, solution.controls, bounds, positions)


def _cached(name: str) -> Truth:
    digest = hashlib.sha256(b"".join((HERE / source).read_bytes() for source in SOURCES)).hexdigest()[:8]
    path = OUT / "time_truths" / f"{name}-{digest}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *solved(name, FINE))
    with np.load(path) as stored:
        return Truth(*(array[()] for array in stored.values()))


def truth(name: str) -> Truth:
    """Return a study's true values. They are computed once, and checked against time.yaml each time."""
    found = _cached(name)
    if not abs(found.objective / OBJECTIVES[name] - 1) <= AGREEMENT:
        raise RuntimeError(f"the objective of {name} is {found.objective}, but time.yaml has {OBJECTIVES[name]}")
    return found


def _control_difference(fine: Truth, coarse: Truth) -> float:
    """Return the relative difference in L². A field is interpolated linearly in x, which overstates it."""
    times, weights = fine.quadrature(parts=2)
    control = fine.control(times)
    other = coarse.control(times)
    if fine.positions.size:
        control = np.transpose([np.interp(coarse.positions, fine.positions, column) for column in control.T])
    return float(np.sqrt(np.sum(weights * (control - other) ** 2) / np.sum(weights * control**2)))


def _row(name: str) -> list[str]:
    started = time.process_time()
    fine = _cached(name)
    coarse = solved(name, COARSE)
    differences = (
        coarse.objective / fine.objective - 1,
        coarse.peak / fine.peak - 1,
        _control_difference(fine, coarse),
        OBJECTIVES.get(name, np.nan) / fine.objective - 1,
    )
    seconds = f"{time.process_time() - started:.1f}"
    return [name, f"{fine.objective:.10g}", f"{fine.peak:.7g}", *(f"{each:.0e}" for each in differences), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-s", "--study", nargs="+", choices=MODELS, default=[*MODELS])
    columns = ["coarser: objective", "peak", "control", "time.yaml: objective", "s"]
    print_table(["study", "objective", "peak", *columns], map(_row, parser.parse_args().study))


if __name__ == "__main__":
    main()
