"""Seconds until `galerkin`'s bars say 1e-4 on the studies of wider.yaml, over those of `corner` in studies.yaml.

The clock is the process's CPU time. Each run follows one of `corner`, because a shared machine's speed drifts.
"""

import argparse
import os
import time
from statistics import median
from typing import Any

from common import ONE_THREAD, machine, print_table

os.environ.update(ONE_THREAD)

from references import STUDIES, WIDER, WIDER_OBJECTIVES

import ocafem
from ocafem.adaptivity.level import Level

ACCURACY = 1e-4


def timed(study: dict[str, Any]) -> tuple[float, list[Level]]:
    start = time.process_time()
    levels = [*ocafem.adapt(study | {"stop": {"accuracy": ACCURACY}})]
    return time.process_time() - start, levels


def row(name: str, repeats: int) -> list[str]:
    seconds, ratios = [], []
    for _ in range(repeats):
        (unit, _), (own, levels) = timed(STUDIES["corner"]), timed(WIDER[name])
        seconds.append(own)
        ratios.append(own / unit)
    last, truth = levels[-1], WIDER_OBJECTIVES[name]
    return [
        name,
        f"{median(seconds):.2f}",
        f"{median(ratios):.1f}",
        f"{last.dofs:,}",
        ", ".join(f"{level.newton_steps:.0f}" for level in levels),
        f"{last.accuracy:.0e}",
        f"{last.objective:.10g} ± {last.objective_uncertainty:.0e}",
        truth,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-s", "--study", nargs="+", choices=WIDER, default=[*WIDER])
    parser.add_argument("-r", "--repeats", type=int, default=3, help="runs of each, of which the median counts")
    chosen = parser.parse_args()
    print(machine())
    timed(WIDER["cubic"])  # loads the libraries
    columns = ["seconds", "over corner's", "unknowns", "Newton steps by level", "accuracy", "objective", "independent"]
    print_table(["study", *columns], (row(name, chosen.repeats) for name in chosen.study))


if __name__ == "__main__":
    main()
