"""The headings of the report's tables. The CSV files keep their plain names, by which programs read them."""

from collections.abc import Mapping

from ocafem.figures.schema import Table
from ocafem.outputs.labels import Labels, titled
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.problem.parameters import PARAMETER
from ocafem.study.sweep import with_points


def heading_of(column: str) -> str:
    """Return a column's name for display. A condition or a user's label after the first word keeps its spelling."""
    if column.startswith((AMPLITUDE, PARAMETER)):
        return column.replace("_", " ", 1)
    first, space, rest = with_points(column).partition(" ")
    return first.replace("_", " ") + space + rest


def headings_with_units(units: Mapping[str, str]) -> dict[str, str]:
    """Return the headings of those columns whose unit is known."""
    return {column: titled(heading_of(column), unit) for column, unit in units.items() if unit}


def table_headings(table: Table, labels: Labels) -> dict[str, str]:
    return headings_with_units({column.y: labels.unit_of(column.y) for column in table.columns})


def sensor_headings(labels: Labels) -> dict[str, str]:
    units = dict.fromkeys("xyz", labels.length_unit) | dict.fromkeys(
        ("value", "residual", "residual_rms", "residual_largest"), labels.state_unit
    )
    return headings_with_units(units) | {"state": titled(labels.state, labels.state_unit)}
