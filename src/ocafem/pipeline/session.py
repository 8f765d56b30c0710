"""What happens around the jobs: the planning, and the hooks that Snakemake calls before and after them.

`workflow` is Snakemake's object of that name.
"""

import json
import os
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ocafem.errors import InputError, OcafemError
from ocafem.pipeline import progress, server
from ocafem.pipeline import snakemake_internals as internals
from ocafem.pipeline.locks import claim_results
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import Source, load_project
from ocafem.pipeline.requests import CLUSTER_THREADS, MAX_LOCAL_THREADS, Request
from ocafem.pipeline.steps import SERVER
from ocafem.pipeline.user_config import read_config
from ocafem.results import layout
from ocafem.results.files import read_json, write_json
from ocafem.results.layout import RESULTS

MAX_SUMMARY_ROWS = 12
REPORT = RESULTS / "report.html"
SCRATCH = Path(".snakemake") / "ocafem"
"""The folder for the jobs' JSON arguments and other files that a run can write again."""
INVOCATION = "OCAFEM_REQUEST"
"""The environment variable that passes the `Invocation` on to other Snakemake processes."""
FAILED = "OCAFEM_FAILED"
"""The environment variable that names the file with the failed jobs, in the second pass of --keep-going."""

_UNFIT_FOR_SLURM = re.compile(r"[`\\\n]|\$[\w{(@*#?$!-]|%\d*[%AaJjNnstux]")
"""What a shell expands within double quotes, and what `sbatch` expands in the path of a job's log."""
_STARTED_IN = Path.cwd()
_studies_warned_of_memory: set[str] = set()
_users_plans: dict[str, Plan] = {}
"""The plan for a user's Snakefile, by the config from which it was made. There is at most one."""


class Invocation(NamedTuple):
    """The study files and the overrides that the user has given. Every Snakemake process of a run needs them."""

    files: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()
    """The entries of `--config`."""

    def export(self) -> None:
        """Put this into the environment, which cluster jobs inherit. Their command lines lose some characters."""
        os.environ[INVOCATION] = json.dumps(self)

    @classmethod
    def inherited(cls) -> "Invocation":
        """Read what `export` has put into the environment."""
        files, overrides = json.loads(os.environ.get(INVOCATION, "[[], []]"))
        return cls(tuple(files), tuple(overrides))


@cache
def checked_plan(invocation: Invocation) -> Plan:
    """Check the studies thoroughly, print their warnings, and plan their jobs. Raises InputError with all faults.

    The plan is cached, because `ocafem run` asks for it before it starts Snakemake, and the Snakefile asks again.
    """
    return _checked_plan([*map(Path, invocation.files)], invocation.overrides)


def _checked_plan(sources: Sequence[Path | Source], overrides: Sequence[str]) -> Plan:
    # Where the file system has no locks, HDF5 could not open a mesh or data file. The jobs inherit this setting.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    project = load_project(sources, overrides)
    for warning in project.warnings:
        print(warning, file=sys.stderr)
    return Plan(project)


def plan_workflow(workflow: Any) -> Plan:
    """Return the plan for the Snakefile. Planning changes no result, since the command may run no job at all."""
    if not internals.is_main_process(workflow):
        # A cluster job inherits the server's address, and may run on the server's host. It must still do its own
        # work, within its own limits of memory and cores.
        os.environ.pop(SERVER, None)
    internals.allow_any_folder_name()
    progress.DISPLAY.when_nothing_to_do = lambda: name_report(internals.current_outputs(workflow))
    try:
        if not internals.is_standalone(workflow):
            return _plan_for_users_snakefile(workflow)
        refuse_conda(internals.deployment_methods(workflow))
        invocation = _invocation_of(workflow)
        invocation.export()
        if _is_first_pass(workflow):
            return checked_plan(invocation)
        return _trusted_plan(workflow, [*map(Path, invocation.files)], invocation.overrides)
    except (OcafemError, OSError) as error:
        _refuse(error)


def _is_first_pass(workflow: Any) -> bool:
    return internals.is_main_process(workflow) and FAILED not in os.environ


