"""The package as users install it, run outside the checkout. Run it with `make test-installed`."""

import subprocess
import sys
import sysconfig

import pytest
from helpers import ROOT

from workflow import INCLUDE, MODULE

pytestmark = pytest.mark.installed


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_study_runs_from_an_installed_package(tmp_path, source):
    (work := tmp_path / "my studies").mkdir()

    def call(*command):
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)  # by way of the source archive
        (requirement,) = tmp_path.glob("*.whl")
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    ocafem, python = (tmp_path / "env" / "bin" / name for name in ("ocafem", "python"))
    call(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", requirement)
    # The libraries are borrowed from this environment: test_lowest.py installs the declared ones afresh.
    (next((tmp_path / "env").rglob("site-packages")) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import ocafem; print(ocafem.__file__)").startswith(str(tmp_path))
    assert "heated-part: ok" in call(ocafem, "check")
    call(ocafem, "init", "neumann" if source == "git" else "distributed")
    call(ocafem, "run", next(work.glob("*.yaml")).name, "--cores", "2")
    assert (work / "results/report.html").exists() and len([*work.glob("results/*/figures/*.pdf")]) >= 4
    assert [*(tmp_path / "env").rglob("ocafem/_workflow/workflow/profiles/slurm/config.yaml")]
    if source == "wheel":
        head = "import ocafem\nconfigfile: 'distributed.yaml'\n"
        rule = (
            "rule copy:\n    input: 'results/report.html'\n    output: 'copy.html'\n    shell: 'cp {input} {output}'\n"
        )
        for form in (INCLUDE, MODULE):
            (work / "Snakefile").write_text(head + rule + form)
            (work / "results/report.html").unlink()
            call(python, "-m", "snakemake", "--cores", "1")
            (work / "copy.html").unlink()
