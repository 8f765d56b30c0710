"""The report as a browser shows it, and what its first figures draw."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import changed, first_level, setup_of
from matplotlib.figure import Figure

from ocafem.figures import fields
from ocafem.figures.lettering import Lettering
from ocafem.figures.problem import problem_in_plane
from ocafem.figures.schema import FieldPanel, MeshPanel
from ocafem.figures.style import default_style, move_powers_to_labels
from workflow import Folder

TITLE = "<script>alert(1)</script> & " + "w" * 60
STUDY = {
    "domain": {"cells": 4},
    "equation": {"diffusion": {"y < 0.5": 3, "all": 1}},
    "boundary": {"dirichlet": "left", "transfer": {"top": 2}},
    "control": {"where": "x > 0.5", "weight": 1e-3, "upper": 5},
    "objective": {"target": 1, "where": "y > 0.25"},
}
PROBE = """<script>onload = () => { const f = document.querySelector("iframe").contentDocument;
const all = s => [...f.querySelectorAll(s)];
document.title = JSON.stringify({
  overflow: f.documentElement.scrollWidth - f.documentElement.clientWidth,
  answer: f.querySelector(".answer").getBoundingClientRect().bottom,
  heading: f.querySelector("h2").textContent,
  text: f.body.innerText,
  images: all("img").map(i => [i.alt, i.naturalWidth / i.naturalHeight * i.clientHeight / i.clientWidth]),
  links: all("[src], [href]").map(e => (e.getAttribute("src") || e.getAttribute("href")).slice(0, 5)),
  scripts: f.scripts.length})}</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    Folder(folder).write(STUDY | {"title": TITLE, "stop": {"accuracy": 1e-9, "levels": 2}}, style={"dpi": 60})
    Folder(folder).run_in_process(figures=("problem", "control", "convergence"))
    return folder / "results/report.html"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("width", [360, 1400])
def test_the_answer_is_on_the_first_screen(report, width):
    (frame := report.with_name("frame.html")).write_text(
        f'<iframe src="report.html" width={width} height=640></iframe>{PROBE}'
    )
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"
    command = [
        "chromium",
        *options.split(),
        f"--user-data-dir={frame.parent / str(width)}",
        "--dump-dom",
        frame.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", page)[1]))
    assert seen["overflow"] == 0 and seen["answer"] < 640
    assert seen["heading"].startswith(TITLE) and not seen["scripts"]
    assert all(link.startswith(("#", "data:")) for link in seen["links"])
    names, distortions = zip(*seen["images"], strict=True)
    assert names == ("Problem", "Control", "Convergence") and distortions == pytest.approx([1] * 3, abs=0.02)
    # Without control the state is 0, so J is half the observed area.
    assert re.search(r"objective\s+0\.\d+ ± 0\.0.*lower than 0\.375.*NOT met.*The problem", seen["text"], re.DOTALL)
    assert "diffusion:" not in seen["text"]


@pytest.mark.parametrize("method", ["lagrange", "galerkin"])
def test_the_control_is_blank_where_it_does_not_act(method):
    ax = Figure().add_subplot()
    fields.field(ax, first_level(STUDY, method__name=method), None, FieldPanel(field="control"), default_style())
    left, right = np.split(np.ma.getmaskarray(ax.images[0].get_array()), 2, axis=1)
    assert left.all() and not right.any()


def test_the_picture_of_the_problem_has_each_condition_on_its_side():
    task, ax = setup_of(STUDY).task, Figure().add_subplot()
    problem_in_plane(ax, task.problem, task.mesh, MeshPanel(plot="problem"), Lettering())
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    assert {"diffusion 1", "diffusion 3", "control", "observed", "no flux"} < handles.keys()
    assert np.nanmax(handles["state is given"].get_xdata()) == 0
    assert np.nanmin(handles["flux depends on the state"].get_ydata()) == 1


def test_a_power_of_ten_stands_in_the_label():
    (ax := Figure().add_subplot(ylabel="flux")).plot([0, 1], [0, 3e7])
    move_powers_to_labels(ax)
    ax.figure.draw_without_rendering()
    assert "10^{7}" in ax.get_ylabel() and not ax.yaxis.get_offset_text().get_visible()
    assert "3.0" in "".join(label.get_text() for label in ax.get_yticklabels())


def test_the_shares_have_the_weights_of_the_estimator():
    level = first_level(changed(STUDY, method__name="lagrange"))
    assert level.share_adjoint == pytest.approx(level.eta_adjoint**2 / 1e-3 / level.eta**2)
    assert level.share_state + level.share_adjoint + level.share_control == pytest.approx(1)


def test_the_report_has_the_warnings_about_the_input(tmp_path):
    folder = Folder(tmp_path)
    study = {"domain": {"cells": 2}, "control": {"weight": 1}, "objective": {"sensors": [[0.5, 1.004, 1]]}}
    folder.write(study | {"stop": {"levels": 1}})
    folder.run_in_process(figures=[])
    page = (folder / "results/report.html").read_text()
    assert re.search(r"Warning: objective.sensors: .* is moved to \(0.5, 1\)", page) and str(tmp_path) not in page
