"""First meshes that follow the jumps of the diffusion, against areas, volumes and solutions in closed form."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import levels_of, setup_of

from ocafem.adaptivity import loop
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import facet_rule
from ocafem.fem.subdivision import subdivide
from ocafem.formulas.datum import ONE
from ocafem.formulas.features import features_of
from ocafem.formulas.parser import parse
from ocafem.mesh import Points, shapes
from ocafem.mesh.simplex import lattice
from ocafem.results.store import load_level, save_level
from ocafem.study.interfaces import Borders, following

ROUND_FILES = Path(__file__).parents[1] / "formats/meshes/files/round"
SQUARE = {"cells": 4}
STUDY = {"method": {"name": "galerkin"}, "control": {"weight": 1e-3}, "objective": {"target": 1}, "stop": {"levels": 2}}


def study_with(domain, condition):
    return STUDY | {"domain": domain, "equation": {"diffusion": {condition: 10, "all": 1}}}


def fitted_mesh(domain, condition):
    """The first mesh, which must have no inverted cell, and no gap between two cells."""
    mesh = setup_of(study_with(domain, condition)).task.mesh
    assert all((points.weights > 0).all() for points in Cubature.exact_to(12, mesh))
    nodes = lattice(7, mesh.dimension - 1)[:, :, None] / 7
    one, other = (Points.on_facets(mesh, mesh.interior_facets, nodes, side=side).coordinates for side in (0, 1))
    assert np.abs(one - other).max() < 1e-12 * mesh.extent + 10 * mesh.rounding
    return mesh


def measure(mesh, condition=None):
    """The measure of the cells whose centres meet a condition."""
    inside = parse(condition)(Points.centres(mesh))[0] if condition else np.ones(mesh.cell_count)
    return Cubature.exact_to(20 if mesh.dimension == 2 else 12, mesh).integrals(ONE)[0] @ inside


def boundary_measures(mesh):
    rule = facet_rule(8, mesh.dimension)
    return {
        name: facet_points(mesh, np.flatnonzero(mask), rule).weights.sum() for name, mask in mesh.boundaries.items()
    }


def segment(radius, distance):
    """The area of a disc beyond a line at some distance from its centre."""
    return radius**2 * np.arccos(distance / radius) - distance * np.sqrt(radius**2 - distance**2)


def lens(first, second, distance):
    """The area that two discs share, from their radii and the distance of their centres."""
    to_chord = (distance**2 + first**2 - second**2) / (2 * distance)
    return segment(first, to_chord) + segment(second, distance - to_chord)


@pytest.mark.parametrize(
    ("domain", "condition", "area"),
    [
        (SQUARE, "((x - 0.5)/0.4)^2 + ((y - 0.45)/0.05)^2 < 1", np.pi * 0.02),
        (SQUARE, "hypot(x - 0.37, y - 0.61) < 1e-4", np.pi * 1e-8),
        (SQUARE, "abs(hypot(x - 0.5, y - 0.5) - 0.3) < 0.002", 4 * np.pi * 0.3 * 0.002),
        (SQUARE, "y < 0.5 + 0.1*sin(8*x)", 0.5 + 0.1 * (1 - np.cos(8)) / 8),
        (SQUARE, "hypot(mod(x, 0.5) - 0.25, mod(y, 0.5) - 0.25) < 0.14", 4 * np.pi * 0.14**2),
        (SQUARE, "hypot(x - 0.9, y - 0.45) < 0.3", np.pi * 0.09 - segment(0.3, 0.1)),
        (SQUARE, "hypot(x - 0.4, y - 0.45) < 0.3 and x > 0.53", segment(0.3, 0.13)),
        (SQUARE, "max(hypot(x - 0.4, y - 0.55) - 0.2, hypot(x - 0.6, y - 0.55) - 0.15) < 0", lens(0.2, 0.15, 0.2)),
        ({"shape": "disc"}, "hypot(x - 0.6, y - 0.45) < 0.45 or x < -0.33", lens(1, 0.45, 0.75) + segment(1, 0.33)),
        (
            {"shape": "annulus", "radius": [0.3, 1]},
            "hypot(x - 0.32, y - 0.24) < 0.35",
            np.pi * 0.35**2 - lens(0.3, 0.35, 0.4),
        ),
    ],
)
def test_cells_fill_an_inclusion_exactly_and_need_no_pieces(domain, condition, area):
    mesh, plain = fitted_mesh(domain, condition), fitted_mesh(domain, "all")
    assert abs(measure(mesh, condition) - area) < min(1e-12, 1e-8 * area)
    assert measure(mesh) == pytest.approx(measure(plain), rel=1e-12)
    assert boundary_measures(mesh) == pytest.approx(boundary_measures(plain), rel=1e-11)
    if "mod" not in condition:
        assert subdivide(mesh, Pieces.of(mesh), features_of(parse(condition))).fine.share.min() == 1


@pytest.mark.parametrize("seed", range(8))
def test_random_inclusions_in_any_units(seed):
    rng = np.random.default_rng(seed)
    length = 10 ** rng.uniform(-4, 3)
    origin = rng.choice([0, 1000]) * length
    radii = rng.uniform(0.1, 0.2, 2)
    distance = rng.uniform(abs(radii[0] - radii[1]), radii.sum())
    angle = rng.uniform(0, 2 * np.pi)
    centres = rng.uniform(0.45, 0.55, 2) + np.outer([0.5, -0.5], [np.cos(angle), np.sin(angle)]) * distance

    def mesh_and_area(length, origin):
        circles = zip(origin + length * centres, length * radii, strict=True)
        condition = " or ".join(f"hypot(x - {x}, y - {y}) < {radius}" for (x, y), radius in circles)
        mesh = fitted_mesh({"box": [origin, origin + length] * 2, "cells": 3}, condition)
        return mesh, measure(mesh, condition) / length**2

    mesh, area = mesh_and_area(length, origin)
    assert area == pytest.approx(np.pi * radii @ radii - lens(*radii, distance), abs=1e-11)
    assert mesh.cell_count < 1000
    if not origin:  # far from the origin, the coordinates are less precise than the tolerance
        assert mesh.cell_count == mesh_and_area(1, 0)[0].cell_count


def test_a_file_keeps_its_curved_boundary():
    domain = {"file": str(ROUND_FILES / "disc-4.msh")}
    plain = fitted_mesh(domain, "all")
    x, y = plain.points.mean(axis=1)
    mesh = fitted_mesh(domain, f"hypot(x - {x + plain.extent / 3}, y - {y}) < {plain.extent / 4}")
    assert mesh.curves.added
    assert measure(mesh) == pytest.approx(measure(plain), rel=1e-12)


@pytest.mark.parametrize("dimension", [2, 3])
def test_moving_vertices_keeps_named_groups_and_other_borders(dimension):
    grid = shapes.rectangle([0, 1] * dimension, 4)
    x = grid.points[0, grid.facets]
    part = grid.boundaries["bottom"] & (x <= 0.25).all(axis=0)
    grid = replace(
        grid, boundaries={"part": part}, subdomains={"half": (grid.points[1, grid.cells] <= 0.5).all(axis=0)}
    )
    planes = [parse("x + 0.1*y - 0.27"), parse("y - 0.1*x - 0.46"), parse("x - 0.77")]
    mesh = following(grid, planes, Borders([parse("x - 0.75")]))
    assert boundary_measures(mesh)["part"] == pytest.approx(0.25, rel=1e-13)
    assert mesh.volume @ mesh.subdomains["half"] == pytest.approx(0.5, rel=1e-13)
    volumes = {"x + 0.1*y < 0.27": 0.22, "y - 0.1*x < 0.46": 0.51, "x < 0.77": 0.77, "x < 0.75": 0.75, "x < 2": 1}
    assert {condition: measure(mesh, condition) for condition in volumes} == pytest.approx(volumes, rel=1e-13)


def test_a_block_in_a_grid_adds_no_cells():
    condition = "abs(x - 0.47) < 0.17 and abs(y - 0.66) < 0.17"
    mesh = fitted_mesh({"shape": "box", "cells": [4, 4, 2]}, condition)
    assert mesh.cell_count == 192
    assert measure(mesh, condition) == pytest.approx(0.34**2, rel=1e-13)


@pytest.mark.parametrize(
    ("condition", "area"),
    [
        ("hypot(x - 0.43, y - 0.2) < 0.2", np.pi * 0.04),
        ("y < sqrt(x - 0.2)", 0.8**1.5 / 1.5),
        pytest.param("(y - 0.5)^2 < (x - 0.5)^3", 0.8 * 0.5**2.5, marks=pytest.mark.slow),
    ],
)
def test_tangents_and_cusps_are_left_to_the_quadrature(condition, area):
    mesh, inside = fitted_mesh(SQUARE, condition), parse(condition)
    points = subdivide(mesh, Pieces.of(mesh), features_of(inside)).fine.points(mesh, facet_rule(5, 3))
    assert mesh.cell_count < 2000
    assert points.integrate(inside(points)).sum() == pytest.approx(area, rel=1e-3)


def test_a_round_inclusion_in_a_uniform_flux():
    """The field is uniform inside, and outside that of a dipole is added to it."""
    contrast = (1 - 10) / (1 + 10)
    state = f"(x - 0.43)*(1 + {contrast}*min(1, 0.04/((x - 0.43)^2 + (y - 0.61)^2)))"
    study = study_with(SQUARE, "hypot(x - 0.43, y - 0.61) < 0.2")
    level = levels_of(study, boundary__value=state, objective__target=state, stop__levels=3)[-1]
    x, y = np.random.default_rng(0).uniform(size=(2, 2000))
    exact = (x - 0.43) * (1 + contrast * np.minimum(1, 0.04 / ((x - 0.43) ** 2 + (y - 0.61) ** 2)))
    assert level.dofs < 10_000
    assert np.abs(level.state(x, y) - exact).max() < 1e-5


@pytest.mark.parametrize("as_formula", [False, True])
def test_the_bar_covers_a_core_in_a_disc(as_formula):
    """With the control held at 1, the flux is r/2, and the state is the integral of that over the diffusion."""
    study = study_with({"shape": "disc"}, "hypot(x, y) < 0.37")
    if as_formula:
        study["equation"] = {"diffusion": "where(x^2 + y^2 < 0.37^2, 10, 1)"}
    study |= {"control": {"weight": 1, "lower": 1, "upper": 1}, "objective": {"target": 0}, "stop": {"levels": 3}}
    # In s = r², the state is linear on either side.
    s, at_interface = 0.37**2, (1 - 0.37**2) / 4
    at_centre = at_interface + s / 40
    squares = s * (at_centre**2 + at_centre * at_interface + at_interface**2) + (1 - s) * at_interface**2
    objective = np.pi * (squares / 3 + 1) / 2
    for level in levels_of(study)[1:]:
        assert abs(level.objective - objective) < level.objective_uncertainty < 1e-6


@pytest.mark.parametrize("domain", [SQUARE, {"shape": "disc"}])
def test_a_stored_level_resumes_as_a_fresh_run_goes_on(domain, tmp_path):
    setup = setup_of(study_with(domain, "hypot(x - 0.6, y - 0.45) < 0.3"))
    first, second = loop.adapt(setup.task, setup.stop)
    save_level(tmp_path / "level.npz", first)
    stored = load_level(tmp_path / "level.npz")
    (resumed,) = loop.adapt(setup.task, setup.stop, stored)
    assert stored.state(0.6, 0.749) == first.state(0.6, 0.749)
    assert (resumed.objective, resumed.accuracy) == (second.objective, second.accuracy)


BOX = {"shape": "box", "box": [0, 1, 0, 1, 0, 0.5], "cells": [4, 4, 2]}


@pytest.mark.parametrize(
    ("domain", "condition", "volume", "max_cells"),
    [
        (BOX, "hypot(x - 0.533, y - 0.705) < 0.151", np.pi * 0.151**2 * 0.5, 1000),
        (BOX, "hypot(y - 0.4, z - 0.23) < 0.15 and x < 0.63", np.pi * 0.15**2 * 0.63, 3000),
        (BOX, "hypot(x - 0.9, z - 0.27) < 0.2", np.pi * 0.04 - segment(0.2, 0.1), 3000),
        pytest.param(
            BOX, "(x - 0.53)^2 + (y - 0.7)^2 + (z - 0.27)^2 < 0.15^2", np.pi * 0.0045, 10_000, marks=pytest.mark.slow
        ),
        pytest.param({"shape": "ball"}, "x^2 + y^2 + z^2 < 0.16", np.pi * 0.256 / 3, 10_000, marks=pytest.mark.slow),
    ],
)
def test_cells_fill_a_cylinder_or_a_sphere(domain, condition, volume, max_cells):
    mesh = fitted_mesh(domain, condition)
    assert mesh.cell_count < max_cells
    assert measure(mesh, condition) == pytest.approx(volume, rel=1e-7)
    assert boundary_measures(mesh) == pytest.approx(boundary_measures(fitted_mesh(domain, "all")), rel=1e-7)
    assert subdivide(mesh, Pieces.of(mesh), features_of(parse(condition))).fine.share.min() == 1


@pytest.mark.slow
def test_the_bars_of_a_cylinder_cover_the_optimum_of_its_section():
    study = study_with(SQUARE, "hypot(x - 0.533, y - 0.705) < 0.151") | {
        "boundary": {"dirichlet": "left"},
        "control": {"kind": "neumann", "where": "top", "weight": 0.01},
    }
    plane = levels_of(study | {"stop": {"accuracy": 1e-5}})[-1]
    solid = levels_of(study | {"domain": BOX})[-1]
    assert abs(solid.objective - 0.5 * plane.objective) < solid.objective_uncertainty
    assert abs(solid.control_norm - 0.5**0.5 * plane.control_norm) < solid.control_uncertainty
