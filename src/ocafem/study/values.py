"""Turn the values of a study file into numbers, data and places.

A reader of data also returns the plain value: a number, text or mapping that gives the same datum in any folder.
"""

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial, reduce
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.first_grid import switching_times
from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.plausibility import data_in_another_unit
from ocafem.formulas import Datum
from ocafem.formulas.callables import Function, from_callable
from ocafem.formulas.datum import FUNCTIONS, NORMAL, STATE, apply, leaf, number, unchecked, where
from ocafem.formulas.operations import PREDICATES
from ocafem.formulas.parser import IN_SPACE, VARIABLES, parse
from ocafem.mesh import Mesh
from ocafem.problem.parameters import parameters_in
from ocafem.problem.place import condition_mask, named_mask, place_of, place_where, with_equalities_as_places
from ocafem.study.cuts import cuts_cells, is_anywhere
from ocafem.study.findings import Findings

MAX_PARAMETER_DEPTH = 30
"""A parameter may be defined through a chain of so many others."""
CHECKED_INTERVALS = 32
"""Before the steps are known, checks divide the duration into at least so many intervals."""
_COMPARISON = re.compile(r"[<>=≤≥]|\b(Eq|Ne|[LG][te])\(")
"""A comparison, as a user types it or as SymPy prints it."""
_STEPS = {*PREDICATES, "sign", "floor", "ceil", "mod"}
_MOVES_BORDER = (
    "that would move a border or a jump, which has no derivative. Smooth the step with tanh, or sweep over this number"
)


class Parameters(Mapping[str, Datum]):
    """A study's parameters. They may refer to each other in any order."""

    def __init__(self, given: Mapping[str, Any], variables: Mapping[str, Datum] | None = None) -> None:
        """The `variables` are further names that formulas may use, such as `t`."""
        self.variables = variables or {}
        # Python's parser reads look-alike letters, such as the micro sign and mu, as one.
        self.given = {normalize("NFKC", str(name)): value for name, value in given.items()}
        self.used: dict[str, Datum] = {}
        """The parameters that have been evaluated so far."""
        self._open: list[str] = []
        """The chain of parameters that are being evaluated, which reveals a circular definition."""

    def __iter__(self) -> Iterator[str]:
        return iter({**self.given, **self.variables})

    def __len__(self) -> int:
        return len({**self.given, **self.variables})

    def __contains__(self, name: object) -> bool:
        return name in self.given or name in self.variables

    def __getitem__(self, name: str) -> Datum:
        if name in self.variables:
            return self.variables[name]
        if name not in self.used:
            key = f"parameters.{name}"
            if not name.isidentifier() or name in (*VARIABLES, *FUNCTIONS, "pi", "inf"):
                raise InputError("this name is taken, or is not made of letters, digits and _; rename it", key)
            if name in self._open or len(self._open) > MAX_PARAMETER_DEPTH:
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
        """Return a number or a formula as a datum."""
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise InputError(f"must be a number or a formula, not {repr(value)[:60]}")
        if isinstance(value, str) and re.fullmatch(r"0\d+", value):
            raise InputError(f"'{value}' has a leading zero; if a comma came before it, write a decimal point")
        return parse(value, self) if isinstance(value, str) else number(float(value))

    def number(self, value: Any) -> float:
        datum = self.formula(value)
        _refuse_unknown(datum, "this number must be known before the fit, which keeps the domain and the sensors fixed")
        constant = datum.constant
        if constant is None or not isfinite(constant):
            raise InputError(f"must be a finite number, not '{str(value)[:60]}'")
        return constant

    def positive(self, value: Any) -> float:
        constant = self.number(value)
        if constant <= 0:
            raise InputError(f"must be positive, not {constant:g}")
        return constant

    def not_negative(self, value: Any) -> float:
        constant = self.number(value)
        if constant < 0:
            raise InputError(f"must be positive or 0, not {constant:g}")
        return constant

    def count(self, value: Any, least: int = 1) -> int:
        constant = self.number(value)
        if not constant.is_integer() or constant < least:
            raise InputError(f"must be a whole number from {least} up, not {constant:g}")
        return int(constant)


