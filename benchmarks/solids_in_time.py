"""The cost per unknown of a solid's first level in time as its mesh grows, with multigrid and with factors."""

import json
import resource
import sys
import time
import warnings
from math import inf

from common import in_own_process, machine, print_table

HEATERS = {"a": {"shape": "where(x < 0.04, 2e5, 0)"}, "b": {"shape": "where(x > 0.06 and y < 0.04, 2e5, 0)"}}
BLOCK = {
    "time": {"end": 300, "initial": 20},
    "equation": {"diffusion": 45, "capacity": 3.6e6},
    "boundary": {"dirichlet": "none", "transfer": 25, "flux": 500},
    "control": {"kind": "neumann", "where": "z < 1e-9", "weight": 1e-2, "lower": 0, "upper": 1, "actuators": HEATERS},
    "objective": {"target": "20 + t/5"},
    "method": {"degree": 2},
    "stop": {"levels": 1, "dofs": 1e7},
}
SIZES = 3, 4, 6
"""Each size s divides the block into 5s × 4s × 3s boxes."""
FACTORED_UP_TO = 4


def measure(size: int, with_factors: bool) -> dict[str, float]:
    import ocafem
    from ocafem.solvers.linear import choice

    warnings.simplefilter("ignore", UserWarning)  # that one level does not reach the accuracy
    if with_factors:
        choice.FACTOR_STEPS_UP_TO = inf
    domain = {"shape": "box", "box": [0, 0.1, 0, 0.08, 0, 0.06], "cells": [5 * size, 4 * size, 3 * size]}
    started = time.process_time()
    level = next(ocafem.adapt(BLOCK | {"domain": domain}))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return level.numbers | {"seconds": time.process_time() - started, "kilobytes": peak}


def row(size: int) -> list[str]:
    ours = in_own_process("solids_in_time.py", size, json.dumps(False))
    cells = [f"{ours['space_dofs']:,}", f"{ours['dofs']:,}", f"{ours['seconds']:.0f}"]
    cells += [f"{1e6 * ours['seconds'] / ours['dofs']:.0f}", f"{ours['kilobytes'] / ours['dofs']:.1f}"]
    if size > FACTORED_UP_TO:
        return [*cells, "", ""]
    factored = in_own_process("solids_in_time.py", size, json.dumps(True))
    change = factored["objective"] / ours["objective"] - 1
    return [*cells, f"{factored['seconds'] / ours['seconds']:.1f}", f"{change:.0e}"]


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(measure(*map(json.loads, sys.argv[1:]))))
elif __name__ == "__main__":
    print(machine())
    header = [
        "unknowns in space",
        "unknowns",
        "seconds",
        "µs",
        "kB",
        "factors over multigrid",
        "change of the objective",
    ]
    print_table(header, map(row, SIZES))