def _trusted_plan(workflow: Any, sources: Sequence[Path | Source], overrides: Sequence[str]) -> Plan:
    """Plan for a cluster job or the second pass of --keep-going, which rely on the checks of the first pass."""
    project = load_project(sources, overrides, thorough=False)
    failed = read_json(Path(os.environ[FAILED])) if internals.is_main_process(workflow) else None
    return Plan(project, failed)


def _plan_for_users_snakefile(workflow: Any) -> Plan:
    """Plan the studies in the `config` that a user's Snakefile has given to the workflow."""
    if internals.is_main_process(workflow):
        Invocation(*internals.config_arguments(workflow)).export()
    config = read_config(workflow, _invocation_of(workflow).overrides)
    snakefile = os.path.relpath(internals.main_snakefile(workflow))

    # Snakemake reads a module again for each `use rule` statement.
    key = repr([(source.document.content, source.folder) for source in config.sources])
    if key not in _users_plans:
        if _users_plans:
            raise InputError(
                f"{snakefile}: error: ocafem's workflow is used twice with different configs, and both would write "
                f"{REPORT}; put all studies into one config"
            )
        if _is_first_pass(workflow):
            for warning in config.warnings:
                print(warning, file=sys.stderr)
            _users_plans[key] = _checked_plan(config.sources, config.overrides)
        else:
            _users_plans[key] = _trusted_plan(workflow, config.sources, config.overrides)
    plan = _users_plans[key]
    if internals.moves_any(workflow, plan.outputs()):
        raise InputError(
            f"{snakefile}: error: ocafem always writes to {RESULTS}/, so its module can have no `prefix:` or "
            "`replace_prefix:` that moves those files; to work in another folder, use `workdir:` or --directory"
        )
    return plan


def _invocation_of(workflow: Any) -> Invocation:
    """Take Snakemake's own --configfile and --config if it has any, and otherwise what `ocafem run` has exported."""
    own = Invocation(*internals.config_arguments(workflow))
    inherited = Invocation.inherited()
    if own == Invocation():
        return inherited
    if inherited != Invocation() and not internals.is_main_process(workflow):
        return inherited  # A cluster job's own arguments may have lost some characters.
    return own


def _refuse(error: Exception) -> NoReturn:
    """End Snakemake with a message and status 2. It would print a traceback for any other exception."""
    print(error, file=sys.stderr)
    raise SystemExit(2) from None


def refuse_conda(deployment_methods: Iterable[str]) -> None:
    """Raise InputError if Snakemake is told to run the jobs in a conda environment."""
    if "CONDA" in deployment_methods:
        raise InputError(
            "--sdm conda and --use-conda are refused: the jobs must run the very ocafem that plans them. Leave that "
            "out, also in a profile. To use conda, create environment.yml's environment, and install ocafem into it"
        )


def check_folder_for_slurm(folder: Path) -> None:
    """Raise InputError if Snakemake's Slurm plugin would garble this path, so that every job would fail."""
    if found := _UNFIT_FOR_SLURM.search(str(folder)):
        raise InputError(
            f"error: Slurm jobs cannot run in {str(folder)!r}, because the shell or sbatch would interpret "
            f"{found[0]!r} in its path; rename the folder"
        )


def warn_of_memory(plan: Plan, outputs: Iterable[str]) -> None:
    """Warn if the runs of these jobs may outgrow this machine's memory. Each study gets one such warning at most."""
    for study, warning in plan.memory_warnings(outputs).items():
        if study not in _studies_warned_of_memory:
            _studies_warned_of_memory.add(study)
            print(warning, file=sys.stderr)


def resources(plan: Plan, workflow: Any, output: str) -> Request:
    """Return the request of a solve or measure job. If the job runs on this machine and may not fit, also warn."""
    if internals.is_main_process(workflow) and not internals.cluster_executor(workflow):
        warn_of_memory(plan, [output])
    return plan.chains.request(output)


