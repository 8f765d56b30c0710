"""The study file as a JSON Schema, from which editors offer completion and checks."""

from typing import Any

from pydantic import Field

from ocafem.figures.schema import Claim, Figure, Style, Table
from ocafem.methods import METHODS
from ocafem.study.method import option_types
from ocafem.study.schema import StudySchema
from ocafem.study.section import Section


class _Whole(Section):
    """An ocafem study file."""

    studies: dict[str, StudySchema] = Field(default_factory=dict)
    figures: dict[str, Figure] = Field(default_factory=dict)
    tables: dict[str, Table] = Field(default_factory=dict)
    claims: list[Claim] = Field(default_factory=list)
    style: Style | None = None


def json_schema() -> dict[str, Any]:
    """Return pydantic's schema of a study file, amended where ocafem checks or completes the input itself."""
    schema = _Whole.model_json_schema()
    definitions = schema["$defs"]
    del definitions["Style"]["required"]  # The shipped style fills in missing keys.
    definitions["MethodChoice"] |= {"properties": _method_properties(), "additionalProperties": False}
    for key in ("printed", "printed_orders"):
        definitions["Column"]["properties"][key]["items"] = {"type": ["number", "string"]}
    return schema | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "ocafem",
        "patternProperties": {"^(x-|_)": {}},
    }


def _method_properties() -> dict[str, Any]:
    """Return the schema of each key under `method`. It allows whatever any method allows for that key."""
    alternatives: dict[str, list[Any]] = {
        "name": [{"enum": [*METHODS]}],
        "file": [{"type": "string"}],
        "object": [{"type": "string"}],
    }
    for method in METHODS.values():
        for option, adapter in option_types(method).items():
            known = alternatives.setdefault(option, [])
            if adapter.json_schema() not in known:
                known.append(adapter.json_schema())
    for known in alternatives.values():
        if "'number'" in str(known):
            known.append({"type": "string"})  # A number may be given as a formula.
    return {option: {"anyOf": known} for option, known in alternatives.items()}
