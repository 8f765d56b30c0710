"""The command `ocafem run`. It takes the study files from its arguments, and Snakemake parses the rest."""

import io
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

from snakemake import cli

from ocafem.errors import InputError
from ocafem.pipeline import logger_plugin
from ocafem.pipeline.locks import claim_results
from ocafem.pipeline.progress import DISPLAY
from ocafem.pipeline.session import Invocation, checked_plan, refuse_conda
from ocafem.results.layout import RESULTS
from ocafem.shipped import SNAKEFILE, WORKFLOW

SLURM_PROFILE = WORKFLOW / "workflow" / "profiles" / "slurm"
DEFAULTS = {"scheduler": "greedy", "rerun_incomplete": True}
"""Where `ocafem run` differs from Snakemake's defaults. A profile or the command line overrides these."""

_READ_ONLY_OPTIONS = (
    *("dryrun", "lint", "print_compilation", "containerize", "generate_unit_tests", "archive"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary"),
)
"""With one of these options, Snakemake changes no result."""
_OUTPUT_OPTIONS = (
    *("verbose", "printshellcmds", "debug_dag", "debug", "show_failed_logs", "logger", "no_hooks", "touch", "unlock"),
    *("cleanup_metadata", "cleanup_shadow", "delete_all_output", "delete_temp_output", "report_after_run"),
)
"""These options shape Snakemake's own output, or have no other output than that."""


def run(arguments: Sequence[str]) -> int:
    """Check the studies, run Snakemake in this process, and return the exit status."""
    invocation, parser, options = parse(arguments)
    refuse_conda(["CONDA"] if options.use_conda else [method.name for method in options.software_deployment_method])
    checked_plan(invocation)
    invocation.export()
    if not is_read_only(options):
        claim_results(Path(options.directory or "."), force=options.unlock)

    display: AbstractContextManager[None] = nullcontext()
    if not wants_snakemakes_output(options):
        options.logger = [logger_plugin.register()]
        display = DISPLAY.enabled()
    if arguments.count("--verbose") == 1:  # One gives Snakemake's usual output, and only a second its debug messages.
        options.verbose = False
    try:
        with display:
            succeeded = cli.args_to_api(options, parser)
    except Exception as error:  # Snakemake reports all errors itself, except those in its options.
        raise InputError(f"error: {error}") from None
    return 0 if succeeded else 1


def parse(arguments: Sequence[str]) -> tuple[Invocation, ArgumentParser, Namespace]:
    """Return what the arguments ask of ocafem, and Snakemake's parser and options for `snakemake.cli.args_to_api`."""
    plain_parser = cli.get_argument_parser()
    files, rest = _split_study_files(plain_parser, arguments)
    parser, options = _snakemake_options(_with_shipped_profile(plain_parser, rest))
    if Path(options.snakefile).resolve() != SNAKEFILE.resolve():
        raise InputError("ocafem run has its own Snakefile; run another with `snakemake`")
    if options.cores is None and options.jobs is None:
        options.cores = cli.parse_cores("all")

    # The files keep the order of the command line. Those that a profile names come last.
    files += map(str, options.configfile)
    files.sort(key=lambda file: arguments.index(file) if file in arguments else len(arguments))
    paths = [Path(file) for file in files]
    if options.directory:
        paths = [_locate(path, Path(options.directory)) for path in paths]
    invocation = Invocation(tuple(dict.fromkeys(map(str, paths))), tuple(options.config or ()))
    # Snakemake must not read these itself: it knows only UTF-8, and refuses a key with a dot.
    options.configfile = []
    options.config = None
    return invocation, parser, options


def is_read_only(options: Namespace) -> bool:
    """Say whether the command changes no result, and so may run beside another one."""
    given = {name for name, value in vars(options).items() if value}
    if given & {"report", "reporter"} and "report_after_run" not in given:
        return True
    return any(name in _READ_ONLY_OPTIONS or name.startswith("list_") for name in given)


def wants_snakemakes_output(options: Namespace) -> bool:
    """Say whether Snakemake's own output is shown instead of ocafem's display."""
    if any(getattr(options, name, None) for name in _OUTPUT_OPTIONS) or options.quiet is not None:
        return True
    is_on_cluster = options.executor not in (None, "local")  # There, the output names the submitted jobs.
    return is_on_cluster or is_read_only(options)


def _snakemake_options(arguments: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Parse the arguments and the profiles that they name, with ocafem's Snakefile and defaults."""
    arguments = ["--snakefile", str(SNAKEFILE), *arguments]
    try:
        parser, options = cli.parse_args(arguments)
        # Only now is there a parser that knows the profiles. A second parse shows which defaults they leave in force.
        parser.set_defaults(**DEFAULTS)
        without_targets = arguments[: arguments.index("--")] if "--" in arguments else arguments
        with_defaults = parser.parse_args(without_targets)
    except SystemExit as end:  # Snakemake has printed the reason.
        raise SystemExit(2 if end.code else 0) from None
    except Exception as error:
        raise InputError(f"error: {error}") from None
    for name in DEFAULTS:
        setattr(options, name, getattr(with_defaults, name))
    return parser, options


def _with_shipped_profile(parser: ArgumentParser, arguments: list[str]) -> list[str]:
    """Replace the profile name `slurm` with the path of the shipped profile, unless ./slurm/ holds a profile."""
    if "slurm" not in _profiles(parser, arguments) or any(Path("slurm").glob("*.yaml")):
        return arguments
    # The word may also be the value of another option, such as --executor. The parser tells which is which.
    for position, argument in enumerate(arguments):
        if argument == "slurm" or argument.endswith("=slurm"):
            replaced = [*arguments]
            replaced[position] = argument.removesuffix("slurm") + str(SLURM_PROFILE)
            if str(SLURM_PROFILE) in _profiles(parser, replaced):
                return replaced
    return ["--profile", str(SLURM_PROFILE), *arguments]  # The name came from SNAKEMAKE_PROFILE.


def _profiles(parser: ArgumentParser, arguments: list[str]) -> list[str]:
    options = _try_to_parse(parser, arguments)
    if options is None or not options.profile:
        return []
    return [options.profile] if isinstance(options.profile, str) else options.profile  # Older versions take only one.


def _split_study_files(parser: ArgumentParser, arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the study files among the arguments, and the other arguments.

    A YAML file may stand anywhere, except where an option needs its value. A study file with another extension must
    exist, lie outside results/, and stand where the first target would.
    """
    files: list[str] = []
    rest: list[str] = []
    for argument in arguments:
        path = Path(argument)
        exists = os.path.isfile(argument)
        if argument.startswith("-") or ("=" in argument and not exists):
            is_study = False
        elif path.suffix.lower() in (".yaml", ".yml"):
            is_study = _try_to_parse(parser, rest) is not None
        elif files or not exists or path.absolute().is_relative_to(RESULTS.absolute()):
            is_study = False
        else:
            options = _try_to_parse(parser, [*rest, argument])
            is_study = options is not None and [*options.targets] == [argument]
        if is_study:
            files.append(argument)
        else:
            rest.append(argument)
    return files, rest


def _try_to_parse(parser: ArgumentParser, arguments: list[str]) -> Namespace | None:
    """Parse silently, and return None if the arguments are incomplete or wrong. The real parse gives the reason."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return parser.parse_known_args(arguments)[0]
    except (SystemExit, Exception):
        return None


def _locate(path: Path, directory: Path) -> Path:
    """Find a study file here, or else in the folder of --directory, and return its absolute path."""
    if not path.exists() and (directory / path).exists():
        return (directory / path).absolute()
    return path.absolute()
