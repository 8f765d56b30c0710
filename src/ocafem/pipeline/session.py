"""What happens around the jobs: planning, and the first and last words of a run."""

import json
import os
import sys
from collections.abc import Collection, Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ocafem.errors import InputError, OcafemError
from ocafem.pipeline import progress, requests, server, snakemake_internals
from ocafem.pipeline.locks import claim_results
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from ocafem.pipeline.steps import SERVER
from ocafem.results import layout
from ocafem.results.files import read_json, write_json
from ocafem.results.layout import RESULTS

MAX_SUMMARY_ROWS = 12
REPORT = RESULTS / "report.html"
FOLDER = Path(".snakemake") / "ocafem"
_STARTED_IN = Path.cwd()
REQUEST = "OCAFEM_REQUEST"
FAILED = "OCAFEM_FAILED"
"""In the second pass of --keep-going, the environment variable that names the list of failed jobs."""
_warned_studies: set[str] = set()


class Request(NamedTuple):
    """What a user asks for. It must reach every Snakemake process of the run."""

    files: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()
    """The entries of `--config`."""

    def publish(self) -> None:
        """By the environment, which cluster jobs inherit. Their command lines do not keep every character."""
        os.environ[REQUEST] = json.dumps(self)

    @classmethod
    def published(cls) -> "Request":
        return cls(*map(tuple, json.loads(os.environ.get(REQUEST, "[]"))))


@cache
def checked_plan(request: Request) -> Plan:
    """Cached, because `ocafem run` asks before it starts Snakemake, and the Snakefile asks again."""
    # HDF5 cannot open a mesh or data file where locks fail, and needs none to read. The jobs inherit this.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    plan = Plan(load_project([*map(Path, request.files)], request.overrides))
    for warning in plan.project.warnings:
        print(warning, file=sys.stderr)
    return plan


def warn_of_memory(plan: Plan, outputs: Iterable[str]) -> None:
    """Warn if the runs of these jobs may outgrow this machine's memory. Each study gets one such warning at most."""
    for study, warning in plan.memory_warnings(outputs).items():
        if study not in _warned_studies:
            _warned_studies.add(study)
            print(warning, file=sys.stderr)


def resources(plan: Plan, workflow: Any, output: str) -> requests.Request:
    """Return the request of a solve or measure job. If the job runs on this machine and may not fit, also warn."""
    if workflow.is_main_process and workflow.local_exec:
        warn_of_memory(plan, [output])
    return plan.chains.request(output)


def plan_workflow(workflow: Any) -> Plan:
    """The Snakefile's plan. Planning changes no result, since the command may run no job."""
    files = dict.fromkeys(map(str, workflow.configfiles))
    own = Request(tuple(files), tuple(workflow.config_settings.config_args or ()))
    # On a cluster node, Snakemake only runs one job.
    in_charge, published = workflow.is_main_process, Request.published()
    if not in_charge:
        # A cluster job inherits the server's address, and may run on the server's host. It must still do its own
        # work, within its own limits of memory and cores.
        os.environ.pop(SERVER, None)
    request = own if any(own) and (in_charge or not any(published)) else published
    request.publish()
    snakemake_internals.allow_any_folder_name()
    progress.DISPLAY.when_idle = lambda: announce(outputs_of(workflow))
    try:
        refuse_conda(method.name for method in workflow.deployment_settings.deployment_method)
        if in_charge and FAILED not in os.environ:
            return checked_plan(request)
        failed = read_json(Path(os.environ[FAILED])) if in_charge else {}
        return Plan(load_project([*map(Path, request.files)], request.overrides, thorough=False), failed)
    except (OcafemError, OSError) as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None


def refuse_conda(deployments: Iterable[str]) -> None:
    if "CONDA" in deployments:
        raise InputError(
            "--sdm conda and --use-conda are refused: the jobs must run the very ocafem that plans them. Leave that "
            "out, also in a profile. To use conda, create environment.yml's environment, and install ocafem into it"
        )


def start(plan: Plan, workflow: Any) -> None:
    """Take the folder, record which runs each study needs, for `ocafem prune`, and get ready for the jobs."""
    try:
        claim_results()
    except OcafemError as error:
        raise SystemExit(str(error)) from None
    for study, runs in plan.runs.items():
        needed = dict.fromkeys(name for run in runs for name in run.needs)
        write_json(RESULTS / study / layout.INDEX, {"format": 1, "runs": [*needed]})
        for name in needed:
            (layout.run_folder(name) / layout.FAILURE).unlink(missing_ok=True)
    if workflow.local_exec:
        warn_of_memory(plan, (str(path) for job in workflow.dag.needrun_jobs() for path in job.output))
    else:
        snakemake_internals.run_locally_if(plan.chains.has_nothing_to_solve)
    if any(path.endswith(layout.DATASET) for path in outputs_of(workflow)):
        import_module("ocafem.results.dataset")  # once for both `summarise` and the server
    server.start()  # first: it forks, and the display has threads
    progress.DISPLAY.start(sum(1 for _ in workflow.dag.needrun_jobs()))


def outputs_of(workflow: Any) -> set[str]:
    """The results that are current once this command has succeeded. Others may be those of an older study."""
    if workflow.dag_settings.allowed_rules:  # their inputs were taken on trust
        return set()
    return {str(path) for job in workflow.dag.jobs for path in job.output}


def summarise(plan: Plan, current: Collection[str]) -> None:
    progress.DISPLAY.stop()
    for study in plan.runs:
        if str(path := RESULTS / study / layout.DATASET) in current and path.exists():
            from ocafem.results.dataset import answers, last_levels, read_dataset, remarks_on

            table = last_levels(dataset := read_dataset(path)).astype({"dofs": int})
            text = table.to_string(index=False, max_rows=MAX_SUMMARY_ROWS, float_format="{:.6g}".format, na_rep="")
            print(f"\n{study}: {_from_start(path.parent)}/\n{text}")
            for line in answers(dataset)[:MAX_SUMMARY_ROWS]:
                print(line)
            for remark in remarks_on(dataset):
                print(f"warning: {remark}")
    announce(current)


def announce(current: Collection[str]) -> None:
    if REPORT.exists():
        is_current = str(REPORT) in current
        print(f"\nReport: {_from_start(REPORT)}" if is_current else "\nThe report was not brought up to date.")


def _from_start(path: Path) -> Path:
    """As seen from where the command was given, which --directory has left."""
    return path if Path.cwd() == _STARTED_IN else path.absolute()
