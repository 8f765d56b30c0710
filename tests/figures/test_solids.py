"""Pictures of solids and of curved domains show each point where it is; panels that cannot are refused."""

import json

import numpy as np
import pytest
from helpers import changed, first_level, setup_of
from matplotlib.figure import Figure

import ocafem
from ocafem.adaptivity import loop
from ocafem.figures import solids, views
from ocafem.figures.layout import legend_entries
from ocafem.figures.schema import FieldPanel
from ocafem.figures.style import default_style
from ocafem.formulas.parser import IN_SPACE, VARIABLES
from ocafem.mesh import shapes
from ocafem.pipeline.project import load_project

STUDY = {
    "domain": {"shape": "box", "cells": 2},
    "control": {"weight": 0.01},
    "objective": {"target": 1},
    "method": {"name": "galerkin", "degree": 2},
    "stop": {"levels": 1},
}
ON_TOP = {"boundary__dirichlet": "bottom", "control__kind": "neumann", "control__where": "top"}


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(solids, "PIXELS", 80)


def coordinates(view):
    return np.stack([view.sample((VARIABLES | IN_SPACE)[name]) for name in "xyz"])


def pixel_centres(view):
    (x0, x1, y0, y1), (rows, columns) = view.window, view.depth.shape
    return np.stack(np.meshgrid(np.linspace(x0, x1, 2 * columns + 1)[1::2], np.linspace(y0, y1, 2 * rows + 1)[1::2]))


@pytest.mark.parametrize("azimuth", [55, -40, 130])
def test_each_pixel_has_the_point_that_its_ray_meets_first(azimuth):
    """The Fichera corner is three overlapping boxes."""
    view = views.surface(shapes.lshape([-1, 1] * 3, 2), frame := views.frame_from(azimuth, 25), 60)
    start = np.einsum("kx,krc->rcx", frame[:2], pixel_centres(view))
    first = np.full(view.depth.shape, -np.inf)
    for upper in 1 - np.eye(3):
        leaves, enters = np.sort([(-1 - start) / frame[2], (upper - start) / frame[2]], axis=0)
        first = np.maximum(first, np.where(leaves.max(axis=2) < enters.min(axis=2), enters.min(axis=2), -np.inf))
    expected = start + np.where(np.isfinite(first), first, np.nan)[:, :, None] * frame[2]
    np.testing.assert_allclose(coordinates(view), expected.transpose(2, 0, 1), atol=1e-6)


@pytest.mark.parametrize(("axis", "position"), [(0, 0), (1, 0.6), (2, -0.97)])
def test_a_slice_of_a_ball_is_a_disc(axis, position):
    view = views.section(shapes.ball([0, 0, 0], 1, 2), axis, position, 100)
    centres, body = pixel_centres(view), np.isfinite(view.depth)
    radius = np.hypot(np.hypot(*centres), position)
    assert body[radius < 0.995].all() and not body[radius > 1].any()
    found = view.frame @ coordinates(view)[:, body]
    assert np.abs(found - [*centres[:, body], np.full(body.sum(), position)]).max() < view.pixel / 2


