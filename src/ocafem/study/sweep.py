"""Cases and sweeps: from one study to its runs."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import isclose, isnan, prod
from numbers import Real
from typing import Any, get_args

from ocafem.errors import InputError, suggest
from ocafem.study.schema import StudySchema, method_section
from ocafem.study.values import Parameters

MAX_RUNS = 20_000
MAX_LABELS_SHOWN = 8

Label = str | float | int
"""A run's coordinate along one dimension: the name of a case, or a swept value."""
Axis = dict[Label, dict[str, Any]]
"""For each label of a dimension, the dotted keys that it sets, with their values."""
_CASE_SENSITIVE = ("parameters", "outputs")
"""The sections whose keys are the user's names, and so depend on the letter case."""
_NAMED_SECTIONS = ("control.parameters.", "control.actuators.")
"""Each name under these keys has a section of its own, and no dot."""
_FILE_KEYS = ("file", "variable", "missing")
_SECTIONS = [name for name in StudySchema.model_fields if name not in ("cases", "sweep", "title")]


def dimension(key: str) -> str:
    """Return the name that a swept key has as a dimension of the dataset."""
    section, _, rest = key.strip().partition(".")
    section = section.lower()
    if section not in _CASE_SENSITIVE:
        rest = rest.lower()
    return f"{section}.{rest}".rstrip(".").replace(".", "_")


def with_points(name: str) -> str:
    """Return a dimension's name for display, with the decimal points of a condition's numbers restored."""
    has_condition = re.search("[<>=≤≥]", name)
    if not has_condition:
        return name
    return re.sub(r"(?<=\d)_(?=\d)|(?<=[\s<>=(-])_(?=\d)", ".", name)


def short_name(name: str) -> str:
    """Return a dimension's name for display, without its section."""
    if of_parameter := re.fullmatch("control_parameters_(.+)_(start|lower|upper)", name):
        return " ".join(of_parameter.groups())
    return with_points(name).split("_", 1)[-1]


def describe(point: Mapping[str, Label]) -> str:
    """Return a run's labels in words."""
    return ", ".join(
        label if isinstance(label, str) else f"{short_name(name)} = {label:g}" for name, label in point.items()
    )


@dataclass(frozen=True)
class Sweep:
    """A study as a grid of runs, with one dimension for the cases and one for each swept key."""

    base: dict[str, Any]
    """The sections that all runs start from."""
    axes: dict[str, Axis]

    @classmethod
    def of(cls, study: Mapping[str, Any]) -> "Sweep":
        """Split a study into its base and its axes. Raise InputError if `cases` or `sweep` is faulty."""
        base = {_normalised(key): value for key, value in study.items()}
        if len(base) < len(study):
            raise InputError("a section is repeated in another letter case; keep one")
        cases = base.pop("cases", None) or {}
        swept_keys = base.pop("sweep", None) or {}
        axes = _read_axes(cases, swept_keys)
        count = prod(map(len, axes.values()))
        if count > MAX_RUNS:
            raise InputError(f"makes {count:,} runs, and the limit is {MAX_RUNS:,}; split the study", "sweep")

        sweep = cls(base, axes)
        for place, key in sweep.written():
            if _normalised(key.split(".")[0]) not in _SECTIONS:
                raise InputError(f"unknown key; {nearest_key(key, base.get('parameters'))}", place)
            if place.startswith("cases.") and dimension(key) in axes:
                raise InputError("is swept too, and the sweep would override it; keep one", place)
        return sweep

    def written(self) -> Iterator[tuple[str, str]]:
        """Yield each place in the study at which a case or the sweep sets a dotted key, and that key."""
        for name, axis in self.axes.items():
            for label, overrides in axis.items():
                for key in overrides:
                    yield _place_in_study(name, label, key), key

    def runs(self) -> Iterator[tuple[dict[str, Label], dict[str, Any]]]:
        """Yield each run's labels, and its study."""
        for labels in product(*self.axes.values()):
            point = dict(zip(self.axes, labels, strict=True))
            study = self.base
            for name, label in point.items():
                for key, value in self.axes[name][label].items():
                    study = overridden(study, key, value)
            yield point, study

    def origin(self, point: dict[str, Label], key: str) -> str:
        """Return where a key of one run is written, which is under `cases` or `sweep` if it was set there."""
        for name, label in reversed(point.items()):
            for written in self.axes[name][label]:
                if f"{key.lower()}.".startswith(f"{written.lower()}."):
                    return _place_in_study(name, label, key)
        return key


