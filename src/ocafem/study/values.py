"""From what a study file says to numbers, data and places."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial, reduce
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.plausibility import data_in_another_unit
from ocafem.formulas import Datum
from ocafem.formulas.callables import Function, from_callable
from ocafem.formulas.datum import FUNCTIONS, NORMAL, STATE, apply, leaf, number, where
from ocafem.formulas.parser import IN_SPACE, VARIABLES, parse
from ocafem.mesh import Mesh
from ocafem.problem.place import condition_mask, named_mask, place_of, place_where
from ocafem.study.cuts import cuts_cells
from ocafem.study.findings import Findings


class Parameters(Mapping[str, Datum]):
    """A study's parameters. They may refer to each other in any order."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        # Python's parser reads look-alike letters, such as the micro sign and mu, as one.
        self.given = {normalize("NFKC", str(name)): value for name, value in given.items()}
        self.used: dict[str, Datum] = {}
        self._open: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self.given)

    def __len__(self) -> int:
        return len(self.given)

    def __contains__(self, name: object) -> bool:
        return name in self.given

    def __getitem__(self, name: str) -> Datum:
        if name not in self.used:
            key = f"parameters.{name}"
            if not name.isidentifier() or name in (*VARIABLES, *FUNCTIONS, "pi", "inf"):
                raise InputError("this name is taken, or is not made of letters, digits and _; rename it", key)
            if name in self._open or len(self._open) > 30:
                raise InputError(f"is defined through itself, or through too many others: {self._open[:8]}", key)
            self._open.append(name)
            try:
                self.used[name] = self.formula(self.given[name])
            except InputError as error:
                raise InputError(error.reason, error.key or key) from None
            finally:
                self._open.pop()
        return self.used[name]

    def formula(self, value: Any) -> Datum:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise InputError(f"must be a number or a formula, not {repr(value)[:60]}")
        if isinstance(value, str) and re.fullmatch(r"0\d+", value):
            raise InputError(f"'{value}' has a leading zero; if a comma came before it, write a decimal point")
        return parse(value, self) if isinstance(value, str) else number(float(value))

    def number(self, value: Any) -> float:
        constant = self.formula(value).constant
        if constant is None or not isfinite(constant):
            raise InputError(f"must be a finite number, not '{str(value)[:60]}'")
        return constant

    def positive(self, value: Any) -> float:
        if (constant := self.number(value)) <= 0:
            raise InputError(f"must be positive, not {constant:g}")
        return constant

    def not_negative(self, value: Any) -> float:
        if (constant := self.number(value)) < 0:
            raise InputError(f"must be positive or 0, not {constant:g}")
        return constant

    def count(self, value: Any, least: int = 1) -> int:
        if not (constant := self.number(value)).is_integer() or constant < least:
            raise InputError(f"must be a whole number from {least} up, not {constant:g}")
        return int(constant)


