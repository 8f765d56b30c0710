"""`ocafem run`, whose words are read by Snakemake's own parser."""

import io
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from snakemake import cli

from ocafem.errors import InputError
from ocafem.pipeline.locks import claim_results
from ocafem.pipeline.progress import DISPLAY
from ocafem.pipeline.session import Request, checked_plan, refuse_conda
from ocafem.results.layout import RESULTS
from ocafem.shipped import WORKFLOW

SNAKEFILE = WORKFLOW / "Snakefile"
_LOOKING = (
    *("dryrun", "lint", "print_compilation", "containerize", "generate_unit_tests", "archive"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary"),
)
_TELLING = (
    *("verbose", "printshellcmds", "debug_dag", "debug", "show_failed_logs", "logger", "no_hooks", "touch", "unlock"),
    *("cleanup_metadata", "cleanup_shadow", "delete_all_output", "delete_temp_output", "report_after_run"),
)
_snakemake_parser = cli.get_argument_parser


def run(words: Sequence[str]) -> int:
    request, parser, options = parse(words)
    refuse_conda(["CONDA"] if options.use_conda else (way.name for way in options.software_deployment_method))
    checked_plan(request)
    request.publish()
    if not only_looks(options):
        claim_results(Path(options.directory or "."), force=options.unlock)
    own_output = wants_snakemakes_output(options)
    if words.count("--verbose") == 1:  # to Snakemake it means debugging, which here takes a second one
        options.verbose = False
    try:
        with nullcontext() if own_output else DISPLAY.instead_of_snakemakes():
            return 0 if cli.args_to_api(options, parser) else 1
    except Exception as error:  # it reports all but the faults of its options itself
        raise InputError(f"error: {error}") from None


def parse(words: Sequence[str]) -> tuple[Request, ArgumentParser, Namespace]:
    """What is asked of ocafem, and the rest as `snakemake.cli.args_to_api` takes it."""
    files, rest = _study_files(words)
    try:
        with patch.object(cli, "get_argument_parser", _parser):
            parser, options = cli.parse_args(rest)
    except SystemExit as end:  # Snakemake has said why
        raise SystemExit(2 if end.code else 0) from None
    except Exception as error:
        raise InputError(f"error: {error}") from None
    if Path(options.snakefile).resolve() != SNAKEFILE.resolve():
        raise InputError("ocafem run has its own Snakefile; run another with `snakemake`")
    if options.cores is None and options.jobs is None:
        options.cores = cli.parse_cores("all")
    files = sorted([*files, *map(str, options.configfile)], key=lambda file: [*words, file].index(file))
    if options.directory:
        places = ((Path(file), Path(options.directory, file)) for file in files)
        files = [str(next(filter(Path.exists, paths), paths[0]).absolute()) for paths in places]
    request = Request(tuple(dict.fromkeys(str(Path(file)) for file in files)), tuple(options.config or ()))
    # Snakemake's readers know only UTF-8, and no dotted key.
    options.configfile, options.config = [], None
    return request, parser, options


def only_looks(options: Namespace) -> bool:
    """Whether the command changes no result, and so may run beside another."""
    given = {name for name, value in vars(options).items() if value}
    reports = given & {"report", "reporter"} and "report_after_run" not in given
    return bool(reports) or any(name in _LOOKING or name.startswith("list_") for name in given)


def wants_snakemakes_output(options: Namespace) -> bool:
    """With options that ask for it or shape it, and on a cluster, where it names the jobs that were submitted."""
    telling = any(getattr(options, name, None) for name in _TELLING) or options.quiet is not None
    return telling or only_looks(options) or options.executor not in (None, "local")


def _parser(profiles: Sequence[str] | None = None) -> ArgumentParser:
    """With the shipped profile, and with defaults that yield to a profile's and to the command line."""
    shipped = "slurm" in (profiles or ()) and not any(Path("slurm").glob("*.yaml"))
    slurm = str(WORKFLOW / "workflow" / "profiles" / "slurm") if shipped else "slurm"
    parser = _snakemake_parser([slurm if name == "slurm" else name for name in profiles or ()])
    parser.set_defaults(snakefile=SNAKEFILE, scheduler="greedy", rerun_incomplete=True)
    return parser


def _study_files(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """They may stand anywhere but where an option needs its value. One that is no .yaml must be the first target."""
    parser, files, rest = _parser(), list[str](), list[str]()
    for word in words:
        path = Path(word)
        if word.startswith("-") or ("=" in word and not os.path.isfile(word)):
            is_study = False
        elif path.suffix.lower() in (".yaml", ".yml"):
            is_study = _targets(parser, rest) is not None
        else:
            is_own = not files and os.path.isfile(word) and not path.absolute().is_relative_to(RESULTS.absolute())
            is_study = is_own and _targets(parser, [*rest, word]) == [word]
        (files if is_study else rest).append(word)
    return files, rest


def _targets(parser: ArgumentParser, words: list[str]) -> list[str] | None:
    """None if the words are no whole command line. The real parse says what is wrong."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return [*parser.parse_known_args(words)[0].targets]
    except (SystemExit, Exception):
        return None
