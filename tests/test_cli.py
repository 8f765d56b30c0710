import json
import tomllib

import pytest
import yaml
from helpers import ROOT

import ocafem
from ocafem import cli


@pytest.mark.parametrize("kind", cli.KINDS)
def test_init_writes_a_study_that_adapts_and_meets_a_bound(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["init", kind]) == cli.main(["check", f"{kind}.yaml"]) == 0
    assert not capsys.readouterr().err and json.loads((tmp_path / "ocafem.schema.json").read_text())["$defs"]
    first, *_, last = ocafem.adapt(f"{kind}.yaml")
    assert last.accuracy <= 1e-3 if last.method == "galerkin" else last.eta < first.eta / 3
    assert 0 < (last.active != 0).mean() < 1
    (path := tmp_path / f"{kind}.yaml").write_text("mine")
    assert cli.main(["init", kind]) == 2 and path.read_text() == "mine"


def test_version_and_a_missing_file(capsys):
    with pytest.raises(SystemExit):
        cli.main(["--version"])
    assert cli.main(["run", "missing.yaml"]) == 2
    output = capsys.readouterr()
    assert output.out == f"ocafem {ocafem.__version__}\n" and "missing.yaml" in output.err


def test_the_conda_environment_follows_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    python, _, packages = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert (python, packages["pip"]) == (f"python{project['requires-python']}", project["dependencies"])
