"""Finding the studies in the `config` of a user's Snakefile, which includes ocafem's workflow or uses it as a module.

That dictionary decides what is solved. But it has lost the files and lines that messages name, and the folders to which
paths are relative. Snakemake also reads YAML by other rules than ocafem. So the config files are read again, and
whatever the Snakefile has changed in the dictionary is applied to their content.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocafem.errors import InputError
from ocafem.pipeline import snakemake_internals as internals
from ocafem.pipeline.project import IGNORED_PREFIXES, Source, StudyFile
from ocafem.study.schema import StudySchema
from ocafem.study.yaml_file import Document, read_yaml, split

SECTIONS = tuple(StudyFile.model_fields)
"""The keys of `config` that are ocafem's. All others are the user's."""
MIN_SIMILARITY = 0.75
"""A user's key that is this similar to one of ocafem's may be a misspelling."""


class UserConfig(NamedTuple):
    """What a user's Snakefile asks of ocafem."""

    sources: list[Source]
    overrides: list[str]
    """Those entries of `--config` that are meant for ocafem."""
    warnings: list[str]


class _ConfigFile(NamedTuple):
    """One config file, as ocafem reads it and as Snakemake does."""

    path: Path
    document: Document
    loaded: Mapping[str, Any]


def read_config(workflow: Any, entries: Sequence[str]) -> UserConfig:
    """Return ocafem's part of the workflow's `config`, and of the `entries` of `--config`.

    Raises InputError if there is no study.
    """
    snakefile = Path(os.path.relpath(internals.main_snakefile(workflow)))
    config = internals.current_config(workflow)
    if not isinstance(config, Mapping):
        raise InputError(f"{snakefile}: error: the module's `config:` must be a dictionary with the key `studies`")
    loaded = internals.config_files(workflow)
    parts = [_ocafems_part(path, content, config) for path, content in loaded.items()]
    files = [file for file in parts if file]
    declared = {key for content in loaded.values() for key in content} - {*SECTIONS}
    overrides, warnings = _sort_entries(entries, declared)
    warnings += _misplaced_keys(config, files, snakefile)
    if not config.get("studies"):
        reason = (
            f"{snakefile}: error: the config that ocafem gets has no `studies`; put `configfile:` before "
            "`include: ocafem.SNAKEFILE`, give the module a `config:`, or name the study file with --configfile"
        )
        raise InputError("\n".join([reason, *warnings]))

    content: dict[str, Any] = {}
    unedited: dict[str, Any] = {}
    for file in files:
        content = _merged(content, _sections(file.document.content))
        unedited = _merged(unedited, _sections(file.loaded))
    # ocafem applies the entries of --config itself, so they do not count as edits.
    unedited = _merged(unedited, _sections(internals.command_line_config(workflow)))
    try:
        content = _with_edits(content, unedited, _sections(config), "config")
    except InputError as error:
        raise InputError(f"{snakefile}: error: {error}") from None
    return UserConfig(_by_source(content, files, snakefile), overrides, warnings)


def _ocafems_part(path: Path, loaded: Mapping[str, Any], config: Mapping[str, Any]) -> _ConfigFile | None:
    """Read a config file again if it has something for ocafem.

    A module may have been given one section of the file, as in `config: config["solver"]`. Only that is then returned.
    """
    studies = config.get("studies")
    names = {*studies} if isinstance(studies, Mapping) else set()
    for key, section in loaded.items():
        inner = section.get("studies") if isinstance(section, Mapping) else None
        if key not in config and isinstance(inner, Mapping) and names & inner.keys():
            return _ConfigFile(path, _within(_read(path, loaded), str(key)), section)
    if _sections(loaded) or any(_doubt_about(key, value) for key, value in loaded.items()):
        return _ConfigFile(path, _read(path, loaded), loaded)
    return None


def _read(path: Path, loaded: Mapping[str, Any]) -> Document:
    document = read_yaml(path)
    if "__use_yte__" in document.content:  # The file is a template, which only Snakemake can fill in.
        return Document(dict(loaded), document.lines, [])
    return document


def _within(document: Document, key: str) -> Document:
    """Return one section of a document as a document of its own."""
    outer = split(key)
    depth = len(outer)
    lines = {keys[depth:]: line for keys, line in document.lines.items() if keys[:depth] == outer}
    mistakes = [(keys[depth:], line, reason) for keys, line, reason in document.mistakes if keys[:depth] == outer]
    return Document(document.content[key], lines, mistakes)


def _sections(content: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in content.items() if key in SECTIONS}


