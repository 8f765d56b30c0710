"""What `ocafem check` says that it understood."""

import json
import re

import numpy as np
from helpers import changed, setup_of

from ocafem import cli
from ocafem.study.description import describe_run

STUDY = {
    "domain": {"box": [0, 3, 0, 2], "cells": 4},
    "equation": {"diffusion": 15, "source": "-y^3"},
    "boundary": {"dirichlet": "left", "value": 400, "transfer": {"top": 8}},
    "control": {"kind": "neumann", "where": "y == 0 and x > 0.7", "weight": 1e-3, "lower": 0},
    "objective": {"target": 900, "where": "hypot(x - 2, y - 1) < 0.5", "sensors": [[1, 1, 500], [2, 1, 600]]},
    "state": {"upper": 1950, "where": "right"},
}


def said(study, **keys):
    return [f"{label}: {text}" for label, text in describe_run(setup_of(changed(study, **keys)))]


def test_each_part_has_its_condition_and_its_size():
    robin = "diffusion·∂n state + transfer·state = {}; transfer = 8 on top, else 0"
    assert said(STUDY)[1:-1] == [
        "equation: −div(15 ∇state) = source; source = -y^3",
        "boundary: left (length 2): state = 400",
        f"boundary: right, top, part of bottom (length 5.7): {robin.format(0)}",
        f"boundary: part of bottom (length 2.3): {robin.format('control')}",
        "control: a flux into the domain on the boundary where y == 0 and x > 0.7 (length 2.3); control ≥ 0",
        f"observed: the state where hypot(x - 2, y - 1) < 0.5 (area {np.pi / 4:.3g}); target 900",
        "sensors: 2, reading 500 to 600, each with weight 1",
        "limits: state ≤ 1950 on right (length 2)",
    ]


def test_a_condition_that_follows_from_the_control_is_said():
    study = {"domain": {"box": [0, 3, 0, 2, 0, 5], "cells": 1}, "objective": {"target": 1}}
    lines = said(study, control={"kind": "neumann", "where": "left", "weight": 1})
    assert "volume 30, 6 tetrahedra" in lines[0] and lines[2].endswith("(area 52): state = 0")
    assert lines[3] == "boundary: left (area 10): ∂n state = control"


def test_sizes_follow_curves_and_many_actuators_stay_short():
    actuators = {f"a{k}": {"shape": f"x^{k}", "upper": k} for k in range(1, 30)}
    lines = said(
        {"domain": {"shape": "disc", "radius": 2}, "objective": {"target": 1}},
        control={"weight": 0, "actuators": actuators},
    )
    assert f"area {4 * np.pi:.4g}" in lines[0] and f"(length {4 * np.pi:.4g})" in lines[2]
    assert "actuator: a2: amplitude ≤ 2, shape x^2" in lines and "actuator: and 24 more" in lines and len(lines) < 15


def test_a_body_of_revolution_with_a_contact_is_described_in_its_units():
    study = {
        "domain": {"box": [0, 1, 0, 2], "axisymmetric": True},
        "control": {"weight": 1},
        "objective": {"target": 5},
    }
    equation = {"diffusion": "1 + state^2", "contact": {"y == 1": 30}}
    lines = said(study, equation=equation, names={"state": "temperature"}, units={"length": "cm", "state": "K"})
    assert lines[0] == "fields: the state is the temperature, in K"
    assert f"[0, 2] cm, turned about the y axis into a body of revolution, volume {2 * np.pi:.4g} cm³" in lines[1]
    assert lines[2:5] == [
        "equation: −div(diffusion ∇state) = control; diffusion = 1 + state^2",
        f"contact: y == 1 (area {np.pi:.4g} cm²): the flux across it is 30 times the state's jump",
        f"boundary: all (area {6 * np.pi:.4g} cm²): state = 0 K",
    ]


def test_check_describes_a_sweep_once(tmp_path, capsys):
    study = {"domain": {"cells": 4}, "objective": {"target": 1}, "sweep": {"control.weight": [1, 0.1, 0.01]}}
    (path := tmp_path / "my.yaml").write_text(json.dumps({"studies": {"s": study}}))
    assert cli.main(["check", str(path)]) == 0
    text = capsys.readouterr().out
    assert text.startswith("s: ok, 3 runs, method lagrange\n") and text.count("−Δstate = control") == 1
    assert f"matter below {(2 * np.pi**2) ** -2:.2g}" in text and "control.weight = 1, 0.1, 0.01" in text
    assert not re.search(r"\by\b", text)


def test_materials_that_cover_the_domain_leave_no_rest():
    regions = {"steel": [[0, 0], [1, 0], [1, 1], [0, 1]], "copper": [[1, 0], [2, 0], [2, 1], [1, 1]]}
    study = {
        "domain": {"vertices": [[0, 0], [2, 0], [2, 1], [0, 1]], "regions": regions},
        "equation": {"diffusion": {"steel": 15, "copper": 400}, "source": {"copper": 3}},
        "control": {"weight": 1},
        "objective": {"target": 1},
    }
    assert said(study)[1].endswith("diffusion = 15 on steel, 400 on copper; source = 3 on copper, else 0")
