"""Studies of real parts and measurements, as users' programs save them, give their true values."""

from pathlib import Path

import numpy as np
import pytest
from helpers import changed, findings_of, levels_of, setup_of

from ocafem.results.store import load_level, save_level
from ocafem.study.setup import trusted_setup

PARTS = Path(__file__).parent / "parts"
PLATE = {"domain": {"box": [0, 200, 0, 100]}, "boundary": {"dirichlet": "left", "value": 20}}
ROD = {
    "domain": {"file": "rod_faceted.msh"},
    "boundary": {"dirichlet": "foot"},
    "control": {"weight": 1000},
    "stop": {"levels": 1},
}


def part(file, weight, dirichlet="cold", target=1, **domain):
    return {
        "domain": {"file": file, **domain},
        "boundary": {"dirichlet": dirichlet},
        "control": {"weight": weight},
        "objective": {"target": target},
        "stop": {"accuracy": 0.01},
    }


def plate(**objective):
    return {**PLATE, "control": {"weight": 1000}, "objective": objective, "stop": {"accuracy": 0.01}}


IN_METRES = plate(sensors={"file": "probes_in_metres.csv"}) | {"units": {"length": "mm"}}
CASES = {
    "bricks": (part("bricks.msh", 10), 1.60712263),
    "millimetres": (
        part("block_mm.msh", 1e-11, target=50, scale=0.001) | {"equation": {"diffusion": 200}},
        0.0059797156,
    ),
    "converted by Gmsh": (part("block_from_unv.msh", 1e5, "x < 1e-6"), 1607.12263),
    "misnamed": (part("all.msh", 1e5), 680.92235),
    "coupling": (part("bar_coupling.inp", 1e5), 680.92235),
    "preamble": (plate(sensors={"file": "logger_preamble.csv"}), 188.818),
    "workbook": (plate(sensors={"file": "probes.xlsx"}), 188.818),
    "other unit": (IN_METRES, 188.818),
    "camera": (plate(target={"file": "camera_matrix.csv", "extent": [0, 200, 0, 100]}), 11742.8),
}


def reasons(study):
    return " ".join(finding.reason for finding in findings_of(study, PARTS))


@pytest.mark.parametrize("name", CASES)
def test_true_values(name):
    study, true = CASES[name]
    numbers = levels_of(study, PARTS)[-1].numbers
    last_digit = 0.5 * 10.0 ** -len(str(true).partition(".")[2])
    assert abs(numbers["objective"] - true) <= numbers["objective_uncertainty"] + last_digit
    assert bool(reasons(study)) == (name == "coupling")


def test_an_inverted_cell():
    study = part("drilled_block.inp", 1e4, "end")
    assert "1 of its 35 curved cells would be turned inside out" in reasons(study)
    assert 263.9 < levels_of(study, PARTS)[-1].numbers["objective"] < 267.4


def test_refusals_say_what_to_do():
    assert "extent: [x0, x1, y0, y1]" in reasons(plate(target={"file": "camera_matrix.csv"}))
    assert "`extent` is [x0, x1" in reasons(plate(target={"file": "camera_matrix.csv", "extent": [0, 1]}))
    unmatched = reasons(part("tied_nonmatching.inp", 1, "A_left"))
    assert "do not match" in unmatched and "*TIE (joint" in unmatched


def test_sensors_on_the_true_surface():
    sensors = [[8.776, 4.794, 15, 30], [-4.161, 9.093, 25, 42], [-6.536, -7.568, 35, 50]]
    study = ROD | {"objective": {"sensors": sensors}}
    (finding,) = findings_of(study, PARTS)
    assert finding.severity == "warning" and "outside the domain, and is moved to" in finding.reason
    assert np.isfinite(levels_of(study, PARTS)[0].numbers["objective"])

    angles = np.linspace(0, 2 * np.pi, 200)
    spiral = np.c_[10 * np.cos(angles), 10 * np.sin(angles), 1 + 6 * angles, angles]
    assert "more are moved by less" in reasons(ROD | {"objective": {"sensors": spiral.tolist()}})
    assert "is outside the domain, 3 from" in reasons(ROD | {"objective": {"sensors": [[13, 0, 20, 1]]}})


def test_sensors_within_a_facets_sag_or_a_hundredth_of_the_size():
    corners = np.exp(2j * np.pi * np.arange(8) / 8)
    octagon = plate() | {"domain": {"vertices": np.c_[corners.real, corners.imag].tolist(), "size": 5}}
    octagon |= {"boundary": {}}
    on_circle = np.array([np.cos(np.pi / 8), np.sin(np.pi / 8), 1])
    assert "0.0761 outside the domain, and is moved" in reasons(changed(octagon, objective__sensors=[[*on_circle]]))
    assert "is outside" in reasons(changed(octagon, objective__sensors=[[*1.1 * on_circle]]))
    assert "is moved to (200, 50)" in reasons(plate(sensors=[[201.9, 50, 1]]))
    assert "is outside" in reasons(plate(sensors=[[202.1, 50, 1]]))


def test_only_a_conversion_enters_the_resolved_study():
    converted = setup_of(IN_METRES, PARTS)
    assert converted.resolved["objective"]["sensors"]["convert_to"] == "mm"
    assert trusted_setup(converted.resolved).task.problem.objective.sensors.coordinates[0, 0] == pytest.approx(20)
    plain = plate(sensors={"file": "probes_in_metres.csv"})
    assert setup_of(plain | {"units": {"length": "m"}}, PARTS).resolved == setup_of(plain, PARTS).resolved


@pytest.mark.parametrize(
    ("text", "keys"),
    [("x [m],y [m],u\n0,0,1\n0.2,0,2\n0,0.1,1\n0.2,0.1,2\n", {}), ("1,2\n1,2\n", {"extent": [0, "2*100", 0, 100]})],
)
def test_a_stored_level_reads_its_bound_again(tmp_path, text, keys):
    (tmp_path / "bound.csv").write_text(text)
    study = changed(plate(target=0), control__lower={"file": "bound.csv", **keys}, units__length="mm")
    setup = setup_of(study, tmp_path)
    assert trusted_setup(setup.resolved).resolved == setup.resolved
    save_level(tmp_path / "level.npz", levels_of(study | {"stop": {"levels": 1}}, tmp_path)[0])
    assert load_level(tmp_path / "level.npz").control(50.0, 30.0) == pytest.approx(1.25)
