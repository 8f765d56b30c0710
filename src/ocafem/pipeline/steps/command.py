"""Runs one step of the workflow, in the folder that holds results/. Each step has its own --help."""

import json
import logging
import os
import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from functools import partial
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

from ocafem.errors import OcafemError
from ocafem.pipeline.steps import QUIET, SOLVING, SUMMARIES, Output, explain
from ocafem.pipeline.steps.solving import Recipe

log = logging.getLogger("ocafem")

MODULE = "ocafem.pipeline.steps"


def main(arguments: list[str]) -> int:
    """Run the step that the first argument names. The exit status is 1 if it fails, and 2 if an argument is wrong."""
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.WARNING if QUIET in os.environ else logging.INFO)
    logging.basicConfig(format="%(message)s", handlers=[terminal])
    log.setLevel(logging.INFO)

    parser = ArgumentParser(f"python -m {MODULE}", description=__doc__)
    parser.add_argument("step", choices=SOLVING + SUMMARIES)
    name = parser.parse_args(arguments[:1]).step
    try:
        module = import_module(f"{MODULE}.solving" if name in SOLVING else f"{MODULE}.summaries")
        step = getattr(module, name)
        options = vars(_step_parser(f"{parser.prog} {name}", step).parse_args(arguments[1:]))
        if log_file := options.pop("log"):
            _start_log(log_file, arguments)
        step(**options)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        is_expected = isinstance(error, OcafemError | OSError | MemoryError)
        log.error("error: %s", explain(error), exc_info=not is_expected)
        return 1
    return 0


def _start_log(path: Path, arguments: list[str]) -> None:
    """Write the command as the log's first line, so that it can be run by hand, and send all messages there too."""
    command = shlex.join([sys.executable, "-P", "-m", MODULE, *arguments])
    path.write_text(command + "\n", "utf-8", "backslashreplace")
    logging.root.addHandler(logging.FileHandler(path, encoding="utf-8", errors="backslashreplace"))


def _step_parser(command: str, step: Callable[..., None]) -> ArgumentParser:
    """Make a parser with an option for each parameter of a step. The parameter's type says how its value is read."""
    settings_by_type: dict[Any, dict[str, Any]] = {
        Output: {"type": Path, "metavar": "OUTPUT"},
        Path: {"type": _existing_path, "metavar": "INPUT"},
        Path | None: {"type": _existing_path, "metavar": "INPUT", "nargs": "?"},
        list[Path]: {"type": _existing_path, "metavar": "INPUT", "nargs": "*"},
        float: {"type": float, "metavar": "NUMBER"},
    }
    parser = ArgumentParser(command, description=step.__doc__)
    for name, parameter in signature(step).parameters.items():
        kind = parameter.annotation
        as_json = {"type": partial(_load_json, kind), "metavar": "INPUT.json"}
        is_optional = kind == Path | None
        parser.add_argument(f"--{name}", required=not is_optional, **settings_by_type.get(kind, as_json))
    parser.add_argument("--log", type=Path, help="a file that gets this command and its messages")
    return parser


def _existing_path(name: str) -> Path:
    if not Path(name).exists():
        raise ArgumentTypeError(f"{name} does not exist; run this in the folder that holds results/")
    return Path(name)


def _load_json(kind: Any, name: str) -> Any:
    """Read a JSON file as a value of the type `kind`."""
    try:
        content = json.loads(_existing_path(name).read_bytes())
        if kind is Recipe:  # Importing pydantic would take longer than a solve job that has nothing left to solve.
            return Recipe(**content)
        from pydantic import TypeAdapter

        return TypeAdapter(kind).validate_python(content)
    except (OSError, TypeError, ValueError) as error:
        raise ArgumentTypeError(f"{name}: {error}") from None
