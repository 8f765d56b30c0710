"""Figures have the study's words and units, and those of the papers keep their symbols."""

import numpy as np
import pytest
from helpers import first_level
from matplotlib.figure import Figure
from matplotlib.text import Text

import ocafem
from ocafem.figures.figure import compose
from ocafem.figures.lettering import Lettering
from ocafem.figures.style import default_style
from ocafem.outputs.labels import Labels
from ocafem.results.reading import Results
from workflow import DATASET, Folder

STUDY = {
    "names": {"state": "temperature", "control": "heat flux"},
    "units": {"length": "m", "state": "°C", "control": "W/m²"},
    "domain": {"cells": 2, "axisymmetric": True},
    "equation": {"diffusion": "2 + state^2", "contact": {"y == 0.5": 4}},
    "boundary": {"dirichlet": "top"},
    "control": {"kind": "neumann", "where": "bottom", "weight": 0.01},
    "objective": {"target": 1, "sensors": [[0.2, 0.2, 1]]},
    "outputs": {"loss": {"integral": "flux", "where": "top"}},
    "method": {"degree": 2},
    "stop": {"levels": 2},
    "cases": {"celsius": {}, "kelvin": {"units.state": "K"}},
}
OWN = {"select": {"case": "celsius"}, "panels": [{"plot": "field"}]}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("lettering"))
    figures = {"mine": OWN, "papers/a/one": OWN, "like-a-paper": OWN | {"notation": "paper"}}
    tables = {"peaks": {"select": {"case": "celsius"}, "columns": [{"y": "loss"}]}}
    folder.write(STUDY, figures=figures, tables=tables)
    return folder, folder.run_in_process(figures=())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("s/figures/fields", {"temperature (°C)", "temperature − target (K)", "radius $x$ (m)", "axis $y$ (m)"}),
        ("s/figures/problem", {"axis of revolution", "contact", "temperature is given", "diffusion 2 at 0 °C"}),
        ("s/figures/outputs", {"loss (W)"}),
        ("papers/a/one", {"temperature $y_h$ (°C)", "radius $x_1$ (m)"}),
        ("like-a-paper", {"temperature $y_h$ (°C)"}),
        ("mine", {"temperature (°C)"}),
    ],
)
def test_a_figure_has_the_words_and_units_of_each_run(solved, name, expected):
    folder, plan = solved
    canvas = compose(plan.jobs[f"results/{name}.png"].arguments.figure, Results(folder / "results"), default_style())
    assert expected <= {text.get_text().replace(r"$\mathrm{loss}$", "loss") for text in canvas.findobj(Text)}


def test_the_files_have_a_unit_only_if_all_runs_share_it(solved):
    folder, _ = solved
    dataset = folder.dataset()
    assert dataset["loss"].attrs["units"] == "W" and "units" not in dataset["state_max"].attrs
    assert len({*dataset["run"].values}) == 1
    assert r"$\mathrm{loss}$ (W)" in (folder / "results/peaks.tex").read_text()
    page = (folder / "results/report.html").read_text()
    for text in ("<th>loss (W)</th>", "<th>x (m)</th>", "a body of revolution, volume 3.142 m³", "(area 3.142 m²)"):
        assert text in page


def test_a_stored_level_is_drawn_with_its_runs_units(solved):
    folder, _ = solved
    level = ocafem.open_level(folder / "results/s", case="kelvin")
    assert ocafem.plot_field(level, ax=Figure().add_subplot()).child_axes[0].get_ylabel() == "temperature (K)"
    ax = ocafem.plot_field(level, "control", ax=Figure().add_subplot())
    assert ax.get_xlabel() == "arc length (m)" and np.ptp(ax.lines[0].get_xdata()) == pytest.approx(1)


@pytest.mark.parametrize("text", [r"$\frac$", "_a $ b", "x\\", r"\$"])
def test_a_users_text_is_no_mathematics(text):
    lettering = Lettering(Labels(text, text, text, text, text))
    ax = Figure().add_subplot(xlabel=lettering.axis(0), ylabel=lettering.field("state"))
    ax.plot([], [], label=lettering.words("state"))
    assert [entry.get_text().strip().replace(r"\$", "$") for entry in ax.legend().texts] == [text]
    ax.figure.draw_without_rendering()


def test_the_pictures_of_a_solid_are_large():
    level = first_level({"domain": {"shape": "box", "cells": 1}, "control": {"weight": 1}, "objective": {"target": 1}})
    ax = ocafem.plot_mesh(level, ax=Figure(figsize=(6, 6)).add_axes((0, 0, 1, 1)))
    ax.figure.draw_without_rendering()
    assert min(picture.get_window_extent().width for picture in ax.child_axes) > 2 * ax.figure.dpi


@pytest.mark.slow
def test_new_names_and_units_redraw_and_solve_nothing(tmp_path):
    folder = Folder(tmp_path)
    targets = DATASET, "results/s/figures/boundary.png"
    folder.write(STUDY | {"names": {}, "units": {}, "cases": {}})
    folder.run(*targets)
    folder.write(STUDY | {"cases": {}})
    assert folder.run(*targets) == {"collect": 1, "plot": 1}
    assert "W/m², power " in folder.output and "of the exact optimum" in folder.output
