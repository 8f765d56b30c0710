"""Adaptive finite elements for optimal control of elliptic PDEs.

The names below are the whole public interface; the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocafem.errors import ConvergenceError, InputError, OcafemError

if TYPE_CHECKING:
    from ocafem.adaptivity.level import Level
    from ocafem.api import Study, adapt, history, open_level, plot_convergence, plot_field, plot_mesh
    from ocafem.shipped import SNAKEFILE

__all__ = [
    "SNAKEFILE",
    "ConvergenceError",
    "InputError",
    "Level",
    "OcafemError",
    "Study",
    "adapt",
    "history",
    "open_level",
    "plot_convergence",
    "plot_field",
    "plot_mesh",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: every job of the workflow imports this package, and most need little of it.
    if name == "__version__":
        return import_module("importlib.metadata").version("ocafem")
    if name == "SNAKEFILE":
        return import_module("ocafem.shipped").SNAKEFILE
    if name in __all__:
        return getattr(import_module("ocafem.api"), name)
    raise AttributeError(f"module 'ocafem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
