"""Mesh files give the true areas and lengths of their groups, or are refused with the cause."""

import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import ocafem
from ocafem.errors import InputError
from ocafem.formats import parsing
from ocafem.formats.meshes import read
from ocafem.formats.meshes.read import companion_files, read_mesh
from ocafem.mesh import validate

ROOT = Path(__file__).parents[3]
FILES, PUBLIC = Path(__file__).parent / "files", ROOT.parent / "shared" / "meshes"
public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public meshes are not here")

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]

# Vertices, triangles, area, boundary length, lengths of curves on the boundary, areas of subdomains.
# fmt: off
TRUTH = {
    "L_domain.msh": (67, 96, 2.4, 8.4,
        {"1": 0.2, "4": 0.2, "5": 1, "6": 2, "7": 1, "8": 2, "10": 2, "9": 0}, {"1": 2, "2": 0.4}),
    "square.msh": (109, 184, 1, 4, {"left": 1, "right": 1, "top": 1}, {"all": 1}),
    "broken_rogue_point.msh": (5, 4, 0.25, 2, {}, {"8": 0.25}),
    "annulus.msh": (60, 98, 0.735267104, 3.7261126,
        {"exter": 3.11867536, "inter": 0.607437235}, {"all": 0.735267104}),
    "elasticFlag.msh": (1199, 2231, 1.0172662, 6.13295316,
        {"inlet": 0.41, "outlet": 0.41, "noSlip": 5, "fixed": 0.0201017924, "cylinder": 0.292851366,
         "interface": 0}, {"fluid": 1.0102561, "solid": 0.00701010205}),
    "pentagon_mesh.msh": (899, 1694, 6.8842963, 10.0017346,
        {"l1": 2, "l2": 1.99971579, "l5": 1.99971579, "l3": 2.00115153, "l4": 2.00115153, "b2": 2.00115153},
        {"My surface": 6.8842963}),
    "oriented_squares.msh": (154, 266, 1, 4,
        {"poly_exterior": 0, "poly_box___background": 0}, {"poly_box": 0.04, "background": 0.96}),
    "circle.msh": (518, 970, 3.13654849, 6.28066231,
        {"1": 6.28066231}, {"1": 0.0410378284, "3": 1.21192117, "4": 1.38581291, "5": 0.497776582}),
    "quadratic_tri.msh": (72, 119, 0.775665717, 3.13183293, {}, {}),
    "quarter_circle_r_1.vtu": (145, 248, 0.782172407, 3.569182, {}, {}),
    "rectangle-less-circle.xdmf": (2047, 3760, 280.370287, 95.706915, {}, {}),
    "circle_in_square_small.mesh": (501, 932, 1, 4, {}, {"1": 0.791417993, "2": 0.208582007}),
    "aile.msh": (112, 184, 460.46047, 104.142164, {"1": 104.142164}, {}),
}
# fmt: on


@public
@pytest.mark.parametrize("name", TRUTH)
def test_public_meshes_are_solved_on(name):
    """With u = 1 and no flux, −Δy + y = u gives y = 1. Their squared norms are the area and the perimeter."""
    study = {
        "domain": {"file": PUBLIC / name, "refine": 1},
        "equation": {"reaction": 1},
        "boundary": {"dirichlet": "none"},
        "control": {"weight": 1, "lower": 1, "upper": 1},
        "objective": {"target": 0, "observe": "boundary"},
    }
    level = next(ocafem.adapt(study))
    assert (level.control_cost**2, level.misfit**2) == pytest.approx(TRUTH[name][2:4], rel=1e-7)


def lengths(mesh):
    return {name: mesh.edge_length[mask].sum() for name, mask in mesh.boundaries.items()}


def areas(mesh):
    return {name: mesh.area[mask].sum() for name, mask in mesh.subdomains.items()}


def write(path, points, triangles, lines=None, **data):
    points = np.array(points, float)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles), *([("line", lines)] if lines else [])], **data))
    return path


