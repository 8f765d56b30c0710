"""A mesh reader names whatever it skips that could change the answer, and reads Abaqus's sets as Abaqus means them."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import findings_of

from ocafem.errors import InputError
from ocafem.formats.meshes.read import read_mesh
from ocafem.mesh import shapes

FILES = Path(__file__).parent / "files"
SQUARE = """*NODE
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*ELEMENT, TYPE=DC2D3, ELSET=lower
1, 1, 2, 3
*ELEMENT, TYPE=DC2D3, ELSET=upper
2, 1, 3, 4
"""
MIDSIDE = {2: [(0, 1), (1, 2), (2, 0)], 3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}


def read(tmp_path, text, name="a.inp"):
    (tmp_path / name).write_text(text)
    return read_mesh(tmp_path / name)


def sizes(mesh):
    return {name: mesh.facet_size[mask].sum() for name, mask in mesh.boundaries.items()}


def deck(box, cells, quadratic=False, first=1):
    """The cards of a box's nodes and elements, and the nodes' coordinates."""
    mesh = shapes.rectangle(box, cells)
    points, rows = mesh.points.T, mesh.cells.T
    if quadratic:
        edges, number = np.unique(np.sort(rows[:, MIDSIDE[mesh.dimension]]).reshape(-1, 2), axis=0, return_inverse=True)
        rows = np.c_[rows, len(points) + number.reshape(len(rows), -1)]
        points = np.r_[points, points[edges].mean(axis=1)]

    def lines(table):
        return "".join(", ".join(map(str, [k, *row])) + "\n" for k, row in enumerate(table.tolist(), first))

    return f"*NODE\n{lines(points)}*ELEMENT, TYPE=DC{mesh.dimension}D{rows.shape[1]}\n{lines(rows + first)}", points


def node_set(name, mask):
    return f"*NSET, NSET={name}\n" + ", ".join(map(str, np.flatnonzero(mask) + 1)) + "\n"


@pytest.mark.parametrize("kind", ["DCAX3", "CAX3H", "CGAX3T", "ACAX3", "cax3"])
def test_axisymmetric_cells_make_a_body_of_revolution(tmp_path, kind):
    mesh = read(tmp_path, SQUARE.replace("DC2D3", kind))
    assert mesh.axisymmetric and not mesh.source_warnings
    assert not read(tmp_path, SQUARE).axisymmetric
    assert "plane elements (DC2D3)" in read(tmp_path, SQUARE.replace("DC2D3", kind, 1)).source_warnings[0]


@pytest.mark.parametrize(("box", "cells", "area"), [([0, 4, 0, 1], [4, 1], 8), ([0, 4, 0, 3, 0, 1], [2, 2, 1], 24)])
def test_a_node_set_on_both_faces_of_a_thin_part(tmp_path, box, cells, area):
    text, points = deck(box, cells, quadratic=True)
    mesh = read(tmp_path, text + node_set("faces", points[:, -1] != 0.5))
    assert sizes(mesh) == pytest.approx({"faces": area})
    assert not mesh.warnings

    # Without mid-side nodes the rim cannot be told from the faces.
    text, points = deck(box, cells)
    mesh = read(tmp_path, text + node_set("faces", points[:, -1] != 0.5) + node_set("top", points[:, -1] == 1))
    assert sizes(mesh)["top"] == pytest.approx(area / 2)
    assert list(mesh.warnings) == ["faces"] and "rim of a thin part" in mesh.warnings["faces"]


def test_a_node_set_of_corners_on_quadratic_cells(tmp_path):
    text, points = deck([0, 4, 0, 3, 0, 1], [2, 2, 1], quadratic=True)
    corners = np.arange(len(points)) < 18
    assert sizes(read(tmp_path, text + node_set("top", corners & (points[:, 2] == 1)))) == pytest.approx({"top": 12})


def test_free_and_combined_surfaces(tmp_path):
    text = (FILES / "combined_surfaces.inp").read_text()
    more = """*Surface, name=rest, combine=DIFFERENCE
free, both
*Surface, name=common, combine=INTERSECTION
rest, x0
*Surface, name=tool, type=SEGMENTS
START, 0, 0
"""
    mesh = read(tmp_path, text.replace("*End Assembly", more + "*End Assembly"))
    truth = {"z0": 1, "y0": 1.5, "slant": 3.5, "x0": 3, "free": 9, "both": 2.5, "rest": 6.5, "common": 3}
    assert sizes(mesh) == pytest.approx(truth | {"FromElset": 9})
    assert not mesh.warnings
    (warning,) = mesh.source_warnings
    assert "surfaces (tool)" in warning


def test_surfaces_of_a_plane_mesh(tmp_path):
    more = """*SURFACE, NAME=free
