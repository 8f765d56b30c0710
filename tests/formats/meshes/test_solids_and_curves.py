"""Tetrahedra and curved cells from files give the true measures of their groups, or are refused with the cause."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import ROOT, findings_of, first_level
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk

from ocafem.errors import InputError
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import simplex_rule
from ocafem.formats.data.measured import read_measured
from ocafem.formats.meshes.read import read_mesh
from ocafem.mesh import shapes
from ocafem.mesh.validate import unjoined
from ocafem.mesh.validate_curves import check_curves

ROUND, BEAMS = Path(__file__).parent / "files" / "round", ROOT.parent / "shared" / "meshes" / "beams.msh"
CUBE = shapes.rectangle([0, 1] * 3, 2)
POINTS, CELLS = CUBE.points.T, CUBE.cells.T
# By order, as Gmsh itself integrates them. They tend to 2π and 2π/3, and to π.
CAP = {1: 5.376352076880, 2: 6.244482967354, 3: 6.297292505942}
HALF = {1: 1.563226670719, 2: 2.073846657088, 3: 2.100723268121}
DISC = {2: 3.139147570313, 3: 3.141946126331, 4: 3.141596391954}


def measures(mesh):
    cells = Pieces.of(mesh, False).points(mesh, simplex_rule(12, mesh.dimension))
    facets = Pieces.of(mesh, True).points(mesh, simplex_rule(12, mesh.dimension - 1))
    found = {name: facets.integrate(1.0)[mask[facets.facets]].sum() for name, mask in mesh.boundaries.items()}
    return found | {name: cells.integrate(1.0)[mask].sum() for name, mask in mesh.subdomains.items()}


def write(path, points, cells, kind="tetra", **data):
    meshio.write(path, meshio.Mesh(np.array(points, float), [(kind, np.array(cells))], **data))
    return path


def study(path, **keys):
    """With u = 1 and no flux, −Δy + y = u gives y = 1."""
    problem = {"equation": {"reaction": 1}, "boundary": {"dirichlet": "none"}, "objective": {"target": 0}}
    return {"domain": {"file": str(path)}, "control": {"weight": 1, "lower": 1, "upper": 1}, **problem, **keys}


@pytest.mark.parametrize("path", sorted(ROUND.glob("*-*")), ids=lambda path: path.name)
def test_discs_and_balls_from_gmsh(path):
    check_curves(mesh := read_mesh(path))
    order, found = int(path.name[5]), measures(mesh)
    assert (mesh.curves.degree if mesh.curves else 1) == order
    if mesh.dimension == 2:
        assert [*found.values()][-1] == pytest.approx(DISC[order], rel=1e-11)
        assert mesh.is_curved.sum() == mesh.boundary_facets.size
    else:
        names = "1278" if path.suffix in (".vtk", ".mesh") else ("north", "south", "cap", "seam")
        assert [found[name] for name in names] == pytest.approx([HALF[order], HALF[order], CAP[order], 0], rel=1e-8)
        assert mesh.points[2, mesh.cells[:, mesh.subdomains[names[0]]]].min() > -1e-9
        assert "surface inside the domain" in mesh.warnings[names[3]]


def test_a_curved_solid_is_solved_on():
    keys = {"objective": {"target": 0, "where": "north"}, "method": {"degree": 1}}
    numbers = first_level(study(ROUND / "ball-2.inp", **keys)).numbers
    assert (numbers["control_cost"] ** 2, numbers["misfit"] ** 2) == pytest.approx((2 * HALF[2], HALF[2]))


@pytest.mark.skipif(not BEAMS.is_file(), reason="the public meshes are not here")
def test_beams():
    assert measures(read_mesh(BEAMS)) == pytest.approx({"fixed": 0.04, "1": 0.04, "all": 0.12, "2": 0.12})


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "meshb"])
def test_other_writers_of_curved_tetrahedra(tmp_path, suffix):
    raw = meshio.gmsh.read(ROUND / "ball-2-2.2-binary.msh")
    kind, size = ("tetra", 4) if suffix == "meshb" else ("tetra10", 10)
    labels = {"part": [raw.cell_data_dict["gmsh:physical"]["tetra10"]]}
    path = write(tmp_path / f"a.{suffix}", raw.points, raw.cells_dict["tetra10"][:, :size], kind, cell_data=labels)
    assert measures(read_mesh(path)) == pytest.approx(dict.fromkeys("12", HALF[1 + (size > 4)]))


@pytest.mark.parametrize(
    ("name", "size", "d"),
    [
        *[("BiQuadraticTriangle", 7, 2), ("LagrangeTriangle", 10, 2), ("BezierTriangle", 10, 2)],
        *[("QuadraticTetra", 10, 3), ("LagrangeTetra", 15, 3), ("LagrangeTetra", 35, 3), ("BezierTetra", 20, 3)],
    ],
)
def test_cells_have_the_shape_that_vtk_gives_them(tmp_path, name, size, d):
    cell = getattr(model, f"vtk{name}")()
    cell.GetPointIds().SetNumberOfIds(size), cell.GetPoints().SetNumberOfPoints(size), cell.Initialize()
    nodes = np.reshape(cell.GetParametricCoords(), (size, 3))
    nodes[:, :d] += 0.2 * (nodes[:, :d] * (1 - nodes[:, :d]))[:, ::-1] * [1, -0.5, 0.7][:d]
    grid, points, writer = model.vtkUnstructuredGrid(), core.vtkPoints(), xml.vtkXMLUnstructuredGridWriter()
    points.SetData(numpy_to_vtk(nodes, deep=True)), grid.SetPoints(points)
    grid.InsertNextCell(cell.GetCellType(), size, range(size))
    writer.SetInputData(grid), writer.SetFileName(str(tmp_path / "a.vtu")), writer.Write()
    mesh = read_mesh(tmp_path / "a.vtu")
    ours = Pieces.of(mesh, False).points(mesh, simplex_rule(3, d))
    straight, position = mesh.straight[:, mesh.cells[:, 0]] @ ours.barycentric[:, :, 0], [0.0] * 3
    for at, found in zip(straight.T, ours.coordinates[:, :, 0].T, strict=True):
        grid.GetCell(0).EvaluateLocation(core.reference(0), [*at, 0][:3], position, [0.0] * size)
        assert found == pytest.approx(position[:d], abs=1e-9)


@pytest.mark.parametrize("digits", ["%.6g", "%.5f", "%.17g", np.float32])
@pytest.mark.parametrize("bulge", [0, 1e-3])
def test_rounding_does_not_curve_a_cell(tmp_path, digits, bulge):
    corners = POINTS @ np.linalg.qr(np.vander([1.0, 2, 3]))[0]
    nodes = np.vstack([corners, corners[CUBE.edges].mean(axis=0)])
    nodes[-1] += bulge
    nodes = np.char.mod(digits, nodes) if isinstance(digits, str) else nodes.astype(digits)
    mesh = read_mesh(write(tmp_path / "a.vtu", nodes, np.c_[CELLS, len(POINTS) + CUBE.cell_edges.T], "tetra10"))
    assert (mesh.curves is None) == (bulge == 0)
    assert (mesh.is_curved == (CUBE.cell_edges == CUBE.edge_count - 1).any(axis=0) & (bulge > 0)).all()


@pytest.mark.parametrize(
    ("node", "moved", "cause"),
    [
        (4, [0.5, 0.45, 0], "inside out, as at .*HighOrderOptimize"),
        (9, [0.45, 0.55, 0], r"curved differently where they meet, at \(0.\d+, 0.\d+\)"),
        (4, [np.nan, 0, 0], "cannot be read"),
    ],
)
def test_faulty_curves_matter_to_galerkin_only(tmp_path, node, moved, cause):
    points = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1], [1, 1], [1, 1]]) / 2
    points = np.pad(points, [(0, 0), (0, 1)])
    points[node] = moved
    path = write(tmp_path / "a.vtu", points, [[0, 1, 2, 4, 5, 8], [0, 2, 3, 9, 6, 7]], "triangle6")
    assert first_level(study(path), domain__refine=1).numbers["control_cost"] == pytest.approx(1)
    for keys in ({"stop": {"accuracy": 0.1}}, {"control": {"weight": 1, "sparsity": 1}}):
        (finding,) = findings_of(study(path, **keys))
        assert finding.key == "domain.file" and re.search(cause, finding.reason)


def test_a_field_covers_the_bulges_of_its_mesh(tmp_path):
    raw = meshio.gmsh.read(ROUND / "ball-2-2.2-binary.msh")
    field = {"T": raw.points @ [1, 2, 3]}
    path = write(tmp_path / "a.vtu", raw.points, raw.cells_dict["tetra10"], "tetra10", point_data=field)
    function, at = read_measured(path, "T", dimension=3), np.random.default_rng(0).normal(size=(3, 200))
    at /= np.linalg.norm(at, axis=0)
    np.testing.assert_allclose(function(*0.97 * at), 0.97 * at.T @ [1, 2, 3], atol=1e-4)
    assert np.isnan(function(*1.02 * at)).all()
    with pytest.raises(InputError, match="tetrahedra, and this domain is a plane"):
        read_measured(path, "T")


def test_fenics_tags_and_sorted_corners(tmp_path):
    def grid(kind, cells, tags):
        def item(values):
            return (
                f'<DataItem Dimensions="{len(values)} {values.shape[1]}">{" ".join(map(str, values.flat))}</DataItem>'
            )

        tags = f'<Attribute Name="tags" Center="Cell">{item(np.c_[tags])}</Attribute>'
        topology = f'<Topology TopologyType="{kind}">{item(np.sort(cells))}</Topology>'
        return f"<Grid>{topology}<Geometry>{item(POINTS)}</Geometry>{tags}</Grid>"

    lower, top = POINTS[CELLS, 0].max(axis=1) < 0.6, CUBE.facets[:, CUBE.boundaries["top"]].T
    grids = grid("Tetrahedron", CELLS, 1 + lower) + grid("Triangle", top, [7] * 6 + [8] * 2)
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    assert measures(read_mesh(tmp_path / "a.xdmf")) == pytest.approx({"1": 0.5, "2": 0.5, "7": 0.75, "8": 0.25})


@pytest.mark.parametrize("kind", ["C3D4", "DC3D4", "C3D10MH"])
def test_abaqus_faces_and_sets(tmp_path, kind):
    corners = np.vstack([[0, 0, 0], np.diag([1.0, 2, 3])])
    nodes = np.vstack([corners, (corners[[0, 1, 2, 0, 1, 2]] + corners[[1, 2, 0, 3, 3, 3]]) / 2])
    text = "*Node\n" + "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(nodes, 1))
    text += f"*Element, type={kind}, elset=Body\n9, 1, 2, 3, 4" + ", 5, 6, 7,\n8, 9, 10" * ("10" in kind)
    text += "\n*Nset, nset=Foot\n1, 2, 3, 5\n" + "".join(f"*Surface, name=F{k}\nBody, S{k}\n" for k in (1, 2, 3, 4))
    (tmp_path / "a.inp").write_text(text)
    truth = {"Body": 1, "Foot": 1, "F1": 1, "F2": 1.5, "F3": 3.5, "F4": 3}
    assert measures(read_mesh(tmp_path / "a.inp")) == pytest.approx(truth)


def test_freefem(tmp_path):
    (tmp_path / "a.msh").write_text("4 1 1\n0 0 0 0\n1 0 0 0\n0 2 0 0\n0 0 3 0\n1 2 3 4 5\n2 3 4 6\n")
    assert measures(read_mesh(tmp_path / "a.msh")) == pytest.approx({"5": 1, "6": 3.5})


def beside(box, cells):
    other = shapes.rectangle(box, cells)
    return np.vstack([POINTS, other.points.T]), np.vstack([CELLS, len(POINTS) + other.cells.T])


def hanging():
    """One cell is halved at the diagonal of its brick, and its neighbours are not."""
    ends = np.array([CELLS[0].min(), CELLS[0].max()])
    halves = np.where(CELLS[0] == ends[:, None], len(POINTS), CELLS[0])
    return np.vstack([POINTS, POINTS[ends].mean(axis=0)]), np.vstack([halves, CELLS[1:]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((POINTS, [range(8)], "hexahedron"), "1 of its hexahedra.* too flat"),
        ((POINTS, [range(6)], "wedge"), "1 of its prisms"),
        ((POINTS, [range(5)], "pyramid"), "1 of its pyramids"),
        ((POINTS, CUBE.facets[:, CUBE.boundary_facets].T, "triangle"), "only a surface.*Physical Volume"),
        ((POINTS, [*CELLS, [0, 1, 3, 4]]), r"tetrahedron \(0, 0, 0\), .* no volume"),
        ((POINTS, [CELLS[0, [1, 0, 2, 3]], *CELLS[1:]]), r"\(0, 0, 0\).* is inverted.*1 of 48"),
        ((np.where(POINTS.prod(axis=1)[:, None] == 0.125, [1.2, 0.4, 0.3], POINTS), CELLS), "folded.*inverted"),
        (([*POINTS, [0.4, 0.1, 0.2]], [*CELLS, [0, 1, 13, 27]]), "face .* belongs to 3 tetrahedra"),
        (hanging(), "do not match: there is a hanging node"),
        (beside([1, 2, 0, 1, 0, 1], 3), r"meet at \(1, .*do not match.*BooleanFragments"),
        (beside([1, 2, 0.1, 0.2, 0.1, 0.2], 1), "do not match"),
        (beside([0.8, 2, 0.1, 0.7, 0.1, 0.7], 1), "tetrahedra overlap"),
        (beside([0.45, 0.55] * 3, 1), r"tetrahedra overlap at \(0.[45]"),
    ],
)
def test_faulty_solids(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(write(tmp_path / "a.vtu", *arguments))


@pytest.mark.parametrize(
    ("points", "cells", "volume", "seam"),
    [
        (POINTS * [-1, 1, 1], CELLS, 1, False),
        (POINTS * [1e-6, 1e-6, 1e-10], CELLS, 1e-22, False),
        (POINTS[CELLS.ravel()], np.arange(CELLS.size).reshape(-1, 4), 1, False),
        (*beside([1.001, 2.001, 0, 1, 0, 1], 3), 2, False),
        (*beside([1, 2, 0, 1, 0, 1], 2), 2, True),
    ],
    ids=["all reversed", "thin", "separate cells", "a gap", "unjoined"],
)
def test_legal_solids(tmp_path, points, cells, volume, seam):
    mesh = read_mesh(write(tmp_path / "a.vtu", points, cells))
    assert mesh.volume.sum() == pytest.approx(volume, rel=1e-12, abs=0)
    assert (unjoined(mesh) or "").startswith("two volumes touch at (1, ") == seam