def _place_in_study(axis_name: str, label: Label, key: str) -> str:
    return f"cases.{label}.{key}" if axis_name == "case" else f"sweep.{key}"


def _read_axes(cases: Any, swept_keys: Any) -> dict[str, Axis]:
    if not isinstance(cases, Mapping) or not all(isinstance(case or {}, Mapping) for case in cases.values()):
        raise InputError("must give each label its keys, such as `uniform: {adapt.marking: uniform}`", "cases")
    if not isinstance(swept_keys, Mapping):
        raise InputError("must give each key a list, such as `control.weight: [0.1, 0.01]`", "sweep")
    axes: dict[str, Axis] = {}
    if cases:
        axes["case"] = {str(label): dict(flattened(case or {})) for label, case in cases.items()}
    for key, values in flattened(swept_keys):
        if dimension(key) in axes:
            raise InputError("is swept twice; keep one", f"sweep.{key}")
        if "/" in key:
            raise InputError("names a dimension, which cannot hold a /; write a decimal number", f"sweep.{key}")
        axes[dimension(key)] = _axis(key, values)
    return axes


def nearest_key(key: str, parameters: Any) -> str:
    """Return a suggestion for an unknown dotted key, which may be misspelt or lack its section."""
    known = []
    if isinstance(parameters, Mapping):
        known += [f"parameters.{name}" for name in parameters]
    for section, field in StudySchema.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            known += [f"{section}.{name}" for name in getattr(kind, "model_fields", ())]
    with_section = next((full for full in known if full.endswith(f".{key}")), key)
    return suggest(with_section, known)


def _normalised(key: object) -> str:
    return str(key).strip().lower()


def flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield dotted keys with their values, so that `adapt: {theta: 0.3}` means `adapt.theta: 0.3`."""
    for key, value in overrides.items():
        if isinstance(value, Mapping) and "." not in str(key):
            yield from ((f"{key}.{name}", inner) for name, inner in value.items())
        else:
            yield str(key), value


def _axis(key: str, values: Any) -> Axis:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
        raise InputError("must be a list of values in brackets, such as [0.1, 0.01]", f"sweep.{key}")
    labels: list[Label]
    try:
        # A formula of parameters stays text: its value may differ from run to run.
        labels = [value if type(value) is int else _number(value) for value in values]
    except InputError:
        labels = [value if isinstance(value, str) else json.dumps(value, default=repr) for value in values]
    if len(set(labels)) < len(labels):
        raise InputError("lists a value twice (decimals take a point, not a comma)", f"sweep.{key}")
    return {label: {key: value} for label, value in zip(labels, values, strict=True)}


def _number(value: Any) -> float:
    constant = Parameters({}).formula(value).constant
    if constant is None or isnan(constant):
        raise InputError(f"'{value}' is no number")
    return constant


def overridden(study: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Return a copy of a study with one dotted key set. Places, labels and swept keys may have dots of their own."""
    section = _normalised(key.partition(".")[0])
    first_depth_with_dots = 1 if section in ("cases", "sweep") else 2
    if _compact(key).startswith(_NAMED_SECTIONS):
        first_depth_with_dots = 3

    def with_key_set(old: Any, path: str, depth: int) -> dict[str, Any]:
        new = _as_mapping(old, section, depth, _normalised(path))
        step, rest = _first_step(new, path, section, depth, may_have_dots=depth >= first_depth_with_dots)
        new[step] = with_key_set(new.get(step), rest, depth + 1) if rest else value
        return new

    return with_key_set(study, key, 0)


