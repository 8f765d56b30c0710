"""Reading study files, and checking their studies, figures, tables, claims and style together."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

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

IGNORED_PREFIXES = ("x-", "_")
"""Top-level keys that begin like this are ignored, so that they can hold YAML anchors or settings of a user's rules."""
_TOP_LEVEL_FILES = ("report.html", "reproduction.csv")
"""The files directly in results/. No folder there may have one of these names."""
_FILE_NAME = re.compile(r"(?![-._ ])[^/\\{}<>\x00-\x1f\x7f\ud800-\udfff]+(?<![. ])")
"""A name that is safe as one part of a path, and in a Snakemake pattern."""


class StudyFile(Section):
    """The top-level sections of a file. Their contents are validated later, one entry at a time."""

    studies: dict[str, Any] = Field(default_factory=dict)
    figures: dict[str, Any] = Field(default_factory=dict)
    tables: dict[str, Any] = Field(default_factory=dict)
    claims: list[Any] = Field(default_factory=list)
    style: dict[str, Any] = Field(default_factory=dict)


class Source(NamedTuple):
    """The content of a study file, or the part of a Snakefile's `config` that comes from one file."""

    path: Path
    document: Document
    folder: Path
    """The folder to which the paths in its studies are relative."""
    elsewhere: Mapping[str, str] = {}
    """For each dotted key whose value is not written in this file, the place that messages name instead."""

    @classmethod
    def read(cls, path: Path) -> "Source":
        """Read a study file."""
        return cls(path, read_yaml(path), path.absolute().parent)


@dataclass
class Project:
    """The checked contents of all study files of one command."""

    style: Style
    studies: dict[str, Runs] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    input_warnings: dict[str, list[str]] = field(default_factory=dict)
    """Those that may bear on each study's answer, without their files and lines, for the report."""


def load_project(sources: Sequence[Path | Source], overrides: Sequence[str] = (), thorough: bool = True) -> Project:
    """Read and check some study files. Raises InputError with all faults that were found.

    If there are no files, or they hold only a style, the shipped studies are added. `overrides` are the entries of
    `--config`. `thorough` adds the checks that evaluate or solve each problem on its first mesh.
    """
    files = [_File(source if isinstance(source, Source) else Source.read(source)) for source in sources]
    if all(file.sections.style and not file.sections.studies for file in files):
        files += [_File(Source.read(path)) for path in shipped_files()]
    study_names = {name for file in files for name in file.sections.studies}
    parsed_overrides = Overrides(overrides, sorted(study_names))
    files[-1].override_style(parsed_overrides.style)  # The last file's style takes precedence over the others.

    style = read_yaml(STYLE).content["style"]
    project = Project(Style(**style))
    for file in files:
        style = style | {key.lower(): value for key, value in file.sections.style.items()}
        project.style = validate(Style, style, file.findings, "style") or project.style
        _check_colours(project.style, file.sections.style, file.findings)
        file.add_studies(project, parsed_overrides, thorough)
    if not study_names and not any(file.findings.errors or file.sections.figures for file in files):
        files[0].findings.error("studies", "is required; `ocafem init` writes an example")
    # Figures, tables and claims may refer to a study of any file, so they come after all studies.
    faulty_studies = study_names - project.studies.keys()
    for file in files:
        file.add_figures_and_tables(project, faulty_studies)
        file.add_claims(project, faulty_studies)

    errors = [message for file in files for message in file.errors()]
    project.warnings = [message for file in files for message in file.warnings()]
    if errors:
        raise InputError("\n".join(errors + project.warnings))
    return project


