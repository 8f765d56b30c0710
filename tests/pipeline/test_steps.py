"""Each job's command stands in its log, and does the same when it is run by hand."""

import json
import logging
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pytest
import xarray as xr

from ocafem.pipeline.steps import SOLVING, SUMMARIES
from ocafem.pipeline.steps.command import main
from workflow import STUDY, Folder

NAME = "it's $HOME & `ls` -x"
SENSED = {"method.name": "galerkin", "objective.sensors": [[0.5, 0.5, 1]], "stop.levels": 1, "reference": None}
CASES = {
    "--help {x}": {"method.name": "lagrange"},
    "by level": {"method.name": "lagrange", "schedule": "level", "stop.levels": 2, "stop.tolerance": 100},
    "sensed": SENSED,
    "in time": SENSED | {"time.end": 1, "method.degree": 1, "stop.dofs": 2000},
}
OUTPUTS = {
    "mesh": ["--mesh"],
    "solve": ["--stage"],
    "measure": ["--errors"],
    "evaluate": ["--values"],
    "export": ["--solution"],
    "series": ["--pvd", "--frames"],
    "schedule": ["--csv"],
    "collect": ["--dataset", "--csv"],
    "plot": ["--png", "--pdf"],
    "table": ["--csv", "--latex"],
    "residuals": ["--csv"],
    "verdicts": ["--csv"],
    "report": ["--page"],
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("steps") / "a {folder}")
    select = {"select": {"case": "--help {x}"}}
    own_file = folder.path.parent / "my 'own'.py"  # it stays when the folder is copied, since a dataset has its path
    own_file.write_text("def peak(problem, solution): return solution.state.values.max()")
    outputs = {"peak": {"file": str(own_file), "function": "peak"}}
    study = STUDY | {"title": "-t {title}", "reference": {"dofs": 1000}, "outputs": outputs, "cases": CASES}
    content = {
        "studies": {NAME: study},
        "figures": {"a $figure": select | {"panels": [{"plot": "mesh", "title": "{'\"}"}]}},
        "tables": {"a 'table'": select | {"columns": [{"y": "dofs", "printed": [25]}]}},
        "claims": [select | {"paper": "-p", "item": "$i", "rate": "eta", "printed": -0.5, "within": 1}],
        "style": {"dpi": 30},
    }
    (folder / "my.yaml").write_text(json.dumps(content))
    assert folder.run().keys() == {*OUTPUTS, "levels"} == {*SOLVING, *SUMMARIES, "levels"}
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return Folder(Path(shutil.copytree(finished.path, tmp_path / "copy")))


def commands(folder, rule):
    logs = [*folder.path.glob(f"logs/{rule}.log"), *sorted(folder.path.glob(f"logs/{rule}/**/*.log"))]
    return [log.read_text().splitlines()[0] for log in logs]


def value(command, option):
    words = shlex.split(command)
    return words[words.index(option) + 1]


def by_hand(folder, command, status=0, **environment):
    environment = folder.environment | environment
    done = subprocess.run(command, shell=True, cwd=folder.path, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stderr


def in_this_process(folder, command):
    """The same without the seconds of a new interpreter's imports."""
    with chdir(folder.path), patch.object(logging.root, "handlers", []):
        assert main(shlex.split(command)[4:]) == 0


def assert_same(path, expected):
    if expected.suffix == ".nc":
        assert xr.load_dataset(path).identical(xr.load_dataset(expected))
    elif expected.is_dir():
        for file in expected.glob("*.vtu"):
            assert_same(path / file.name, file)
    else:
        assert path.read_bytes() == expected.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("rule", OUTPUTS)
def test_a_logged_command_makes_the_same_outputs(finished, folder, rule):
    # The standard figures would show nothing more, and take seconds each.
    logged = [command for command in commands(folder, rule) if rule != "plot" or "/figures/" not in command]
    assert logged
    for command in logged:
        outputs = [value(command, option) for option in OUTPUTS[rule]]
        for output in outputs:
            (shutil.rmtree if (folder / output).is_dir() else Path.unlink)(folder / output)
        (by_hand if command is logged[0] else in_this_process)(folder, command)
        for output in outputs:
            assert_same(folder / output, finished / output)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [rule for rule in OUTPUTS if rule != "solve"])
