"""The figures and tables that every study gets.

Each figure has a function that returns its keys, or None if the study has nothing to show in it.
"""

from ocafem.figures.schema import Figure
from ocafem.figures.standard import courses, histories, measurements, pictures
from ocafem.figures.standard.shown import some_runs
from ocafem.figures.standard.tables import standard_tables
from ocafem.outputs.labels import common
from ocafem.problem import Problem
from ocafem.study.labels import labels_of
from ocafem.study.runs import Runs

__all__ = ["standard_figures", "standard_tables"]


def standard_figures(study: str, runs: Runs) -> dict[str, Figure]:
    """Return the figures that suit a study, by their names."""
    shown = some_runs(runs)
    steady = some_runs(runs, having=lambda problem: not problem.time)
    in_time = some_runs(runs, having=lambda problem: problem.time)
    with_steady_control = some_runs(runs, having=_has_steady_control)
    figures = {
        "convergence": histories.convergence(runs),
        "estimator": histories.estimator(shown),
        "meshes": pictures.meshes(shown),
        "effectivity": histories.effectivity(runs),
        "outputs": histories.outputs(runs),
        "fit": measurements.fit(runs),
        "correlations": measurements.correlations(runs),
        "parameters": histories.parameters(runs),
        "problem": pictures.sketch(shown),
        "control": pictures.distributed_control(with_steady_control) or courses.control_snapshots(runs, False),
        "fields": pictures.fields(steady) if steady.runs else courses.final_misfit(runs),
        "boundary": pictures.boundary_control(with_steady_control) or courses.control_snapshots(runs, True),
        "sets": pictures.sets(runs),
        "sensors": measurements.sensors(runs) or measurements.readings(runs),
        "schedule": courses.schedule(runs),
        "range": courses.state_range(in_time),
        "snapshots": courses.snapshots(in_time, "state"),
        "steps": courses.steps(in_time),
        "sweep": histories.sweep(runs),
        "tradeoff": histories.tradeoff(runs),
    }
    labels = common([labels_of(setup) for _, setup in shown.runs])
    wanted = {name: keys for name, keys in figures.items() if keys}
    for keys in wanted.values():
        keys["caption"] = labels.renamed(keys["caption"])
    return {name: Figure(study=study, **keys) for name, keys in wanted.items()}


def _has_steady_control(problem: Problem) -> bool:
    return problem.control.is_steady and not problem.control.parameters
