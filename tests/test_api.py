"""The Python interface."""

import math
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, changed
from matplotlib import pyplot
from matplotlib.figure import Figure

import ocafem

STUDY = {
    "domain": {"cells": 4},
    "control": {"weight": 0.01, "upper": 2},
    "objective": {"target": "x*y"},
    "stop": {"levels": 4},
}


def test_the_engine_loads_neither_the_workflow_nor_plotting():
    code = f"import ocafem, sys; list(ocafem.adapt({STUDY})); print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "scipy" in loaded and not loaded & {"snakemake", "matplotlib", "xarray", "sympy", "meshio"}


@pytest.mark.parametrize("target", [lambda x, y: x * y, lambda x, y: math.prod([float(x), y]), np.multiply])
def test_callables_are_data(target):
    formulas = changed(STUDY, control__where="x < 0.5", boundary={"dirichlet": "left", "flux": "nx*y"})
    callables = changed(
        formulas,
        objective__target=target,
        control={"where": lambda x, y: x < 0.5, "upper": lambda x, y: 2},
        boundary__flux=lambda x, y, nx, ny: nx * y,
    )
    first, second = (next(ocafem.adapt(study)) for study in (formulas, callables))
    assert (second.objective, second.eta) == pytest.approx((first.objective, first.eta), rel=1e-12)


def test_errors_against_a_callable_solution():
    exact = {"state": "x^2*y", "adjoint": "0"}
    given = changed(STUDY, objective__target="x^2*y", equation__source="-2*y", exact=exact)
    first = next(ocafem.adapt(given))
    second = next(ocafem.adapt(changed(given, exact__state=lambda x, y: x**2 * y)))
    assert second.error_state_energy == pytest.approx(first.error_state_energy, rel=1e-6)
    with pytest.raises(ocafem.InputError, match="no second derivatives"):
        ocafem.Study(**changed(given, equation=None, exact__state=lambda x, y: x**2 * y))


def test_measured_data_of_any_kind(tmp_path):
    grid = "\n".join(f"{x};{y};{1 + x + 2 * y}".replace(".", ",") for x in (0, 0.5, 1) for y in (0, 1))
    (path := tmp_path / "survey.csv").write_text(f"Survey\nx;y;t\n{grid}\n")
    keys = ("equation__diffusion", "equation__source", "boundary__value", "control__upper", "objective__target")
    measured, formula = (changed(STUDY, **dict.fromkeys(keys, datum)) for datum in ({"file": path}, "1 + x + 2*y"))
    assert next(ocafem.adapt(measured)).eta == pytest.approx(next(ocafem.adapt(formula)).eta, rel=1e-10)
    with pytest.raises(ocafem.InputError, match=r"objective\.target: has no value at \(1\.\d+, .*cover this point"):
        ocafem.Study(**changed(measured, domain__box=[0, 2, 0, 1]))


def test_a_polygon_with_a_hole_whose_side_is_the_control():
    domain = {
        "shape": "polygon",
        "vertices": [[0, 0], [3, 0], [3, 3], [0, 3]],
        "holes": [[[1, 1], [2, 1], [2, 2], [1, 2]]],
    }
    study = STUDY | {
        "domain": domain,
        "control": {"kind": "neumann", "where": "hole1", "weight": 1},
        "stop": {"dofs": 2e4},
    }
    *_, level = ocafem.adapt(study)
    assert level.mesh.area.sum() == pytest.approx(8) and level.mesh.edge_length[
        level.control.edges
    ].sum() == pytest.approx(4)
    assert np.isnan(level.state(1.5, 1.5)) and level.control(2, 1.3) == pytest.approx(level.control(1.3, 2), rel=0.02)


def test_runs_are_chosen_by_their_labels():
    study = ocafem.Study.from_file(ROOT / "config" / "heated-part.yaml")
    assert len(study.runs) == 4
    with pytest.raises(ocafem.InputError, match="several runs"):
        ocafem.adapt(study)
    assert next(ocafem.adapt(study, **study.runs[1])).state(0, 0.5) == pytest.approx(20)


def test_warnings_and_errors():
    with pytest.warns(UserWarning, match="boundary.flux: has no effect"):
        ocafem.Study(**STUDY, boundary={"flux": 1})
    with pytest.raises(ValueError, match="did you mean 'domain'"):
        ocafem.Study(domian={})


def test_history_and_plots_on_given_axes():
    levels = list(ocafem.adapt(STUDY))
    history = ocafem.history(levels)
    assert history["eta"].values.tolist() == [level.eta for level in levels] and history["eta"].attrs["long_name"]
    axes = Figure().subplots(1, 4)
    assert ocafem.plot_convergence(history, ["eta", "eta_state"], slopes=[-1], ax=axes[0]) is axes[0]
    assert axes[0].lines[0].get_ydata() == pytest.approx(history["eta"].values)
    assert ocafem.plot_mesh(levels[-1], ax=axes[1]).lines[0].get_xdata().size == 3 * levels[-1].mesh.facet_count
    assert ocafem.plot_field(levels[-1], "control", ax=axes[2]).images[0].get_array().max() == pytest.approx(
        levels[-1].control.values.max(), rel=0.01
    )
    level = next(ocafem.adapt(changed(STUDY, control__kind="dirichlet")))
    assert ocafem.plot_field(level, "control", ax=axes[3]).lines[0].get_xdata()[-1] == pytest.approx(4)
    assert ocafem.plot_field(level, ax=Figure().add_subplot(projection="3d")).collections


def test_plots_without_axes_do_not_draw_over_each_other():
    levels = list(ocafem.adapt(STUDY))
    pyplot.switch_backend("agg")
    empty = pyplot.figure().add_subplot()
    axes = [ocafem.plot_convergence(levels), ocafem.plot_mesh(levels[-1]), ocafem.plot_field(levels[-1])]
    pyplot.figure().add_subplot(projection="3d")
    axes.append(ocafem.plot_convergence(levels))
    assert axes[0] is empty and len({ax.figure for ax in axes}) == 4
    assert [ax.get_xscale() for ax in axes] == ["log", "linear", "linear", "log"]
    for ax in axes:
        ax.figure.canvas.draw()
    pyplot.close("all")
