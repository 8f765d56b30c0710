"""The waits that lie outside the adaptive loop."""

import os
import tempfile
import time
from pathlib import Path

from common import ONE_THREAD, print_table, shipped

os.environ.update(ONE_THREAD)

from ocafem.adaptivity import loop
from ocafem.adaptivity.refinement import refine
from ocafem.problem import Exact
from ocafem.results.store import load_level, save_level
from ocafem.study.setup import trusted_setup

DISTRIBUTED = "schneider-wachsmuth-2015", "domain-observation"
LAYERS = "hinze-yan-zhou-2009", "convection-layers"


def timed(function):
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def last_level(study):
    setup = trusted_setup(study)
    *_, level = loop.adapt(setup.task, setup.stop)
    return setup.task, level


def waits():
    """Each as a multiple of the time that solving the same level took."""
    task, level = last_level(shipped(*DISTRIBUTED, stop={"dofs": 1.2e5}))
    _, truth = last_level(shipped(*DISTRIBUTED, method={"degree": 2}, stop={"dofs": 8e5}))
    reference = Exact(truth.state.datum, truth.adjoint.datum)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "level.npz"
        yield "storing a level", timed(lambda: save_level(path, level))[1] / level.seconds
        yield (
            "reading it and refining, to resume",
            timed(lambda: refine(load_level(path), task.adaptation))[1] / level.seconds,
        )
    yield (
        "errors against a reference",
        timed(lambda: loop.measure_errors(task, level, reference))[1] / level.seconds,
    )
    task, level = last_level(shipped(*LAYERS, stop={"dofs": 1.4e5}))
    discrete = task.discretise(level.mesh)
    yield (
        "long derived formulas (part of the level's time)",
        timed(lambda: (discrete.equation.source, discrete.cost.target))[1] / level.seconds,
    )
    yield (
        "errors against such formulas",
        timed(lambda: loop.measure_errors(task, level, task.problem.exact, discrete))[1] / level.seconds,
    )


if __name__ == "__main__":
    print_table(["wait, at about 100,000 unknowns", "over the level's own time"], ((n, f"{r:.2f}") for n, r in waits()))
