"""A control's formula in a level file: a list of nodes, each of which refers to earlier ones by their positions."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ocafem.arrays import Array
from ocafem.errors import OcafemError
from ocafem.fem.field import Field
from ocafem.formulas.callables import Function
from ocafem.formulas.datum import Datum, apply, leaf, number
from ocafem.formulas.parser import IN_SPACE, VARIABLES
from ocafem.problem.place import Condition, Place
from ocafem.results.files import file_digest

_VARIABLES = VARIABLES | IN_SPACE


def encode(law: Datum) -> tuple[list[list[Any]], dict[str, Array]]:
    """The nodes, and the arrays that they name. The one field among them is the level's adjoint."""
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
                return ["number", repr(value)]  # JSON has no infinity
            case Field():
                return ["adjoint"]
            case Place(mask, on_boundary):
                arrays[name := f"place-{len(arrays)}"] = mask
                return ["place", name, on_boundary]
            case Condition(_, test):
                return ["condition", add(test)]
            case Function(source=(path, *names)):
                return ["file", str(path), file_digest(Path(path)), *names]
            case None:
                return [datum.operation, *map(add, datum.arguments)]
        return [{variable: name for name, variable in _VARIABLES.items()}[datum]]

    add(law)
    return nodes, arrays


def decode(nodes: list[list[Any]], arrays: dict[str, Array], adjoint: Field) -> Datum:
    data: list[Datum] = []
    for operation, *rest in nodes:
        match operation:
            case "number":
                data.append(number(float(rest[0])))
            case "adjoint":
                data.append(adjoint.datum)
            case "place":
                data.append(leaf(Place(arrays[rest[0]], rest[1])))
            case "condition":
                data.append(leaf(Condition(data[rest[0]], data[rest[0]])))
            case "file":
                d = adjoint.space.mesh.dimension
                data.append(leaf(Function(_Measured(Path(rest[0]), rest[1], tuple(rest[2:]), d), d)))
            case _:
                data.append(_VARIABLES.get(operation) or apply(operation, *(data[position] for position in rest)))
    return data[-1]


@dataclass(frozen=True)
class _Measured:
    """Read when it is first needed, so that a level opens without its data files."""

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
