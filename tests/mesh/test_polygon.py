"""Polygons are meshed exactly, with good angles and named sides, or refused with the place of the fault."""

import numpy as np
import pytest
from helpers import findings_of, first_level, setup_of

from ocafem.errors import InputError
from ocafem.mesh.polygon import polygon
from ocafem.mesh.validate import checked_mesh

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def box(x0, x1, y0, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


def regular(radius, count):
    angle = np.linspace(0, 2 * np.pi, count + 1)
    return 0.5 + radius * np.c_[np.cos(angle), np.sin(angle)]


def angles(mesh):
    a, b, c = np.sort(mesh.edge_length[mesh.cell_facets], axis=0)
    return np.degrees(np.arccos((b * b + c * c - a * a) / (2 * b * c)))


@pytest.mark.parametrize(
    ("vertices", "holes", "size", "area"),
    [
        (SQUARE, [], None, 1),
        (SQUARE, [], 50, 1),
        (SQUARE, [regular(1e-6, 4)], 0.3, 1 - 2e-12),
        (SQUARE, [regular(0.4999, 12)], 0.1, 1 - 3 * 0.4999**2),
        (SQUARE, [box(0.1, 0.499, 0.1, 0.9), box(0.5, 0.9, 0.1, 0.9)], 0.2, 1 - 0.799 * 0.8),
        ([[0, 0], [1, 1], [0.999, 1.001], [-0.001, 0.001]], [], 0.5, 0.002),
        ([[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], [], 0.07, 3),
        (box(0, 2e-9, 0, 1e-9), [], None, 2e-18),
        (box(5e5, 5e5 + 30, 5e6, 5e6 + 10), [], 2, 300),
    ],
)
def test_area_angles_and_size(vertices, holes, size, area):
    mesh = polygon(vertices, holes, size)
    checked_mesh(mesh.points, mesh.triangles)
    assert mesh.area.sum() == pytest.approx(area, rel=1e-10, abs=0)
    assert angles(mesh).min() > 20
    assert mesh.edge_length.max() <= (size or mesh.extent / 8)
    assert mesh.points[:, : len(vertices)].T.tolist() == vertices
    assert np.unique(mesh.triangles).size == mesh.vertex_count


def test_slanted_sides_get_good_angles():
    random = np.random.default_rng(0)
    for _ in range(60):
        angle = (np.arange(5) + 0.5 * random.random(5)) * 2 * np.pi / 5
        vertices = 0.5 + random.uniform(0.6, 1, (5, 1)) * np.c_[np.cos(angle), np.sin(angle)]
        assert angles(polygon(vertices, [regular(0.01, 5) + 0.1], random.uniform(0.1, 0.6))).min() > 20


def test_sharp_corner_is_the_smallest_angle():
    mesh = polygon([[0, 0], [1, 0], [1, 0.1]])
    assert mesh.area.sum() == pytest.approx(0.05)
    assert angles(mesh).min() > 0.7 * np.degrees(np.arctan(0.1))


@pytest.mark.parametrize("outer_step", [1, -1])
@pytest.mark.parametrize("hole_step", [1, -1])
def test_sides_are_named_as_given(outer_step, hole_step):
    outer = [[0, 0], [3, 0], [8, 0], [8, 6], [0, 12]][::outer_step]
    holes = [[[1, 1], [5, 1], [1, 4]][::hole_step], box(1, 2, 6, 8)]
    mesh = polygon([*outer, outer[0]], holes, 0.9)
    totals = {"outer": 36, "holes": 18, "hole1": 12, "hole2": 6}
    assert {name: mesh.edge_length[mesh.boundaries[name]].sum() for name in totals} == pytest.approx(totals)
    for prefix, ring in [("side", outer), ("", outer), ("hole1_side", holes[0]), ("hole2_side", holes[1])]:
        for k, (a, b) in enumerate(zip(np.array(ring), np.roll(ring, -1, axis=0), strict=True), 1):
            mask = mesh.boundaries[f"{prefix}{k}"]
            middles = mesh.points[:, mesh.edges[:, mask]].mean(axis=1)
            assert mesh.edge_length[mask].sum() == pytest.approx(np.linalg.norm(b - a))
            assert np.average(middles, axis=1, weights=mesh.edge_length[mask]) == pytest.approx((a + b) / 2)


def test_deterministic():
    one, other = (polygon(SQUARE, [regular(0.1, 9)], 0.05) for _ in range(2))
    assert np.array_equal(one.points, other.points) and np.array_equal(one.triangles, other.triangles)


@pytest.mark.parametrize(
    ("vertices", "holes", "size", "message"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], [], None, r"polygon crosses itself at \(0.5, 0.5\)"),
        ([[0, 0], [1, 0], [2, 0]], [], None, r"touches itself at \(1, 0\)"),
        ([[0, 0], [1, 0], [1, 0], [0, 1]], [], None, r"repeats the vertex \(1, 0\)"),
        ([[0, 0], [1, 0], [0, 0]], [], None, "at least three"),
        ([[0, 0], [1], [0, 1]], [], None, "pairs"),
        ([[0, 0], [1, np.inf], [0, 1]], [], None, "finite"),
        (SQUARE, box(0.2, 0.4, 0.2, 0.4), None, "hole 1 must be a list"),
        (SQUARE, [box(2, 3, 0, 1)], None, r"hole 1, at \(2, 0\), lies outside"),
        (SQUARE, [box(-1, 2, -1, 2)], None, "lies outside"),
        (SQUARE, [box(0.5, 2, 0.2, 0.4)], None, r"hole 1 crosses the polygon at \(1, 0.[24]\)"),
        (SQUARE, [[[0.5, 0], [0.6, 0.5], [0.4, 0.5]]], None, r"hole 1 touches the polygon at \(0.5, 0\)"),
        (SQUARE, [box(0.1, 0.5, 0.1, 0.5), box(0.4, 0.9, 0.4, 0.9)], None, "hole 2 crosses hole 1"),
        (SQUARE, [box(0.1, 0.5, 0.1, 0.5), box(0.5, 0.9, 0.5, 0.9)], None, "hole 2 touches hole 1"),
        (SQUARE, [box(0.4, 0.6, 0.4, 0.6), box(0.1, 0.9, 0.1, 0.9)], None, "hole 1.*inside hole 2"),
        (SQUARE, [], 0, "positive"),
        (SQUARE, [], 1e-300, "limit of 4,000,000 triangles; use at least 0.001"),
        (box(0, 1, 0, 1e-8), [], None, "so thin"),
        ([[0, 0], [1, 0], [1, 1e-6]], [], None, r"too thin near \(0\.\d+, "),
        (regular(1, 6000), [], None, "limit of 5,000"),
    ],
)
def test_refusals(vertices, holes, size, message):
    with pytest.raises(InputError, match=message):
        polygon(vertices, holes, size)


