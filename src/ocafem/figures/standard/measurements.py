"""The standard figures that compare a solution with its sensors, and those of a fit."""

from ocafem.figures.standard.shown import Keys, panel, panel_per_run, some_runs
from ocafem.outputs.fit import fitted_names
from ocafem.study.runs import Runs


def sensors(runs: Runs) -> Keys | None:
    """Show the residuals of a steady problem at their places."""
    shown = some_runs(runs, having=lambda problem: not problem.time and problem.objective.sensors)
    panels = [panel(point, plot="sensors") for point, _ in shown.runs]
    if not panels:
        return None
    caption = f"The residual at each sensor: the state less the measured value.{shown.note}"
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def readings(runs: Runs) -> Keys | None:
    """Show the readings against time. A fit has them in the figure `fit`."""
    shown = some_runs(
        runs, having=lambda problem: problem.time and problem.objective.sensors and not fitted_names(problem)
    )
    return panel_per_run(shown, "readings", "The state at the sensors as lines, and their readings as dots.")


def fit(runs: Runs) -> Keys | None:
    """Show the readings against the fitted model, and the residuals."""
    shown = some_runs(runs, having=lambda problem: problem.objective.sensors and fitted_names(problem))
    panels = [panel(point, plot=plot) for point, _ in shown.runs for plot in ("fit", "residuals")]
    problems = [setup.task.problem for _, setup in shown.runs]
    caption = "The readings against the fitted model, and their differences."
    if any(problem.time for problem in problems):
        caption += " Against time, the model is drawn as lines and the readings as dots."
    if any(problem.objective.noise for problem in problems):
        caption += " If the model is right, about two in three differences lie in the band, and they show no pattern."
    return {"caption": caption + shown.note, "columns": 2, "panels": panels} if panels else None


def correlations(runs: Runs) -> Keys | None:
    """Show the correlations, if several numbers are fitted."""
    shown = some_runs(runs, having=lambda problem: len(fitted_names(problem)) > 1)
    caption = (
        "The correlations of the fitted values. Near ±1, a change in one can be made up for by the other, so the "
        "data tell them apart badly. A value that is at a bound or not determined has none."
    )
    return panel_per_run(shown, "correlations", caption)