@pytest.mark.parametrize(("shape", "up"), [("box", "y"), ("ball", "z")])
def test_z_points_up_unless_the_top_faces_y(shape, up):
    """The target, and so the state, rises along that axis. The surface and the slice along x are brighter above."""
    level = first_level(STUDY, domain__shape=shape, objective__target=f"1 + {up}", boundary__dirichlet="none")
    ax = ocafem.plot_field(level, "state", ax=Figure().add_subplot())
    for picture in ax.child_axes[:2]:
        green = picture.images[0].get_array()[:, :, 1].astype(float)
        rows, columns = green.shape
        assert green[3 * rows // 4, columns // 2] > green[rows // 4, columns // 2] + 30


def test_the_slices_find_a_control_that_is_off_the_middle():
    level = first_level(STUDY, domain__cells=4, control__where="x > 0.75 and z < 0.25")
    ax = ocafem.plot_field(level, "control", ax=Figure().add_subplot())
    x, _, z = (float(picture.get_title().split("= ")[1]) for picture in ax.child_axes[1:4])
    assert x >= 0.75 and z < 0.25


def test_a_boundary_control_colours_its_own_faces():
    ax = ocafem.plot_field(first_level(STUDY, **ON_TOP), "control", ax=Figure().add_subplot())
    above, below = (np.ptp(picture.images[0].get_array()[..., :3], axis=2) > 0 for picture in ax.child_axes[:2])
    rows = np.flatnonzero(above.any(axis=1))
    assert rows.min() > len(above) / 2 and rows.max() > 0.9 * len(above) and not below.any()


def test_the_sets_and_the_sensors_of_a_solid_are_marked():
    keys = {"state__upper": 0.05, "control__upper": 1.5, "control__sparsity": 0.01}
    setup = setup_of(changed(STUDY, objective__sensors=[[0.5, 0.3, 0.3, 0]], **keys))
    (level,) = loop.adapt(setup.task, setup.stop)
    labels = {}
    for name in ("state", "control"):
        solids.field(ax := Figure().add_subplot(), level, setup.task.problem, FieldPanel(field=name), default_style())
        labels[name] = {*legend_entries(ax)[1]}
    assert labels == {
        "state": {"state at its bound", "sensors", "hidden sensors"},
        "control": {"border of the active set", "control is zero"},
    }


def test_a_circle_is_drawn_round_and_has_its_true_length():
    keys = {
        "boundary__dirichlet": "none",
        "boundary__transfer": 1,
        "control__kind": "neumann",
        "objective__target": "x",
    }
    level = first_level(STUDY, domain={"shape": "disc", "radius": 2, "cells": 2}, **keys)
    outline = ocafem.plot_mesh(level, ax=Figure().add_subplot()).lines[-1].get_xydata().reshape(-1, 3, 2)
    assert np.hypot(*outline[:, :2].mean(axis=1).T) == pytest.approx(2, rel=1e-4)
    image = ocafem.plot_field(level, ax=Figure().add_subplot()).images[0].get_array().filled(np.nan)[::32, ::32]
    centres = np.linspace(-2, 2, 2 * 512 + 1)[1::64]
    np.testing.assert_allclose(image, level.state(*np.meshgrid(centres, centres)), atol=1e-3)
    arc, control = ocafem.plot_field(level, "control", ax=Figure().add_subplot()).lines[0].get_data()
    x, y = level.mesh.points[:, level.mesh.facets[0, level.mesh.boundary_facets].min()]
    angle = np.arctan2(y, x) + arc / 2
    assert arc[-1] == pytest.approx(4 * np.pi, rel=1e-9)
    assert control == pytest.approx(level.control(2 * np.cos(angle), 2 * np.sin(angle)), abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "panel", "reason"),
    [
        ({}, {"plot": "field", "surface": True}, "needs a plane domain"),
        ({}, {"plot": "active-set"}, "is for plane domains"),
        ({}, {"plot": "mesh", "zoom": [0, 1, 0, 1]}, "needs a `slice`"),
        ({}, {"plot": "mesh", "at": {"triangles": 100}}, "a solid has `cells`"),
        ({}, {"plot": "field", "slice": {"y": 2}}, "y is from 0 to 1"),
        ({}, {"plot": "field", "slice": {"y": 1}, "zoom": [1, 2, 0, 1]}, "outside the domain"),
        (ON_TOP, {"plot": "boundary", "x": "y"}, "colours the faces"),
        ({"domain__shape": "disc"}, {"plot": "field", "slice": {"x": 0}}, "this domain is plane"),
    ],
)
def test_a_panel_that_does_not_suit_the_domain_is_refused(tmp_path, keys, panel, reason):
    content = {"studies": {"s": changed(STUDY, **keys)}, "figures": {"f": {"panels": [panel]}}}
    (path := tmp_path / "my.yaml").write_text(json.dumps(content))
    with pytest.raises(ocafem.InputError, match=reason):
        load_project([path])
