"""The standard figures of a study's numbers, against the levels or the swept values."""

from ocafem.figures.checks import quantity_names
from ocafem.figures.standard.shown import Keys, Shown, all_give_bars, is_fit, panel
from ocafem.outputs.fit import DEVIATION
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.study.own_trial import own_estimator_names
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup

MAX_OUTPUTS = 6
MAX_SWEPT_KEYS = 3
"""The figure `sweep` shows the answer against so many keys at most."""
MAX_SWEPT_PARAMETERS = 3


def convergence(runs: Runs) -> Keys:
    """Show the error bars against the unknowns, or else the estimator with its rates."""
    if all(is_fit(setup) for _, setup in runs.setups):
        bars = [name + UNCERTAINTY for name in _parameter_names(runs)[:MAX_OUTPUTS]]
        return {
            "caption": "The error bars of the objective and of the parameters, and the goals' largest relative bar.",
            "columns": 3,
            "panels": [{"plot": "convergence", "y": y} for y in ("objective_uncertainty", bars, "accuracy")],
        }
    if all_give_bars(runs):
        control = ["control_uncertainty", "error"] if _has_errors(runs) else ["control_uncertainty"]
        return {
            "caption": "The error bars of the objective and of the control, and the larger of their relative sizes.",
            "columns": 3,
            "panels": [{"plot": "convergence", "y": y} for y in ("objective_uncertainty", control, "accuracy")],
        }
    best_rates = [setup.task.parts.best_rate * 2 / setup.task.mesh.dimension for _, setup in runs.setups]
    slopes = sorted({min(best_rates), max(best_rates)})
    names = ["eta", "error"] if _has_errors(runs) else ["eta"]
    return {
        "caption": "Convergence, with the rates fitted to the last levels, and the best rate possible.",
        "panels": [{"plot": "convergence", "slopes": slopes, "rates": True, "y": name} for name in names],
    }


def estimator(shown: Shown) -> Keys:
    """Show the shares of the estimator's parts."""
    return {
        "caption": f"What the estimator is made of: the shares of its parts, with their weights.{shown.note}",
        "panels": [panel(point, plot="convergence", y=_shares(setup)) for point, setup in shown.runs],
    }


def effectivity(runs: Runs) -> Keys | None:
    """Show the estimate over the error, if the error is known."""
    if not _has_errors(runs):
        return None
    caption = "The error bar of the control over its error." if all_give_bars(runs) else "The estimator over the error."
    return {"caption": caption, "panels": [{"plot": "convergence", "y": "effectivity"}]}


def outputs(runs: Runs) -> Keys | None:
    """Show the study's outputs on each level."""
    names = [*dict.fromkeys(name for _, setup in runs.setups for name in setup.output_names)]
    return _on_each_level(names, "outputs", "The study's outputs on each level, with the error bars that they have.")


def parameters(runs: Runs) -> Keys | None:
    """Show the fitted parameters on each level."""
    caption = "The fitted parameters on each level, with the error bars of the discretisation."
    return _on_each_level(_parameter_names(runs), "parameters", caption)


def _on_each_level(names: list[str], kind: str, caption: str) -> Keys | None:
    if not names:
        return None
    if len(names) > MAX_OUTPUTS:
        caption += f" Of {len(names)} {kind}, these are the first; convergence.csv has all."
    panels = [{"plot": "convergence", "y": name} for name in names[:MAX_OUTPUTS]]
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def sweep(runs: Runs) -> Keys | None:
    """Show the answer against each swept key that has three or more numbers."""
    swept = [name for name, labels in runs.axes.items() if len(labels) > 2 and not isinstance(labels[0], str)]
    if not swept:
        return None
    error = "accuracy" if all_give_bars(runs) else "eta"
    answers = ["objective", "misfit", "control_cost", error]
    if parameters := _parameter_names(runs)[:MAX_SWEPT_PARAMETERS]:
        has_noise = all(setup.task.problem.objective.noise for _, setup in runs.setups)
        suffixes = ("", DEVIATION) if has_noise else ("",)
        answers = [*(name + suffix for name in parameters for suffix in suffixes), "objective", error]
    return {
        "caption": "The answer against the swept values, on the last level of each run.",
        "columns": 2,
        "panels": [{"plot": "sweep", "along": name, "y": y} for name in swept[:MAX_SWEPT_KEYS] for y in answers],
    }


def tradeoff(runs: Runs) -> Keys | None:
    """Show the misfit against the control's cost, if the weight is swept."""
    names = [name for name in runs.axes if name != "case" and _changes_weight(runs, name)]
    if not names:
        return None
    return {
        "caption": "The trade-off between the misfit and the cost of the control, as the weight varies.",
        "panels": [{"plot": "sweep", "along": names[-1], "x": "control_cost", "y": "misfit"}],
    }


def _parameter_names(runs: Runs) -> list[str]:
    return [*dict.fromkeys(output.name for _, setup in runs.setups for output in setup.task.problem.parameter_outputs)]


def _has_errors(runs: Runs) -> bool:
    return any("error" in quantity_names(setup) for _, setup in runs.setups)


def _shares(setup: Setup) -> list[str]:
    names = quantity_names(setup) + own_estimator_names(setup.task)
    return [name for name in names if name.startswith("share_") and not (name == "share_control" and is_fit(setup))]


def _changes_weight(runs: Runs, axis: str) -> bool:
    """Return whether the control's weight varies along an axis, with the other labels as in the first run."""
    first, _ = runs.setups[0]
    along_axis = [setup for point, setup in runs.setups if point == first | {axis: point[axis]}]
    return len({setup.task.problem.control.weight for setup in along_axis}) > 1
