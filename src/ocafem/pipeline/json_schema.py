"""The study file as a JSON Schema, which gives editors completion."""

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
    schema = _Whole.model_json_schema()
    del schema["$defs"]["Style"]["required"]  # the shipped style fills in the rest
    options: dict[str, list[Any]] = {"name": [{"enum": [*METHODS]}]}
    for name in METHODS:
        for option, adapter in option_types(name).items():
            if (kind := adapter.json_schema()) not in options.setdefault(option, []):
                options[option].append(kind)
    for kinds in options.values():
        if "'number'" in str(kinds):
            kinds.append({"type": "string"})  # a formula
    schema["$defs"]["MethodChoice"] |= {
        "properties": {option: {"anyOf": kinds} for option, kinds in options.items()},
        "additionalProperties": False,
    }
    for column in ("printed", "printed_orders"):
        schema["$defs"]["Column"]["properties"][column]["items"] = {"type": ["number", "string"]}
    return schema | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "ocafem",
        "patternProperties": {"^(x-|_)": {}},
    }