class Values:
    """Reads the data and places of one study on its first mesh."""

    def __init__(
        self,
        parameters: Parameters,
        mesh: Mesh,
        folder: Path = Path(),
        findings: Findings | None = None,
        pointwise: bool = False,
    ) -> None:
        """With `pointwise`, a condition that cuts through cells means what it says."""
        self.pointwise = pointwise
        self.parameters, self.mesh, self.folder, self.findings = (parameters, mesh, folder, findings or Findings())
        self.files: set[Path] = set()

    def datum(self, value: Any, key: str, on_boundary: bool, default: float) -> tuple[Datum, Any]:
        """The datum, and the value that gives it in any folder. `default` holds where no place is named."""
        if isinstance(value, str) and value.strip().lower() == "none" and np.isinf(default):
            value = default
        if callable(value):
            datum = from_callable(value, self.mesh.dimension)
            if not on_boundary and not datum.positional:
                raise InputError("has no normal vector in the domain; take the coordinates only")
            return datum, value
        if not isinstance(value, Mapping):
            datum = self._formula(value, on_boundary, of_state=key.endswith(".nonlinearity"))
            return datum, datum.constant if datum.constant is not None and isfinite(datum.constant) else str(value)
        lowered = {str(name).lower(): inner for name, inner in value.items()}
        if "file" in lowered:
            return self._measured(lowered, key)
        parts = {name: self.datum(inner, key, on_boundary, default) for name, inner in value.items()}
        # `all` is what remains, wherever it is written. Of the others, the first that holds wins.
        datum = number(default)
        for name in sorted(parts, key=lambda name: str(name).lower() == "all")[::-1]:
            datum = where(self.place(name, key, on_boundary), parts[name][0], datum)
        taken = np.zeros(self.mesh.cell_count, bool)
        for name in () if on_boundary else map(str, parts):
            if (mask := self.mesh.subdomains.get(name)) is not None and name.lower() != "all":
                if taken[mask].all():
                    self.findings.warn(key, f"'{name}' lies within the places before it, which win; list it first")
                taken |= mask
        return datum, {str(name): plain for name, (_, plain) in parts.items()}

    def shape(self, value: Any, key: str, on_boundary: bool) -> tuple[Datum, Any]:
        """A datum, or the name of a place, which is 1 there."""
        if isinstance(value, str) and value not in self.parameters and self._is_group(value):
            return self.place(value, key, on_boundary), value
        return self.datum(value, key, on_boundary, 0)

    def _is_group(self, name: str) -> bool:
        return name.strip().lower() in ("all", *map(str.lower, (*self.mesh.boundaries, *self.mesh.subdomains)))

    def names_boundary(self, value: Any) -> bool:
        """Whether a place that may be of either kind is one of the boundary."""
        names = {str(item).strip().lower() for item in (value if isinstance(value, list | tuple) else [value])}
        names |= {text[start:end] for text in names for start, end in self._names_in(text)}
        return bool(names & {*map(str.lower, self.mesh.boundaries)} - {*map(str.lower, self.mesh.subdomains)})

    def place(self, value: Any, key: str, on_boundary: bool) -> Datum:
        if self.pointwise and (cutting := self.cutting(value, key, on_boundary)):
            return cutting
        return place_of(self.mesh, self.mask(value, key, on_boundary), on_boundary)

    def cutting(self, value: Any, key: str, on_boundary: bool) -> Datum | None:
        """The place point by point, if it cuts through cells."""
        if isinstance(value, list | tuple):
            parts = [self.cutting(item, key, on_boundary) for item in value]
            places = (part or self.place(item, key, on_boundary) for part, item in zip(parts, value, strict=True))
            return reduce(partial(apply, "or"), places) if any(parts) else None
        if (condition := self.condition(value, on_boundary)) is None:
            return None
        return place if cuts_cells(self.mesh, place := place_where(self.mesh, condition), on_boundary) else None

    def condition(self, value: Any, on_boundary: bool) -> Datum | None:
        """None for a name."""
        if callable(value):
            return from_callable(value, self.mesh.dimension)
        if (
            (name := str(value).strip()) in self.mesh.boundaries
            or name in self.mesh.subdomains
            or name.lower() in ("all", "none")
        ):
            return None
        if not (re.search(r"[<>=≤≥]|\b(Eq|Ne|[LG][te])\(", name) or name in self.parameters or self._names_in(name)):
            return None
        places: dict[str, Datum] = {}
        for start, end in self._names_in(name)[::-1]:
            group, symbol = name[start:end], f"_place{len(places)}"
            # On the boundary, a subdomain stands for its own part of it.
            parts, subdomains = ({*map(str.lower, names)} for names in (self.mesh.boundaries, self.mesh.subdomains))
            of_facets = on_boundary and group.lower() not in subdomains - parts
            places[symbol] = place_of(self.mesh, self.mask(group, "domain.file", of_facets), of_facets)
            name = name[:start] + symbol + name[end:]
        return self._formula(name, on_boundary, places=places)

    def _names_in(self, condition: str) -> list[tuple[int, int]]:
        """Where places are named between `and`, `or` and `not`. Their names may be numbers, or hold any character."""
        groups = sorted((*self.mesh.boundaries, *self.mesh.subdomains), key=len, reverse=True)
        name = "|".join([*map(re.escape, groups), r"(?!not\b)[^\W\d]\w*"])
        pattern = rf"(^|\(|\b(?:and|or|not)\b)\s*({name})(?=\s*($|\)|\b(?:and|or)\b))"
        return [
            match.span(2)
            for match in re.finditer(pattern, condition, re.IGNORECASE)
            if (match[1].isalpha() or match[3].isalpha()) and match[2] not in self.parameters
        ]

    def mask(self, value: Any, key: str, on_boundary: bool) -> Array:
        mesh = self.mesh
        nothing = np.zeros(mesh.facet_count if on_boundary else mesh.cell_count, bool)
        if isinstance(value, list | tuple):
            return np.any([nothing, *(self.mask(item, key, on_boundary) for item in value)], axis=0)
        if (condition := self.condition(value, on_boundary)) is None:
            if (name := str(value).strip()).lower() in ("all", "none"):
                return nothing | (name.lower() == "all")
            if "," in name and name not in mesh.boundaries and name not in mesh.subdomains:
                raise InputError(f"several places go in brackets: [{name}]")
            mask, warning = named_mask(mesh, name, on_boundary)
            if warning:
                self.findings.warn(key, warning)
            return mask
        mask, cuts = condition_mask(mesh, condition, on_boundary)
        if not mask.any():
            self.findings.warn(key, f"'{value}' holds at the midpoint of no cell of the first mesh")
        elif cuts and not self.pointwise:
            cells = "edges" if on_boundary else mesh.cell_name
            self.findings.warn(
                key,
                f"'{value}' cuts through {cells} of the first mesh, which count by their midpoints; "
                "choose a mesh that follows it, or set stop.accuracy",
            )
        return mask

    def _formula(
        self, value: Any, on_boundary: bool, of_state: bool = False, places: dict[str, Datum] | None = None
    ) -> Datum:
        datum = parse(value, ChainMap(places, self.parameters)) if places else self.parameters.formula(value)  # type: ignore[arg-type]
        if not of_state and STATE in datum.nodes():
            raise InputError("`state` exists only in equation.nonlinearity and boundary.nonlinearity")
        if self.mesh.dimension == 2 and any(node in IN_SPACE.values() for node in datum.nodes()):
            raise InputError(
                "unknown name 'z' or 'nz': this domain is a plane, with x and y. Or add it to `parameters`"
            )
        if not on_boundary and any(node in NORMAL for node in datum.nodes()):
            raise InputError(
                f"{'nx and ny' if self.mesh.dimension == 2 else 'nx, ny and nz'} exist only on the boundary"
            )
        return datum

    def _measured(self, value: dict[str, Any], key: str) -> tuple[Datum, Any]:
        path, wanted, plain = self.file(value)
        datum = _read_measured(path, wanted, self.mesh.dimension, stamp(path))
        measured = datum.payload.function
        for warning in measured.warnings:
            self.findings.warn(key, warning)
        if warning := data_in_another_unit(measured.box, self.mesh.straight):
            self.findings.warn(key, f"{path.name}: {warning}")
        if measured.dimension < self.mesh.dimension:
            self.findings.warn(
                key,
                f"{path.name} gives values over x and y only, so they are taken to be the same at every z; "
                "if it has a third coordinate, name that with the key z",
            )
        return datum, plain

    def file(self, value: dict[str, Any]) -> tuple[Path, Wanted, dict[str, Any]]:
        """For `{file, variable}` with its keys in lower case."""
        if others := value.keys() - {"file", *Wanted._fields}:
            raise InputError(
                f"a datum from a file has the keys file, variable, x, y, z and missing, not {sorted(others)}"
            )
        path = resolve(self.folder, value.get("file"))
        names = {key: str(value[key]) for key in Wanted._fields if value.get(key) is not None}
        self.files.add(path)
        return path, Wanted(**names), {"file": str(path), "variable": None} | names


def resolve(folder: Path, name: Any) -> Path:
    """The file that a study names, also with Windows' backslashes."""
    try:
        for spelling in (str(name), str(name).replace("\\", "/")):
            if (path := folder / Path(spelling).expanduser()).is_file():
                return path.absolute()
    except (OSError, ValueError, RuntimeError):
        pass
    raise InputError(f"there is no file '{str(name)[:200]}' in {folder}; paths are relative to the study file")


def stamp(path: Path) -> tuple[int, int]:
    """Changes when a file does, and so keys the caches of what was read from it."""
    return path.stat().st_mtime_ns, path.stat().st_size


@lru_cache(maxsize=16)
def _read_measured(path: Path, wanted: Wanted, dimension: int, _stamp: tuple[int, int]) -> Datum:
    from ocafem.formats.data.measured import read_measured

    measured = read_measured(path, *wanted, dimension=dimension)
    return leaf(Function(measured, dimension, source=(path, *wanted)))
