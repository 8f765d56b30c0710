"""All that ocafem needs from Snakemake beyond its command line, its workflow language and its plugin interfaces.

These are the functions to check when Snakemake changes. `workflow` is the object of that name in a Snakefile.
"""

import logging
import os
from collections.abc import Callable, Iterator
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


def run_locally_if(condition: Callable[[str], bool]) -> None:
    """Keep a job off the cluster if `condition` holds for its first output at the moment when its inputs are ready.

    Snakemake's `localrule` decides for a whole rule, and before any job has run. A checkpoint could decide later, but
    each finished checkpoint makes Snakemake update its whole graph of jobs, which is too slow for a large sweep.
    """
    from snakemake.jobs import Job

    is_local_by_rule = Job.is_local.fget
    decisions: dict[Any, bool] = {}

    def is_local(job: Any) -> bool:
        if is_local_by_rule(job):
            return True
        # Snakemake asks again when the job has finished, and must get the same answer.
        if job not in decisions and job in job.dag.ready_jobs:
            decisions[job] = bool(job.output) and condition(str(job.output[0]))
        return decisions.get(job, False)

    Job.is_local = property(is_local)
