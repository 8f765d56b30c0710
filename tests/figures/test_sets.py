"""What the panels mark: where the state is at its bound, where the control is zero, and the sensors."""

import numpy as np
import pytest
from helpers import changed, setup_of
from matplotlib.figure import Figure

from ocafem.adaptivity import loop
from ocafem.figures import fields
from ocafem.figures.schema import BoundaryPanel, FieldPanel, MeshPanel
from ocafem.figures.style import default_style

STUDY = {
    "domain": {"cells": 4},
    "boundary": {"dirichlet": "left"},
    "control": {"kind": "neumann", "where": "right", "weight": 1e-2},
    "objective": {"target": 1},
    "method": {"name": "galerkin", "degree": 2},
    "stop": {"levels": 1},
}


def solved(**keys):
    setup = setup_of(changed(STUDY, **keys))
    *_, level = loop.adapt(setup.task, setup.stop)
    return level, setup.task.problem, Figure().add_subplot()


def marked(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return np.array(handles[labels.index(label)].get_data())


@pytest.mark.parametrize("where", ["all", "right"])
def test_contact_along_a_side_is_marked_there_and_not_in_whole_triangles(where):
    """The state is a multiple of x."""
    level, problem, ax = solved(state={"upper": 0.5, "where": where}, stop={"accuracy": 1e-3, "levels": 6})
    fields.field(ax, level, problem, FieldPanel(), default_style())
    x, y = marked(ax, "state at its bound")
    assert x.min() > 0.99 and np.diff(np.sort([0, *y, 1])).max() < 0.02


def test_a_bound_that_is_not_reached_is_not_marked():
    level, problem, ax = solved(state={"upper": 5})
    fields.field(ax, level, problem, FieldPanel(), default_style())
    assert not ax.get_legend_handles_labels()[1]


def test_a_sparse_boundary_control_is_marked_where_it_is_zero():
    level, _, ax = solved(control__sparsity=0.02, objective__target="2*y - 1")
    fields.boundary(ax, level, BoundaryPanel(x="y"), default_style())
    y, mark = marked(ax, "zero control")
    assert np.isnan(mark).any() and (mark == 0).any()
    assert np.array_equal(mark == 0, np.abs(level.control(np.ones(y.size), y)) < 1e-12)


def test_each_sensor_in_the_window_has_its_residual():
    """At this weight the state is all but 0."""
    level, _, ax = solved(control__weight=1e9, objective={"sensors": [[0.2, 0.2, 3], [0.5, 0, -0.25], [0.9, 0.9, 1]]})
    fields.sensors(ax, level, MeshPanel(plot="sensors", zoom=(0, 0.5, 0, 0.5)), default_style())
    assert {text.xy: text.get_text() for text in ax.texts} == {(0.2, 0.2): "−3", (0.5, 0): "+0.25"}
