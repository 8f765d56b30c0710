"""The steps: one function for each rule of the workflow.

A step's signature defines its command line. Numbers and paths are passed as they are. Anything larger is passed as a
JSON file, which is validated against the parameter's type. Each step imports its libraries inside the function, so that
neither the planning nor another step has to wait for them.
"""

from pathlib import Path
from typing import Annotated

from ocafem.errors import OcafemError

Output = Annotated[Path, "written by the step"]
"""The type of a parameter that names one of a step's outputs. Any other path is an input."""
SOLVING = ("mesh", "solve", "measure", "evaluate", "export", "series", "schedule")
"""The steps in `solving.py`, which work on one run."""
SUMMARIES = ("collect", "plot", "table", "residuals", "verdicts", "report")
"""The steps in `summaries.py`, which work on whole studies."""
SERVER = "OCAFEM_SERVER"
"""The environment variable that holds the address of the fork server."""
QUIET = "OCAFEM_QUIET"
"""If this environment variable is set, a step prints only warnings and errors. Its log still gets every message."""


def explain(error: Exception) -> str:
    """Return the message that tells a user why a step has failed."""
    if isinstance(error, MemoryError):
        return "out of memory; lower stop.dofs, or run on a cluster"
    if isinstance(error, OcafemError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"