def test_a_costly_needle_is_meshed_with_a_warning():
    vertices = [[0, 0], [1, 0], [1, 0.5], [2, 0.5], [1, 0.500035], [1, 1], [0, 1]]
    mesh = polygon(vertices)
    assert mesh.area.sum() == pytest.approx(1 + 0.000035 / 2, rel=1e-12)
    (warning,) = mesh.source_warnings
    assert f"{mesh.vertex_count:,} vertices" in warning and "very thin near (1." in warning
    assert not polygon(SQUARE).source_warnings


def test_a_size_that_is_too_small_is_blamed_on_its_key():
    domain = {"vertices": [[0, 0], [1, 0], [0, 1]], "size": 1e-5}
    (finding,) = findings_of({"domain": domain, "control": {"weight": 1}, "objective": {"target": 1}})
    assert finding.key == "domain.size"
    assert "use at least" in finding.reason


@pytest.mark.parametrize(
    ("regions", "holes", "areas"),
    [
        ({"a": box(0.2, 0.5, 0.1, 0.9)[::-1]}, [], [0.24]),
        ({"a": SQUARE, "b": box(0.2, 0.7, 0.2, 0.7), "c": box(0.2, 0.3, 0.4, 0.5)}, [], [1, 0.25, 0.01]),
        ({"a": box(0, 0.3, 0, 1), "b": box(0.3, 1, 0.2, 0.6), "c": [[1, 0.6], [1, 1], [0.5, 1]]}, [], [0.3, 0.28, 0.1]),
        ({"a": box(0, 1, 0.4, 0.5), "b": box(0.4, 0.6, 0, 1)}, [], [0.1, 0.2]),
        ({"a": box(0.1, 0.9, 0.1, 0.9), "b": box(0, 0.5, 0, 1)}, [box(0.4, 0.6, 0.4, 0.6)], [0.6, 0.48]),
    ],
    ids=["inside", "nested", "touching", "crossing", "around and across a hole"],
)
@pytest.mark.parametrize("angle", [0, 0.4])
def test_regions(regions, holes, areas, angle):
    def typed(ring):
        return (np.array(ring) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).round(6)

    outline = typed(SQUARE), [*map(typed, holes)], 0.2
    mesh, plain = polygon(*outline, {name: typed(ring) for name, ring in regions.items()}), polygon(*outline)
    checked_mesh(mesh.points, mesh.cells)
    assert [mesh.area[mask].sum() for mask in mesh.subdomains.values()] == pytest.approx(areas, abs=2e-6)
    assert mesh.area.sum() == pytest.approx(plain.area.sum(), rel=1e-12)
    for name, mask in plain.boundaries.items():
        assert mesh.edge_length[mesh.boundaries[name]].sum() == pytest.approx(plain.edge_length[mask].sum())
    assert angles(mesh).min() > 20 and mesh.diameter.max() <= 0.2 and mesh.cell_count < 400


