"""How the levels of a run map to jobs, and what each job asks of a cluster.

A run is a fixed chain of stages, each of which is a stopping rule. A stage solves the levels that its rule
allows and the store lacks, so no rule is part of a run's name, and all of them share its levels.
"""

from dataclasses import replace
from math import ceil, inf

from ocafem.adaptivity.loop import Stop
from ocafem.methods import METHODS
from ocafem.study.setup import Setup

FIRST_CAP = 100_000
"""All levels up to this size take about as long as starting a job does."""
CAP_RATIO = 4
BASE_MEGABYTES = 400
"""The interpreter, the libraries, and on a cluster the Snakemake process that starts the job."""
SECONDS_PER_DOF = 4e-4
"""Several times what the slowest method takes for all levels up to a size."""


def stages(setup: Setup) -> list[Stop]:
    stop = setup.stop
    if setup.schedule == "level":
        return [replace(stop, levels=count) for count in range(1, int(stop.levels) + 1)]
    # The caps do not depend on the budget, so a larger budget keeps the stages that are done.
    caps, cap = [], FIRST_CAP
    while cap < largest_size(setup, stop):
        caps.append(cap)
        cap *= CAP_RATIO
    return [*(replace(stop, dofs=cap) for cap in caps), stop]


def stage_name(stop: Stop) -> str:
    limits = {"dofs": int(stop.dofs), "levels": stop.levels, "tolerance": stop.tolerance}
    return "_".join(f"{name}={value}" for name, value in limits.items() if 0 < value < inf)


def largest_size(setup: Setup, stop: Stop) -> float:
    """A level has at most four times the unknowns of the one before."""
    return min(stop.dofs, setup.task.on(setup.task.mesh).space.size * 4.0 ** min(stop.levels - 1, 30))


def requests(setup: Setup, stop: Stop) -> tuple[int, int]:
    """Megabytes and minutes."""
    size, bytes_per_dof = largest_size(setup, stop), METHODS[setup.task.method].bytes_per_dof
    return ceil(BASE_MEGABYTES + size * bytes_per_dof / 1e6), ceil(10 + size * SECONDS_PER_DOF / 60)
