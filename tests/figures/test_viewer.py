"""A solid's view in the report: its triangles, and how it behaves in a browser."""

import io
import shutil

import numpy as np
import pytest
from helpers import first_level
from PIL import Image
from playwright.sync_api import sync_playwright

from ocafem.figures import facets, viewer
from ocafem.figures.style import default_style
from workflow import Folder

NAME = "</script><b>$T$ %{y} &amp;"
STUDY = {
    "names": {"state": NAME, "control": "heat flux"},
    "units": {"length": "m", "state": "°C", "control": "W/m²"},
    "domain": {"shape": "box", "box": [0, 2, 0, 1, 0, 1], "cells": 2},
    "boundary": {"dirichlet": "left"},
    "control": {"kind": "neumann", "where": "top", "weight": 0.01},
    "objective": {"target": "x*z"},
    "method": {"name": "galerkin", "degree": 2},
    "stop": {"levels": 1},
}


def areas(found):
    a, b, c = found.vertices[:3, found.triangles].transpose(1, 2, 0)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


def test_the_triangles_cover_the_surface_and_the_slices_with_the_fields_values():
    level = first_level(STUDY)
    outside, inside = facets.surface(level, 2000), facets.slices(level, [0.7, 0.3, 0.6], 2000)
    for found, area in ((outside, 10), (inside, 5)):
        assert 500 < found.triangles.shape[1] <= 2000 and areas(found).sum() == pytest.approx(area, rel=1e-3)
        assert found.vertices[3] == pytest.approx(level.state(*found.vertices[:3]), abs=1e-3)
    is_controlled = np.isfinite(outside.vertices[4, outside.triangles]).all(axis=0)
    assert areas(outside)[is_controlled].sum() == pytest.approx(2) and np.isnan(inside.vertices[4]).all()


def test_a_fine_surface_is_coarsened_and_a_sheet_keeps_its_two_sides():
    level = first_level(STUDY, domain__box=[0, 2, 0, 1e-3, 0, 1], domain__cells=[24, 1, 24], method__degree=1)
    found = facets.surface(level, 800)
    assert 200 < found.triangles.shape[1] <= 800 and areas(found).sum() == pytest.approx(4, rel=0.15)
    assert np.ptp(found.vertices[1]) == pytest.approx(1e-3)


def test_a_jump_at_a_contact_stays_sharp():
    x, _, _, state, _ = facets.surface(first_level(STUDY, equation__contact={"x == 1": 0.01}), 500).vertices
    on_contact = state[np.isclose(x, 1)]
    assert on_contact.size > 20 and np.ptp(on_contact) > 0.1


def test_a_view_opens_with_the_slices_if_the_state_is_given_on_all_of_the_surface():
    level = first_level(STUDY, boundary__dirichlet="all", control__kind="distributed", control__where="all")
    assert viewer.view_of(level, default_style(), view_count=200)["first_part"] == "slices"


def picture(scene):
    return np.asarray(Image.open(io.BytesIO(scene.screenshot())).convert("RGB"), float)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_view_works_offline_and_turns_with_the_mouse(tmp_path, monkeypatch):
    monkeypatch.setattr(viewer, "MAX_TRIANGLES", 1000)
    folder = Folder(tmp_path)
    folder.write(STUDY)
    folder.run_in_process(figures=())
    report = folder / "results/report.html"
    assert report.stat().st_size < 3e6

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 800, "height": 900}, offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(report.as_uri())
        scene, title = page.locator(".scene"), page.locator(".cbtitle")
        assert title.text_content() == f"{NAME} (°C)"

        before = picture(scene)
        box = scene.bounding_box()
        page.mouse.move(box["x"] + 60, box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + 200, box["y"] + 70, steps=2)
        page.mouse.up()
        is_coloured = np.ptp(before[:, :600], axis=2) > 30  # the colour bar is further right
        has_changed = np.abs(picture(scene) - before).max(axis=2)[:, :600] > 30
        assert is_coloured.mean() > 0.05 and has_changed[is_coloured].mean() > 0.2

        page.get_by_label("heat flux").check()
        title.get_by_text("heat flux (W/m²)").wait_for()
        assert not errors and [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
