"""What happens around the jobs: planning, and the first and last words of a run."""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ocafem.errors import OcafemError
from ocafem.pipeline import worker
from ocafem.pipeline.locks import claim_results
from ocafem.pipeline.plan import Plan
from ocafem.study import layout
from ocafem.study.files import write_json, write_text
from ocafem.study.layout import RESULTS
from ocafem.study.project import load_project
from ocafem.study.sweep import describe

MAX_SUMMARY_ROWS = 12


@cache
def checked_plan(*files: Path) -> Plan:
    """Cached, because `ocafem run` asks before it starts Snakemake, and the Snakefile asks again."""
    plan = Plan(load_project(files))
    for warning in plan.warnings:
        print(warning, file=sys.stderr)
    return plan


def plan_workflow(files: Sequence[str | Path], in_charge: bool) -> Plan:
    """The Snakefile's plan. A Snakemake that only runs one job on a cluster node is not `in_charge`."""
    paths = [*dict.fromkeys(map(Path, files))]
    try:
        if not in_charge:
            return Plan(load_project(paths, thorough=False))
        plan = checked_plan(*paths)
        for job in plan.jobs.values():
            job.write()
        _withdraw_damaged(plan)
    except (OcafemError, OSError) as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
    return plan


def _withdraw_damaged(plan: Plan) -> None:
    """Remove the outputs that vouch for something missing, so that Snakemake makes them again."""
    markers = map(Path, plan.outputs("solve", "measure"))
    damaged = [marker for marker in markers if marker.exists() and not layout.is_intact(marker)]
    for marker in damaged:
        marker.unlink()
    if only_looks(sys.argv):
        return
    affected = {marker.parent.name for marker in damaged}
    for study, runs in plan.runs.items():
        if (RESULTS / study / layout.FAILURE).exists() or any(run.name in affected for run in runs):
            (RESULTS / study / layout.DATASET).unlink(missing_ok=True)


def only_looks(arguments: Sequence[str]) -> bool:
    """Whether a Snakemake command line runs no job."""
    flags = ("--dry", "--lint", "--dag", "--rulegraph", "--filegraph", "--summary", "--detailed", "--list", "--report")
    return any(word.startswith(flags) or re.fullmatch(r"-[pkFf]*n[pkqFf]*", word) for word in arguments)


def start(plan: Plan) -> None:
    """Take the folder, and record which runs each study needs, for `ocafem prune`."""
    try:
        claim_results()
    except OcafemError as error:
        raise SystemExit(str(error)) from None
    for study, runs in plan.runs.items():
        needed = dict.fromkeys(name for run in runs for name in run.needs)
        write_json(RESULTS / study / layout.INDEX, {"format": 1, "runs": [*needed]})
        for name in needed:
            (layout.run_folder(name) / layout.FAILURE).unlink(missing_ok=True)


def summarise(plan: Plan) -> None:
    from ocafem.study.collect import last_levels, read_dataset

    for study in plan.runs:
        if (path := RESULTS / study / layout.DATASET).exists():
            table = last_levels(read_dataset(path)).astype({"dofs": int})
            text = table.to_string(index=False, max_rows=MAX_SUMMARY_ROWS, float_format="{:.6g}".format, na_rep="")
            print(f"\n{study}: {path.parent}/\n{text}")
    if (RESULTS / "report.html").exists():
        print(f"\nReport: {RESULTS / 'report.html'}")


def failures(plan: Plan, study: str) -> list[str]:
    found = []
    for run in plan.runs[study]:
        notes = [layout.run_folder(name) / layout.FAILURE for name in run.needs]
        if not Path(run.numbers).exists() and (note := next(filter(Path.exists, notes), None)):
            which = f"study '{study}'" + (f", run [{describe(run.point)}]" if run.point else "")
            found.append(f"{which}{'' if note == notes[0] else ', its reference'}: {note.read_text('utf-8')}")
    return found


def salvage(plan: Plan, keep_going: bool) -> None:
    """Name the failed runs. With --keep-going, also collect and plot the others, which Snakemake will not."""
    failed = {study: found for study in plan.runs if (found := failures(plan, study))}
    if keep_going and failed:
        for study, found in failed.items():
            write_text(RESULTS / study / layout.FAILURE, "\n".join(found))
            (RESULTS / study / layout.DATASET).unlink(missing_ok=True)
        datasets = {str(RESULTS / study / layout.DATASET) for study in failed}
        for job in plan.jobs.values():
            if datasets & {*job.inputs, *job.outputs}:
                for output in job.outputs:
                    Path(output).unlink(missing_ok=True)
                with suppress(OcafemError):  # what needs a failed run stays missing
                    worker.run(Path(job.file))
        summarise(plan)
    for line in (line for found in failed.values() for line in found):
        print(f"failed: {line}", file=sys.stderr)
    if failed and not keep_going:
        print("With --keep-going, the other runs are finished, collected and plotted.", file=sys.stderr)
