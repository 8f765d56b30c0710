"""The words after `ocafem run` mean what they mean to Snakemake."""

import shlex
from pathlib import Path

import pytest
from snakemake.utils import available_cpu_count

from ocafem import cli
from ocafem.pipeline.command_line import is_read_only, parse
from workflow import STUDY, Folder


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    Folder(tmp_path).write(STUDY)
    files = {"site/config.yaml": "cores: 77", "dry/config.yaml": "dry-run: true", "slurm/1.log": "", "my.json": ""}
    files["own/config.yaml"] = "scheduler: ilp"
    for name, text in (files | {"page.html": "", "results/report.html": ""}).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("words", "files", "expected"),
    [
        ("my.yaml -kc77", ["my.yaml"], {"cores": 77, "keep_going": True}),
        ("--profile site my.yaml", ["my.yaml"], {"cores": 77, "rerun_incomplete": True}),
        ("my.yaml -- results/a", ["my.yaml"], {"cores": available_cpu_count(), "targets": ["results/a"]}),
        ("my.yaml -j 3 results/a", ["my.yaml"], {"cores": None, "jobs": 3, "targets": ["results/a"]}),
        ("--profile=slurm my.yaml", ["my.yaml"], {"executor": "slurm", "retries": 2}),
        ("--executor slurm --profile slurm", [], {"executor": "slurm", "retries": 2}),
        ("--executor slurm", [], {"retries": 0, "scheduler": "greedy"}),
        ("--profile own", [], {"scheduler": "ilp", "rerun_incomplete": True}),
        ("--slurm-partition-config parts.yaml my.yaml", ["my.yaml"], {"slurm_partition_config": Path("parts.yaml")}),
        ("a.yml --configfile b.yaml c.yaml -q d.yaml", ["a.yml", "b.yaml", "c.yaml", "d.yaml"], {}),
        ("-n my.json --report page.html", ["my.json"], {"report": Path("page.html")}),
        ("results/report.html", [], {"targets": ["results/report.html"]}),
    ],
)
def test_study_files_and_options(words, files, expected):
    invocation, _, options = parse(shlex.split(words))
    assert [*invocation.files] == files
    assert {name: getattr(options, name) for name in expected} == expected


@pytest.mark.parametrize("words", ["-nc1", "-S", "-l", "--profile dry", "--dag", "--lc code", "-kc1", "--unlock"])
def test_only_a_command_that_changes_results_takes_the_folder(words):
    assert is_read_only(parse(shlex.split(words))[2]) == (words not in ("-kc1", "--unlock"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sdm conda", "--sdm conda and --use-conda are refused"),
        ("--use-conda", "--sdm conda and --use-conda are refused"),
        ("--config control.weight=0", "--config: error: study 's', control.weight: must be positive"),
        ("-sother", "its own Snakefile"),
        ("--cores many", "must be integer"),
    ],
)
def test_refusals(words, message, capsys):
    assert cli.main(["run", "my.yaml", "-d", "elsewhere", *words.split()]) == 2
    assert message in capsys.readouterr().err and not Path("elsewhere").exists()


def test_the_environment_may_name_the_shipped_profile(monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "slurm")
    assert parse(["my.yaml"])[2].executor == "slurm"
    assert parse(["my.yaml", "--profile", "site"])[2].executor is None
