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
from ocafem.study.schema import StudySchema
from ocafem.study.values import Parameters

MAX_RUNS = 20_000

Label = str | float | int
_SECTIONS = [name for name in StudySchema.model_fields if name not in ("cases", "sweep", "title")]


def dimension(key: str) -> str:
    """A swept key's name in the dataset."""
    section, _, rest = key.strip().partition(".")
    rest = rest if section.lower() == "parameters" else rest.lower()
    return f"{section.lower()}.{rest}".rstrip(".").replace(".", "_")


def with_points(name: str) -> str:
    """A dimension's name for a reader: the numbers in a condition have their decimal points again."""
    return re.sub(r"(?<=\d)_(?=\d)|(?<=[\s<>=(-])_(?=\d)", ".", name) if re.search("[<>=≤≥]", name) else name


def short_name(name: str) -> str:
    return with_points(name).split("_", 1)[-1]


def describe(point: Mapping[str, Label]) -> str:
    """A run's labels in words."""
    return ", ".join(
        label if isinstance(label, str) else f"{short_name(name)} = {label:g}" for name, label in point.items()
    )


@dataclass(frozen=True)
class Sweep:
    base: dict[str, Any]
    axes: dict[str, dict[Label, dict[str, Any]]]
    """For each dimension and each of its labels, the dotted keys that it sets."""

    @classmethod
    def of(cls, study: Mapping[str, Any]) -> "Sweep":
        base = {_spelt(key): value for key, value in study.items()}
        if len(base) < len(study):
            raise InputError("a section is repeated in another letter case; keep one")
        cases, sweep = (base.pop(name, None) or {} for name in ("cases", "sweep"))
        axes: dict[str, dict[Label, dict[str, Any]]] = {}
        if not isinstance(cases, Mapping) or not all(isinstance(case or {}, Mapping) for case in cases.values()):
            raise InputError("must give each label its keys, such as `uniform: {adapt.marking: uniform}`", "cases")
        if not isinstance(sweep, Mapping):
            raise InputError("must give each key a list, such as `control.weight: [0.1, 0.01]`", "sweep")
        if cases:
            axes["case"] = {str(label): dict(flattened(case or {})) for label, case in cases.items()}
        for key, values in flattened(sweep):
            if dimension(key) in axes:
                raise InputError("is swept twice; keep one", f"sweep.{key}")
            if "/" in key:
                raise InputError("names a dimension, which cannot hold a /; write a decimal number", f"sweep.{key}")
            axes[dimension(key)] = _axis(key, values)
        if (count := prod(map(len, axes.values()))) > MAX_RUNS:
            raise InputError(f"makes {count:,} runs, and the limit is {MAX_RUNS:,}; split the study", "sweep")
        for place, key in (swept := cls(base, axes)).written():
            if _spelt(key.split(".")[0]) not in _SECTIONS:
                raise InputError(f"unknown key; {nearest_key(key, base.get('parameters'))}", place)
            if place.startswith("cases.") and dimension(key) in axes:
                raise InputError("is swept too, and the sweep would override it; keep one", place)
        return swept

    def written(self) -> Iterator[tuple[str, str]]:
        """Where a case or the sweep sets a dotted key, and that key."""
        for name, axis in self.axes.items():
            for label, overrides in axis.items():
                yield from ((f"cases.{label}.{key}" if name == "case" else f"sweep.{key}", key) for key in overrides)

    def runs(self) -> Iterator[tuple[dict[str, Label], dict[str, Any]]]:
        """Each run's labels, and its study."""
        for labels in product(*self.axes.values()):
            point = dict(zip(self.axes, labels, strict=True))
            study = self.base
            for name, label in point.items():
                for key, value in self.axes[name][label].items():
                    study = overridden(study, key, value)
            yield point, study

    def origin(self, point: dict[str, Label], key: str) -> str:
        """Where a key of one run is written: under `cases` or `sweep` if it was set there."""
        for name, label in reversed(point.items()):
            for written in self.axes[name][label]:
                if f"{key.lower()}.".startswith(f"{written.lower()}."):
                    return f"cases.{label}.{key}" if name == "case" else f"sweep.{key}"
        return key


