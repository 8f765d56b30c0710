"""Runs one step of the workflow, in the folder that holds results/. Each step has its own --help."""

import json
import logging
import os
import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from functools import partial
from inspect import signature
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ocafem.errors import OcafemError
from ocafem.pipeline.steps import QUIET, SOLVING, SUMMARIES, Output, explain
from ocafem.pipeline.steps.solving import Recipe


def main(words: list[str]) -> int:
    (shown := logging.StreamHandler()).setLevel(logging.WARNING if QUIET in os.environ else logging.INFO)
    logging.basicConfig(format="%(message)s", handlers=[shown])
    (logger := logging.getLogger("ocafem")).setLevel(logging.INFO)
    parser = ArgumentParser("python -m ocafem.pipeline.steps", description=__doc__)
    parser.add_argument("step", choices=SOLVING + SUMMARIES)
    name = parser.parse_args(words[:1]).step
    try:
        step = resolve_name(f"ocafem.pipeline.steps.{'solving' if name in SOLVING else 'summaries'}:{name}")
        arguments = vars(_parser(f"{parser.prog} {name}", step).parse_args(words[1:]))
        if log := arguments.pop("log"):
            command = shlex.join([sys.executable, "-P", "-m", "ocafem.pipeline.steps", *words])
            log.write_text(command + "\n", "utf-8", "backslashreplace")
            logging.root.addHandler(logging.FileHandler(log, encoding="utf-8"))
        step(**arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        logger.error("error: %s", explain(error), exc_info=not isinstance(error, OcafemError | OSError | MemoryError))
        return 1
    return 0


def _parser(command: str, step: Callable[..., None]) -> ArgumentParser:
    options: dict[Any, dict[str, Any]] = {
        Output: {"type": Path, "metavar": "OUTPUT"},
        Path: {"type": _existing, "metavar": "INPUT"},
        Path | None: {"type": _existing, "metavar": "INPUT", "nargs": "?"},
        list[Path]: {"type": _existing, "metavar": "INPUT", "nargs": "*"},
        float: {"type": float, "metavar": "NUMBER"},
    }
    parser = ArgumentParser(command, description=step.__doc__)
    for name, parameter in signature(step).parameters.items():
        kind = parameter.annotation
        option = options.get(kind) or {"type": partial(_load, kind), "metavar": "INPUT.json"}
        parser.add_argument(f"--{name}", required=kind != Path | None, **option)
    parser.add_argument("--log", type=Path, help="gets this command, and its messages")
    return parser


def _existing(name: str) -> Path:
    if not Path(name).exists():
        raise ArgumentTypeError(f"{name} does not exist; run this in the folder that holds results/")
    return Path(name)


def _load(kind: Any, name: str) -> Any:
    try:
        content = json.loads(_existing(name).read_bytes())
        if kind is Recipe:  # a stage with nothing left to solve takes less time than importing pydantic
            return Recipe(**content)
        from pydantic import TypeAdapter

        return TypeAdapter(kind).validate_python(content)
    except (OSError, TypeError, ValueError) as error:
        raise ArgumentTypeError(f"{name}: {error}") from None
