"""A checked study with all its runs."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocafem.methods.method import Method
from ocafem.study.checks import check_problem, check_size
from ocafem.study.findings import Finding, Findings
from ocafem.study.setup import Setup, set_up
from ocafem.study.sweep import Label, Sweep

MAX_FAULTY_RUNS = 20
MAX_TRIALS = 12
"""Problems of one study that the checks may solve on their first mesh."""


@dataclass(frozen=True)
class Runs:
    sweep: Sweep
    setups: list[tuple[dict[str, Label], Setup]]

    @property
    def axes(self) -> dict[str, list[Label]]:
        return {name: list(axis) for name, axis in self.sweep.axes.items()}

    @property
    def title(self) -> str:
        return str(self.sweep.base.get("title") or "")

    def resolved(self) -> dict[str, Any]:
        """The study with what all its runs have in common resolved, and its cases and sweep."""
        studies = [setup.resolved | _stopping(setup) for _, setup in self.setups]
        resolved: dict[str, Any] = {}
        for section in dict.fromkeys(name for study in studies for name in study):
            first, *others = (study.get(section, {}) for study in studies)
            common = {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}
            written = self.sweep.base.get(section) or {}
            written = {key if section == "parameters" else key.lower(): value for key, value in written.items()}
            if written | common:
                resolved[section] = written | common
        axes = dict(self.sweep.axes)
        if cases := axes.pop("case", None):
            resolved["cases"] = cases
        for override in (override for axis in axes.values() for override in axis.values()):
            for key, value in override.items():
                resolved.setdefault("sweep", {}).setdefault(key, []).append(value)
        return resolved


def _stopping(setup: Setup) -> dict[str, Any]:
    return {"stop": setup.stop.limits, "reference": {"dofs": setup.reference_dofs} if setup.reference_dofs else {}}


def prepare(
    study: Any, folder: Path, findings: Findings, thorough: bool = True, default: Method | None = None
) -> Runs | None:
    """All runs of a study, or None if any is at fault. `thorough` adds the checks on the mesh.

    The `default` is the method of the runs that name none.
    """
    if not isinstance(study, Mapping):
        findings.error("", "must be a section with `domain`, `control` and `objective`")
        return None
    sweep = None
    with findings.about(""):
        sweep = Sweep.of(study)
    if sweep is None:
        return None
    setups, seen, checked, count, faulty = [], Counter[Finding](), set(), 0, 0
    for count, (point, given) in enumerate(sweep.runs(), 1):
        setup = set_up(given, folder, own := Findings(), default=default)
        if setup and not default and not setup.named and setup.task.method.gives_bars:
            if count > 1:  # the runs of a study are to be compared, so all that name no method get the same
                return prepare(study, folder, findings, thorough, default=setup.task.method)
            default = setup.task.method
        if setup and thorough:
            check_size(setup, own)
            if (key := _what_checks_see(setup)) not in checked:
                checked.add(key)
                check_problem(setup.task, own, trial=len(checked) <= MAX_TRIALS)
        seen.update({item._replace(key=sweep.origin(point, item.key)): 1 for item in own.items})
        if setup and not own.errors:
            setups.append((point, setup))
        elif (faulty := faulty + 1) >= MAX_FAULTY_RUNS:
            break
    # A key of the study itself has an effect if any run takes it.
    findings.items += [
        item
        for item, times in seen.items()
        if item.severity != "no effect" or times == count or item.key.startswith("cases.")
    ]
    return None if faulty else Runs(sweep, setups)


def _what_checks_see(setup: Setup) -> str:
    """Runs that differ only in their marking, or in a weight that no datum follows from, check alike."""
    study: dict[str, Any] = setup.resolved | {"adapt": None}
    if "exact" not in study:
        study["control"] = study["control"] | {"weight": bool(setup.task.problem.control.weight)}
    return json.dumps(study, default=repr)
