"""The plan of all jobs, the functions with which the rules look up their jobs in it, and the hooks.

docs/workflow.md gives an overview.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

import ocafem
from ocafem.pipeline import failures, session, snakemake_internals
from ocafem.results import layout
from ocafem.results.files import code_digest, digest, write_text
from ocafem.shipped import WORKFLOW

PLAN = session.plan_workflow(workflow)

# This is false if a user's Snakefile includes the workflow, or uses it as a module.
STANDALONE = snakemake_internals.is_standalone(workflow)

# `python -m` imports from the working folder first, so a user's signal.py would break every job. The rules prevent that
# with -P. This variable does the same for the `python -m snakemake` with which a cluster job starts. It is not set
# beside a user's own rules, because their scripts could then not import the modules that lie next to them.
if STANDALONE:
    os.environ.update(PYTHONSAFEPATH="1")

# The name `all` is left to a user's Snakefile, unless that renames ocafem's rules anyway.
TARGET_RULE = "all" if STANDALONE or snakemake_internals.final_rule_name(workflow, "all") != "all" else "ocafem_all"

# Braces are doubled, because Snakemake takes them for wildcards in this path even when it does not use conda.
ENVIRONMENT = re.sub("[{}]", r"\g<0>\g<0>", str(WORKFLOW / "environment.yml"))
if "CONDA" in snakemake_internals.deployment_methods(workflow):
    ENVIRONMENT = None  # Conda is for the user's own rules. These jobs must run the ocafem that plans them.

# A rule's parameter `code` is a digest of the source files that shape its output, so that an edit reruns the rule. The
# rules that write to the store need no such parameter, because the digest is part of their outputs' names.
# These source files matter to every rule that reads datasets.
READING_CODE = ("results/reading.py", "results/labelling.py", "outputs/labels.py", "figures/rates.py")


def interpreter(wildcards, output):
    """Return the Python that runs Snakemake, which need not be on the PATH or be called `python`.

    Snakemake does not track a parameter whose function takes `output`, so a new path to Python reruns nothing.
    """
    return sys.executable


def job(pattern, wildcards):
    """Return the planned job whose first output is this pattern, filled in with the wildcards."""
    return PLAN.jobs[pattern.format(**wildcards)]


def arguments(pattern, wildcards):
    """Return that job's arguments. Their names and types are those of its step in ocafem.pipeline.steps."""
    return job(pattern, wildcards).arguments


def json_file(kind, value, named_by=None):
    """Write an argument that is too large for a command line to a file, and return the file's path.

    Snakemake reruns a job when that path changes. It holds a digest of the value, or of `named_by` if that is given.
    """
    text = json.dumps(value, default=vars)
    path = session.SCRATCH / f"{kind}-{digest(named_by or text)}.json"
    if not path.exists() or path.read_text() != text:
        write_text(path, text)
    return str(path)


def rerun_if(needs_rerun, output):
    """Return a flag file as an extra input, and renew it if `needs_rerun(output)`, so that Snakemake reruns the job.

    The flag stays an input once it exists, because Snakemake also reruns a job that has lost an input.
    """
    # Each flag has its own folder, because Snakemake lists a folder only once and would miss a file that came later.
    flag = session.SCRATCH / f"again-{digest(output)}" / "flag"
    if snakemake_internals.is_main_process(workflow) and needs_rerun(Path(output)):
        write_text(flag, str(time.time_ns()))
    return [flag] if flag.exists() else []


def is_damaged(stage):
    """Say whether a stage file exists, but is unreadable or lists a level that is missing or cut short."""
    return stage.exists() and not layout.is_intact(stage)


def lacks_runs(dataset):
    """Say whether a dataset was collected without a run that had failed, or without one that is planned now.

    Snakemake notices a new run by itself only if it has its metadata, which a copy of results/ comes without.
    """
    if dataset.with_name(layout.FAILURE).exists():
        return True
    if not dataset.exists() or snakemake_internals.has_metadata():
        return False
    return not all(map(os.path.exists, PLAN.jobs[str(dataset)].needs))


def request(pattern, wildcards):
    """Return the job's memory and time, given the levels that are stored now."""
    return session.resources(PLAN, workflow, pattern.format(**wildcards))


def threads_of(pattern, wildcards):
    """Return the number of cores that the job can put to use."""
    return session.threads(PLAN, workflow, pattern.format(**wildcards))


def doubled(amount, attempt):
    """Double a request for each retry."""
    return amount * 2 ** (attempt - 1)


def planned_names(rule, pattern):
    """Return a constraint for the pattern's one wildcard, which matches only the rule's planned outputs.

    A misspelt target then gets Snakemake's usual message about a missing rule.
    """
    prefix, suffix = re.split("{.*}", pattern)
    paths = [path for path in PLAN.outputs(rule) if path.endswith(suffix)]
    names = [path.removeprefix(prefix).removesuffix(suffix) for path in paths]
    matches_nothing = "(?!)"
    return "|".join(map(re.escape, names)) or matches_nothing


def __getattr__(name):
    """Look a name up in the package. In a user's Snakefile, `module ocafem:` takes the place of `import ocafem`."""
    return getattr(ocafem, name)


if STANDALONE:

    onstart:
        session.start(PLAN, workflow)

    onsuccess:
        session.finish(PLAN, workflow)

    onerror:
        failures.conclude(PLAN, workflow)

else:
    snakemake_internals.add_to_users_workflow(
        workflow,
        target_rule=snakemake_internals.final_rule_name(workflow, TARGET_RULE),
        start=lambda: session.start(PLAN, workflow),
        success=lambda: session.finish(PLAN, workflow),
        error=lambda: failures.conclude(PLAN, workflow),
    )
