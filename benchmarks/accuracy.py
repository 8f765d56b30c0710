"""Error against seconds for adaptive and uniform refinement; and the waits that lie outside the loop."""

import os
import tempfile
import time
from pathlib import Path

from common import ONE_THREAD, OUT, print_table, shipped

os.environ.update(ONE_THREAD)

import matplotlib.pyplot as plt
import numpy as np

import ocafem
from ocafem.adaptivity import loop
from ocafem.figures.style import default_style, settings
from ocafem.problem import Exact
from ocafem.results.store import load_level, save_level
from ocafem.study.setup import trusted_setup

DISTRIBUTED = "schneider-wachsmuth-2015", "domain-observation"
PANELS = {
    "lagrange P2, free boundary": shipped(
        *DISTRIBUTED, method={"degree": 2}, reference={"dofs": 8e5}, stop={"dofs": 7e4}
    ),
    "sipg, re-entrant corner": shipped("benner-yuecel-2017", "neumann-lshape", stop={"dofs": 3e5}),
    "edge-stabilized, layers": shipped("hinze-yan-zhou-2009", "convection-layers", stop={"dofs": 1.4e5}),
}


def plot():
    with plt.rc_context(settings(default_style())):
        figure, axes = plt.subplots(1, len(PANELS), figsize=(6.5, 2.5), layout="constrained")
        for ax, (title, study) in zip(axes, PANELS.items(), strict=True):
            for label, marking, marker in (("adaptive", "doerfler", "o-"), ("uniform", "uniform", "s--")):
                history = ocafem.history(ocafem.adapt(study | {"adapt": {"marking": marking}}))
                ax.loglog(np.cumsum(history["seconds"]), history["error"], marker, label=label)
            ax.set(title=title, xlabel="seconds, all levels so far", ylabel="error")
            ax.grid(True)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        OUT.mkdir(exist_ok=True)
        figure.savefig(OUT / "error-against-seconds.png")
    print(f"\nWrote {OUT / 'error-against-seconds.png'}")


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
            timed(lambda: loop.refine(load_level(path), task.adaptation))[1] / level.seconds,
        )
    yield (
        "errors against a reference",
        timed(lambda: loop.measure(task.on(level.mesh), level, reference))[1] / level.seconds,
    )
    task, level = last_level(PANELS["edge-stabilized, layers"])
    method = task.on(level.mesh)
    yield (
        "long derived formulas (part of the level's time)",
        timed(lambda: (method.elliptic.source, method.cost.target))[1] / level.seconds,
    )
    yield (
        "errors against such formulas",
        timed(lambda: loop.measure(method, level, task.problem.exact))[1] / level.seconds,
    )


if __name__ == "__main__":
    print_table(["wait, at about 100,000 unknowns", "over the level's own time"], ((n, f"{r:.2f}") for n, r in waits()))
    plot()