def _as_mapping(old: Any, section: str, depth: int, key: str) -> dict[str, Any]:
    """Return a copy of the value in which a key is to be set, as a mapping that keeps its meaning."""
    if section == "method" and depth == 1:
        options = method_section(old)
        # Naming a built-in method replaces an own one, and the other way round.
        replaced = {"name": ("file", "object"), "object": ("name",)}.get(key, ())
        written = options.items() if isinstance(options, Mapping) else ()
        return {name: value for name, value in written if _normalised(name) not in replaced}
    if isinstance(old, Mapping):
        return dict(old)
    if depth > 1 and section in ("adapt", "outputs"):
        return {"function": old} if callable(old) else {}
    if depth > 1 and isinstance(old, str | Real) and key not in _FILE_KEYS:
        return {"all": old}  # a datum that is set in one place stays as it was in the others
    return {}


def _first_step(
    mapping: Mapping[str, Any], path: str, section: str, depth: int, may_have_dots: bool
) -> tuple[str, str]:
    """Split a dotted path into a key of `mapping`, which lies at the given depth of a study, and the rest.

    Where keys may have dots, the step is the longest key that exists already, or else the whole path as a new key.
    """
    parts = path.split(".")
    lengths = range(len(parts), 0, -1) if may_have_dots else [1]
    splits = [(".".join(parts[:length]), ".".join(parts[length:])) for length in lengths]

    is_case_sensitive = depth > 0 and section in _CASE_SENSITIVE
    as_written = {} if is_case_sensitive else {_compact(name): name for name in mapping}
    for step, rest in splits:
        if step in mapping:
            return step, rest
        if _compact(step) in as_written:
            return as_written[_compact(step)], rest
    return splits[0]


def overlap(first: str, second: str) -> bool:
    """Return whether two dotted keys are the same, or one lies within the other."""
    short, long = sorted((_compact(first), _compact(second)), key=len)
    same_case = not short.startswith("parameters.") or first.partition(".")[2] == second.partition(".")[2]
    return f"{long}.".startswith(f"{short}.") and same_case


def _compact(key: object) -> str:
    return "".join(_normalised(key).split())


def axis_named(axes: Mapping[str, list[Label]], key: str) -> str:
    """Return the dimension that a name or a dotted key stands for."""
    name = key if key in axes else dimension(key)
    if name not in axes:
        raise InputError(f"the study has no dimension '{key}'; {suggest(name, axes)}")
    return name


def choose(axes: Mapping[str, list[Label]], selection: Mapping[str, Any]) -> dict[str, list[Label]]:
    """Return the labels of each dimension that a selection leaves. It may have dotted keys, and lists of labels."""
    chosen = {name: list(labels) for name, labels in axes.items()}
    for key, wanted in selection.items():
        name = axis_named(axes, key)
        # A list may also be one label, as when a velocity is swept.
        is_several = isinstance(wanted, list) and json.dumps(wanted, default=repr) not in axes[name]
        values = wanted if is_several else [wanted]
        chosen[name] = [_label(axes[name], value) for value in values]
    return chosen


def choose_one(axes: Mapping[str, list[Label]], selection: Mapping[str, Any]) -> dict[str, Label]:
    """Return the labels of the one run that a selection leaves."""
    chosen = choose(axes, selection)
    undecided = {name: labels[:MAX_LABELS_SHOWN] for name, labels in chosen.items() if len(labels) != 1}
    if undecided:
        raise InputError(f"the study has several runs; select one from {undecided}")
    return {name: labels[0] for name, labels in chosen.items()}


def _label(labels: list[Label], wanted: Any) -> Label:
    """Return the label that equals a wanted value as text or, failing that, as a number."""
    for label in labels:
        if str(label) in (str(wanted), json.dumps(wanted, default=repr)):
            return label
    if not isinstance(labels[0], str):
        number = _number(wanted)
        for label in labels:
            if isclose(float(label), number):
                return label
    raise InputError(f"no run has the value '{wanted}'; {suggest(wanted, map(str, labels))}")
