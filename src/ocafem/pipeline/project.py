"""Study files, read and checked as a whole."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from ocafem.errors import InputError, suggest
from ocafem.figures.checks import check_claim, check_figure, check_table
from ocafem.figures.schema import Claim, Figure, Style, Table
from ocafem.shipped import STYLE, shipped_files
from ocafem.study.findings import Finding, Findings
from ocafem.study.overrides import SOURCE, Overrides, check_applied
from ocafem.study.runs import Runs, prepare
from ocafem.study.section import Section, validate
from ocafem.study.sweep import overlap, overridden
from ocafem.study.yaml_file import Document, read_yaml, split

_RESERVED = ("papers", "report.html", "reproduction.csv")
_NAME = re.compile(r"(?![-._ ])[^/\\{}<>\x00-\x1f\x7f\ud800-\udfff]+(?<![. ])")


class StudyFile(Section):
    studies: dict[str, Any] = Field(default_factory=dict)
    figures: dict[str, Any] = Field(default_factory=dict)
    tables: dict[str, Any] = Field(default_factory=dict)
    claims: list[Any] = Field(default_factory=list)
    style: dict[str, Any] = Field(default_factory=dict)


@dataclass
class Project:
    style: Style
    studies: dict[str, Runs] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def load_project(paths: Sequence[Path], overrides: Sequence[str] = (), thorough: bool = True) -> Project:
    """The studies of some files; the shipped ones if these hold only a style. Raises InputError with all faults."""
    files = [_File(path) for path in paths]
    if all(file.sections.style and not file.sections.studies for file in files):
        files += [_File(path) for path in shipped_files()]
    named = {name for file in files for name in file.sections.studies}
    given = Overrides(overrides, sorted(named))
    files[-1].sections.style.update(given.style)
    files[-1].overridden += [f"style.{key}" for key in given.style]
    style = read_yaml(STYLE).content["style"]
    project = Project(Style(**style))
    for file in files:
        style = style | {key.lower(): value for key, value in file.sections.style.items()}
        project.style = validate(Style, style, file.findings, "style") or project.style
        _check_colours(project.style, file.sections.style, file.findings)
        file.add_studies(project, given, thorough)
    if not named and not any(file.findings.errors or file.sections.figures for file in files):
        files[0].findings.error("studies", "is required; `ocafem init` writes an example")
    for file in files:
        file.add_exhibits(project, faulty=named - project.studies.keys())
    errors = [message for file in files for message in file.messages(errors=True)]
    project.warnings = [message for file in files for message in file.messages(errors=False)]
    if errors:
        raise InputError("\n".join(errors + project.warnings))
    return project


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.findings = path, Findings()
        self.overridden: list[str] = []
        self.document: Document = read_yaml(path)
        content = self.document.content or {}
        if isinstance(content, dict) and {"domain", "control"} & content.keys():
            raise InputError(f"{path}:1: a study goes under `studies:` and its name; `ocafem init` writes an example")
        if isinstance(content, dict):  # keys that begin with x- or _ are a place for anchors
            content = {key: value for key, value in content.items() if not key.startswith(("x-", "_"))}
        self.sections = validate(StudyFile, content, self.findings) or StudyFile()

    def add_studies(self, project: Project, overrides: Overrides, thorough: bool) -> None:
        for name, study in self.sections.studies.items():
            for key, value in overrides.studies[name].items():
                study = overridden(study, key, value)
                self.overridden.append(f"studies.{name}.{key}")
            runs = prepare(study, self.path.absolute().parent, own := Findings(), thorough)
            check_applied(overrides.studies[name], runs.sweep if runs else None, own)
            self.findings.items += [item._replace(key=f"studies.{name}.{item.key}") for item in own.items]
            with self.findings.about(f"studies.{name}"):
                _check_name(name, [*project.studies, *_RESERVED])
                if runs:
                    project.studies[name] = runs

    def add_exhibits(self, project: Project, faulty: set[str]) -> None:
        kinds: list[tuple[str, Any, Any]] = [("figures", Figure, check_figure), ("tables", Table, check_table)]
        for section, model, check in kinds:
            for name, given in getattr(self.sections, section).items():
                key = f"{section}.{name}"
                with self.findings.about(key):
                    *folders, last = name.split("/")
                    for folder in folders:
                        _check_name(folder, _RESERVED[1:])
                    _check_name(last, ["convergence", "reproduction"] if section == "tables" else [])
                    if name in getattr(project, section):
                        raise InputError("another file has one of this name; rename it")
                    if exhibit := validate(model, given, self.findings, key):
                        getattr(project, section)[name] = check(exhibit, project.studies, faulty, self.findings, key)
        for index, given in enumerate(self.sections.claims):
            if claim := validate(Claim, given, self.findings, key := f"claims.{index}"):
                project.claims.append(check_claim(claim, project.studies, faulty, self.findings, key))

    def messages(self, errors: bool) -> list[str]:
        """Each with file, line, study and key, in the order of the lines."""
        found = [(self._line(item.key), item) for item in self.findings.items if (item.severity == "error") == errors]
        # A value that a comma has split was replaced, so what else is said of its key is not about the user's.
        mistaken = {keys for keys, _, _ in self.document.mistakes}
        found = [(line, item) for line, item in found if split(item.key) not in mistaken]
        if errors:
            found += [(line, Finding("error", ".".join(keys), why)) for keys, line, why in self.document.mistakes]
        return [*dict.fromkeys(self._message(line, item) for line, item in sorted(found))]

    def _line(self, key: str) -> int:
        keys, lines = split(key), self.document.lines
        return next((lines[keys[:end]] for end in range(len(keys), 0, -1) if keys[:end] in lines), 1)

    def _message(self, line: int, item: Finding) -> str:
        subject = item.key
        for name in sorted(self.sections.studies, key=len, reverse=True):
            if f"{subject}.".lower().startswith(prefix := f"studies.{name}.".lower()):
                subject = f"study '{name[:100]}', {subject[len(prefix) :]}".rstrip(", ")
                break
        severity = "error" if item.severity == "error" else "warning"
        source = SOURCE if any(overlap(key, item.key) for key in self.overridden) else f"{self.path}:{line}"
        return f"{source}: {severity}: {subject + ': ' if subject else ''}{item.reason}"


def _check_colours(style: Style, written: dict[str, Any], findings: Findings) -> None:
    if not {"palette", "sequential", "diverging"} & {key.lower() for key in written}:
        return
    from matplotlib import colormaps, colors

    for key, name in (("sequential", style.sequential), ("diverging", style.diverging)):
        if name not in colormaps:
            findings.error(f"style.{key}", f"unknown colour map '{name}'; {suggest(name, colormaps)}")
    for colour in (colour for colour in style.palette if not colors.is_color_like(colour)):
        findings.error("style.palette", f"'{colour}' is no colour; write it in quotes, like '#0072b2'")


def _check_name(name: str, taken: Sequence[str]) -> None:
    if not _NAME.fullmatch(name) or len(name.encode()) > 120:
        raise InputError(
            "this names a file or folder in results/, so it must be short, hold none of / \\ { } < >, "
            "and neither begin with . _ - nor end with a dot; rename it"
        )
    if name.lower() in (other.lower() for other in taken):
        raise InputError("this name is taken in results/; rename it")