@public
@pytest.mark.parametrize("name", TRUTH)
def test_public_meshes(name, capfd):
    vertices, triangles, area, length, curves, subdomains = TRUTH[name]
    mesh = read_mesh(PUBLIC / name)
    assert (mesh.vertex_count, mesh.cell_count) == (vertices, triangles)
    assert mesh.area.sum() == pytest.approx(area, rel=1e-7)
    assert mesh.edge_length[mesh.boundary_facets].sum() == pytest.approx(length, rel=1e-7)
    assert {key: lengths(mesh)[key] for key in curves} == pytest.approx(curves, rel=1e-7)
    assert {key: areas(mesh)[key] for key in subdomains} == pytest.approx(subdomains, rel=1e-7)
    assert capfd.readouterr() == ("", "")


@public
@pytest.mark.parametrize(
    ("name", "triangles", "area"), [("mixedtriquad.msh", 16 + 2 * 36, 0.386444077), ("quad_square.msh", 2 * 4, 1)]
)
def test_public_meshes_with_quadrilaterals(name, triangles, area):
    mesh = read_mesh(PUBLIC / name)
    assert mesh.cell_count == triangles
    assert mesh.area.sum() == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize("name", ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary", "4.1-save-all"])
def test_overlapping_gmsh_groups(name):
    mesh = read_mesh(FILES / f"{name}.msh")
    assert mesh.area.sum() == pytest.approx(2)
    assert areas(mesh) == pytest.approx({"both halves": 2, "1": 2, "7": 1})
    assert lengths(mesh) == pytest.approx({"inlet": 1, "1": 1, "2": 3, "seam": 0, "3": 0})
    assert not mesh.points[0, mesh.edges[:, mesh.boundaries["inlet"]]].any()


@pytest.mark.parametrize(("name", "remedy"), [("2.2-save-all", "SaveAll = 0"), ("4.1-no-surface", "Physical Surface")])
def test_gmsh_files_that_lost_something(name, remedy):
    with pytest.raises(InputError, match=remedy):
        read_mesh(FILES / f"{name}.msh")


def test_gmsh_file_saved_by_an_editor(tmp_path):
    text = (FILES / "4.1-text.msh").read_text().replace("inlet", "Zufluß")
    for encoding in ("utf-8-sig", "cp1252"):
        (tmp_path / "PART.MSH").write_text(text, encoding, newline="\r\n")
        assert lengths(read_mesh(tmp_path / "PART.MSH"))["Zufluß"] == pytest.approx(1)


def test_heated_part():
    mesh = read_mesh(ROOT / "config" / "meshes" / "heated-part.msh")
    hole, rim = 12 * 0.2**2 * np.sin(np.pi / 12), 48 * 0.2 * np.sin(np.pi / 24)
    assert [areas(mesh)[name] for name in ("steel", "copper")] == pytest.approx([1.8 - hole, 0.2])
    assert [lengths(mesh)[name] for name in ("hole", "base", "skin")] == pytest.approx([rim, 1, 5])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb"])
def test_integer_cell_data_are_groups(tmp_path, suffix):
    # With an unused node, a clockwise triangle, a constant z, and a line that is interior.
    points = [[9, 9, 9], [0, 0, 5], [2, 0, 5], [2, 1, 5], [0, 3, 5]]
    data = {"part": [np.array([0, 4]), np.array([4, 6])]}
    path = write(tmp_path / f"a.{suffix}", points, [[1, 3, 2], [1, 3, 4]], [[2, 1], [1, 3]], cell_data=data)
    mesh = read_mesh(path)
    assert mesh.vertex_count == 4
    assert areas(mesh) == {"0": 1, "4": 3}
    assert lengths(mesh) == {"4": 2, "6": 0}


def test_several_integer_arrays_keep_their_names(tmp_path):
    data = {"rank": [np.array([0, 0])], "part": [np.array([1, 2])], "heat": [np.array([1.0, 2.0])]}
    mesh = read_mesh(write(tmp_path / "a.vtu", SQUARE, HALVES, cell_data=data))
    assert areas(mesh) == {"rank:0": 1, "part:1": 0.5, "part:2": 0.5}


@pytest.mark.parametrize(
    ("points", "triangles", "message"),
    [
        ([*SQUARE, [2, 0]], [*HALVES, [0, 1, 4]], r"\(0, 0\), \(1, 0\), \(2, 0\) is degenerate"),
        (SQUARE, [*HALVES, [0, 1, 1]], "degenerate"),
        ([*SQUARE, [0.3, 0.300001]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], r"hanging node at \(0.3, 0.300001\)"),
        ([*SQUARE, [3, -1]], [*HALVES, [0, 2, 4]], "belongs to 3 triangles"),
        ([[0, 0], [1, 0], [1, 1], [0.8, 0.2]], HALVES, r"folded.*\(1, 1\)"),
        ([*SQUARE, [0.5, 0.2], [2, 0.2], [2, 0.5]], [*HALVES, [4, 5, 6]], r"overlap at \(1, 0.[23]\)"),
        ([*SQUARE, [0.5, 0.1], [0.8, 0.1], [0.8, 0.4]], [*HALVES, [4, 5, 6]], r"overlap at \(0.7, 0.2\)"),
        ([[0, 0], [1, 0], [1, np.nan], [0, 1]], HALVES, r"\(1, nan, 0\) is not finite"),
        ([[0, 0, 0], [1, 0, 0], [1, 1, 0.5], [0, 1, 0]], HALVES, r"not planar.*\(1, 1, 0.5\)"),
        (SQUARE, [[0, 1, 7]], "node that is not in the file"),
    ],
)
def test_faulty_meshes(tmp_path, points, triangles, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(tmp_path / "a.vtu", points, triangles))


@pytest.mark.parametrize(
    ("points", "triangles", "boundary_facets"),
    [
        ([*SQUARE, [0.5, 0.5], [0, 0]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]], 6),
        ([*SQUARE, [2, 0], [3, 0], [2, 1]], [*HALVES, [4, 5, 6]], 7),
        ([[0, 0], [1, 0], [1.5, 1e-6], [0.5, 1e-6]], [[0, 1, 3], [1, 2, 3]], 4),
        (np.array(SQUARE)[np.ravel(HALVES)], [[0, 1, 2], [3, 4, 5]], 4),
    ],
    ids=["slit", "components", "thin", "separate triangles are joined"],
)
def test_legal_meshes(tmp_path, points, triangles, boundary_facets):
    assert read_mesh(write(tmp_path / "a.vtu", points, triangles)).boundary_facets.size == boundary_facets


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk", "xdmf", "mesh", "meshb", "stl"])
@pytest.mark.parametrize("content", [None, b"", b"plain text\n", bytes(range(256))])
def test_files_that_are_no_meshes(tmp_path, suffix, content, capfd):
    path = tmp_path / f"a.{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["2.2-text", "4.1-binary"])
