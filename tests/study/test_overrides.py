"""`--config key=value` is applied, or refused."""

import json
import re

import pytest

from ocafem import InputError
from ocafem.pipeline.project import load_project
from ocafem.study.sweep import overridden
from workflow import STUDY

SWEPT = STUDY | {"cases": {"v1.5": {"adapt": {"theta": 0.3}}}, "sweep": {"equation.reaction": [1, 2]}}


@pytest.fixture
def load(tmp_path):
    (path := tmp_path / "my.yaml").write_text(json.dumps({"studies": {"a": STUDY, "a.2": SWEPT}}))
    return lambda *entries: load_project([path], entries)


@pytest.mark.parametrize(
    ("entry", "weights"),
    [
        ("control.weight=1e-3", [1e-3, 1e-3]),
        ("Control_weight=1/4", [0.25, 0.25]),
        ("control={weight: 2}", [2, 2]),
        ("studies.a.control.weight=2", [2, 0.01]),
        ("studies.a.2.control.weight=2", [0.01, 2]),
        ("studies={a.2: {control: {weight: 2}}}", [0.01, 2]),
        ("studies.a.2.cases.v1.5.control.weight=2", [0.01, 2]),
    ],
)
def test_ways_to_name_a_key(load, entry, weights):
    problems = [runs.setups[0][1].task.problem for runs in load(entry).studies.values()]
    assert [(problem.control.weight, problem.control.upper.constant) for problem in problems] == [
        (weight, 2) for weight in weights
    ]


def test_kinds_of_values(load):
    entries = ["title=0.10 # a: b", "control.upper=null", "style.dpi=50", "sweep.equation.reaction=[3]"]
    project = load(*entries, "equation.diffusion.x <= 0.5=max(2, 3)")
    runs = project.studies["a.2"]
    assert (runs.title, project.style.dpi, runs.axes["equation_reaction"]) == ("0.10 # a: b", 50, [3])
    setup = runs.setups[0][1]
    assert (
        setup.resolved["equation"]["diffusion"] == {"x <= 0.5": 3} and setup.task.problem.control.upper.constant > 1e99
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("weight=1", "weight=1: unknown key; did you mean 'control.weight'"),
        ("control.wieght=1", "study 'a', control.wieght: unknown key; did you mean 'weight'"),
        ("control.weight=0", "study 'a', control.weight: must be positive"),
        ("control.weight", "control.weight: write key=value"),
        ("control={upper: min(1, x)}", "control={upper: min(1, x)}: inside braces a comma splits"),
        ("studies.b.title=x", "studies.b.title=x: unknown study"),
        ("style.dip=50", "style.dip: unknown key"),
        ("parameters.k=1", "study 'a', parameters.k: has no effect"),
        ("equation.reaction=1", "study 'a.2', equation.reaction: the study sets it again in `sweep.equation.reaction`"),
        ("adapt.theta=0.1", "study 'a.2', adapt.theta: the study sets it again in `cases.v1.5.adapt.theta`"),
    ],
)
def test_what_is_not_applied_is_refused(load, entry, message):
    with pytest.raises(InputError, match=re.escape(f"--config: error: {message}")):
        load(entry)


@pytest.mark.parametrize(("section", "key"), [("parameters", "start"), ("actuators", "shape")])
def test_a_dotted_key_adds_an_unknown_parameter_or_an_actuator(section, key):
    study = overridden({"control": {section: {"a": {key: 1}}}}, f"control.{section}.T0.{key}", 2)
    assert study == {"control": {section: {"a": {key: 1}, "T0": {key: 2}}}}
