"""Loading a user's Python file, and calling its functions so that every mistake is reported with its place."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ocafem.errors import InputError, suggest


def load(path: Path, name: str) -> Any:
    """Return what a Python file defines under a name. Raises InputError if the file fails, or lacks that name."""
    module = _module(path, path.read_bytes())
    if not hasattr(module, name):
        public = [known for known, value in vars(module).items() if _is_defined_here(known, value, module)]
        raise InputError(f"{path.name} defines no '{name}'; {suggest(name, public)}")
    return getattr(module, name)


def _is_defined_here(name: str, value: Any, module: ModuleType) -> bool:
    is_imported = inspect.ismodule(value) or (callable(value) and getattr(value, "__module__", "") != module.__name__)
    return not name.startswith("_") and not is_imported


@lru_cache(maxsize=32)
def _module(path: Path, source: bytes) -> ModuleType:
    """Run a file once for each content. No bytecode is cached, which a quick edit could leave stale."""
    module = ModuleType(f"ocafem_own_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        if isinstance(error, SyntaxError) and error.filename == str(path):
            raise InputError(f"{path.name}:{error.lineno}: {type(error).__name__}: {error.msg}") from error
        raise InputError(f"{_place_of(error, str(path)) or path.name}: {_described(error)}") from error
    return module


def _place_of(error: BaseException, filename: str) -> str:
    """Return the innermost line of a file that an exception has passed through, or an empty string."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    named = [frame for frame in frames if not frame.name.startswith("<")]  # a comprehension has no name of its own
    if not frames:
        return ""
    place = f"{Path(filename).name}:{frames[-1].lineno}"
    return f"{place}, in {named[-1].name}" if named else place


def _described(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function, with the keyword arguments that the study gives it."""

    function: Callable[..., Any]
    key: str
    """The study key that names it, under which its mistakes are reported."""
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def _plain(self) -> Any:
        """Return the function without the partial applications and decorators around it."""
        function = self.function
        while isinstance(function, partial):
            function = function.func
        function = inspect.unwrap(function)
        return function if inspect.isroutine(function) else type(function).__call__

    @property
    def _code(self) -> CodeType | None:
        return getattr(self._plain, "__code__", None)

    @property
    def name(self) -> str:
        name = self._plain.__name__
        return type(self.function).__name__ if name == "__call__" else name

    def mistake(self, reason: str) -> InputError:
        """Return the error for something that is wrong with the function as a whole, or with what it returns."""
        place = f"{Path(self._code.co_filename).name}:{self._code.co_firstlineno}, in " if self._code else ""
        return InputError(f"{place}{self.name}: {reason}", self.key)

    def check_signature(self, *positional: str) -> None:
        """Raise InputError unless the function takes some positional arguments, and the study's keyword arguments."""
        try:
            signature = inspect.signature(self.function)
        except ValueError:  # a builtin does not tell
            return
        keywords = [*signature.parameters][len(positional) :]
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
        for name in self.arguments:
            if name not in signature.parameters and not takes_any:
                raise self.mistake(f"it has no keyword argument '{name}'; {suggest(name, keywords)}")
        try:
            signature.bind(*positional, **self.arguments)
        except TypeError as error:
            given = ", ".join([*positional, *(f"{name}=…" for name in self.arguments)])
            raise self.mistake(f"it cannot be called as {self.name}({given}): {error}") from None

    def __call__(self, *positional: Any) -> Any:
        try:
            return self.function(*positional, **self.arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            place = _place_of(error, self._code.co_filename) if self._code else ""
            raise InputError(f"{place or self.name}: {_described(error)}", self.key) from error
