"""The `ocafem` command. Each subcommand imports what it needs itself, so that `--help` answers at once."""

import argparse
import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ocafem.errors import InputError, OcafemError

KINDS = ("distributed", "neumann", "dirichlet", "convection", "plate", "moment")
"""The templates in config/templates/, from which `ocafem init` starts a study file."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. The exit status is 1 if a job has failed, 2 for bad input, and 130 after Ctrl-C."""
    arguments = [*(sys.argv[1:] if arguments is None else arguments)]
    try:
        # `run` takes all of Snakemake's options, so it has its own parser.
        if arguments[:1] == ["run"] and arguments[1:] not in (["-h"], ["--help"]):
            from ocafem.pipeline.command_line import run

            return run(arguments[1:])
        options = vars(_parser().parse_args(arguments))
        command = options.pop("command")
        return command(**options)
    except (OcafemError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ocafem", description="Adaptive finite elements for optimal control.")
    parser.add_argument("--version", action="version", version=f"ocafem {version('ocafem')}")
    commands = parser.add_subparsers(required=True, metavar="command")
    commands.add_parser(
        "run",
        help="run the studies of a file, or the shipped ones, into ./results",
        usage="ocafem run [my.yaml] [targets] [--cores N] [--config key=value ...] [snakemake options]",
        epilog="--verbose gives Snakemake's own output. "
        "Its useful options: --dry-run, --keep-going, --directory DIR, --profile slurm.",
    )

    command = commands.add_parser("check", help="find the faults of study files, and say what they mean")
    command.add_argument("files", nargs="*")
    command.set_defaults(command=check)

    command = commands.add_parser("init", help="write a commented study file to start from")
    command.add_argument("kind", nargs="?", default=KINDS[0], choices=KINDS, type=str.lower)
    command.set_defaults(command=init)

    command = commands.add_parser("prune", help="list the stored runs that no study needs, and delete them")
    command.add_argument("files", nargs="*", help="study files whose runs are to be kept as well")
    command.add_argument("--yes", "-y", action="store_true", help="delete without asking")
    command.set_defaults(command=prune)

    command = commands.add_parser("schema", help="print the study file's JSON Schema, for editors")
    command.set_defaults(command=schema)
    return parser


def check(files: list[str]) -> int:
    """Check study files, or the shipped ones, and print what each study means."""
    from ocafem.pipeline.session import Invocation, checked_plan, warn_of_memory
    from ocafem.study.description import describe_study

    plan = checked_plan(Invocation(tuple(files)))
    warn_of_memory(plan, plan.jobs)
    for study, runs in plan.runs.items():
        count = "1 run" if len(runs) == 1 else f"{len(runs)} runs"
        methods = ", ".join(dict.fromkeys(run.method for run in runs))
        print(f"{study}: ok, {count}, method {methods}")
        for label, text in describe_study(plan.project.studies[study]):
            print(_labelled_paragraph(label, text))
    return 0


def _labelled_paragraph(label: str, text: str) -> str:
    """Wrap a text to the terminal's width, in a column beside its label. Formulas and paths are not broken."""
    width = max(shutil.get_terminal_size((120, 0)).columns, 60)
    return textwrap.fill(
        text,
        width,
        initial_indent=f"  {label:<12}",
        subsequent_indent=" " * 14,
        break_long_words=False,
        break_on_hyphens=False,
    )


def init(kind: str) -> int:
    """Write a study file from a template, and the JSON Schema beside it."""
    from ocafem.pipeline.json_schema import json_schema
    from ocafem.results.files import write_text
    from ocafem.shipped import WORKFLOW

    path = Path(f"{kind}.yaml")
    if path.exists():
        raise InputError(f"{path} exists already; rename it first")
    write_text(Path("ocafem.schema.json"), json.dumps(json_schema(), indent=1))
    template = (WORKFLOW / "config" / "templates" / path).read_text("utf-8")
    write_text(path, f"# yaml-language-server: $schema=ocafem.schema.json\n{template}")
    print(f"Wrote {path}, and ocafem.schema.json for your editor. Next: ocafem run {path}")
    return 0


def schema() -> int:
    """Print the JSON Schema of a study file."""
    from ocafem.pipeline.json_schema import json_schema

    print(json.dumps(json_schema(), indent=1))
    return 0


def prune(files: list[str], yes: bool) -> int:
    """List the stored runs that neither results/ nor the given study files need, and delete them if the user agrees."""
    from ocafem.pipeline.locks import claim_results
    from ocafem.pipeline.prune import describe_stale, stale_paths
    from ocafem.pipeline.session import Invocation, checked_plan
    from ocafem.results.layout import RESULTS, STORE

    needed = []
    if files:
        plan = checked_plan(Invocation(tuple(files)))
        needed = [name for runs in plan.runs.values() for run in runs for name in run.needs]
    if (RESULTS / STORE).is_dir():
        claim_results()
    stale = stale_paths(needed)
    if not stale:
        print("Nothing is stale.")
        return 0
    print("No study in results/ needs these:", *map(describe_stale, stale), sep="\n  ")
    if not yes:
        print("Delete them? [y/N] ", end="", flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            print("Nothing was deleted.")
            return 0
    for path in stale:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    print(f"Deleted {len(stale)}.")
    return 0
