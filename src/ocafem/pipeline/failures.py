"""What happens after a job has failed: the failed runs are named, and with --keep-going the others are summarised.

Snakemake starts no job whose input has failed, so one failed run would hold up its study's dataset and figures. A
second pass of Snakemake therefore makes those, from a plan that leaves out the failed runs.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from ocafem.pipeline import progress, session
from ocafem.pipeline import snakemake_internals as internals
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.steps import QUIET, SUMMARIES
from ocafem.results import layout
from ocafem.results.files import write_json, write_text
from ocafem.results.layout import RESULTS


def conclude(plan: Plan, workflow: Any) -> None:
    """End a run in which a job has failed, or which was interrupted."""
    progress.DISPLAY.stop()
    ocafems_jobs = [job for job in internals.failed_jobs(workflow) if job.output in plan.jobs]
    failed = {job.output: _reason(job, plan.jobs[job.output].rule) for job in ocafems_jobs}
    remaining = Plan(plan.project, failed)
    keep_going = internals.keeps_going(workflow)
    if keep_going and remaining.failures and not internals.was_interrupted(workflow):
        _summarise_other_runs(remaining, failed, workflow)
    for lines in remaining.failures.values():
        for line in lines:
            print(f"failed: {line}", file=sys.stderr)
    if remaining.failures and not keep_going:
        print("With --keep-going, the other runs are finished, collected and plotted.", file=sys.stderr)


def _reason(job: internals.FailedJob, rule: str) -> str:
    """Say why a job has failed. A job that works on a run's levels leaves a note of that in their folder."""
    note = Path(job.output).with_name(layout.FAILURE)
    if rule in ("solve", "measure", "evaluate") and note.exists():
        return note.read_text("utf-8")
    return f"its {rule} job failed; see {job.log}"


def _summarise_other_runs(remaining: Plan, failed: dict[str, str], workflow: Any) -> None:
    """Make the datasets, figures, tables and report that the plan without the failed jobs still has."""
    unfinished = internals.unfinished_outputs(workflow)
    targets = [path for path in unfinished if path in remaining.jobs]
    if any(remaining.jobs[path].rule not in SUMMARIES for path in targets):
        return  # Snakemake has stopped before the other runs were finished.
    # An older result must not pass for one of this run. Snakemake deletes a failed job's outputs for the same reason.
    for path in remaining.jobs.lost.keys() & unfinished:
        Path(path).unlink(missing_ok=True)
    for study, lines in remaining.failures.items():
        if str(RESULTS / study / layout.DATASET) in unfinished:
            write_text(RESULTS / study / layout.FAILURE, "\n".join(lines))
    if not targets:
        return
    if _second_pass(targets, failed, workflow):
        session.summarise(remaining, internals.current_outputs(workflow) - remaining.jobs.lost.keys())
    else:
        print("error: not all of them could be collected and plotted; see logs/", file=sys.stderr)


def _second_pass(targets: list[str], failed: dict[str, str], workflow: Any) -> bool:
    """Make the targets on this machine, under the lock of the first pass. Return whether that has succeeded.

    No profile applies, since it could ask for more than these targets.
    """
    failed_file = session.SCRATCH / "failed.json"
    write_json(failed_file, failed)
    environment = os.environ | {session.FAILED: str(failed_file.absolute())}
    environment.pop("SNAKEMAKE_PROFILE", None)

    rules = internals.rules_making(workflow, targets)
    command = [sys.executable, "-P", "-m", "snakemake", *internals.options_for_local_pass(workflow)]
    if QUIET in os.environ:
        command += ["--quiet", "all"]
    command += ["--workflow-profile", "none", "--scheduler", "greedy", "--allowed-rules", *rules]
    command += ["--nolock", "--no-hooks", "--keep-going", "--ignore-incomplete", "--force", *targets]
    print("Collecting and plotting the runs that finished.", file=sys.stderr, flush=True)
    return subprocess.run(command, env=environment, cwd=internals.first_folder(workflow)).returncode == 0
