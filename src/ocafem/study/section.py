"""The base of all typed sections of a study file, and their validation into plain messages."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from ocafem.errors import suggest
from ocafem.study.findings import Findings

Model = TypeVar("Model", bound=BaseModel)
_T = TypeVar("_T")

Keyword = Annotated[_T, BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)]
"""A choice among words, in any letter case."""


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, given: Any) -> Any:
        """Keys may have any letter case, and one without a value is left out."""
        if not isinstance(given, Mapping):
            return given
        names = [str(key).strip().lower() for key in given]
        unknown = [name for name in names if name not in cls.model_fields and cls.model_config["extra"] == "forbid"]
        if faults := unknown + [name for index, name in enumerate(names) if name in names[:index]][:1]:
            raise PydanticCustomError("keys", "", {"faults": faults[:20], "known": [*cls.model_fields]})
        return {name: value for name, value in zip(names, given.values(), strict=True) if value is not None}


def validate(model: type[Model], given: Any, findings: Findings, key: str = "") -> Model | None:
    """The typed section. Faulty keys are noted and dropped, so that the rest can still be checked."""
    given = _copied(given)
    for _ in range(12):
        try:
            return model.model_validate(given)
        except ValidationError as error:
            mended = [_note_and_mend(given, fault, findings, key) for fault in error.errors()[:50]]
            if not any(mended):
                break
    return None


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(inner) for key, inner in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def _note_and_mend(root: Any, fault: ErrorDetails, findings: Findings, prefix: str) -> bool:
    step: Any = None
    parent, here, path = None, root, [prefix] if prefix else []
    for part in fault["loc"]:  # also holds the names of a union's members, which are no keys
        steps = {str(k).strip().lower(): k for k in here} if isinstance(here, dict) else {}
        if isinstance(here, list) and isinstance(part, int) and part < len(here):
            parent, step, here, path = here, part, here[part], [*path, str(part)]
        elif str(part).lower() in steps:
            parent, step = here, part if part in here else steps[str(part).lower()]
            here, path = here[step], [*path, str(part)]

    def note(reason: str, *more: object) -> None:
        findings.error(".".join([*path, *map(str, more)]), reason)

    if fault["type"] == "keys" and isinstance(here, dict):
        known = fault["ctx"]["known"]
        for name in dict.fromkeys(fault["ctx"]["faults"]):
            written = [key for key in here if str(key).strip().lower() == name]
            if not written:
                continue
            note("is repeated; keep one" if name in known else f"unknown key; {suggest(name, known)}", name)
            value = here.pop(written[-1])
            if name not in known and (nearest := get_close_matches(name[:100], known, n=1)):
                here.setdefault(nearest[0], value)
        return True
    if fault["type"] == "missing":
        note("is required", fault["loc"][-1])
        return False
    note(explain(fault))
    if isinstance(parent, dict):
        parent.pop(step, None)
    return isinstance(parent, dict)


def explain(fault: ErrorDetails) -> str:
    given, context = repr(fault["input"])[:60], fault.get("ctx", {})
    match fault["type"]:
        case "literal_error" | "union_tag_invalid":
            choices = str(context.get("expected") or context["expected_tags"]).replace(" or ", ", ")
            word = str(context.get("tag", fault["input"]))[:60].removesuffix(".0")
            return f"'{word}' is no choice; {suggest(word, choices.replace(chr(39), '').split(', '))}"
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"must be a section of `key: value` lines, not {given}"
        case "union_tag_not_found":
            return "needs `plot`: convergence, sweep, mesh, domain, field, boundary, active-set, sensors or formula"
        case "tuple_type" | "list_type":
            return f"must be a list in brackets, not {given}; a point is [x, y], and a list of points [[x, y], ...]"
        case "value_error":
            return str(context["error"])
    return f"{fault['msg'].replace('Input should', 'must', 1).lower()}, not {given}"
