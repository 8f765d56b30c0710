"""Storing a control's law, the formula that gives the control from the adjoint, in a level file.

The formula's tree is written as a list of nodes. Each node is a list of an operation and its arguments, in which other
nodes are given by their earlier positions. The last node is the root.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ocafem.arrays import Array
from ocafem.errors import OcafemError
from ocafem.fem.field import Field
from ocafem.fem.in_time import TimeFunction, grid_of
from ocafem.formulas.callables import Function
from ocafem.formulas.datum import TIME, Datum, apply, leaf, number
from ocafem.formulas.parser import IN_SPACE, VARIABLES
from ocafem.problem.place import Condition, Place
from ocafem.results.files import file_digest

_VARIABLES = VARIABLES | IN_SPACE | {"t": TIME}
_VARIABLE_NAMES = {variable: name for name, variable in _VARIABLES.items()}


def encode(law: Datum, adjoint: Field) -> tuple[list[list[Any]], dict[str, Array]]:
    """Return the nodes of a law, and the arrays that they refer to by name."""
    nodes: list[list[Any]] = []
    arrays: dict[str, Array] = {}
    positions: dict[Datum, int] = {}

    def add(datum: Datum) -> int:
        if datum not in positions:
            nodes.append(describe(datum))
            positions[datum] = len(nodes) - 1
        return positions[datum]

    def describe(datum: Datum) -> list[Any]:
        match datum.payload:
            case float(value):
                return ["number", repr(value)]  # As text, because JSON has no infinity.
            case Field() as field if field is adjoint:
                return ["adjoint"]
            case Field(values=values) | TimeFunction(values=values):  # the adjoint's mean over time, or an amplitude
                name = f"values-{len(arrays)}"
                arrays[name] = values
                return ["in space" if isinstance(datum.payload, Field) else "in time", name]
            case Place(mask, on_boundary):
                name = f"place-{len(arrays)}"
                arrays[name] = mask
                return ["place", name, on_boundary]
            case Condition(_, test):
                return ["condition", add(test)]
            case Function(source=(path, *names)):
                return ["file", str(path), file_digest(Path(path)), *names]
            case None:
                return [datum.operation, *map(add, datum.arguments)]
        return [_VARIABLE_NAMES[datum]]

    add(law)
    return nodes, arrays


def decode(nodes: list[list[Any]], arrays: dict[str, Array], adjoint: Field) -> Datum:
    """Rebuild a law from what `encode` has returned, and from the level's adjoint."""
    decoded: list[Datum] = []
    for operation, *arguments in nodes:
        match operation:
            case "number":
                datum = number(float(arguments[0]))
            case "adjoint":
                datum = adjoint.datum
            case "in space":
                datum = Field(adjoint.space.in_space, arrays[arguments[0]]).datum
            case "in time":
                datum = leaf(TimeFunction(grid_of(adjoint), arrays[arguments[0]]))
            case "place":
                name, on_boundary = arguments
                datum = leaf(Place(arrays[name], on_boundary))
            case "condition":
                test = decoded[arguments[0]]
                datum = leaf(Condition(test, test))
            case "file":
                path, digest, *names = arguments
                dimension = adjoint.space.mesh.dimension
                datum = leaf(Function(_DataFile(Path(path), digest, tuple(names), dimension), dimension))
            case _ if operation in _VARIABLES:
                datum = _VARIABLES[operation]
            case _:
                datum = apply(operation, *(decoded[position] for position in arguments))
        decoded.append(datum)
    return decoded[-1]


@dataclass(frozen=True)
class _DataFile:
    """Measured data in a law. The file is read on the first evaluation, so that a level opens without it."""

    path: Path
    digest: str
    names: tuple[Any, ...]
    dimension: int

    @cached_property
    def interpolant(self) -> Any:
        from ocafem.formats.data.measured import read_measured

        if not self.path.is_file() or file_digest(self.path) != self.digest:
            raise OcafemError(
                f"between its nodes, this control needs {self.path} as it was when the level was solved; "
                "restore the file, or use control.values at control.nodes"
            )
        return read_measured(self.path, *self.names, dimension=self.dimension)

    def __call__(self, *coordinates: Array) -> Array:
        return self.interpolant(*coordinates)
