"""One function for each rule. Its signature is its command line, and the type of the planner's jobs.

Numbers and paths are passed as they are, and anything larger as a JSON file that is checked against the parameter's
type. A step imports its libraries itself, so that neither the planner nor another step waits for them.
"""

from pathlib import Path
from typing import Annotated

from ocafem.errors import OcafemError

Output = Annotated[Path, "written by the step"]
SOLVING = ("mesh", "solve", "measure", "export")
SUMMARIES = ("collect", "plot", "table", "residuals", "verdicts", "report")
SERVER = "OCAFEM_SERVER"
"""The environment variable that names the socket of a run's server."""
QUIET = "OCAFEM_QUIET"
"""If this one is set, only warnings and errors go to the terminal. The log gets all."""


def explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; lower stop.dofs, or run on a cluster"
    return str(error) if isinstance(error, OcafemError | OSError) else f"{type(error).__name__}: {error}"
