"""Which jobs run, and how many levels are solved, after each kind of change."""

import os
import re
import shutil

import pytest
from helpers import ROOT, changed

from workflow import DATASET, STUDY, Folder

FIGURE, OTHER = "results/s/figures/meshes.png", "results/graph.png"
COPY = "a {copy}"  # Snakemake may take the braces for a wildcard
FIGURES = {"graph": {"panels": [{"plot": "mesh", "level": 1}]}}


@pytest.fixture
def folder(tmp_path):
    """With a copy of the package, whose code can be edited."""
    copy = tmp_path / COPY
    for name in ("src", "workflow", "config"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, copy)
    return Folder(tmp_path / "work", PYTHONPATH=str(copy / "src"), PYTHONDONTWRITEBYTECODE="")


def edit_code(folder, name, old='"""', new='"""Edited. '):
    path = folder.path.parent / COPY / "src/ocafem" / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.slow
def test_time_stamps_style_and_code(folder):
    folder.write(STUDY, figures=FIGURES)
    first = folder.run(FIGURE, OTHER)
    assert first == {"mesh": 1, "solve": 1, "collect": 1, "plot": 2, "levels": folder.dataset().sizes["level"]}
    for path in [
        folder / "my.yaml",
        *(folder.path.parent / COPY).rglob("*.py"),
        *(folder.path.parent / COPY).rglob("*.smk"),
    ]:
        os.utime(path)
    assert folder.run(FIGURE, OTHER) == {}
    (folder / OTHER).unlink()
    assert folder.run(FIGURE, OTHER) == {"plot": 1}
    folder.write(STUDY, figures=FIGURES, style={"dpi": 50})
    assert folder.run(FIGURE, OTHER) == {"plot": 2}
    edit_code(folder, "figures/meshes.py")
    assert folder.run(OTHER) == {"plot": 1}

    edit_code(folder, "mesh/mesh.py")
    edit_code(folder, "results/run_folder.py", 'Damaged(f"', 'Damaged(f"Alas, ')
    edit_code(folder, "adaptivity/weight.py", "\n\ndef ", "\n\nUNUSED = 1\n\ndef ")
    assert folder.run(OTHER) == {}
    edit_code(folder, "outputs/optimum.py", 'Quantity("', 'Quantity("edited ')
    assert folder.run(OTHER) == {"collect": 1, "plot": 1}
    assert any(number.long_name.startswith("edited ") for number in folder.dataset().values())
    edit_code(folder, "methods/sipg.py", "COERCIVE_ABOVE = ", "COERCIVE_ABOVE = 1")
    assert folder.run(DATASET) == {"solve": 1, "collect": 1, "levels": first["levels"]}


@pytest.mark.slow
def test_sweeps_and_stopping_rules(folder):
    def run(**keys):
        folder.write(study | keys)
        return folder.run(DATASET), folder.dataset()["dofs"].count("level").values

    study = STUDY | {"sweep": {"control.weight": [0.1]}}
    run()
    study["sweep"] = {"control.weight": ["1e-1", 0.01]}
    jobs, before = run()
    assert jobs == {"solve": 1, "collect": 1, "levels": before[1]}
    jobs, larger = run(stop={"dofs": 900})
    assert jobs == {"solve": 2, "collect": 1, "levels": sum(larger - before)} and all(larger > before)
    tolerance = float(folder.dataset()["eta"].min()) / 2
    jobs, finer = run(stop={"dofs": 9000, "tolerance": tolerance})
    assert jobs == {"solve": 2, "collect": 1, "levels": sum(finer - larger)} and all(finer > larger)
    jobs, back = run()
    assert jobs == {"collect": 1} and all(back == before)


@pytest.mark.slow
def test_a_larger_budget_keeps_the_stage_that_was_the_last(folder):
    folder.write(STUDY | {"stop": {"dofs": 1e5, "tolerance": 100}})
    folder.run(DATASET)
    folder.write(STUDY | {"stop": {"dofs": 2e5, "tolerance": 100}})
    assert folder.run(DATASET) == {"solve": 1, "collect": 1}


@pytest.mark.slow
def test_new_names_and_captions_solve_and_draw_nothing(folder):
    folder.write(STUDY, figures=FIGURES)
    folder.run(OTHER)
    folder.write(STUDY, figures={"graph": FIGURES["graph"] | {"caption": "New."}})
    assert folder.run(OTHER) == {}
    folder.write(STUDY | {"cases": {"named": {}}})
    assert folder.run(DATASET) == {"collect": 1}


@pytest.mark.slow
def test_edited_study_mesh_and_data_files(folder):
    def write(weight):
        own = changed(
            STUDY, domain={"cells": None, "file": "part.msh"}, objective__target={"file": "data.csv"}, stop__levels=2
        )
        folder.write(
            own | {"stop": {"levels": 2}, "cases": {"a": {}, "b": {"control.weight": weight, "objective.target": 1}}}
        )

    shutil.copy(ROOT / "config/meshes/heated-part.msh", folder / "part.msh")
    (folder / "data.csv").write_text("x,y,t\n0,0,1\n3,0,1\n0,3,1\n3,3,1\n")
    write(1)
    assert folder.run(DATASET) == {"mesh": 1, "solve": 2, "collect": 1, "levels": 4}
    os.utime(folder / "part.msh"), os.utime(folder / "data.csv")
    write(2)
    assert folder.run(DATASET) == {"solve": 1, "collect": 1, "levels": 2}
    (folder / "data.csv").write_text("x,y,t\n0,0,1\n3,0,2\n0,3,1\n3,3,1\n")
    assert folder.run(DATASET) == {"solve": 1, "collect": 1, "levels": 2}
    (folder / "part.msh").write_text((folder / "part.msh").read_text().replace('"skin"', '"hull"'))
    assert folder.run(DATASET) == {"mesh": 1, "solve": 2, "collect": 1, "levels": 4}

    # The edits have left four runs and a mesh behind. Only they go, and only on confirmation.
    before = folder.levels()
    listed = folder.call("prune")
    assert listed.count("/runs/") == 4 and listed.count("/meshes/") == 1 and folder.levels() == before
    folder.call("prune", typed="y\n")
    assert {path.parent.name for path in folder.levels()} == set(folder.dataset()["run"].values)
    assert len(folder.levels()) == 4 and folder.run(DATASET) == {}


def test_a_smaller_accuracy_solves_only_the_new_levels(tmp_path):
    folder, study = Folder(tmp_path), STUDY | {"adapt": {}}
    folder.write(study | {"stop": {"accuracy": 1e-2, "dofs": 20_000}})
    first = folder.run(DATASET)["levels"]
    assert re.search(r"objective 0\.\d+ ± 0\.0\d+, control within", folder.output) and "NOT met" not in folder.output
    folder.write(study | {"stop": {"accuracy": 1e-9, "dofs": 20_000}})
    assert 0 < folder.run(DATASET)["levels"] == folder.dataset().sizes["level"] - first
    assert "warning: the accuracy of 1e-09 was NOT met" in folder.output


@pytest.mark.slow
def test_a_moved_project_is_drawn_again_from_its_stored_levels(tmp_path):
    before = Folder(tmp_path / "before")
    (before / "target.csv").write_text("x,y,target\n0,0,1\n1,0,1\n0,1,2\n1,1,2\n")
    before.write(STUDY | {"objective": {"target": {"file": "target.csv"}}})
    before.run(DATASET)
    after = Folder(before.path.rename(tmp_path / "after"))
    assert after.run("results/s/figures/problem.png") == {"collect": 1, "plot": 1}
