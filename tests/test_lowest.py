"""A study on the lowest versions that pyproject.toml allows. Run it with `make test-lowest`."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import xarray as xr
from helpers import ROOT

from workflow import DATASET, Folder

pytestmark = pytest.mark.lowest

# Each library has something to do: sympy for `exact`, pythoncdt for the polygon, pyamg, the files' readers.
STUDIES = """\
studies:
  s:
    domain: {shape: polygon, vertices: [[0, 0], [1, 0], [1, 1], [0, 1]], size: 0.3}
    control: {weight: 0.01, upper: 2}
    exact: {state: x*y, adjoint: x*y*(1 - x)*(1 - y)}
    stop: {dofs: 1500}
    cases:
      linear: {}
      quadratic: {method: {degree: 2}}
      general: {stop: {accuracy: 1e-2}}
  algebraic:
    domain: {cells: 80}
    control: {weight: 1}
    objective: {target: 1}
    stop: {levels: 1}
  files:
    domain: {file: heated-part.msh}
    control: {kind: neumann, where: skin, weight: 1}
    objective: {target: {file: target.nc}}
    stop: {levels: 2}
tables:
  table: {study: s, select: {case: linear}, columns: [{y: error, order: true, printed: [1]}]}
"""


def test_a_study_runs_on_the_lowest_versions(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["vtk"]
    pins = ["==".join(re.match(r"(.+)>=([\d.]+)", requirement).groups()) for requirement in declared]
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    python, ocafem = (tmp_path / "env" / "bin" / name for name in ("python", "ocafem"))
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", ROOT, *pins], check=True)

    folder = Folder(tmp_path / "work", PYTHONPATH="", PYTHONDONTWRITEBYTECODE="")
    (folder / "my.yaml").write_text(STUDIES)
    shutil.copy(ROOT / "config/meshes/heated-part.msh", folder.path)
    xr.Dataset({"t": (("x", "y"), [[0.0, 1], [1, 2]])}, {"x": [-1.0, 9], "y": [-1.0, 9]}).to_netcdf(
        folder / "target.nc"
    )
    folder.run("--config", "style.dpi=50", program=ocafem)
    assert folder.dataset()["error"].min() < 1e-3 and (folder / "results/report.html").exists()

    # The profile's options exist, and a solution can be read back as a mesh.
    again = "studies.files.domain.file=results/s/case=linear/solution.vtu", "studies.files.control.where=x > 0.99"
    folder.run(DATASET, "--profile=slurm", "--dry-run", "--config", *again, program=ocafem)
