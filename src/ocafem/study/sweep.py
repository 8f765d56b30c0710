"""Cases and sweeps: from one study to its runs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import isclose, isnan, prod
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


def describe(point: Mapping[str, Label]) -> str:
    """A run's labels in words."""
    return ", ".join(
        label if isinstance(label, str) else f"{name.split('_', 1)[-1]} = {label:g}" for name, label in point.items()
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
            axes["case"] = {str(label): dict(_flattened(case or {})) for label, case in cases.items()}
        for key, values in _flattened(sweep):
            if dimension(key) in axes or "/" in key:
                raise InputError("is swept twice, or cannot name a dimension", f"sweep.{key}")
            axes[dimension(key)] = _axis(key, values)
        for name, axis in axes.items():
            for label, overrides in axis.items():
                for key in overrides:
                    place = f"cases.{label}.{key}" if name == "case" else f"sweep.{key}"
                    if _spelt(key.split(".")[0]) not in _SECTIONS:
                        raise InputError(f"unknown key; {_nearest_key(key, base.get('parameters'))}", place)
                    if name == "case" and dimension(key) in axes:
                        raise InputError("is swept too, and the sweep would override it; keep one", place)
        if (count := prod(map(len, axes.values()))) > MAX_RUNS:
            raise InputError(f"makes {count:,} runs, and the limit is {MAX_RUNS:,}; split the study", "sweep")
        return cls(base, axes)

    def runs(self) -> Iterator[tuple[dict[str, Label], dict[str, Any]]]:
        """Each run's labels, and its study."""
        for labels in product(*self.axes.values()):
            point = dict(zip(self.axes, labels, strict=True))
            study = self.base
            for name, label in point.items():
                for key, value in self.axes[name][label].items():
                    study = _overridden(study, key.split("."), value)
            yield point, study

    def origin(self, point: dict[str, Label], key: str) -> str:
        """Where a key of one run is written: under `cases` or `sweep` if it was set there."""
        for name, label in reversed(point.items()):
            for written in self.axes[name][label]:
                if f"{key.lower()}.".startswith(f"{written.lower()}."):
                    return f"cases.{label}.{key}" if name == "case" else f"sweep.{key}"
        return key


def _nearest_key(key: str, parameters: Any) -> str:
    known = [f"parameters.{name}" for name in (parameters if isinstance(parameters, Mapping) else ())]
    for section, field in StudySchema.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            known += [f"{section}.{name}" for name in getattr(kind, "model_fields", ())]
    return suggest(next((full for full in known if full.endswith(f".{key}")), key), known)


def _spelt(key: object) -> str:
    return str(key).strip().lower()


def _flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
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


def _overridden(mapping: Any, path: list[str], value: Any, exact: bool = False) -> dict[str, Any]:
    mapping, (step, *rest) = dict(mapping) if isinstance(mapping, Mapping) else {}, path
    key = next((key for key in mapping if key == step or (not exact and _spelt(key) == _spelt(step))), step)
    mapping[key] = _overridden(mapping.get(key), rest, value, _spelt(step) == "parameters") if rest else value
    return mapping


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
