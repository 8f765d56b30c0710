"""The base of all typed sections of a study file, and their validation into plain messages."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from ocafem.errors import suggest
from ocafem.study.findings import Findings

Model = TypeVar("Model", bound=BaseModel)
_T = TypeVar("_T")

Keyword = Annotated[_T, BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)]
"""A choice among words, in any letter case."""

MAX_VALIDATION_ROUNDS = 12
MAX_FAULTS_PER_ROUND = 50
MAX_FAULTY_KEYS = 20
MAX_QUOTED_LETTERS = 60
"""A message quotes at most so much of a faulty value."""


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _normalise_keys(cls, given: Any) -> Any:
        """Put the keys in lower case, drop those without a value, and refuse unknown and repeated ones."""
        if not isinstance(given, Mapping):
            return given
        names = [_normalised(key) for key in given]
        unknown = []
        if cls.model_config["extra"] == "forbid":
            unknown = [name for name in names if name not in cls.model_fields]
        repeated = [name for index, name in enumerate(names) if name in names[:index]]
        faults = unknown + repeated[:1]
        if faults:
            raise PydanticCustomError("keys", "", {"faults": faults[:MAX_FAULTY_KEYS], "known": list(cls.model_fields)})
        return {name: value for name, value in zip(names, given.values(), strict=True) if value is not None}


def validate(model: type[Model], given: Any, findings: Findings, key: str = "") -> Model | None:
    """Return the typed section, or None if it cannot be made.

    Faulty keys are noted in `findings`, under the dotted prefix `key`. They are then dropped and the validation is
    repeated, so that the rest can still be checked.
    """
    given = _copied(given)
    for _ in range(MAX_VALIDATION_ROUNDS):
        try:
            return model.model_validate(given)
        except ValidationError as error:
            faults = error.errors()[:MAX_FAULTS_PER_ROUND]
            mended = [_note_and_mend(given, fault, findings, key) for fault in faults]
            if not any(mended):
                break
    return None


def _normalised(key: object) -> str:
    return str(key).strip().lower()


def _copied(value: Any) -> Any:
    """Copy the nested mappings and lists, so that mending leaves the caller's unchanged."""
    if isinstance(value, Mapping):
        return {key: _copied(inner) for key, inner in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


class _Location(NamedTuple):
    """Where a faulty value stands in the input: `parent[step]` is `value`, and `path` leads to it from the root."""

    value: Any
    parent: Any
    step: Any
    path: list[str]


def _locate(root: Any, fault: ErrorDetails) -> _Location:
    """Follow a fault's location through the input. The names of a union's members are no keys, and are skipped."""
    location = _Location(root, None, None, [])
    step: Any
    for part in fault["loc"]:
        here = location.value
        if isinstance(here, list) and isinstance(part, int) and part < len(here):
            step = part
        elif isinstance(here, dict):
            as_written = {_normalised(key): key for key in here}
            if str(part).lower() not in as_written:
                continue
            step = part if part in here else as_written[str(part).lower()]
        else:
            continue
        location = _Location(here[step], here, step, [*location.path, str(part)])
    return location


def _note_and_mend(root: Any, fault: ErrorDetails, findings: Findings, prefix: str) -> bool:
    """Note a fault and remove its cause from `root`. Return whether it is worth validating again."""
    location = _locate(root, fault)
    path = [prefix, *location.path] if prefix else location.path
    if fault["type"] == "keys" and isinstance(location.value, dict):
        _note_and_mend_keys(location.value, fault, findings, path)
        return True
    if fault["type"] == "missing":
        findings.error(".".join([*path, str(fault["loc"][-1])]), "is required")
        return False
    findings.error(".".join(path), explain(fault))
    if not isinstance(location.parent, dict):
        return False
    location.parent.pop(location.step, None)
    if fault["type"] == "literal_error":  # other keys are read in the light of a choice, so the default would mislead
        nearest = get_close_matches(_normalised(fault["input"])[:100], _choices(fault), n=1)
        if nearest and nearest[0] != fault["input"]:
            location.parent[location.step] = nearest[0]
    return True


def _choices(fault: ErrorDetails) -> list[str]:
    expected = str(fault["ctx"].get("expected") or fault["ctx"]["expected_tags"])  # such as "'a', 'b' or 'c'"
    return expected.replace(" or ", ", ").replace("'", "").split(", ")


def _note_and_mend_keys(section: dict[Any, Any], fault: ErrorDetails, findings: Findings, path: list[str]) -> None:
    """Drop a section's repeated and unknown keys. The value of a misspelt one moves to the nearest known key."""
    known = fault["ctx"]["known"]
    for name in dict.fromkeys(fault["ctx"]["faults"]):
        spellings = [key for key in section if _normalised(key) == name]
        if not spellings:
            continue
        key = ".".join([*path, name])
        value = section.pop(spellings[-1])
        if name in known:
            findings.error(key, "is repeated; keep one")
            continue
        findings.error(key, f"unknown key; {suggest(name, known)}")
        nearest = get_close_matches(name[:100], known, n=1)
        if nearest:
            section.setdefault(nearest[0], value)


def explain(fault: ErrorDetails) -> str:
    """Return one of pydantic's faults as a plain message."""
    given = repr(fault["input"])[:MAX_QUOTED_LETTERS]
    context = fault.get("ctx", {})
    match fault["type"]:
        case "literal_error" | "union_tag_invalid":
            word = str(context.get("tag", fault["input"]))[:MAX_QUOTED_LETTERS].removesuffix(".0")
            return f"'{word}' is no choice; {suggest(word, _choices(fault))}"
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"must be a section of `key: value` lines, not {given}"
        case "union_tag_not_found":
            return "needs `plot`, such as convergence, sweep, problem, mesh, field, boundary or sensors"
        case "tuple_type" | "list_type":
            return f"must be a list in brackets, not {given}; a point is [x, y], and a list of points [[x, y], ...]"
        case "value_error":
            return str(context["error"])
    return f"{fault['msg'].replace('Input should', 'must', 1).lower()}, not {given}"