class Values:
    """The reader of one study's data and places, on its first mesh."""

    def __init__(
        self,
        parameters: Parameters,
        mesh: Mesh,
        folder: Path = Path(),
        findings: Findings | None = None,
        pointwise: bool = False,
        length_unit: str | None = None,
        duration: float | None = None,
        time_unit: str | None = None,
    ) -> None:
        """With `pointwise`, a condition that cuts through cells is decided point by point, and not cell by cell."""
        self.pointwise = pointwise
        self.length_unit = length_unit
        self.duration = duration
        """`time.end`, if the problem is one in time."""
        self.time_unit = time_unit
        self.parameters = parameters
        self.mesh = mesh
        self.folder = folder
        self.findings = findings or Findings()
        self.files: set[Path] = set()
        """The data files that have been named so far."""
        self.sensor_names: tuple[str, ...] = ()
        """What the file of the sensors calls them, once that has been read."""

    def times_for(self, datum: Datum) -> Array:
        """Return times that show what a datum does: some regular ones, and one between any two of its switches."""
        if self.duration is None or not datum.varies_in_time:
            return np.empty(0)
        regular = np.linspace(0, self.duration, CHECKED_INTERVALS + 1)
        borders = np.union1d(regular, switching_times([unchecked(datum)], self.duration))
        return np.r_[(borders[:-1] + borders[1:]) / 2, self.duration]

    def datum(self, value: Any, key: str, on_boundary: bool, default: float) -> tuple[Datum, Any]:
        """Return the datum and its plain value.

        The value is a number, a formula, a callable, a mapping with the key `file`, or a mapping from places to such
        values. In that last case, the datum is `default` outside the places.
        """
        if isinstance(value, str) and value.strip().lower() == "none" and np.isinf(default):
            value = default
        if callable(value):
            datum = from_callable(value, self.mesh.dimension)
            if not on_boundary and not datum.positional:
                raise InputError("has no normal vector in the domain; take the coordinates only")
            return datum, value
        if not isinstance(value, Mapping):
            datum = self._formula(value, on_boundary, of_state=key.endswith((".nonlinearity", ".diffusion")))
            is_number = datum.constant is not None and isfinite(datum.constant)
            plain = datum.constant if is_number else str(value)
            return with_equalities_as_places(self.mesh, datum) if on_boundary else datum, plain
        lowered = {str(name).lower(): inner for name, inner in value.items()}
        if "file" in lowered:
            return self._measured(lowered, key)
        return self._piecewise(value, key, on_boundary, default)

    def _piecewise(self, value: Mapping[Any, Any], key: str, on_boundary: bool, default: float) -> tuple[Datum, Any]:
        pieces = {name: self.datum(inner, key, on_boundary, default) for name, inner in value.items()}
        # `all` is what remains, wherever it is written. Of the others, the first that holds wins.
        by_priority = sorted(pieces, key=lambda name: str(name).lower() == "all")
        datum = number(default)
        for name in reversed(by_priority):
            piece, _ = pieces[name]
            place = self.place(name, key, on_boundary)
            if (times := self.times_for(place)).size and not is_anywhere(self.mesh, place, on_boundary, times):
                self.findings.warn(key, f"'{name}' is empty at all times up to time.end")
            datum = where(place, piece, datum)
        if not on_boundary:
            self._warn_of_hidden_subdomains(map(str, pieces), key)
        return datum, {str(name): plain for name, (_, plain) in pieces.items()}

    def _warn_of_hidden_subdomains(self, names: Iterable[str], key: str) -> None:
        covered = np.zeros(self.mesh.cell_count, bool)
        for name in names:
            mask = self.mesh.subdomains.get(name)
            if mask is None or name.lower() == "all":
                continue
            if covered[mask].all():
                self.findings.warn(key, f"'{name}' lies within the places before it, which win; list it first")
            covered |= mask

    def shape(self, value: Any, key: str, on_boundary: bool) -> tuple[Datum, Any]:
        """Return an actuator's shape and its plain value. A place stands for its indicator function."""
        if isinstance(value, str) and value not in self.parameters and self._names_group(value):
            return self.place(value, key, on_boundary), value
        return self.datum(value, key, on_boundary, 0)

    def _names_group(self, text: str) -> bool:
        """Return whether a text is the name of a group, or a condition that has one."""
        groups = _lowered(self.mesh.boundaries) | _lowered(self.mesh.subdomains) | {"all"}
        names = text, *(text[start:end] for start, end in self._names_in(text))
        return any(name.strip().lower() in groups for name in names)

    def names_boundary(self, value: Any) -> bool:
        """Return whether a place, which may be of either kind, names a group that exists only on the boundary."""
        items = value if isinstance(value, list | tuple) else [value]
        texts = {str(item).strip().lower() for item in items}
        in_conditions = {text[start:end] for text in texts for start, end in self._names_in(text)}
        only_on_boundary = _lowered(self.mesh.boundaries) - _lowered(self.mesh.subdomains)
        return not only_on_boundary.isdisjoint(texts | in_conditions)

    def place(self, value: Any, key: str, on_boundary: bool) -> Datum:
        """Return the indicator function of a place, which is a name, a condition, or a list of them."""
        if self.pointwise and (cutting := self.cutting(value, key, on_boundary)):
            return cutting
        return place_of(self.mesh, self.mask(value, key, on_boundary), on_boundary)

    def cutting(self, value: Any, key: str, on_boundary: bool) -> Datum | None:
        """Return the place as decided point by point if it cuts through cells, and otherwise None."""
        if isinstance(value, list | tuple):
            parts = [self.cutting(item, key, on_boundary) for item in value]
            if not any(parts):
                return None
            places = [part or self.place(item, key, on_boundary) for part, item in zip(parts, value, strict=True)]
            return reduce(partial(apply, "or"), places)
        condition = self.condition(value, on_boundary)
        if condition is None:
            return None
        place = place_where(self.mesh, condition)
        return place if place.varies_in_time or cuts_cells(self.mesh, place, on_boundary) else None

    def condition(self, value: Any, on_boundary: bool) -> Datum | None:
        """Return the condition that describes a place, or None if the place is given by its name."""
        mesh = self.mesh
        if callable(value):
            return from_callable(value, mesh.dimension)
        text = str(value).strip()
        if text in mesh.boundaries or text in mesh.subdomains or text.lower() in ("all", "none"):
            return None
        spans = self._names_in(text)
        if not (_COMPARISON.search(text) or text in self.parameters or spans):
            return None

        # The parser cannot read every name of a group, so each is replaced by a symbol, from the last to the first.
        only_in_domain = _lowered(mesh.subdomains) - _lowered(mesh.boundaries)
        places: dict[str, Datum] = {}
        for start, end in reversed(spans):
            group = text[start:end]
            symbol = f"_place{len(places)}"
            # On the boundary, a subdomain stands for its own part of it.
            of_facets = on_boundary and group.lower() not in only_in_domain
            places[symbol] = place_of(mesh, self.mask(group, "domain.file", of_facets), of_facets)
            text = text[:start] + symbol + text[end:]
        condition = self._formula(text, on_boundary, places=places)
        _refuse_unknown(condition, _MOVES_BORDER)
        return condition

    def _names_in(self, condition: str) -> list[tuple[int, int]]:
        """Return the spans at which a condition names places beside `and`, `or` or `not`.

        The name of a mesh's group may be a number, or hold any character. Other words count too, so that a misspelt
        name is reported as an unknown place.
        """
        groups = sorted((*self.mesh.boundaries, *self.mesh.subdomains), key=len, reverse=True)
        any_word = r"(?!not\b)[^\W\d]\w*"
        any_name = "|".join([*map(re.escape, groups), any_word])
        pattern = rf"(^|\(|\b(?:and|or|not)\b)\s*({any_name})(?=\s*($|\)|\b(?:and|or)\b))"
        spans = []
        for match in re.finditer(pattern, condition, re.IGNORECASE):
            before, name, after = match.groups()
            is_beside_operator = before.isalpha() or after.isalpha()
            if is_beside_operator and name not in self.parameters:
                spans.append(match.span(2))
        return spans

    def mask(self, value: Any, key: str, on_boundary: bool) -> Array:
        """Return the mask of a place over the first mesh's facets or cells, which count by their midpoints."""
        mesh = self.mesh
        nothing = np.zeros(mesh.facet_count if on_boundary else mesh.cell_count, bool)
        if isinstance(value, list | tuple):
            return np.any([nothing, *(self.mask(item, key, on_boundary) for item in value)], axis=0)
        condition = self.condition(value, on_boundary)
        if condition is None:
            name = str(value).strip()
            if name.lower() in ("all", "none"):
                return nothing | (name.lower() == "all")
            if "," in name and name not in mesh.boundaries and name not in mesh.subdomains:
                raise InputError(f"several places go in brackets: [{name}]")
            mask, warning = named_mask(mesh, name, on_boundary)
            if warning:
                self.findings.warn(key, warning)
            return mask
        if condition.varies_in_time:
            raise InputError(
                "this place cannot change in time; let a datum such as boundary.transfer depend on t instead"
            )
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
        """Parse a formula, and refuse the variables that do not exist where it is used."""
        names = ChainMap(places or {}, self.parameters)  # type: ignore[arg-type]
        datum = parse(value, names) if places else self.parameters.formula(value)
        for node in datum.nodes():
            if node.operation in _STEPS:
                _refuse_unknown(node, _MOVES_BORDER)
        if not of_state and STATE in datum.nodes():
            raise InputError(
                "`state` exists only in equation.diffusion, equation.nonlinearity and boundary.nonlinearity"
            )
        if self.mesh.dimension == 2 and any(node in IN_SPACE.values() for node in datum.nodes()):
            raise InputError(
                "unknown name 'z' or 'nz': this domain is a plane, with x and y. Or add it to `parameters`"
            )
        if not on_boundary and any(node in NORMAL for node in datum.nodes()):
            components = "nx and ny" if self.mesh.dimension == 2 else "nx, ny and nz"
            raise InputError(f"{components} exist only on the boundary")
        return datum

    def _measured(self, value: dict[str, Any], key: str) -> tuple[Datum, Any]:
        """Read a datum from a file, and pass on the warnings about it."""
        path, wanted, plain = self.file(value)
        datum = _read_measured(path, wanted, self.mesh.dimension, stamp(path))
        measured = datum.payload.function
        if measured.is_converted:
            plain["convert_to"] = wanted.convert_to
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
        """Return the path, the columns wanted, and the plain value of `{file: ...}`, whose keys are in lower case.

        The plain value lacks `convert_to`. The caller adds it if it has an effect, since it then names the run.
        """
        if others := value.keys() - {"file", *Wanted._fields}:
            raise InputError(
                f"a datum from a file has the keys file, {', '.join(Wanted._fields)}, not {sorted(others)}"
            )
        path = resolve(self.folder, value.get("file"))
        keys: dict[str, Any] = {key: str(value[key]) for key in Wanted._fields if value.get(key) is not None}
        unit = keys.pop("convert_to", self.length_unit)
        plain: dict[str, Any] = {"file": str(path), "variable": None} | keys
        if "extent" in keys:
            plain["extent"] = self._extent(value["extent"])
            keys["extent"] = tuple(plain["extent"])
        self.files.add(path)
        return path, Wanted(**keys, convert_to=unit), plain

    def _extent(self, given: Any) -> list[float]:
        limits = [self.parameters.number(limit) for limit in given] if isinstance(given, list | tuple) else []
        if len(limits) != 4 or limits[0] == limits[1] or limits[2] == limits[3]:
            raise InputError(
                "`extent` is [x0, x1, y0, y1], from the first column to the last and the first row to the last"
            )
        return limits


