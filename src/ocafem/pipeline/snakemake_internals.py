"""All that ocafem needs from Snakemake beyond its command line, its workflow language and its plugin interfaces.

These are the functions to check when Snakemake changes. `workflow` is the object of that name in a Snakefile.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any


def allow_any_folder_name() -> None:
    """Work around the two places where Snakemake stumbles over the absolute path of the working folder.

    It searches for its lock files with a pattern, and takes the braces of a folder such as `run {1}` for a wildcard.
    It also prints a traceback when it cannot write the path to its log, because the path is not valid UTF-8.
    """
    from snakemake.utils import listfiles

    def list_relative(pattern: str) -> Iterator[Any]:
        return listfiles(os.path.relpath(pattern))

    for name in ("snakemake.persistence", "snakemake.persistence.file"):  # The place depends on the version.
        with suppress(ImportError):
            vars(import_module(name))["listfiles"] = list_relative
    try:
        os.getcwd().encode()
    except UnicodeEncodeError:
        logging.raiseExceptions = False