def nearest_key(key: str, parameters: Any) -> str:
    known = [f"parameters.{name}" for name in (parameters if isinstance(parameters, Mapping) else ())]
    for section, field in StudySchema.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            known += [f"{section}.{name}" for name in getattr(kind, "model_fields", ())]
    return suggest(next((full for full in known if full.endswith(f".{key}")), key), known)


def _spelt(key: object) -> str:
    return str(key).strip().lower()


def flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """`adapt: {theta: 0.3}` means `adapt.theta: 0.3`."""
    for key, value in overrides.items():
        if isinstance(value, Mapping) and "." not in str(key):
            yield from ((f"{key}.{name}", inner) for name, inner in value.items())
        else:
            yield str(key), value


def _axis(key: str, values: Any) -> dict[Label, dict[str, Any]]:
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
    """A study with one dotted key set. Places, labels and swept keys may have dots of their own."""
    section = _spelt(key.partition(".")[0])
    plain_steps = 1 if section in ("cases", "sweep") else 2

    def within(old: Any, rest: str, depth: int) -> dict[str, Any]:
        new, parts = dict(old) if isinstance(old, Mapping) else {}, rest.split(".")
        if depth > 1 and isinstance(old, str | Real) and _spelt(rest) not in ("file", "variable", "missing"):
            new["all"] = old  # a datum that is set in one place stays as it was in the others
        known = {} if depth and section == "parameters" else {_compact(name): name for name in new}
        # The longest name that is there already, or else a new one.
        ends = [1] if depth < plain_steps else range(len(parts), 0, -1)
        ways = [(".".join(parts[:end]), ".".join(parts[end:])) for end in ends]
        step, rest = next((way for way in ways if way[0] in new or _compact(way[0]) in known), ways[0])
        step = step if step in new else known.get(_compact(step), step)
        return new | {step: within(new.get(step), rest, depth + 1) if rest else value}

    return within(study, key, 0)


def overlap(first: str, second: str) -> bool:
    """Whether two dotted keys are the same, or one lies within the other."""
    short, long = sorted((_compact(first), _compact(second)), key=len)
    same_case = not short.startswith("parameters.") or first.partition(".")[2] == second.partition(".")[2]
    return f"{long}.".startswith(f"{short}.") and same_case


def _compact(key: object) -> str:
    return "".join(_spelt(key).split())


def axis_named(axes: Mapping[str, list[Label]], key: str) -> str:
    """The dimension that a name or a dotted key stands for."""
    if (name := key if key in axes else dimension(key)) not in axes:
        raise InputError(f"the study has no dimension '{key}'; {suggest(name, axes)}")
    return name


def choose(axes: Mapping[str, list[Label]], selection: Mapping[str, Any]) -> dict[str, list[Label]]:
    """The labels of each dimension that a selection leaves. It may have dotted keys, and lists."""
    chosen = {name: list(labels) for name, labels in axes.items()}
    for key, wanted in selection.items():
        name = axis_named(axes, key)
        several = isinstance(wanted, list) and json.dumps(wanted, default=repr) not in axes[name]
        chosen[name] = [_label(axes[name], one) for one in (wanted if several else [wanted])]
    return chosen


def choose_one(axes: Mapping[str, list[Label]], selection: Mapping[str, Any]) -> dict[str, Label]:
    chosen = choose(axes, selection)
    if open_ := {name: labels[:8] for name, labels in chosen.items() if len(labels) != 1}:
        raise InputError(f"the study has several runs; select one from {open_}")
    return {name: labels[0] for name, labels in chosen.items()}


def _label(labels: list[Label], wanted: Any) -> Label:
    for label in labels:
        if str(label) in (str(wanted), json.dumps(wanted, default=repr)):
            return label
    if not isinstance(labels[0], str):
        number = _number(wanted)
        for label in labels:
            if isclose(float(label), number):
                return label
    raise InputError(f"no run has the value '{wanted}'; {suggest(wanted, map(str, labels))}")
