"""The plan of all jobs, and how a rule finds its own in it."""

import os
import re
import sys

from ocafem.pipeline import failures, session

# Jobs find this Python even if its environment is not activated.
os.environ.update(PATH=os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()]))

PLAN = session.plan_workflow(workflow)

# Snakemake takes braces in this path for wildcards, even when it uses no conda.
ENVIRONMENT = re.sub("[{}]", r"\g<0>\g<0>", os.path.join(workflow.basedir, "environment.yml"))


def planned(pattern, attribute):
    """An attribute of the job whose first output has this pattern."""
    return lambda wildcards: getattr(PLAN.jobs[pattern.format(**wildcards)], attribute)


def requested(pattern, attribute):
    """A resource of that job, which doubles on each retry."""
    return lambda wildcards, attempt: planned(pattern, attribute)(wildcards) * 2 ** (attempt - 1)


def one_of(rule, pattern):
    """A wildcard that matches what is planned and nothing else, so a misspelt target gets Snakemake's message."""
    prefix, suffix = re.split("{.*}", pattern)
    names = [path[len(prefix) : -len(suffix)] for path in PLAN.outputs(rule) if path.endswith(suffix)]
    return "|".join(map(re.escape, names)) or "(?!)"


onstart:
    session.start(PLAN)


onsuccess:
    session.summarise(PLAN)


onerror:
    failures.conclude(PLAN, workflow)