def test_truncated_files(tmp_path, name):
    whole = (FILES / f"{name}.msh").read_bytes()
    for end in range(20, whole.index(b"$EndElements"), 97):
        (tmp_path / "a.msh").write_bytes(whole[:end])
        with pytest.raises(InputError):
            read_mesh(tmp_path / "a.msh")


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([(read, "MAX_FILE_BYTES")], "bytes, above the limit of 3"),
        ([(validate, "MAX_CELLS")], "cells, above the limit of 3"),
        ([(validate, "MAX_CELLS"), (parsing, "MAX_CELLS")], "cells, above the limit of 3"),
    ],
)
def test_limits(monkeypatch, limits, message):
    for module, name in limits:
        monkeypatch.setattr(module, name, 3)
    with pytest.raises(InputError, match=message):
        read_mesh(FILES / "4.1-binary.msh")


def test_companions(tmp_path):
    path = write(tmp_path / "a.xdmf", SQUARE, HALVES)
    assert companion_files(path) == [path, tmp_path / "a.h5"]
    assert companion_files(FILES / "4.1-text.msh") == [FILES / "4.1-text.msh"]
    script = (
        "import pathlib, sys; from ocafem.formats.meshes.read import companion_files;"
        "companion_files(pathlib.Path(sys.argv[1])); assert 'meshio' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5, which does not exist"):
        read_mesh(path)
