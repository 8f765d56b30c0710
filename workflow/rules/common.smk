"""The plan of all jobs, and how a rule finds its own in it. docs/workflow.md has an overview."""

import json
import os
import re
import sys
import time
from pathlib import Path

from ocafem.pipeline import failures, session, snakemake_internals
from ocafem.results import layout
from ocafem.results.files import code_digest, digest, write_text

# `python -m` imports from the working folder first, so a user's signal.py would break every job. The rules prevent that
# with -P. This variable does the same for the `python -m snakemake` with which a cluster job starts.
os.environ.update(PYTHONSAFEPATH="1")

PLAN = session.plan_workflow(workflow)

# Snakemake takes braces in this path for wildcards, even when it uses no conda.
ENVIRONMENT = re.sub("[{}]", r"\g<0>\g<0>", os.path.join(workflow.basedir, "environment.yml"))

# A rule's `code` is a digest of the files that shape its result. In the store, that digest is part of each name.
READING = ("results/reading.py", "figures/rates.py")


def interpreter(wildcards, output):
    """Return the Python that runs Snakemake, which need not be on the PATH or be called `python`.

    Snakemake does not track a parameter whose function takes `output`, so a new path to Python reruns nothing.
    """
    return sys.executable


def job(pattern, wildcards):
    """The planned job whose first output has this pattern."""
    return PLAN.jobs[pattern.format(**wildcards)]


def arguments(pattern, wildcards):
    """That job's arguments, as the signature of its step in ocafem.pipeline.steps names and types them."""
    return job(pattern, wildcards).arguments


def json_file(kind, value, named_by=None):
    """An argument that is too large for a command line.

    The job runs again when the file's name changes, which is a digest of the value unless `named_by` is given.
    """
    text = json.dumps(value, default=vars)
    path = session.SCRATCH / f"{kind}-{digest(named_by or text)}.json"
    if not path.exists() or path.read_text() != text:
        write_text(path, text)
    return str(path)


def again_if(is_unfinished, output):
    """An input that is renewed while an output is unfinished, so that Snakemake makes it again.

    It stays an input once it is there, since losing an input would run the job a third time.
    """
    # In a folder of its own: Snakemake lists a folder once, and would miss a file that came later.
    flag = session.SCRATCH / f"again-{digest(output)}" / "flag"
    if snakemake_internals.is_main_process(workflow) and is_unfinished(Path(output)):
        write_text(flag, str(time.time_ns()))
    return [flag] if flag.exists() else []


def damaged(stage):
    return stage.exists() and not layout.is_intact(stage)


def lacks_runs(dataset):
    return dataset.with_name(layout.FAILURE).exists()


def request(pattern, wildcards):
    """Return the job's memory and time, given the levels that are stored now."""
    return session.resources(PLAN, workflow, pattern.format(**wildcards))


def doubled(amount, attempt):
    """Double a request for each retry."""
    return amount * 2 ** (attempt - 1)


def one_of(rule, pattern):
    """A wildcard that matches what is planned and nothing else, so a misspelt target gets Snakemake's message."""
    prefix, suffix = re.split("{.*}", pattern)
    names = [path[len(prefix) : -len(suffix)] for path in PLAN.outputs(rule) if path.endswith(suffix)]
    return "|".join(map(re.escape, names)) or "(?!)"


onstart:
    session.start(PLAN, workflow)


onsuccess:
    session.finish(PLAN, workflow)


onerror:
    failures.conclude(PLAN, workflow)
