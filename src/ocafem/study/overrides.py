"""`--config key=value`: keys of the studies, or of the style, that the command line overrides."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ocafem.errors import InputError, suggest
from ocafem.study.findings import Findings
from ocafem.study.schema import StudySchema
from ocafem.study.sweep import Sweep, flattened, nearest_key, overlap
from ocafem.study.yaml_file import read_value

SOURCE = "--config"
_SECTIONS = (*StudySchema.model_fields, "style")
_ASSIGNMENT = re.compile(r"(.+?)(?<![<>!=])=(?!=)(.*)", re.DOTALL)
"""It splits at the first = that is no part of a comparison, since a key may hold a condition such as x<=0."""


class Overrides:
    """The entries of `--config`, sorted into the dotted keys of each study and those of the style."""

    def __init__(self, entries: Sequence[str], studies: Collection[str]) -> None:
        self.studies: dict[str, dict[str, Any]] = {name: {} for name in studies}
        self.style: dict[str, Any] = {}
        for entry in entries:
            try:
                self._add(entry)
            except InputError as error:
                raise InputError(f"{SOURCE}: error: {entry[:100]}: {error.reason}") from None

    def _add(self, entry: str) -> None:
        assignment = _ASSIGNMENT.fullmatch(entry)
        if not assignment:
            raise InputError("write key=value, such as control.weight=0.1")
        typed_key, typed_value = assignment.groups()
        # Plain Snakemake lets no dot into a key, so the first may be an underscore, as in a dataset's dimensions.
        key = re.sub(r"^([a-zA-Z]+)_", r"\1.", typed_key.strip())
        for names, study_key, value in self._addressed(key, read_value(typed_value, key)):
            section, _, rest = study_key.partition(".")
            if section.lower() not in _SECTIONS:
                raise InputError(f"unknown key; {nearest_key(typed_key if study_key == key else study_key, None)}")
            if section.lower() == "style" and rest and key.lower().startswith("style"):
                self.style[rest.lower()] = value
            else:
                for name in names:
                    self.studies[name][study_key] = value

    def _addressed(self, key: str, value: Any) -> Iterator[tuple[Collection[str], str, Any]]:
        """Yield the names of the studies that an entry addresses, a dotted key within them, and its value."""
        section, _, rest = key.partition(".")
        if section.lower() != "studies":
            for study_key, study_value in flattened({key: value}):
                yield self.studies, study_key, study_value
            return

        # A study's name may have dots of its own, so take the longest that fits.
        fitting = [name for name in self.studies if f"{rest}.".startswith(f"{name}.")]
        name = max(fitting, key=len, default="")
        if rest and not name:
            raise InputError(f"unknown study; {suggest(rest.partition('.')[0], self.studies)}")
        if rest != name:
            for study_key, study_value in flattened({rest.removeprefix(f"{name}."): value}):
                yield [name], study_key, study_value
        elif isinstance(value, Mapping):
            for step, inner in value.items():
                yield from self._addressed(f"{key}.{step}", inner)
        else:
            raise InputError("name a study and its key, such as studies.NAME.control.weight=0.1")


def check_applied(keys: Collection[str], sweep: Sweep | None, findings: Findings) -> None:
    """Refuse an override that does nothing, or that a case or the sweep would undo."""
    for index, item in enumerate(findings.items):
        if item.severity == "no effect" and any(overlap(key, item.key) for key in keys):
            findings.items[index] = item._replace(severity="error")
    if sweep is None:
        return
    for place, written in sweep.written():
        for key in keys:
            if overlap(key, written):
                findings.error(key, f"the study sets it again in `{place}`; override that key instead")
