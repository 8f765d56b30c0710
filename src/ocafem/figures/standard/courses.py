"""The standard figures of problems in time."""

from ocafem.figures.checks import has_target_inside
from ocafem.figures.standard.shown import Keys, Shown, field_panel, panel_per_run, pictures_per_row, some_runs
from ocafem.problem import Problem
from ocafem.results.instants import problem_at
from ocafem.study.runs import Runs

SNAPSHOTS = 0.1, 0.4, 0.7, 1
"""The times at which a field is shown, as shares of the duration."""
SNAPSHOTS_OF_SOLIDS = 0.2, 0.6, 1


def schedule(runs: Runs) -> Keys | None:
    """Show a control that varies in time."""
    shown = some_runs(runs, having=lambda problem: not problem.control.is_steady)
    subjects = dict.fromkeys(
        "amplitudes" if setup.task.problem.control.actuators else "integral of the control over its place"
        for _, setup in shown.runs
    )
    return panel_per_run(
        shown, "schedule", f"The {' or the '.join(subjects)} against time. The table is in schedule.csv."
    )


def state_range(shown: Shown) -> Keys | None:
    """Show the state's range against time."""
    return panel_per_run(shown, "range", "The least and the greatest state at each time.")


def steps(shown: Shown) -> Keys | None:
    """Show the lengths of the time steps."""
    return panel_per_run(shown, "steps", "The lengths of the time steps, on the first level and on the last.")


def control_snapshots(runs: Runs, on_boundary: bool) -> Keys | None:
    """Show the control at a few times. Actuators get none, since their shapes are in the picture of the problem."""

    def is_field(problem: Problem) -> bool:
        control = problem.control
        return not (control.is_steady or control.actuators) and control.on_boundary == on_boundary

    return snapshots(some_runs(runs, having=is_field), "control")


def snapshots(shown: Shown, name: str) -> Keys | None:
    """Show a field at a few times."""
    if not shown.runs:
        return None
    shares: tuple[float, ...] = SNAPSHOTS
    if any(setup.task.mesh.dimension > 2 for _, setup in shown.runs):  # each picture of a solid takes a row
        shares = SNAPSHOTS_OF_SOLIDS
        shown = Shown(shown.runs[:1], " Shown is one of the runs." if shown.note or shown.runs[1:] else "")
    panels = [
        field_panel(point, setup, name) | {"time": share * time.end, "scale": "all-times"}
        for point, setup in shown.runs
        if (time := setup.task.problem.time)
        for share in shares
    ]
    for keys in panels:
        if keys["plot"] == "boundary":  # the multiplier would have another scale at each time
            keys["y"] = ["control"]
    are_pictures = panels[0]["plot"] == "field"
    caption = f"The {name} at {len(shares)} times, on a scale that spans all times.{shown.note}"
    return {
        "caption": caption,
        "columns": pictures_per_row(shown) if are_pictures and not shown.runs[1:] else 2,
        "panels": panels,
    }


def final_misfit(runs: Runs) -> Keys | None:
    """Show the target and the misfit at the end, where the adjoint is zero or a multiple of the misfit."""
    shown = some_runs(runs, having=lambda problem: has_target_inside(problem_at(problem, None)))
    panels = [field_panel(point, setup, name) for point, setup in shown.runs for name in ("target", "misfit")]
    caption = f"The target at the end, and the state's difference from it.{shown.note}"
    return {"caption": caption, "columns": pictures_per_row(shown), "panels": panels} if panels else None
