"""The standard tables, of fitted parameters and of amplitudes."""

from collections.abc import Container, Sequence

from ocafem.figures.checks import quantity_names
from ocafem.figures.schema import Column, Row, Table
from ocafem.figures.standard.shown import Point, is_fit
from ocafem.outputs.fit import SUFFIXES, fitted_names
from ocafem.outputs.optimum import amplitude_names
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import describe

TABULATED_RUNS = 200


def standard_tables(study: str, runs: Runs, failed: Container[Point] = ()) -> dict[str, Table]:
    """Return the tables of the fitted parameters and of the amplitudes that do not vary in time, if there are any.

    The runs with the labels in `failed` get no row.
    """
    fits = _finished([(point, setup) for point, setup in runs.setups if is_fit(setup)], failed)
    with_actuators = _finished(
        [(point, setup) for point, setup in runs.setups if amplitude_names(setup.task.problem)], failed
    )
    tables = {}
    if fits:
        caption = "The fitted parameters on the last level, with the error bars of the discretisation."
        tables["parameters"] = _table(study, fits, caption)
    if with_actuators:
        caption = "The amplitudes on the last level."
        last = []
        if all(setup.task.gives_bars for _, setup in with_actuators):
            caption += " The last column is the error bar of them all, as a vector."
            last = ["control_uncertainty"]
        tables["amplitudes"] = _table(study, with_actuators, caption, last)
    return tables


def _finished(runs: list[tuple[Point, Setup]], failed: Container[Point]) -> list[tuple[Point, Setup]]:
    """Leave out the failed runs. If all have failed they stay, so that their table is known to be lost with them."""
    return [(point, setup) for point, setup in runs if point not in failed] or runs


def _table(study: str, runs: list[tuple[Point, Setup]], caption: str, last: Sequence[str] = ()) -> Table:
    """Return a table with a row for each run. Each parameter or amplitude is followed by the numbers about it."""
    names: dict[str, None] = {}
    for _, setup in runs:
        problem = setup.task.problem
        known = quantity_names(setup)
        fitted = [name + suffix for name in fitted_names(problem) for suffix in ("", *SUFFIXES)]
        names |= dict.fromkeys(name for name in fitted or amplitude_names(problem) if name in known)
    if any(setup.task.problem.objective.noise for _, setup in runs):
        caption += " A deviation is the standard deviation that the noise of the readings leaves."
    if any(fitted_names(setup.task.problem) for _, setup in runs):
        caption += " The status is 0 if the data determine a value, ±1 at a bound, and 2 or more if they do not."
    if len(runs) > TABULATED_RUNS:
        caption += f" Of {len(runs)} runs, these are the first; convergence.csv has all."
    return Table(
        study=study,
        caption=caption,
        rows=[Row(study=study, select=point, label=describe(point)) for point, _ in runs[:TABULATED_RUNS]],
        columns=[Column(y=name) for name in (*names, *last)],
    )