def threads(plan: Plan, workflow: Any, output: str) -> int:
    """Return the cores of a solve job. Runs side by side gain more than threads do, so those get only spare cores."""
    if not plan.chains.stages[output].gains_from_threads:
        return 1
    if internals.cluster_executor(workflow) or not internals.is_main_process(workflow):
        return CLUSTER_THREADS
    return max(1, min(internals.cores(workflow) // len(plan.chains.run_names), MAX_LOCAL_THREADS))


def start(plan: Plan, workflow: Any) -> None:
    """Get ready for the jobs: lock the results, record each study's runs, and start the server and the display."""
    executor = internals.cluster_executor(workflow)
    try:
        if executor == "slurm":
            check_folder_for_slurm(Path.cwd())
        claim_results()
    except OcafemError as error:
        _refuse(error)
    _record_runs(plan)
    _follow_moved_files(plan)
    if executor:
        internals.run_locally_if(plan.chains.has_nothing_to_solve)
    else:
        warn_of_memory(plan, internals.unfinished_outputs(workflow))
    if any(path.endswith(layout.DATASET) for path in internals.current_outputs(workflow)):
        import_module("ocafem.results.dataset")  # Imported before the fork, it serves the jobs and `summarise`.
    server.start()  # This forks, so it must come before the display starts its threads.
    internals.watch_for_termination()
    progress.DISPLAY.start(internals.unfinished_job_count(workflow))


def _record_runs(plan: Plan) -> None:
    """List the runs that each study needs, for `ocafem prune`, and remove the notes of their earlier failures."""
    for study, runs in plan.runs.items():
        needed = dict.fromkeys(name for run in runs for name in run.needs)
        write_json(RESULTS / study / layout.INDEX, {"format": 1, "runs": [*needed]})
        for name in needed:
            (layout.run_folder(name) / layout.FAILURE).unlink(missing_ok=True)


def _follow_moved_files(plan: Plan) -> None:
    """Give stored runs the present paths of their mesh and data files, from which figures and report set them up again.

    A run is named by the content of those files, so it is not solved again after its project has been moved.
    """
    for job in plan.jobs.values():
        if job.rule == "solve" and job.arguments.previous is None and job.arguments.recipe.files:
            folder = job.arguments.stage.parent
            stored = read_json(folder / layout.RECIPE)
            if stored and stored["files"] != job.arguments.recipe.files:
                job.arguments.recipe.write(folder)


def finish(plan: Plan, workflow: Any) -> None:
    """End a run in which all jobs have succeeded."""
    progress.DISPLAY.stop()
    summarise(plan, internals.current_outputs(workflow))


def summarise(plan: Plan, current: Collection[str]) -> None:
    """Print the answers of each study whose dataset is among the `current` outputs, and name the report."""
    for study in plan.runs:
        path = RESULTS / study / layout.DATASET
        if str(path) in current and path.exists():
            _summarise_study(study, path)
    name_report(current)


def _summarise_study(study: str, path: Path) -> None:
    from ocafem.figures.summary import answers
    from ocafem.results.dataset import last_levels, parameters_of, read_dataset, remarks_on
    from ocafem.results.labelling import dataset_units

    dataset = read_dataset(path)
    table = last_levels(dataset).astype({"dofs": int})
    if "time_steps" in table:  # so that a steady case has a blank there
        table = table.astype({"time_steps": float})
    known = dataset_units(dataset)
    units = [known.get(name, "") for name in table]
    if any(units):
        table.columns = [table.columns, units]  # They stand in a second line of the heading.
    print(f"\n{study}: {_as_the_user_sees(path.parent)}/")
    numbers = table.to_string(index=False, max_rows=MAX_SUMMARY_ROWS, float_format="{:.6g}".format, na_rep="")
    words = [*answers(dataset, MAX_SUMMARY_ROWS), *(f"warning: {remark}" for remark in remarks_on(dataset))]
    lines = [*words, numbers] if parameters_of(dataset) else [numbers, *words]  # A fit leads with its values.
    print(*lines, sep="\n")


def name_report(current: Collection[str]) -> None:
    """Print the report's path if it is among the `current` outputs, or else say that it is out of date."""
    if not REPORT.exists():
        return
    if str(REPORT) in current:
        print(f"\nReport: {_as_the_user_sees(REPORT)}")
    else:
        print("\nThe report was not brought up to date.")


def _as_the_user_sees(path: Path) -> Path:
    """Return a path that is valid where the command was given. With --directory, Snakemake has left that folder."""
    return path if Path.cwd() == _STARTED_IN else path.absolute()
