"""Seconds to a true accuracy, on the first four studies of time.yaml: `galerkin` against Crank–Nicolson in NGSolve.

The true error is the larger of the relative errors of the objective, and of the control in L². `galerkin` stops at the
first level that is within the target, and `bars` when its own bars say so. `ngsolve` is the peer of ngsolve_time.py at
its fastest order, mesh and step, stopped at the first iterate that is within the target; the search for those does not
count. It takes its steps with dense matrices, and once more with NGSolve's own sparse factors.
`release` is the yardstick: release 761cc44 on the steady study `corner`, to 1e-4 by its bars.
"""

import argparse
import os
from importlib.util import find_spec
from math import nan

from common import ONE_THREAD, in_own_process, machine, print_table

os.environ.update(ONE_THREAD)

from references import PLANES
from release import RELEASE, timed_in_release

STUDIES = "sine", "lamps", "warmup", "gentle"
CONTESTANTS = {
    "galerkin": ("galerkin, s", ["dofs", "steps"]),
    "bars": ("by its bars, s", ["dofs", "steps", "error"]),
    "ngsolve": ("NGSolve, s", ["order", "cells", "steps", "iterations", "sparse"]),
}
"""With the heading of their seconds, and their other columns."""
HEADINGS = {"dofs": "unknowns", "error": "true error", "sparse": "with its own factors, s"}
FORMATS = {"error": ".0e", "sparse": ".3f"}
RATIOS = ("ngsolve", "galerkin"), ("ngsolve", "bars"), ("bars", "release")

Result = dict[str, float]


def cells(contestant: str, result: Result) -> list[str]:
    seconds = f"{result['seconds']:.3f}" if "seconds" in result else f"not reached (at {result['error']:.0e})"
    _, columns = CONTESTANTS[contestant]
    return [seconds, *(format(result.get(key, nan), FORMATS.get(key, ",")) for key in columns)]


def ratio(above: Result, below: Result) -> str:
    return f"{above['seconds'] / below['seconds']:.2f}" if "seconds" in above and "seconds" in below else ""


def main() -> None:
    available = [name for name in (*CONTESTANTS, "release") if name != "ngsolve" or find_spec("ngsolve")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-c", "--contestant", nargs="+", choices=available, default=available)
    parser.add_argument("-s", "--study", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("-t", "--target", type=float, default=1e-3)
    chosen = parser.parse_args()
    contestants = [name for name in chosen.contestant if name in CONTESTANTS]
    ratios = [pair for pair in RATIOS if {*pair} <= {*chosen.contestant}]

    print(machine())
    yardstick = {}
    if "release" in chosen.contestant:
        yardstick = timed_in_release(PLANES["corner"] | {"stop": {"accuracy": 1e-4}})
        print(f"Release {RELEASE} takes {yardstick['seconds']:.3f} s for corner at 1e-4.")

    def row(name: str) -> list[str]:
        results = {each: in_own_process("time_contestant.py", each, name, chosen.target) for each in contestants}
        results["release"] = yardstick
        own = [cell for each in contestants for cell in cells(each, results[each])]
        return [name, *own, *(ratio(results[above], results[below]) for above, below in ratios)]

    header = [f"to {chosen.target:.0e}"]
    for heading, columns in map(CONTESTANTS.get, contestants):
        header += [heading, *(HEADINGS.get(column, column) for column in columns)]
    if contestants:
        print_table([*header, *map(" / ".join, ratios)], map(row, chosen.study))


if __name__ == "__main__":
    main()
