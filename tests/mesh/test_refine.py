import numpy as np
import pytest

from ocafem.mesh import Mesh, Points
from ocafem.mesh.locate import barycentric_coordinates
from ocafem.mesh.outline import boundary_order, distance_to_boundary, reentrant_corners
from ocafem.mesh.refine import bisect, refine_uniformly
from ocafem.mesh.shapes import lshape, rectangle


def shaken_lshape(rng):
    mesh = lshape(cells=4)
    inner = np.setdiff1d(np.arange(mesh.vertex_count), mesh.edges[:, mesh.boundary_facets])
    mesh.points[:, inner] += rng.uniform(-0.1, 0.1, (2, inner.size))
    return mesh.longest_edge_first()


def refine_randomly(mesh, rule, rng):
    if rule == "red":
        return refine_uniformly(mesh)
    if rule == "longest-edge":
        mesh = mesh.longest_edge_first()
    return bisect(mesh, np.flatnonzero(rng.random(mesh.facet_count) < 0.15))


def smallest_angle(mesh):
    return np.arctan2(1, 2 * mesh.half_cotangents).min()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("rule", "steps"), [("newest-vertex", 7), ("longest-edge", 7), ("red", 3)])
def test_refinement_keeps_the_invariants(rule, steps, seed):
    rng = np.random.default_rng(seed)
    mesh = first = shaken_lshape(rng)
    for _ in range(steps):
        coarse, (mesh, parent) = mesh, refine_randomly(mesh, rule, rng)
        assert np.bincount(parent, mesh.area) == pytest.approx(coarse.area)
        centres = mesh.points[:, mesh.triangles].mean(axis=1)
        assert barycentric_coordinates(coarse, parent, centres).min() > 0
        assert barycentric_coordinates(first, mesh.origin, centres).min() > 0

    # A hanging node would add to the boundary and break Euler's formula.
    assert mesh.edge_length[mesh.boundary_facets].sum() == pytest.approx(8)
    assert mesh.vertex_count - mesh.facet_count + mesh.cell_count == 1
    for k in range(3):
        ends = np.sort(np.delete(mesh.triangles, k, axis=0), axis=0)
        assert np.array_equal(np.sort(mesh.edges[:, mesh.cell_facets[k]], axis=0), ends)
    assert mesh.points[:, first.vertex_count :] == pytest.approx(mesh.points[:, mesh.parents].mean(axis=1))
    assert smallest_angle(mesh) >= smallest_angle(first) / (2 if rule == "longest-edge" else 3)
    for name, length in {"left": 2, "top": 2, "right": 1, "bottom": 1}.items():
        assert mesh.edge_length[mesh.as_first().boundaries[name]].sum() == pytest.approx(length)


def test_one_marked_diagonal_cuts_only_its_square():
    mesh = rectangle(cells=3)
    assert bisect(mesh, mesh.cell_facets[0, :1]).mesh.cell_count == mesh.cell_count + 2


def test_crossed_square_gives_the_papers_family():
    mesh, counts = rectangle(cells=1, pattern="crossed"), []
    for _ in range(5):
        mesh = refine_uniformly(mesh).mesh
        counts.append(mesh.vertex_count)
    assert counts[1:] == [41, 145, 545, 2113]


def test_clockwise_triangles_are_turned():
    assert Mesh.from_cells([[0, 0, 2], [0, 1, 0]], [[0], [1], [2]]).area == pytest.approx([1])


def test_points_are_found_around_a_reentrant_corner():
    rng = np.random.default_rng(0)
    mesh = shaken_lshape(rng)
    for _ in range(25):
        mesh = bisect(mesh, mesh.cell_facets[0, (mesh.triangles == reentrant_corners(mesh)).any(0)]).mesh
    wanted = rng.uniform(-1.2, 1.2, (2, 4000)) * np.repeat([1, 1e-3], 2000)
    inside = (np.abs(wanted).max(axis=0) < 1) & ((wanted[0] < 0) | (wanted[1] > 0))
    found = Points.at(mesh, wanted).coordinates[:, 0]
    assert found[:, inside] == pytest.approx(wanted[:, inside])
    assert np.isnan(found[:, ~inside]).all()


def test_outline_of_the_lshape():
    mesh = refine_uniformly(refine_uniformly(lshape()).mesh).mesh
    start, end = mesh.edges[:, boundary_order(mesh)]
    assert np.array_equal(np.roll(start, -1), end)
    assert mesh.points[:, start[0]].tolist() == [-1, -1]
    assert mesh.points[:, reentrant_corners(mesh)].tolist() == [[0], [0]]
    x, y = mesh.points
    to_notch = np.hypot(np.minimum(x, 0), np.maximum(y, 0))
    assert distance_to_boundary(mesh) == pytest.approx(np.minimum(1 - np.maximum(abs(x), abs(y)), to_notch))
