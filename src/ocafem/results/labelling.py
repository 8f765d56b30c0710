"""How a dataset holds the names and units of its runs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import xarray as xr

from ocafem.outputs.labels import NO_LABELS, Labels, common
from ocafem.outputs.quantities import UNCERTAINTY, Quantity
from ocafem.outputs.readings import OF_STANDARD_OUTPUTS
from ocafem.study.sweep import Label

Point = Mapping[str, Label]
_OF_FIELDS = (
    *OF_STANDARD_OUTPUTS,
    *("misfit", "state_violation", "error_state_l2"),
    *("control", "control_cost", "control_norm", "control_l1", "control_overshoot", "error_control_l2"),
)
"""The long names of these numbers, and of their bars, call the fields as the study does."""


class Group(NamedTuple):
    """Runs with the same names and units. They differ only if a case or the sweep changes them, or the problem."""

    labels: Labels
    points: list[Point]


def grouped(runs: Iterable[tuple[Point, Labels]]) -> list[Group]:
    groups: dict[str, Group] = {}
    for point, labels in runs:
        groups.setdefault(repr(labels), Group(labels, [])).points.append(point)
    return [*groups.values()]


def variable_attributes(name: str, quantity: Quantity, labels: Labels) -> dict[str, str]:
    """Return a number's `long_name` and `symbol`, and its `units` if they are known."""
    is_of_field = name.removesuffix(UNCERTAINTY) in _OF_FIELDS
    long_name = labels.renamed(quantity.long_name) if is_of_field else quantity.long_name
    attributes = {"long_name": long_name, "symbol": quantity.symbol}
    if unit := labels.unit_of(name):
        attributes["units"] = unit
    return attributes


def dataset_attributes(groups: Sequence[Group]) -> dict[str, str]:
    """Return the attribute from which `labels_in` reads. The first group is the default, and lists no runs."""
    first, *others = groups
    if first.labels == NO_LABELS and not others:
        return {}
    entries = [vars(first.labels), *(vars(labels) | {"runs": points} for labels, points in others)]
    return {"labels": json.dumps(entries)}


def dataset_units(dataset: xr.Dataset) -> dict[str, str]:
    """Return the unit of each of a dataset's numbers. It is empty if it is not known, or differs between the runs."""
    return {str(name): values.attrs.get("units", "") for name, values in dataset.data_vars.items()}


def labels_in(dataset: xr.Dataset, point: Point) -> Labels:
    """Return the names and units of one of a dataset's runs."""
    default, by_run = _decoded(dataset.attrs.get("labels", "[{}]"))
    if not by_run:
        return default
    # A dataset that a user has selected from keeps the run's label as a coordinate, unless that was dropped.
    known = {name: label.item() for name, label in dataset.coords.items() if label.ndim == 0} | dict(point)
    axes = dict(next(iter(by_run)))
    if not axes.keys() <= known.keys():
        return NO_LABELS
    return by_run.get(frozenset((axis, known[axis]) for axis in axes), default)


def common_labels(dataset: xr.Dataset, points: Iterable[Point]) -> Labels:
    """Return the names and units on which some of a dataset's runs agree."""
    return common([labels_in(dataset, point) for point in points])


@lru_cache(maxsize=4)
def _decoded(text: str) -> tuple[Labels, dict[frozenset[tuple[str, Label]], Labels]]:
    first, *others = json.loads(text)
    by_run: dict[frozenset[tuple[str, Label]], Labels] = {}
    for entry in others:
        points = entry.pop("runs")
        by_run |= dict.fromkeys((frozenset(point.items()) for point in points), Labels(**entry))
    return Labels(**first), by_run
