"""After a failed job: name the failed runs, and with --keep-going have Snakemake collect and plot the others.

Snakemake starts no job whose input has failed. So a second Snakemake gets a plan without the failed runs.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from ocafem.pipeline import progress, session
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.steps import QUIET, SUMMARIES
from ocafem.results import layout
from ocafem.results.files import write_json, write_text
from ocafem.results.layout import RESULTS


def conclude(plan: Plan, workflow: Any) -> None:
    progress.DISPLAY.stop()
    failed = {str(job.output[0]): _reason(job) for job in workflow.scheduler.failed if job.output}
    rest, keep_going = Plan(plan.project, failed), workflow.execution_settings.keep_going
    unmade = [str(path) for job in workflow.dag.needrun_jobs() for path in job.output]
    targets = [path for path in unmade if path in rest.jobs]
    only_summaries = all(rest.jobs[path].rule in SUMMARIES for path in targets)
    interrupted = getattr(workflow.scheduler, "_user_kill", None) or not only_summaries
    if keep_going and rest.failures and not interrupted:
        # As Snakemake does with a failed job's outputs: an older result must not pass for this one's.
        for path in rest.jobs.lost.keys() & unmade:
            Path(path).unlink(missing_ok=True)
        for study, lines in rest.failures.items():
            if str(RESULTS / study / layout.DATASET) in unmade:
                write_text(RESULTS / study / layout.FAILURE, "\n".join(lines))
        if targets and _second_pass(targets, failed, workflow):
            session.summarise(plan, session.outputs_of(workflow) - rest.jobs.lost.keys())
        elif targets:
            print("error: not all of them could be collected and plotted; see logs/", file=sys.stderr)
    for line in (line for lines in rest.failures.values() for line in lines):
        print(f"failed: {line}", file=sys.stderr)
    if rest.failures and not keep_going:
        print("With --keep-going, the other runs are finished, collected and plotted.", file=sys.stderr)


def _reason(job: Any) -> str:
    note = Path(job.output[0]).with_name(layout.FAILURE)
    if job.rule.name in ("solve", "measure") and note.exists():
        return note.read_text("utf-8")
    return f"its {job.rule.name} job failed; see {job.log[0]}"


def _second_pass(targets: list[str], failed: dict[str, str], workflow: Any) -> bool:
    """On this machine, and under the first pass's lock. No profile counts: it could ask for more than the targets."""
    write_json(listed := session.FOLDER / "failed.json", failed)
    cores = workflow.resource_settings.cores if workflow.local_exec else workflow.resource_settings.local_cores
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", workflow.main_snakefile]
    command += ["--cores", str(cores or 1)]
    command += ["--workflow-profile", "none", "--scheduler", "greedy", "--allowed-rules", *SUMMARIES]
    if QUIET in os.environ:
        command += ["--quiet", "all"]
    elif quiet := workflow.output_settings.quiet:
        command += ["--quiet", *(kind.item_to_choice() for kind in quiet)]
    command += ["--nolock", "--no-hooks", "--keep-going", "--ignore-incomplete", "--force", *targets]
    environment = {name: value for name, value in os.environ.items() if name != "SNAKEMAKE_PROFILE"}
    print("Collecting and plotting the runs that finished.", file=sys.stderr, flush=True)
    return not subprocess.run(command, env=environment | {session.FAILED: str(listed)}).returncode
