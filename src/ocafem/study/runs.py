"""A checked study with all its runs."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocafem.methods.method import Method
from ocafem.problem.features import Feature
from ocafem.study.checks import check_problem, check_run
from ocafem.study.findings import Finding, Findings
from ocafem.study.own_trial import try_own_parts
from ocafem.study.reference import check_reference, with_shared_references
from ocafem.study.setup import Setup, set_up
from ocafem.study.sweep import Label, Sweep

MAX_FAULTY_RUNS = 20
"""The checks of a study end after this many of its runs have failed them."""
MAX_TRIALS = 12
"""The checks solve the first level of at most this many different problems of one study."""

Point = dict[str, Label]


@dataclass(frozen=True)
class Runs:
    sweep: Sweep
    setups: list[tuple[Point, Setup]]
    """Each run's labels, and its setup."""

    @property
    def axes(self) -> dict[str, list[Label]]:
        return {name: list(axis) for name, axis in self.sweep.axes.items()}

    @property
    def title(self) -> str:
        return str(self.sweep.base.get("title") or "")

    def resolved(self) -> dict[str, Any]:
        """Return the study with its cases and sweep, and with all that its runs have in common resolved."""
        studies = [setup.resolved | _beside_the_levels(setup) for _, setup in self.setups]
        resolved: dict[str, Any] = {}
        for section in dict.fromkeys(name for study in studies for name in study):
            first, *others = (study.get(section, {}) for study in studies)
            common = {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
            written = self.sweep.base.get(section) or {}
            if section not in ("parameters", "outputs"):  # only their names depend on the letter case
                written = {key.lower(): value for key, value in written.items()}
            if written | common:
                resolved[section] = written | common
        axes = dict(self.sweep.axes)
        if cases := axes.pop("case", None):
            resolved["cases"] = cases
        for axis in axes.values():
            for overrides in axis.values():
                for key, value in overrides.items():
                    resolved.setdefault("sweep", {}).setdefault(key, []).append(value)
        return resolved


def _beside_the_levels(setup: Setup) -> dict[str, Any]:
    """Return the resolved sections that change no level, and so are no part of a run's name."""
    reference: dict[str, Any] = {}
    if (wanted := setup.wanted_reference) and wanted.method:
        reference = {"dofs": wanted.dofs, "method": wanted.method.name}
    outputs = {name: output.resolved for name, output in setup.own.outputs.items()}
    labels = {"names": setup.names.model_dump(exclude_none=True), "units": setup.units.model_dump(exclude_none=True)}
    return {"stop": setup.stop.limits, "reference": reference, "outputs": outputs, **labels}


def prepare(
    study: Any, folder: Path, findings: Findings, thorough: bool = True, default: Method | None = None
) -> Runs | None:
    """Set up and check all runs of a study. The result is None if any is at fault.

    Args:
        study: The study's sections.
        folder: What its paths are relative to.
        findings: Takes the errors and warnings.
        thorough: Whether to add the checks on the mesh, which take most of the time.
        default: The method of the runs that name none.
    """
    if not isinstance(study, Mapping):
        findings.error("", "must be a section with `domain`, `control` and `objective`")
        return None
    sweep = None
    with findings.about(""):
        sweep = Sweep.of(study)
    if sweep is None:
        return None

    checker = _Checker(sweep)
    points, setups = [], []
    for point, given in sweep.runs():
        of_run = Findings()
        setup = set_up(given, folder, of_run, default=default)
        if setup and not default and not setup.named and Feature.ERROR_BARS in setup.task.method.supports:
            # The runs of a study are to be compared, so all that name no method get this one.
            default = setup.task.method
            if checker.run_count:
                return prepare(study, folder, findings, thorough, default)
        if setup and thorough:
            checker.check(setup, of_run)
        checker.record(point, of_run)
        if setup and not of_run.errors:
            points.append(point)
            setups.append(setup)
        elif checker.run_count - len(setups) >= MAX_FAULTY_RUNS:
            break

    setups = with_shared_references(setups)
    findings.items += checker.findings()
    if len(setups) < checker.run_count or (thorough and not _references_are_sound(sweep, points, setups, findings)):
        return None
    return Runs(sweep, [*zip(points, setups, strict=True)])


class _Checker:
    """Checks the runs of one study, each different problem once, and gathers what is found."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.run_count = 0
        self._counts = Counter[Finding]()
        self._problems: set[str] = set()
        self._own_parts: set[tuple[str, str]] = set()

    def check(self, setup: Setup, findings: Findings) -> None:
        check_run(setup, self.sweep.axes, findings)
        problem = _what_checks_see(setup)
        is_new = problem not in self._problems
        self._problems.add(problem)
        may_solve = len(self._problems) <= MAX_TRIALS
        if is_new:
            check_problem(setup.task, findings, trial=may_solve)
        if setup.own.by_key and not findings.errors:
            code = json.dumps([part.resolved for part in setup.own.by_key.values()], default=repr)
            trial = code + setup.task.adaptation.indicator, problem if may_solve else ""
            if trial not in self._own_parts:
                self._own_parts.add(trial)
                with findings.about("method"):
                    try_own_parts(setup, findings)

    def record(self, point: Point, findings: Findings) -> None:
        """Count a run's findings, each under the place at which its key is written."""
        self.run_count += 1
        self._counts.update({item._replace(key=self.sweep.origin(point, item.key)): 1 for item in findings.items})

    def findings(self) -> list[Finding]:
        """Return each finding once. A key of the study itself has an effect if any run takes it."""
        return [
            item
            for item, count in self._counts.items()
            if item.severity != "no effect" or count == self.run_count or item.key.startswith("cases.")
        ]


def _references_are_sound(sweep: Sweep, points: list[Point], setups: list[Setup], findings: Findings) -> bool:
    checked = set()
    found = []
    for point, setup in zip(points, setups, strict=True):
        if setup.wanted_reference and (key := (_what_checks_see(setup), setup.wanted_reference)) not in checked:
            checked.add(key)
            of_run = Findings()
            check_reference(setup, of_run)
            found += [item._replace(key=sweep.origin(point, item.key)) for item in of_run.items]
    findings.items += dict.fromkeys(found)
    return not any(item.severity == "error" for item in found)


def _what_checks_see(setup: Setup) -> str:
    """Return a key that is equal for runs which differ only in their marking, or in a weight that shapes no datum."""
    study: dict[str, Any] = setup.resolved | {"adapt": setup.own.replaces_estimator}
    if "exact" not in study:
        study["control"] = study["control"] | {"weight": bool(setup.task.problem.control.weight)}
    return json.dumps(study, default=repr)