def with_regions(regions, **sections):
    domain = {"vertices": SQUARE, "holes": [box(0.6, 0.9, 0.6, 0.9)], "regions": regions}
    return {"domain": domain, "control": {"weight": 1}, "objective": {"target": 1}} | sections


@pytest.mark.parametrize(
    ("name", "vertices", "cause"),
    [
        ("core", box(0.5, 1.2, 0.1, 0.3), "outside the polygon"),
        ("core", box(-1, 2, -1, 2), "outside the polygon"),
        ("core", box(0.7, 0.8, 0.7, 0.8), "in a hole"),
        ("core", box(0.6, 0.9, 0.6, 0.9), "in a hole"),
        ("core", [[0, 0], [0.4, 0.4], [0.4, 0], [0, 0.4]], "the region crosses itself at (0.2, 0.2)"),
        ("core", [[0, 0], [0.4, 0.4]], "at least three"),
        ("all", SQUARE, "rename it"),
    ],
)
def test_regions_without_a_meaning(name, vertices, cause):
    (finding,) = findings_of(with_regions({"base": box(0, 1, 0, 0.1), name: vertices}))
    assert finding.key == f"domain.regions.{name}" and cause in finding.reason


def test_two_materials_in_series():
    """The flux 1 through layers of thickness/diffusion 0.3/2 and 0.7/1."""
    study = {
        "parameters": {"a": 0.3},
        "domain": {"vertices": SQUARE, "regions": {"copper": box(0, "a", 0, 1)}},
        "equation": {"diffusion": {"copper": 2, "all": 1}},
        "boundary": {"dirichlet": "side4", "flux": {"side2": 1}},
        "control": {"weight": 1, "lower": 0, "upper": 0},
        "objective": {"target": 0},
    }
    assert first_level(study).state([0.3, 1], [0.4, 0.7]) == pytest.approx([0.15, 0.85])


def test_a_region_that_another_hides_is_warned_of():
    regions = {"outer": box(0, 0.5, 0, 0.5), "core": box(0.1, 0.2, 0.1, 0.2)}
    assert not findings_of(with_regions(regions, equation={"source": {"core": 1, "outer": 2}}))
    (finding,) = findings_of(with_regions(regions, equation={"source": {"outer": 2, "core": 1}}))
    assert finding.key == "equation.source" and "'core' lies within" in finding.reason


def test_no_regions_leave_no_key():
    assert [*setup_of(with_regions({})).resolved["domain"]] == ["shape", "vertices", "holes", "size", "refine"]
