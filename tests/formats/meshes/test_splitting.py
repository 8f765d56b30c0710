"""Quadrilaterals, hexahedra, prisms and pyramids become conforming simplices that keep their groups and curves."""

from itertools import product
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ocafem.errors import InputError
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import simplex_rule
from ocafem.formats.data.measured import read_measured
from ocafem.formats.meshes.read import read_mesh
from ocafem.mesh.validate import unjoined
from ocafem.mesh.validate_curves import check_curves

MIXED = Path(__file__).parent / "files" / "mixed"
"""Gmsh made these of the unit disc, and of a cylinder of radius 1 and height 2 with all four kinds of solid."""
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
FACES = np.array([[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]])
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]


def bricks(*counts):
    """The points and the (cells, 8) nodes of a block of unit cubes."""
    points = np.array([*product(*(range(count + 1) for count in counts))], float)
    origins = np.array([*product(*map(range, counts))])
    return points, np.ravel_multi_index((origins[:, None] + CORNERS).transpose(2, 0, 1), np.add(counts, 1))


def turned(cubes, random):
    """List each cube's corners in a random one of its 48 symmetries."""
    rows = []
    for cube in cubes:
        moved = CORNERS[:, random.permutation(3)] ^ random.integers(2, size=3)
        rows.append(cube[(moved[:, None] == CORNERS).all(axis=2).argmax(axis=1)])
    return np.array(rows)


def mixed_block(random, jitter):
    """A block of 3³ cubes. Its columns are prisms, or hexahedra and pyramids, of which one is two tetrahedra."""
    points, cubes = bricks(3, 3, 3)
    is_inner = (points % 3 != 0).all(axis=1)
    points[is_inner] += jitter * random.uniform(-1, 1, (8, 3))
    kinds = np.where(np.arange(27) // 3 % 3 == 1, 2, random.integers(2, size=27))
    kinds[:2] = [0, 1]
    around = turned(cubes[kinds == 1], random)
    tips = len(points) + np.arange(len(around))
    pyramids = np.c_[around[:, FACES].reshape(-1, 4), tips.repeat(6)]
    cells = {
        "hexahedron": turned(cubes[kinds == 0], random),
        "wedge": cubes[kinds == 2][:, [[0, 1, 2, 4, 5, 6], [4, 6, 7, 0, 2, 3]]].reshape(-1, 6),
        "pyramid": pyramids[1:],
        "tetra": pyramids[0, [[0, 1, 2, 4], [0, 2, 3, 4]]],
    }
    faces = cubes[:, FACES].reshape(-1, 4)
    cells["quad"] = faces[(points[faces, 0] == 0).all(axis=1)]
    return np.r_[points, points[around].mean(axis=1)], cells


def measures(mesh):
    return [
        Pieces.of(mesh, on_boundary).points(mesh, simplex_rule(12, mesh.dimension - on_boundary)).integrate(1.0).sum()
        for on_boundary in (False, True)
    ]


def sizes(mesh):
    return {name: mesh.facet_size[mask].sum() for name, mask in mesh.boundaries.items()}


def deck(path, points, cells, kind, rest=""):
    def lines(table):
        return "".join(", ".join(map(str, [k, *row])) + "\n" for k, row in enumerate(np.array(table).tolist(), 1))

    path.write_text(f"*NODE\n{lines(points)}*ELEMENT, TYPE={kind}, ELSET=body\n{lines(np.add(cells, 1))}{rest}")
    return read_mesh(path)


def node_set(name, mask):
    return f"*NSET, NSET={name}\n" + ", ".join(map(str, np.flatnonzero(mask) + 1)) + "\n"


@pytest.mark.parametrize("seed", range(24))
def test_renumbered_and_rotated_mixed_meshes(tmp_path, seed):
    random = np.random.default_rng(seed)
    points, cells = mixed_block(random, jitter=0.1 * (seed % 4))
    points = Rotation.random(None, random).apply(points)
    order = random.permutation(len(points))
    blocks = [(kind, np.argsort(order)[nodes]) for kind, nodes in cells.items()]
    tags = [np.full(len(nodes), tag) for tag, nodes in enumerate(cells.values())]
    data = {"cell_data": {"tag": tags}, "point_data": {"T": points[order] @ [1, 2, 3]}}
    meshio.write(path := tmp_path / f"a.{['vtu', 'vtk', 'xdmf'][seed % 3]}", meshio.Mesh(points[order], blocks, **data))

    mesh = read_mesh(path)
    assert measures(mesh) == pytest.approx([27, 54], rel=1e-12)  # so no face inside is left open
    assert sizes(mesh) == pytest.approx({"4": 9})
    assert not mesh.source_warnings
    if seed % 4 == 0:
        volumes = [mesh.volume[mesh.subdomains[tag]].sum() for tag in "0123"]
        assert volumes == pytest.approx([len(cells["hexahedron"]), 9, len(cells["pyramid"]) / 6, 1 / 6])
    centres = mesh.straight[:, mesh.cells].mean(axis=1)
    assert read_measured(path, "T", dimension=3)(*centres) == pytest.approx([1, 2, 3] @ centres)


# The measures of the body and of its boundary, as Gmsh itself integrates them.
@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("mixed-1.msh", [5.5928793080711, 17.738276030970]),
        *((name, [6.276943770462, 18.835253793148]) for name in ("mixed-2.msh", "mixed-2.inp", "mixed-2i.vtk")),
        *((name, [3.141237974890, 6.282834591438]) for name in ("disc-2.mesh", "disc-2i.inp")),
    ],
)
def test_gmsh_files_keep_their_curves(name, true):
    check_curves(mesh := read_mesh(MIXED / name))
    assert measures(mesh) == pytest.approx(true, rel=1e-8)
    assert max(mask.sum() for mask in mesh.boundaries.values()) == mesh.boundary_facets.size
    assert not mesh.source_warnings