class _File:
    """One study file, with the errors and warnings that were found in it so far."""

    def __init__(self, source: Source) -> None:
        self.path, self.document, self.folder, self.elsewhere = source
        self.findings = Findings()
        self.overridden_keys: list[str] = []
        content = self.document.content or {}
        if isinstance(content, dict):
            if {"domain", "control"} & content.keys():
                raise InputError(
                    f"{self.path}:1: a study goes under `studies:` and its name; `ocafem init` writes an example"
                )
            content = {key: value for key, value in content.items() if not key.startswith(IGNORED_PREFIXES)}
        self.sections = validate(StudyFile, content, self.findings) or StudyFile()
        for index, item in enumerate(self.findings.items):
            if item.reason.startswith("unknown key"):
                remedy = "(a key for rules of your own must begin with x- to be ignored here)"
                self.findings.items[index] = item._replace(reason=f"{item.reason} {remedy}")

    def override_style(self, style: dict[str, Any]) -> None:
        """Set some keys of the style, as `--config` asks."""
        self.sections.style.update(style)
        self.overridden_keys += [f"style.{key}" for key in style]

    def add_studies(self, project: Project, overrides: Overrides, thorough: bool) -> None:
        """Apply the overrides to each study, check it, and add it to the project if it has no fault."""
        for name, study in self.sections.studies.items():
            for key, value in overrides.studies[name].items():
                study = overridden(study, key, value)
                self.overridden_keys.append(f"studies.{name}.{key}")
            findings = Findings()
            runs = prepare(study, self.folder, findings, thorough)
            check_applied(overrides.studies[name], runs.sweep if runs else None, findings)
            self.findings.items += [item._replace(key=f"studies.{name}.{item.key}") for item in findings.items]
            with self.findings.about(f"studies.{name}"):
                _check_name(name, taken=[*project.studies, "papers", *_TOP_LEVEL_FILES])
                if runs:
                    project.studies[name] = runs
                    project.input_warnings[name] = findings.warnings

    def add_figures_and_tables(self, project: Project, faulty_studies: set[str]) -> None:
        """Check each figure and table against the project's studies, and add it to the project."""
        for name, given in self.sections.figures.items():
            key = f"figures.{name}"
            with self.findings.about(key):
                _check_output_name(name, reserved=(), defined=project.figures)
                if figure := validate(Figure, given, self.findings, key):
                    project.figures[name] = check_figure(figure, project.studies, faulty_studies, self.findings, key)
        for name, given in self.sections.tables.items():
            key = f"tables.{name}"
            with self.findings.about(key):
                _check_output_name(name, reserved=("convergence", "reproduction"), defined=project.tables)
                if table := validate(Table, given, self.findings, key):
                    project.tables[name] = check_table(table, project.studies, faulty_studies, self.findings, key)

    def add_claims(self, project: Project, faulty_studies: set[str]) -> None:
        """Check each claim against the project's studies, and add it to the project."""
        for index, given in enumerate(self.sections.claims):
            key = f"claims.{index}"
            if claim := validate(Claim, given, self.findings, key):
                project.claims.append(check_claim(claim, project.studies, faulty_studies, self.findings, key))

    def errors(self) -> list[str]:
        """Return the error messages, in the order of their lines."""
        found = self._with_lines(item for item in self.findings.items if item.severity == "error")
        found += [(line, Finding("error", ".".join(keys), reason)) for keys, line, reason in self.document.mistakes]
        return self._messages(found)

    def warnings(self) -> list[str]:
        """Return the warnings, in the order of their lines."""
        return self._messages(self._with_lines(item for item in self.findings.items if item.severity != "error"))

    def _with_lines(self, findings: Iterable[Finding]) -> list[tuple[int, Finding]]:
        # Where a stray comma has split a value, the reader has put in a stand-in. Findings about that would mislead.
        replaced = {keys for keys, _, _ in self.document.mistakes}
        return [(self._line(item.key), item) for item in findings if split(item.key) not in replaced]

    def _line(self, key: str) -> int:
        """Return the line of a dotted key, or of the innermost section around it that the file has."""
        path = split(key)
        while path and path not in self.document.lines:
            path = path[:-1]
        return self.document.lines[path] if path else 1

    def _messages(self, found: list[tuple[int, Finding]]) -> list[str]:
        return [*dict.fromkeys(self._message(line, item) for line, item in sorted(found))]

    def _message(self, line: int, item: Finding) -> str:
        """Format a finding as `my.yaml:7: error: study 'heating', control.weight: must be positive`."""
        places = {**self.elsewhere, **dict.fromkeys(self.overridden_keys, SOURCE)}
        others = [place for key, place in places.items() if overlap(key, item.key)]
        source = others[-1] if others else f"{self.path}:{line}"
        severity = "error" if item.severity == "error" else "warning"
        if subject := self._subject(item.key):
            return f"{source}: {severity}: {subject}: {item.reason}"
        return f"{source}: {severity}: {item.reason}"

    def _subject(self, key: str) -> str:
        """Turn `studies.heating.control.weight` into `study 'heating', control.weight`. Other keys stay as they are."""
        for name in sorted(self.sections.studies, key=len, reverse=True):  # A name may hold dots itself.
            prefix = f"studies.{name}."
            if f"{key}.".lower().startswith(prefix.lower()):
                return f"study '{name[:100]}', {key[len(prefix) :]}".rstrip(", ")
        return key


def _check_colours(style: Style, written: dict[str, Any], findings: Findings) -> None:
    """Check the colours if the file sets any. Matplotlib is slow to import, so other files skip this."""
    if not {"palette", "sequential", "diverging"} & {key.lower() for key in written}:
        return
    from matplotlib import colormaps, colors

    for key, name in (("sequential", style.sequential), ("diverging", style.diverging)):
        if name not in colormaps:
            findings.error(f"style.{key}", f"unknown colour map '{name}'; {suggest(name, colormaps)}")
    for colour in style.palette:
        if not colors.is_color_like(colour):
            findings.error("style.palette", f"'{colour}' is no colour; write it in quotes, like '#0072b2'")


def _check_output_name(name: str, reserved: Sequence[str], defined: Container[str]) -> None:
    """Check the name of a figure or a table, which is its path in results/ without the extension."""
    *folders, file_name = name.split("/")
    for folder in folders:
        _check_name(folder, taken=_TOP_LEVEL_FILES)
    _check_name(file_name, taken=reserved)
    if name in defined:
        raise InputError("another file has one of this name; rename it")


def _check_name(name: str, taken: Sequence[str]) -> None:
    """Raise InputError unless this can name a file or folder, and differs from the `taken` names in any letter case."""
    if not _FILE_NAME.fullmatch(name) or len(name.encode()) > 120:
        raise InputError(
            "this names a file or folder in results/, so it must be short, hold none of / \\ { } < >, "
            "and neither begin with . _ - nor end with a dot; rename it"
        )
    if name.lower() in (other.lower() for other in taken):
        raise InputError("this name is taken in results/; rename it")