def _sort_entries(entries: Sequence[str], declared: set[str]) -> tuple[list[str], list[str]]:
    """Return the entries of `--config` that begin with one of ocafem's keys, and warnings about those that nearly do.

    A key that a config file has `declared` at its top level is the user's in any case.
    """
    known = [*StudySchema.model_fields, "studies", "style"]
    overrides = []
    warnings = []
    for entry in entries:
        key = entry.partition("=")[0].strip()
        if key in declared or key.startswith(IGNORED_PREFIXES):
            continue
        section, separator, rest = key.lower().partition("_")
        if section in known or key in SECTIONS:
            overrides.append(entry)
        elif (rest or "{" in entry) and (nearest := get_close_matches(section, known, 1, MIN_SIMILARITY)):
            warnings.append(
                f"--config: warning: {key}: ocafem ignores it; did you mean '{nearest[0]}{separator}{rest}'?"
            )
    return overrides, warnings


def _misplaced_keys(config: Mapping[str, Any], files: list[_ConfigFile], snakefile: Path) -> list[str]:
    """Return a warning for each of the user's keys that looks as if it were meant for ocafem."""
    warnings = []
    for key, value in config.items():
        if doubt := _doubt_about(key, value):
            places = [f"{file.path}:{line}" for file in files if (line := file.document.lines.get(split(key)))]
            place = places[-1] if places else snakefile
            warnings.append(f"{place}: warning: {key}: ocafem ignores it; {doubt} If it is your own, call it x-{key}")
    return warnings


def _doubt_about(key: Any, value: Any) -> str | None:
    """Say why a top-level key seems to be meant for ocafem, if it does."""
    if key in SECTIONS or str(key).startswith(IGNORED_PREFIXES) or not isinstance(value, Mapping | list):
        return None
    if nearest := get_close_matches(str(key).lower(), SECTIONS, 1, MIN_SIMILARITY):
        return f"did you mean '{nearest[0]}'?"
    if isinstance(value, Mapping) and (key in StudySchema.model_fields or {"control", "objective"} <= value.keys()):
        return "should it be indented under `studies:`?"
    return None


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested mappings as Snakemake merges its config files. The second takes precedence."""
    merged = dict(first)
    for key, value in second.items():
        both_are_mappings = isinstance(value, Mapping) and isinstance(first.get(key), Mapping)
        merged[key] = _merged(first[key], value) if both_are_mappings else value
    return merged


def _with_edits(content: Any, before: Any, after: Any, name: str) -> Any:
    """Return `content` with the edits that have turned `before` into `after`. `name` is for messages."""
    if repr(before) == repr(after):  # With ==, an array would give no single answer.
        return content
    if not all(isinstance(value, Mapping) for value in (content, before, after)):
        return _plain(after, name)
    removed = {str(key) for key in before if key not in after}
    edited = {key: value for key, value in content.items() if key not in removed}
    for key, value in after.items():
        inner_name = f"{name}[{key!r}]"
        if key not in before:
            edited[str(key)] = _plain(value, inner_name)
        elif repr(before[key]) != repr(value):
            edited[str(key)] = _with_edits(content.get(str(key)), before[key], value, inner_name)
    return edited


def _plain(value: Any, name: str) -> Any:
    """Turn a Python value into what a study file could hold. Raises InputError if there is no such thing."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner, f"{name}[{key!r}]") for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, f"{name}[{index}]") for index, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a {type(value).__name__} cannot be passed to a job; write what a study file would hold", name)


def _by_source(content: dict[str, Any], files: list[_ConfigFile], snakefile: Path) -> list[Source]:
    """Give each study, figure and table to the first file that names it, and the rest to the Snakefile."""
    rest = dict(content)
    sources = []
    for file in files:
        written = _sections(file.document.content)
        own = {}
        for section in written.keys() & rest.keys():
            if isinstance(written[section], Mapping) and isinstance(rest[section], Mapping):
                entries = rest[section].items()
                own[section] = {name: entry for name, entry in entries if name in written[section]}
                rest[section] = {name: entry for name, entry in entries if name not in written[section]}
            else:
                own[section] = rest.pop(section)
        mistakes = [mistake for mistake in file.document.mistakes if mistake[0] and mistake[0][0] in own]
        elsewhere = {key: _place_of(key, file, files, snakefile) for key in _changed_keys(written, own)}
        document = Document(own, file.document.lines, mistakes)
        sources.append(Source(file.path, document, file.path.absolute().parent, elsewhere))
    return [*sources, Source(snakefile, Document(rest, {}, []), Path.cwd(), dict.fromkeys(rest, str(snakefile)))]


def _changed_keys(written: Mapping[str, Any], final: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield the dotted keys whose final values are not those that a file has."""
    for key, value in final.items():
        if isinstance(value, Mapping) and isinstance(written.get(key), Mapping):
            yield from _changed_keys(written[key], value, f"{prefix}{key}.")
        elif key not in written or written[key] != value:
            yield f"{prefix}{key}"


def _place_of(key: str, first: _ConfigFile, files: list[_ConfigFile], snakefile: Path) -> str:
    """Name the last file other than `first` that sets a dotted key, with the line, or else the Snakefile."""
    for file in reversed(files):
        if file is not first and (line := file.document.lines.get(split(key))):
            return f"{file.path}:{line}"
    return str(snakefile)