lower
*SURFACE, NAME=skin
upper, SPOS
*NSET, NSET=left
1, 4
*SURFACE, NAME=a, TYPE=NODE
left
*SURFACE, NAME=b, TYPE=NODE
3
*SURFACE, NAME=ab, COMBINE=UNION
a, b
"""
    mesh = read(tmp_path, SQUARE + more)
    assert sizes(mesh) == pytest.approx({"free": 2, "left": 1, "a": 1, "b": 0, "ab": 2})
    assert mesh.subdomains["skin"].tolist() == [False, True]
    assert "free" not in mesh.warnings


def test_a_reference_point_is_not_the_parts_node_of_its_number(tmp_path):
    assembly = "*Instance, name=A, part=P\n*End Instance\n*Node\n1, 5, 5\n2, 6, 6\n*Nset, nset=RP\n1, 2\n"
    assert not read(tmp_path, f"*Part, name=P\n{SQUARE}*End Part\n{assembly}").boundaries


@pytest.mark.parametrize(
    ("cards", "warning"),
    [
        ("*Tie, name=one\na, b\n*Tie, name=two\nc, d", "*TIE (one: a, b; two: c, d) is not applied"),
        ("*CONTACT PAIR, INTERACTION=gap\na, b", "*CONTACT PAIR (gap: a, b) is not applied"),
        ("*Contact", "*CONTACT is not applied"),
        ("*EQUATION\n2\n1, 11, 1., 3, 11, -1.", "*EQUATION (1, 11, 1., 3, 11, -1.)"),
        ("*MPC\nTIE, 1, 3", "*MPC (TIE, 1, 3)"),
        ("*Model Change, remove\nupper", "*MODEL CHANGE (upper) is not applied"),
        ("*ELEMENT, TYPE=HEATCAP\n3, 1", "1 of type HEATCAP"),
        ("*ELEMENT, TYPE=DC1D2\n3, 1, 3", "1 of type DC1D2"),
        ("*ELEMENT, TYPE=T2D2\n3, 2, 4", "1 lines, as at (0.5, 0.5), are no edges"),
        ("*Solid Section, elset=lower\n2.,\n*Solid Section, elset=upper\n,", "thicknesses of its sections (1, 2)"),
        ("*NODE\n3, 2, 2", "such as node 3, are defined again"),
    ],
)
def test_abaqus_cards_that_are_not_applied(tmp_path, cards, warning):
    (tmp_path / "a.inp").write_text(SQUARE + cards)
    study = {"domain": {"file": "a.inp", "refine": 1}, "control": {"weight": 1}, "objective": {"target": 1}}
    (finding,) = findings_of(study, tmp_path)
    assert finding[:2] == ("warning", "domain.file")
    assert warning in finding.reason


def test_materials_loads_and_marks_get_no_warning(tmp_path):
    cards = "*ELEMENT, TYPE=T3D2\n3, 1, 2\n4, 1, 3\n*Material, name=A\n*Step\n*Boundary\n1, 11, 11\n*Contact Output\n"
    assert not read(tmp_path, SQUARE + cards).source_warnings


def test_refusals_mention_the_tie(tmp_path):
    halves = deck([0, 1, 0, 1, 0, 1], 1)[0] + deck([1, 2, 0, 1, 0, 1], 2, first=100)[0]
    for text, cause in (halves, "do not match"), (f"*Part, name=A\n*Part, name=B\n{SQUARE}", "several parts"):
        with pytest.raises(InputError, match=cause + r".*\*TIE \(joint: a, b\)"):
            read(tmp_path, text + "*TIE, NAME=joint\na, b\n")


def test_triangles_that_are_no_faces(tmp_path):
    points = np.vstack([[0, 0, 0], np.eye(3), [3, 3, 0]])
    cells = [("tetra", [[0, 1, 2, 3]]), ("triangle", [[0, 1, 2], [1, 2, 4]])]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, cells))
    (warning,) = read_mesh(tmp_path / "a.xdmf").source_warnings
    assert "1 triangles, as at (1.33333333, 1.33333333, 0), are no faces" in warning


def test_periodic_meshes_and_unknown_cells(tmp_path):
    gmsh = (FILES / "2.2-text.msh").read_text()
    assert not read(tmp_path, gmsh + "$Periodic\n0\n$EndPeriodic\n", "a.msh").source_warnings
    assert "$Periodic" in read(tmp_path, gmsh + "$Periodic\n1\n1 2 4\n0\n$EndPeriodic\n", "a.msh").source_warnings[0]
    medit = (FILES / "others" / "required-edges.mesh").read_text()
    periodic = medit.replace("End", "PeriodicVertices\n1\n1 2\nEnd")
    assert "PeriodicVertices" in read(tmp_path, periodic, "a.mesh").source_warnings[0]
    with pytest.raises(InputError, match="degenerate"):
        read(tmp_path, medit.replace("End", "QuadrilateralsQ3\n1\n" + 17 * "1 " + "\nEnd"), "a.mesh")


@pytest.mark.parametrize("scale", [1, 1e-40, 1e40])
def test_rounded_cells_are_straight_in_any_unit(tmp_path, scale):
    points = np.array([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]]) * (scale / 3)
    nodes = "".join(f"{k}, {x:.5e}, {y:.5e}\n" for k, (x, y) in enumerate(points, 1))
    assert read(tmp_path, f"*NODE\n{nodes}*ELEMENT, TYPE=CPS6\n1, 1, 2, 3, 4, 5, 6\n").curves is None


@pytest.mark.parametrize("comment", [b"<VTKFile", b"</VTKFile>"])
def test_a_long_comment_around_a_vtk_file(tmp_path, comment):
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(np.diag([1.0, 1, 0]), [("triangle", [[0, 1, 2]])]))
    long = b"<!--" + 5000 * b"a" + b"-->"
    path.write_bytes(path.read_bytes().replace(comment, comment + long if b"/" in comment else long + comment))
    assert read_mesh(path).cell_count == 1


def strips(cards, instance=False):
    """Three unit squares in a row, each with its own nodes. The surfaces a and b meet at x = 1, c and d at x = 2."""
    text = ""
    for k in range(3):
        n = 4 * k
        text += f"*NODE\n{n + 1}, {k}, 0\n{n + 2}, {k + 1}, 0\n{n + 3}, {k + 1}, 1\n{n + 4}, {k}, 1\n"
        text += f"*ELEMENT, TYPE=DC2D4\n{k + 1}, {n + 1}, {n + 2}, {n + 3}, {n + 4}\n"
    # Without two cells that share a node, all equal nodes would be merged.
    text += "*NODE\n13, -1, 0\n14, -1, 1\n*ELEMENT, TYPE=DC2D4\n4, 13, 1, 4, 14\n"
    surfaces = {"a": "1, S2", "b": "2, S4", "c": "2, S2", "d": "3, S4", "wide": "2, S4\n2, S3", "ac": "1, S2\n2, S2"}
    for name, faces in (surfaces | {"bd": "2, S4\n3, S4"}).items():
        text += f"*SURFACE, NAME={name}\n{faces}\n"
    if instance:
        text = f"*Part, name=P\n{text}*End Part\n*Instance, name=P-1, part=P\n*End Instance\n"
    return text + cards


@pytest.mark.parametrize(
    ("text", "contact", "left"),
    [
        (strips("*Tie, name=one\na, b"), ["a"], None),
        (strips("*Tie, name=one\nA, B"), ["b"], None),
        (strips("*Tie, name=one\na, wide"), ["a"], None),
        (strips("*Tie, name=one\nP-1.a, P-1.b", instance=True), ["a"], None),
        (strips("*Contact Pair, interaction=gap\na, b\nc, d"), ["a", "d"], None),
        (strips("*Tie, name=one\nac, bd"), ["a", "c"], None),
        (strips("*Tie, name=one\nac, bd"), ["a"], "*TIE (one: ac, bd)"),
        (strips("*Tie, name=one\na, b"), ["c"], "*TIE (one: a, b)"),
        (strips("*Tie, name=one\na, d"), ["a", "d"], "*TIE (one: a, d)"),
        (strips("*Tie, name=one\na, b\n*Tie, name=two\nc, d"), ["a"], "*TIE (two: c, d)"),
        (strips("*Contact Pair, interaction=gap\na, b\nc, d"), ["a"], "*CONTACT PAIR (gap: c, d)"),
    ],
    ids=lambda value: "" if "NODE" in str(value) else str(value),
)
def test_a_tie_that_the_study_joins_gets_no_warning(tmp_path, text, contact, left):
    (tmp_path / "a.inp").write_text(text)
    study = {
        "domain": {"file": "a.inp", "refine": 1},
        "equation": {"contact": dict.fromkeys(contact, 5)},
        "control": {"weight": 1},
        "objective": {"target": 1},
    }
    findings = findings_of(study, tmp_path)
    assert all(finding.severity == "warning" for finding in findings)
    subjects = [finding.reason.partition(" is not applied")[0] for finding in findings if "applied" in finding.reason]
    assert subjects == ([left] if left else [])
