"""The keys that name a user's own code: `adapt.estimator`, `adapt.marking`, `outputs` and `method.object`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ocafem.errors import InputError
from ocafem.methods import METHODS
from ocafem.methods.method import Method
from ocafem.own import method as own_method
from ocafem.own.code import UserFunction, load
from ocafem.study.findings import Findings
from ocafem.study.outputs import check_output_name, is_own_function
from ocafem.study.schema import StudySchema
from ocafem.study.values import resolve


class OwnFunction(NamedTuple):
    function: UserFunction
    resolved: dict[str, Any]
    """Its keys, with the file's path made absolute."""
    file: Path | None
    """None for a function that was given in Python."""


class OwnMethod(NamedTuple):
    method: Method
    resolved: dict[str, Any]
    file: Path | None


@dataclass(frozen=True)
class OwnParts:
    """All of a user's code in one run."""

    estimator: OwnFunction | None = None
    marking: OwnFunction | None = None
    method: OwnMethod | None = None
    outputs: Mapping[str, OwnFunction] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, OwnFunction | OwnMethod]:
        """Return the parts that are present, by their study keys."""
        steering = {"adapt.estimator": self.estimator, "adapt.marking": self.marking, "method": self.method}
        present = {key: part for key, part in steering.items() if part}
        return present | {f"outputs.{name}": part for name, part in self.outputs.items()}

    @property
    def files_that_steer(self) -> set[Path]:
        """Return the files on which the levels depend. The outputs are computed afterwards."""
        return {part.file for part in (self.estimator, self.marking, self.method) if part and part.file}

    @property
    def replaces_estimator(self) -> bool:
        return bool(self.estimator or self.method)


def read_own_parts(study: StudySchema, folder: Path, findings: Findings) -> OwnParts:
    """Load the code that a study names. A part that cannot be loaded is reported and left out."""
    estimator = marking = method = None
    with findings.about("adapt.estimator"):
        if study.adapt.estimator is not None:
            estimator = read_function(study.adapt.estimator, "adapt.estimator", folder, "problem", "solution")
    with findings.about("adapt.marking"):
        if not isinstance(study.adapt.marking, str | None):
            marking = read_function(study.adapt.marking, "adapt.marking", folder, "squares", "mesh")
    with findings.about("method.object"):
        if study.method.file is not None or study.method.object is not None:
            method = _read_method(study, folder)
    outputs = {}
    for name, given in study.outputs.items():
        with findings.about(f"outputs.{name}"):
            if given is not None and is_own_function(given):
                check_output_name(name)
                outputs[name] = read_output(name, given, folder)
    return OwnParts(estimator, marking, method, outputs)


def read_output(name: str, given: Any, folder: Path) -> OwnFunction:
    return read_function(given, f"outputs.{name}", folder, "problem", "solution")


def read_function(given: Any, key: str, folder: Path, *positional: str) -> OwnFunction:
    """Return the function of `{file, function, ...}`, whose further keys are its keyword arguments.

    In Python, the function itself may stand for `function`, or for the whole mapping. Raises InputError.
    """
    keys = {"function": given} if callable(given) else {_spelt(name): value for name, value in given.items()}
    file, named = keys.pop("file", None), keys.pop("function", None)
    if named is None:
        raise InputError("needs `function`, as in {file: mine.py, function: my_function}")
    function, path = _loaded(file, named, folder, "function")
    if not callable(function):
        raise InputError(f"'{named}' is no function, but {type(function).__name__}")
    bound = UserFunction(function, key, keys)
    bound.check_signature(*positional)
    source = {"file": str(path)} if path else {}
    return OwnFunction(bound, {**source, "function": named, **keys}, path)


def _spelt(key: Any) -> str:
    """The keys of a study may have any letter case, but keyword arguments keep theirs."""
    return str(key).lower() if str(key).lower() in ("file", "function") else str(key)


def _loaded(file: Any, named: Any, folder: Path, word: str) -> tuple[Any, Path | None]:
    """Return the object that a file defines under a name, with the file's path; or a Python object as it is."""
    if not isinstance(named, str):
        if file is not None:
            raise InputError(f"with `file`, `{word}` must be a name")
        return named, None
    if file is None:
        raise InputError(f"needs `file`, the Python file that defines '{named}'")
    path = resolve(folder, file)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path.name} is no Python file; its name must end in .py")
    return load(path, named), path


def _read_method(study: StudySchema, folder: Path) -> OwnMethod:
    choice = study.method
    if choice.object is None:
        raise InputError("is required with method.file, as in {file: mine.py, object: my_method}")
    if choice.name is not None:
        raise InputError("is given together with method.name; keep one")
    found, path = _loaded(choice.file, choice.object, folder, "object")
    name = choice.object if path else "own"
    if not isinstance(found, own_method.Method):
        raise InputError(f"must be an ocafem.extend.Method, and not {type(found).__name__}")
    if name in METHODS:
        raise InputError(f"'{name}' is the name of a built-in method; rename yours")
    source = {"file": str(path)} if path else {}
    return OwnMethod(own_method.method_record(found, name), {**source, "object": choice.object}, path)