def _refuse_unknown(datum: Datum, reason: str) -> None:
    if unknown := parameters_in(datum):
        raise InputError(f"uses '{unknown[0].name}' of control.parameters, but {reason}")


def _lowered(names: Iterable[str]) -> set[str]:
    return {name.lower() for name in names}


def resolve(folder: Path, name: Any) -> Path:
    """Return the absolute path of a file that a study names, which may have Windows' backslashes."""
    try:
        for spelling in (str(name), str(name).replace("\\", "/")):
            path = folder / Path(spelling).expanduser()
            if path.is_file():
                return path.absolute()
    except (OSError, ValueError, RuntimeError):
        pass
    raise InputError(f"there is no file '{str(name)[:200]}' in {folder}; paths are relative to the study file")


def stamp(path: Path) -> tuple[int, int]:
    """Return a value that changes with a file, as a key for the caches of what was read from it."""
    return path.stat().st_mtime_ns, path.stat().st_size


@lru_cache(maxsize=16)
def _read_measured(path: Path, wanted: Wanted, dimension: int, _stamp: tuple[int, int]) -> Datum:
    from ocafem.formats.data.measured import read_measured

    measured = read_measured(path, *wanted, dimension=dimension)
    return leaf(Function(measured, dimension, source=(path, *wanted)))
