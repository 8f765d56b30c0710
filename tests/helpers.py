"""Running studies in tests, without files."""

from pathlib import Path

import numpy as np

from ocafem.adaptivity import loop
from ocafem.study.findings import Findings
from ocafem.study.runs import prepare
from ocafem.study.sweep import Sweep
from ocafem.study.yaml_file import read_yaml

ROOT = Path(__file__).parents[1]


def changed(study, **keys):
    """A study with some dotted keys changed; two underscores stand for the dot."""
    case = {key.replace("__", "."): value for key, value in keys.items()}
    return next(Sweep.of({**study, "cases": {"only": case}, "sweep": {}}).runs())[1]


def shipped(paper, name, **keys):
    """One of the studies in config/, without its cases, sweep and reference."""
    study = read_yaml(ROOT / "config" / f"{paper}.yaml").content["studies"][name]
    return changed({**study, "reference": None}, **keys)


def findings_of(study, folder=ROOT):
    prepare(study, folder, findings := Findings())
    return findings.items


def setup_of(study, folder=ROOT):
    runs = prepare(study, folder, findings := Findings())
    findings.raise_errors()
    return runs.setups[0][1]


def levels_of(study, folder=ROOT, **keys):
    setup = setup_of(changed(study, **keys), folder)
    return list(loop.adapt(setup.task, setup.stop))


def first_level(study, **keys):
    return levels_of({**study, "stop": {"levels": 1}}, **keys)[0]


def slope(levels, y, x="dofs", start=0):
    points = np.log([(level.numbers[x], level.numbers[y]) for level in levels if level.numbers[x] >= start])
    assert len(points) >= 2
    return np.polyfit(*points.T, 1)[0]
