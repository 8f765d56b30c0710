"""Seconds to fit the parameters of two studies to 1e-4, over those of the same problems with the parameters known.

A known problem has the fitted values in its formulas, and an actuator whose amplitude is held at 0, so that it computes
the same state and objective to the same accuracy. The clock is the process's CPU time, with reading and checking.
"""

import argparse
import os
import time
from statistics import median
from typing import Any

from common import ONE_THREAD, machine, print_table

os.environ.update(ONE_THREAD)

import ocafem
from ocafem.adaptivity.level import Level

ACCURACY = 1e-4
NO_CONTROL = {"weight": 0, "actuators": {"off": {"shape": 1, "lower": 0, "upper": 0}}}
STUDIES = {
    "fin": {
        "domain": {"box": [0, 0.3, 0, 0.05]},
        "equation": {"diffusion": 0.4, "reaction": "h", "source": "20*h"},
        "boundary": {"dirichlet": "left", "value": 80},
        "control": {"parameters": {"h": {"start": 100, "lower": 0.1}}},
        "objective": {
            "sensors": [
                [x, 0.02, T] for x, T in [(0.03, 71.73), (0.08, 60.92), (0.15, 50.45), (0.22, 44.16), (0.3, 42.64)]
            ]
        },
    },
    "layers": {
        "domain": {"box": [-4, 4, -4, 4]},
        "equation": {"diffusion": {"y < 0": "k1", "all": "k2"}, "source": 100},
        "boundary": {"dirichlet": "bottom"},
        "control": {"parameters": {"k1": {"start": 1, "lower": 0.001}, "k2": {"start": 40, "lower": 0.04}}},
        "objective": {
            "sensors": [
                [0, y, T] for y, T in [(-3, 150.38), (-2, 278.95), (-1, 389.17), (1, 510.12), (2, 543.6), (3.5, 561.04)]
            ]
        },
    },
}


def timed(study: dict[str, Any]) -> tuple[float, Level]:
    start = time.process_time()
    *_, last = ocafem.adapt(study | {"stop": {"accuracy": ACCURACY}})
    return time.process_time() - start, last


def row(name: str, repeats: int) -> list[str]:
    _, fit = timed(STUDIES[name])
    known = STUDIES[name] | {"parameters": fit.parameters, "control": NO_CONTROL}
    _, check = timed(known)
    if (
        abs(check.objective - fit.objective)
        > check.objective_uncertainty + fit.objective_uncertainty + 1e-9 * fit.objective
    ):
        raise RuntimeError(f"the known problem of {name} has the objective {check.objective}, not {fit.objective}")
    pairs = [(timed(STUDIES[name])[0], timed(known)[0]) for _ in range(repeats)]
    fitted, plain = (median(seconds) for seconds in zip(*pairs, strict=True))
    return [
        name,
        f"{fitted:.3f}",
        f"{plain:.3f}",
        f"{median(own / other for own, other in pairs):.1f}",
        f"{fit.dofs:,}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-r", "--repeats", type=int, default=9)
    repeats = parser.parse_args().repeats
    print(machine())
    print_table(["study", "fit, s", "known, s", "ratio", "unknowns"], (row(name, repeats) for name in STUDIES))


if __name__ == "__main__":
    main()