def test_a_step_writes_where_it_is_told_to(folder, rule):
    command, before = commands(folder, rule)[0], folder.results()
    in_this_process(folder, command + "".join(f" {option} mine/{option[2:]}" for option in OUTPUTS[rule]))
    assert folder.results() == before
    assert {f"--{path.name}" for path in (folder / "mine").iterdir()} == {*OUTPUTS[rule]}
    for option in {*OUTPUTS[rule]} - {"--pvd"}:  # that file names the folder of the frames
        assert_same(folder / "mine" / option[2:], folder / value(command, option))


@pytest.mark.slow
def test_a_run_is_solved_elsewhere_with_another_limit(folder):
    command = next(command for command in commands(folder, "solve") if "stage_dofs=300.json" in command)
    before = folder.results()
    by_hand(folder, f"{command} --levels 3 --stage mine/stage.json")
    mine, stored = (json.loads((folder / path).read_text()) for path in ("mine/stage.json", value(command, "--stage")))
    assert [level["eta"] for level in mine["numbers"]] == [level["eta"] for level in stored["numbers"][:3]]
    assert len([*folder.path.glob("mine/level-*.npz")]) == 3 and folder.results() == before
    assert (folder / value(command, "--log")).read_text().count(": level ") == 3
    in_this_process(folder, commands(folder, "export")[0] + " --stage mine/stage.json --solution mine/solution.vtu")
    in_this_process(folder, commands(folder, "measure")[0] + " --stage mine/stage.json --errors mine/errors.json")
    assert len(json.loads((folder / "mine/errors.json").read_text())["numbers"]) == 3


@pytest.mark.slow
def test_a_step_imports_only_what_it_needs(folder):
    def imported(command):
        return {*re.findall(r"(?m)\| +(\w+)$", by_hand(folder, command, PYTHONPROFILEIMPORTTIME="1"))}

    (ended,) = (command for command in commands(folder, "solve") if "--levels 2" in command)
    assert {"json", "numpy", "pydantic"} & imported(ended) == {"json"}
    for rule in ("mesh", "solve", "measure", "export"):
        assert not {"snakemake", "xarray", "pandas", "matplotlib"} & imported(commands(folder, rule)[0])
    assert not {"snakemake", "matplotlib"} & imported(commands(folder, "collect")[0])


@pytest.mark.slow
def test_the_json_arguments_may_be_deleted(folder):
    shutil.rmtree(folder / ".snakemake/ocafem")
    assert folder.run() == {}


@pytest.mark.parametrize("rule", OUTPUTS)
def test_help(rule, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([rule, "--help"])
    text = capsys.readouterr().out
    assert re.findall(r"(?m)^  (--\w+) OUTPUT", text) == OUTPUTS[rule] and re.search(r"\n\n[A-Z]\w+ ", text)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("export --stage no.json", "no.json does not exist"),
        ("mesh --recipe other.json", "--recipe: other.json: "),
        ("table --table other.json", "--table: other.json: "),
        ("solve --dofs many", "--dofs: invalid float"),
        ("paint", "invalid choice"),
    ],
)
def test_bad_arguments(tmp_path, words, message):
    (tmp_path / "other.json").write_text('{"colour": 1}')
    output = by_hand(Folder(tmp_path), f"{shlex.quote(sys.executable)} -m ocafem.pipeline.steps {words}", status=2)
    assert message in output and "Traceback" not in output


@pytest.mark.slow
def test_commands_stay_short_in_a_large_sweep(tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY | {"sweep": {"control.weight": [*range(1, 201)]}})
    printed = re.findall(r"-m ocafem.pipeline.steps .*", folder.call("run", "my.yaml", "-np"))
    assert len(printed) > 400 and max(map(len, printed)) < 400