def test_above_the_second_order_the_corners_are_taken():
    mesh = read_mesh(MIXED / "disc-3.msh")
    assert mesh.curves is None and "curves are lost" in mesh.source_warnings[0]


@pytest.mark.parametrize(
    ("kind", "corners", "normals"),
    [
        ("DC2D4", range(4), [(0, -1), (1, 0), (0, 1), (-1, 0)]),
        ("DC3D8", range(8), [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0)]),
        ("C3D6", [0, 1, 3, 4, 5, 7], [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 1, 0), (-1, 0, 0)]),
        ("C3D5", range(5), [(0, 0, -1), (0, -1, 0), (1, 0, 1), (0, 1, 1), (-1, 0, 0)]),
        ("C3D8R", [0, 1, 3, 3, 4, 5, 7, 7], [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 1, 0)]),
    ],
)
def test_abaqus_faces_by_number(tmp_path, kind, corners, normals):
    surfaces = "".join(f"*SURFACE, NAME=S{k}\n1, S{k}\n" for k in range(1, len(normals) + 1))
    mesh = deck(tmp_path / "a.inp", CORNERS, [corners], kind, surfaces + "*SURFACE, NAME=free\nbody\n")
    assert mesh.boundaries["free"].sum() == mesh.boundary_facets.size
    assert not mesh.source_warnings
    for k, normal in enumerate(normals, 1):
        is_facing = np.isclose(normal @ mesh.normals(mesh.boundary_facets), np.linalg.norm(normal))
        assert np.array_equal(np.flatnonzero(mesh.boundaries[f"S{k}"]), mesh.boundary_facets[is_facing])


def test_a_face_that_the_element_lacks(tmp_path):
    mesh = deck(tmp_path / "a.inp", CORNERS, [[0, 1, 3, 4]], "C3D4", "*SURFACE, NAME=top\n1, S5\n")
    assert "'top' lists faces that their elements lack" in mesh.source_warnings[0]


def test_a_node_set_takes_whole_faces(tmp_path):
    points, cubes = bricks(2, 2, 2)
    x, y, _ = points.T
    sets = "".join(node_set(f"{a}{b}", (x == a) | (y == b)) for a, b in product((0, 2), repeat=2))
    mesh = deck(tmp_path / "a.inp", points, cubes, "C3D8", sets + node_set("joint", x == 1))
    assert sizes(mesh) == pytest.approx({"00": 8, "02": 8, "20": 8, "22": 8, "joint": 0})
    assert {name: mesh.facet_size[mask].sum() for name, mask in mesh.interfaces.items()} == {"joint": 4}


def test_straight_cells_of_second_order_stay_straight_and_tell_a_rim(tmp_path):
    points, cubes = bricks(2, 2, 1)
    points[:, 0] *= 1 + points[:, 1] / 3
    edges, number = np.unique(np.sort(cubes[:, EDGES]).reshape(-1, 2), axis=0, return_inverse=True)
    cells = np.c_[cubes, len(points) + number.reshape(4, -1)]
    points = np.r_[points, points[edges].mean(axis=1)].round(5)
    mesh = deck(tmp_path / "a.inp", points, cells, "DC3D20", node_set("faces", points[:, 2] != 0.5))
    assert mesh.curves is None
    assert sizes(mesh) == pytest.approx({"faces": 32 / 3}, rel=1e-5)


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_and_a_flat_corner(tmp_path, turn):
    dart = np.roll([(0, 0), (2, 0), (0.5, 0.5), (0, 2)], turn, axis=0) * [(-1) ** (turn // 2), (-1) ** turn]
    assert deck(tmp_path / "a.inp", dart, [range(4)], "CPS4").volume.sum() == pytest.approx(1)
    solid = [(*point, z) for z in (0, 1) for point in np.where(np.abs(dart) == 0.5, 2 * dart, dart)]
    assert deck(tmp_path / "b.inp", solid, [range(8)], "C3D8").volume.sum() == pytest.approx(2)


def test_a_twisted_cell_is_refused(tmp_path):
    with pytest.raises(InputError, match="twisted"):
        deck(tmp_path / "a.inp", CORNERS, [[0, 1, 2, 3, 4, 5, 7, 6]], "C3D8")


def test_faces_with_nodes_of_their_own_still_match(tmp_path):
    points, cubes = bricks(1, 2, 2)
    other = turned(cubes, np.random.default_rng(0)) + len(points)
    both = np.r_[points, np.add(points, [1, 0, 0])]
    assert "do not share their nodes" in unjoined(deck(tmp_path / "a.inp", both, np.r_[cubes, other], "C3D8"))
    # If no two cells share a node, as in files of discontinuous fields, all are joined.
    apart = deck(tmp_path / "b.inp", points[cubes.ravel()], np.arange(32).reshape(4, 8), "C3D8")
    assert apart.vertex_count == len(points)


@pytest.mark.parametrize("layers", [1, 3])
def test_pixels_and_voxels(tmp_path, layers):
    header = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 3 {layers}\n"
    (tmp_path / "a.vtk").write_text(header + "ORIGIN 0 0 0\nSPACING 1 2 0.5\n")
    assert read_mesh(tmp_path / "a.vtk").volume.sum() == pytest.approx(8)
