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


class Overrides:
    def __init__(self, entries: Sequence[str], studies: Collection[str]) -> None:
        self.studies: dict[str, dict[str, Any]] = {name: {} for name in studies}
        self.style: dict[str, Any] = {}
        for entry in entries:
            try:
                self._add(entry)
            except InputError as error:
                raise InputError(f"{SOURCE}: error: {entry[:100]}: {error.reason}") from None

    def _add(self, entry: str) -> None:
        if not (found := re.fullmatch(r"(.+?)(?<![<>!=])=(?!=)(.*)", entry, re.DOTALL)):
            raise InputError("write key=value, such as control.weight=0.1")
        # Plain Snakemake lets no dot into a key, so the first may be an underscore, as in a dataset's dimensions.
        key = re.sub(r"^([a-zA-Z]+)_", r"\1.", found[1].strip())
        for names, inner, value in self._addressed(key, read_value(found[2], key)):
            section, _, rest = inner.partition(".")
            if section.lower() not in _SECTIONS:
                raise InputError(f"unknown key; {nearest_key(found[1] if inner == key else inner, None)}")
            if section.lower() == "style" and rest and key.lower().startswith("style"):
                self.style[rest.lower()] = value
            else:
                for name in names:
                    self.studies[name][inner] = value

    def _addressed(self, key: str, value: Any) -> Iterator[tuple[Collection[str], str, Any]]:
        """The studies that are meant, and their dotted keys with values."""
        section, _, rest = key.partition(".")
        if section.lower() != "studies":
            yield from ((self.studies, *item) for item in flattened({key: value}))
            return
        name = max((name for name in self.studies if f"{rest}.".startswith(f"{name}.")), key=len, default="")
        if rest and not name:
            raise InputError(f"unknown study; {suggest(rest.partition('.')[0], self.studies)}")
        if rest != name:
            yield from (([name], *item) for item in flattened({rest[len(name) + 1 :]: value}))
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
    for place, written in sweep.written() if sweep else ():
        for key in (key for key in keys if overlap(key, written)):
            findings.error(key, f"the study sets it again in `{place}`; override that key instead")
