"""A user's Snakefile includes the workflow, or uses it as a module, and adds rules of its own."""

import json
import re

import pytest
from helpers import changed

from workflow import DATASET, INCLUDE, MODULE, STUDY, Folder

HEAD = "import ocafem\nconfigfile: 'studies/my.yaml'\n"
STUDY_FILE = """\
studies:
  s:
    domain: {cells: 4}
    control: {weight: 1e-2}
    objective: {target: {file: data.csv}}
    stop: {levels: 3}
greeting: hello
"""
# The names `all`, `plot`, `job`, `PLAN` and `DATASET` are also in ocafem's workflow.
OWN_RULES = """\
job = PLAN = DATASET = "mine"
wildcard_constraints:
    run="[0-9]"
rule all:
    input: "own.txt"
onstart:
    print("own start")
{form}
onsuccess:
    print("own success", job, PLAN, DATASET)
rule plot:
    input: "results/s/convergence.csv"
    output: "own.txt"
    params: python=sys.executable
    shell: "{{params.python:q}} scripts/count.py {{input}} {{config[greeting]}} > {{output}}"
"""


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path)
    files = {
        "studies/my.yaml": STUDY_FILE,
        "studies/data.csv": "x,y,t\n0,0,1\n3,0,1\n0,3,2\n3,3,1\n",
        "scripts/count.py": "import sys, sibling\nprint(sys.argv[2], len(open(sys.argv[1]).readlines()) - 1)",
        "scripts/sibling.py": "",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


def snakemake(folder, snakefile, *arguments, status=0):
    (folder / "Snakefile").write_text(snakefile)
    output = folder.call("--cores", "2", *arguments, program="snakemake", status=status)
    assert "Traceback" not in output
    return output


@pytest.mark.parametrize("form", [INCLUDE, pytest.param(MODULE, marks=pytest.mark.slow)], ids=["include", "module"])
def test_own_rules_follow_ocafems(folder, form):
    output = snakemake(folder, HEAD + OWN_RULES.format(form=form), "--config", "greeting=hi", "stop_levels=2")
    assert (folder / "own.txt").read_text() == "hi 2\n"
    assert output.count("own start") == 1 and "own success mine mine mine" in output
    assert "s: results/s/" in output and (folder / "results/s/runs.json").exists()  # ocafem's hooks have run too.
    assert "ocafem_solve" in output and "warning" not in output


@pytest.mark.slow
def test_the_runs_are_those_of_ocafem_run_which_refuses_own_keys(folder):
    refusal = folder.call("run", "studies/my.yaml", status=2)
    assert re.search("my.yaml:7: error: greeting: unknown key.* must begin with x-", refusal)
    (folder / "studies/my.yaml").write_text(STUDY_FILE.replace("greeting", "x-greeting"))
    folder.call("run", "studies/my.yaml", DATASET)
    rule = "rule own:\n    input: rules.ocafem_all.input\n"
    assert "Nothing to be done" in snakemake(folder, HEAD + INCLUDE + rule, DATASET)
    # With conda, ocafem's rules must not ask for an environment.
    assert "environment.yml" not in snakemake(folder, HEAD + INCLUDE + rule, "--sdm", "conda", "--list-conda-envs")


@pytest.mark.slow
def test_a_config_built_in_python_and_rules_that_run_python(folder):
    (folder / "scripts/own.py").write_text("import sibling\nopen(snakemake.output[0], 'w').close()")
    snakefile = f"""\
import numpy, ocafem
study = {STUDY!r} | {{"sweep": {{"control.weight": numpy.logspace(-1, 0, 2)}}}}
module ocafem:
    snakefile: ocafem.SNAKEFILE
    config: {{"studies": {{"s": study}}}}
use rule * from ocafem
use rule solve from ocafem with:
    priority: 7
rule all:
    default_target: True
    input: {DATASET!r}, "scripted"
    output: "dofs.txt"
    run:
        open(output[0], "w").write(str(ocafem.open_level("results/s", 0, control_weight=1).dofs))
rule scripted:
    output: "scripted"
    script: "scripts/own.py"
"""
    assert "priority: 7" in snakemake(folder, snakefile)
    assert [*folder.dataset()["control_weight"].values] == [0.1, 1]
    assert int((folder / "dofs.txt").read_text()) == folder.dataset()["dofs"][0, 0]


@pytest.mark.slow
def test_keep_going_collects_the_other_runs_and_holds_back_own_rules(folder):
    cases = {"good": {}, "bad": {"objective.target": "x + 1"}}
    (folder / "my.yaml").write_text(json.dumps({"studies": {"s": changed(STUDY, stop__levels=2) | {"cases": cases}}}))
    snakefile = f"""\
import ocafem
config["greeting"], config["own"]
workdir: "work"
{INCLUDE}
onstart:
    # A folder in the place of a level makes the second run fail.
    os.makedirs(f"results/_store/runs/{{ocafem_workflow.PLAN.runs['s'][1].name}}/level-001.npz")
onerror:
    print("own error")
rule own:
    input: {DATASET!r}, "fails"
    output: touch("own.txt")
rule without_log:
    output: "fails"
    shell: "false"
"""
    (folder / "own.yaml").write_text("own: 1")
    (folder / "Snakefile").write_text(snakefile)
    arguments = ("-kc2", "--configfile", "my.yaml", "own.yaml", "--config", "greeting=hi")
    output = folder.call(*arguments, program="snakemake", status=1)
    assert "failed: study 's', run [bad]" in output and "own error" in output
    assert [*Folder(folder / "work").dataset()["dofs"].count("level").values] == [2, 0]
    assert not (folder / "work/own.txt").exists()


@pytest.mark.slow
def test_messages_name_the_place_of_each_value(folder):
    (folder / "studies/my.yaml").write_text(STUDY_FILE.replace("cells", "cels") + "figurs: {a: {}}\n")
    (folder / "quick.yaml").write_text("studies:\n  s:\n    stop: {dofs: -1}\n")
    edit = "config['studies']['s']['control']['weight'] = -1\n"
    arguments = ("-n", "--configfile", "quick.yaml", "--config", "contrl_upper=1", "adapt_theta=7")
    output = snakemake(folder, HEAD + edit + INCLUDE, *arguments, status=2)
    for message in (
        "studies/my.yaml:3: error: study 's', domain.cels: unknown key",
        "quick.yaml:3: error: study 's', stop.dofs",
        "Snakefile: error: study 's', control.weight",
        "--config: error: study 's', adapt.theta",
        "studies/my.yaml:8: warning: figurs: ocafem ignores it; did you mean 'figures'?",
        "--config: warning: contrl_upper: ocafem ignores it; did you mean 'control_upper'?",
    ):
        assert message in output


@pytest.mark.slow
def test_a_module_may_get_one_section_of_a_file_and_all_is_the_last_resort(folder):
    (folder / "studies/my.yaml").write_text("solver:\n" + re.sub("(?m)^(?=.)", "  ", STUDY_FILE))
    assert "ocafem_report" in snakemake(folder, HEAD + MODULE.replace(": config", ": config['solver']"), "-n")
    assert "ocafem_report" in snakemake(folder, HEAD + "config = config['solver']\n" + INCLUDE, "-n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snakefile", "message"),
    [
        (HEAD + MODULE.replace("    config:", "    prefix: 'ours'\n    config:"), "can have no `prefix:`"),
        (HEAD + MODULE.replace("    config: config\n", ""), "give the module a `config:`"),
        (f"import ocafem\nconfig['studys'] = {{}}\n{INCLUDE}", "did you mean 'studies'?"),
        (f"{HEAD}config['studies']['s']['title'] = lambda: 1\n{INCLUDE}", "['title']: a function cannot be passed"),
        (f"{HEAD}{INCLUDE}config['style'] = {{'dpi': 50}}\n{MODULE}", "used twice with different configs"),
    ],
    ids=["prefix", "no config", "misspelt", "function", "twice"],
)
def test_what_cannot_work_is_refused(folder, snakefile, message):
    assert message in snakemake(folder, snakefile, "-n", status=2)
