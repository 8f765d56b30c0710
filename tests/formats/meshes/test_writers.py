"""Meshes of the unit square as other programs write them. A field on them is T = 1 + 2x + 3y."""

import sys
from contextlib import suppress
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from helpers import findings_of, first_level
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkFiltersCore as filters
from vtkmodules import vtkIOLegacy as legacy
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk

import ocafem
from ocafem.errors import InputError
from ocafem.formats.data.measured import read_measured
from ocafem.formats.meshes.read import companion_files, read_mesh

FILES = Path(__file__).parent / "files"
OTHERS = FILES / "others"
SQUARE, HALVES = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float), [[0, 1, 2], [0, 2, 3]]


def study(path, **boundary):
    cost = {"control": {"weight": 1e14}, "objective": {"target": "1 + 2*x + 3*y"}}
    return {"domain": {"file": str(path)}, "boundary": boundary, **cost}


def square(path):
    """The sizes of the groups, of a mesh that must be the square in one piece."""
    mesh = read_mesh(path)
    assert (mesh.area.sum(), mesh.edge_length[mesh.boundary_facets].sum()) == pytest.approx((1, 4))
    sizes = {name: mesh.edge_length[mask].sum() for name, mask in mesh.boundaries.items()}
    return pytest.approx(sizes | {name: mesh.area[mask].sum() for name, mask in mesh.subdomains.items()})


def check_field(path, variable=None):
    x, y = np.meshgrid(*2 * [np.linspace(0, 1, 5)])
    np.testing.assert_allclose(read_measured(path, variable)(x, y), 1 + 2 * x + 3 * y, rtol=1e-5)


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", sorted({path.name for path in OTHERS.iterdir()} - {"unjoined.msh"}))
def test_the_objective_on_each_mesh(name, capfd):
    square(OTHERS / name)
    assert not findings_of(study(OTHERS / name))
    assert first_level(study(OTHERS / name)).numbers["objective"] == pytest.approx(20 / 3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("path", sorted((FILES / "halves").iterdir()), ids=lambda path: path.name)
def test_gmsh_options_keep_the_groups(path):
    groups = square(path).expected
    names = ("steel", "copper", "wall") if path.suffix == ".inp" else "127"
    assert [groups[name] for name in names] == pytest.approx([0.5, 0.5, 1])


@pytest.mark.parametrize("name", ["fenics-tags.xdmf", "required-edges.mesh"])
def test_the_left_side_is_7(name):
    mesh = read_mesh(OTHERS / name)
    assert sorted(mesh.points[:, mesh.edges[:, mesh.boundaries["7"]].ravel()].T.tolist()) == [[0, 0], [0, 1]]


def test_unjoined_surfaces_are_warned_of_but_a_slit_is_not(tmp_path):
    with pytest.warns(UserWarning, match=r"domain.file: two surfaces touch at \(0.5, 0.[27]5\)"):
        ocafem.Study(**study(OTHERS / "unjoined.msh"))
    points = np.pad([*SQUARE, [0.5, 0.5], [0, 0]], [(0, 0), (0, 1)])
    fan = [("triangle", [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]])]
    for parts, count in ([1, 1, 1, 1], 0), ([1, 2, 2, 3], 1):
        meshio.write(path := tmp_path / f"{count}.vtu", meshio.Mesh(points, fan, cell_data={"part": [parts]}))
        assert len(findings_of(study(path))) == count


def test_a_group_that_is_partly_inside_is_warned_of_where_it_is_used():
    assert not findings_of(study(OTHERS / "inner-curve.msh", dirichlet="wall"))
    for key, boundary in ("dirichlet", {"dirichlet": "Cooled"}), ("value", {"value": {3: 1}}):
        (finding,) = findings_of(study(OTHERS / "inner-curve.msh", **boundary) | {"stop": {"dofs": 1e3}})[:1]
        assert finding[:2] == ("warning", f"boundary.{key}")
        assert "(0.5, 0.25), is not on the boundary" in finding.reason


# VTK


def grid(cells, points=SQUARE, kind=model.vtkUnstructuredGrid):
    made, where = kind(), core.vtkPoints()
    where.SetData(numpy_to_vtk(np.pad(points, [(0, 0), (0, 1)]), deep=True))
    made.SetPoints(where)
    made.Allocate(len(cells))
    for number, nodes in cells:
        made.InsertNextCell(number, len(nodes), nodes)
    heat, words = numpy_to_vtk(1 + np.dot(points, [2, 3]), deep=True), core.vtkStringArray()
    part = numpy_to_vtk(np.array([7 if number in (3, 4) else 1 for number, _ in cells]), deep=True)
    heat.SetName("T"), part.SetName("part"), words.SetName("note"), words.SetNumberOfValues(len(points))
    made.GetPointData().AddArray(words), made.GetPointData().AddArray(heat), made.GetCellData().AddArray(part)
    return made


def save(path, data, *settings):
    kinds = {".vtu": xml.vtkXMLUnstructuredGridWriter, ".vtp": xml.vtkXMLPolyDataWriter}
    writer = kinds.get(path.suffix, legacy.vtkDataSetWriter)()
    writer.SetInputData(data), writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()
    return path


PLAIN = [(3, [0, 3]), *((5, half) for half in HALVES)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtu", ["SetCompressorTypeToLZ4", "EncodeAppendedDataOff", "SetHeaderTypeToUInt64"]),
        ("a.vtu", ["SetDataModeToBinary", "SetByteOrderToBigEndian"]),
        ("a.vtp", []),
        ("a.vtk", []),
        ("a.vtk", ["SetFileTypeToBinary"]),
    ],
)
def test_vtk_encodings(tmp_path, name, settings, capfd):
    kind = model.vtkPolyData if name == "a.vtp" else model.vtkUnstructuredGrid
    path = save(tmp_path / name, grid(PLAIN, kind=kind), *settings)
    assert square(path) == {"1": 1, "7": 1}
    check_field(path)
    with pytest.raises(InputError, match="'part' has values in the cells"):
        read_measured(path, "part")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match=r"cut short|VTK's reader failed"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("number", "size"), [(7, 3), (22, 6), (34, 7), (36, 6), (69, 10), (76, 6)])
def test_any_triangle_is_taken_by_its_corners(tmp_path, number, size):
    cells = [(number, half + [4] * (size - 3)) for half in HALVES]
    assert square(save(tmp_path / "a.vtu", grid(cells, np.vstack([SQUARE, [9, 9]])))) == {"1": 1}


def test_vtk_metadata_of_other_programs_and_missing_cells(tmp_path):
    text = (OTHERS / "string-array.vtk").read_text()
    square(written(tmp_path / "a.vtk", text.replace("LOCATION vtkDataArray", "LOCATION vtkOther")))
    text = save(tmp_path / "a.vtk", grid(PLAIN)).read_text()
    with pytest.raises(InputError, match="VTK's reader failed"):
        read_mesh(written(tmp_path / "a.vtk", text[: text.index("5\n5\n") + 2]))


def test_strips_and_polylines(tmp_path):
    path = save(tmp_path / "a.vtp", grid([(4, [1, 0, 3]), (6, [0, 1, 3, 2])], kind=model.vtkPolyData))
    assert square(path) == {"1": 1, "7": 2}


def test_pieces_in_files_of_their_own(tmp_path):
    # The second piece repeats the first one's triangle, as a ghost cell.
    save(tmp_path / "0.vtu", grid([(5, [0, 1, 2])], SQUARE[:3]))
    save(tmp_path / "1.vtu", grid(PLAIN))
    path = written(
        tmp_path / "a.pvtu",
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="0">'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<PPointData><PDataArray type="Float64" Name="T"/></PPointData>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>',
    )
    assert square(path) == {}
    check_field(path)
    assert companion_files(path)[1:] == [tmp_path / "0.vtu", tmp_path / "1.vtu"]


def test_what_paraview_could_not_probe_is_missing(tmp_path):
    probe = filters.vtkProbeFilter()
    probe.SetInputData(grid(PLAIN)), probe.SetSourceData(grid([(5, HALVES[0])])), probe.Update()
    # The probe leaves a faulty array of words, on which VTK's own reader may crash.
    with suppress(InputError):
        read_mesh(save(tmp_path / "a.vtu", probe.GetOutput()))
    probe.GetOutput().GetPointData().RemoveArray("note")
    function = read_measured(save(tmp_path / "a.vtu", probe.GetOutput()), "T")
    np.testing.assert_allclose(function([0.75, 0.5, 0.25], [0.25, 0.5, 0.75]), [3.25, 3.5, np.nan])


def test_without_vtk_meshio_reads_only_what_it_gets_right(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkIOXML", None)
    points, fields = np.pad(SQUARE, [(0, 0), (0, 1)]), {"T": 1 + SQUARE @ [2, 3]}
    for name in ("a.vtu", "a.vtk"):
        meshio.write(tmp_path / name, meshio.Mesh(points, [("triangle", HALVES)], fields, {"part": [[4, 5]]}))
        assert square(tmp_path / name) == {"4": 0.5, "5": 0.5}
        check_field(tmp_path / name)
    strip = grid([(5, HALVES[0]), (6, HALVES[1])])
    strip.GetPointData().RemoveArray("note")
    names = ("two-pieces.vtu", "lz4.vtu", "polydata.vtk", "string-array.vtk", "gmsh-binary.vtk")
    for path in (*(OTHERS / name for name in names), save(tmp_path / "b.vtu", strip), save(tmp_path / "b.vtk", strip)):
        with pytest.raises(InputError, match=r"ocafem\[vtk\]"):
            read_mesh(path)


# XDMF


def item(values):
    shape, numbers = (" ".join(map(str, listed)) for listed in (np.shape(values), np.ravel(values)))
    return f'<DataItem Dimensions="{shape}">{numbers}</DataItem>'


def topology(kind, cells):
    return f'<Topology TopologyType="{kind}">{item(cells)}</Topology>'


def geometry(points):
    return f'<Geometry GeometryType="XY">{item(points)}</Geometry>'


def attribute(name, centre, values):
    return f'<Attribute Name="{name}" Center="{centre}">{item(values)}</Attribute>'


def xdmf(tmp_path, *grids):
    text = "".join(grid if grid.startswith("<Grid") else f"<Grid>{grid}</Grid>" for grid in grids)
    head = '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">'
    return written(tmp_path / "a.xdmf", f"{head}<Domain>{text}</Domain></Xdmf>")


MESH = f'<Grid Name="mesh" GridType="Uniform">{topology("Triangle", HALVES)}{geometry(SQUARE)}</Grid>'
FIRST = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]"
SAME = f'<xi:include xpointer="xpointer({FIRST}/*[self::Topology or self::Geometry])"/>'
HEAT = attribute("T", "Node", 1 + SQUARE @ [[2], [3]])


def test_dolfinx_tags_and_functions(tmp_path):
    nodes = """<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)"/>"""
    cells = nodes + topology("Triangle", [[3, 0, 2]]) + attribute("cell_tags", "Cell", [[2]])
    facets = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>' + topology("PolyLine", [[3, 0], [0, 1]])
    series = '<Grid GridType="Collection" CollectionType="Temporal">{}</Grid>'
    step = f'<Grid>{SAME}<Time Value="0"/>{HEAT}</Grid>'
    path = xdmf(tmp_path, MESH, cells, facets + attribute("facet_tags", "Cell", [7, 8]), series.format(step))
    assert square(path) == {"2": 0.5, "7": 1, "8": 1}
    check_field(path)
    with pytest.raises(InputError, match="time steps"):
        read_measured(xdmf(tmp_path, MESH, series.format(2 * step)), "T")
    with pytest.raises(InputError, match="2 different meshes"):
        read_mesh(xdmf(tmp_path, MESH, topology("Triangle", HALVES) + geometry(SQUARE + 2)))


def test_fenics_checkpoint(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["dofs"], file["vector"] = np.c_[[3, 2, 1, 3, 1, 0]], np.c_[[4.0, 6, 3, 1]]
    items = "".join(f'<DataItem Format="HDF">a.h5:/{name}</DataItem>' for name in ("dofs", "vector"))
    kind = 'ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="1" Center="Other"'
    check_field(xdmf(tmp_path, MESH, f'{SAME}<Attribute Name="T" {kind}>{items}</Attribute>'))


def test_xdmf_pieces_and_mixed_cells(tmp_path):
    pieces = "".join(
        f"<Grid>{topology('Mixed', cells)}{geometry(own)}{attribute('T', 'Node', 1 + own @ [2, 3])}</Grid>"
        for own, cells in zip(SQUARE[HALVES], ([2, 2, 0, 1, 4, 0, 1, 2], [36, 0, 1, 2, 0, 0, 0]), strict=True)
    )
    path = xdmf(tmp_path, f'<Grid GridType="Collection" CollectionType="Spatial">{pieces}</Grid>')
    assert square(path) == {}
    check_field(path)


# Medit and Abaqus


def test_medit_sections_that_do_not_concern_us(tmp_path):
    text = (
        (OTHERS / "required-edges.mesh").read_text().replace("Vertices\n4", '# note\nIdentifier\n"Edges 2"\nVertices 4')
    )
    text = text.replace("End", "SolAtVertices\n4\n1 1\n1e-3 2 3 4\nRequiredTriangles 1 2\nEnd")
    assert square(written(tmp_path / "a.mesh", text)) == {"1": 1, "7": 1}
    with pytest.raises(InputError, match="incomplete"):
        read_mesh(written(tmp_path / "a.mesh", text[: text.index("1 3 4 1")]))


CAE = """*Heading
** Job name: plate
*Part, name=Plate
*Node
  1000000001, 0., 0.
  20, 1., 0.
  30, 1., 1.
  40, 0., 1.
*Element, type=DC2D3
5, 1000000001, 20, 30
*ELEMENT, TYPE=CPE6MH, ELSET=Upper
9, 1000000001, 30, 40, 20, 20, 20
*Elset, elset=Set-1, generate
 5, 9, 4
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
 2., 0., 0.
*End Instance
*Node
 20, 5., 5., 0.
*Elset, elset=Set-1, instance=Plate-1
 5,
*Nset, nset="cold side", instance=Plate-1
 40, 1000000001
*Surface, type=ELEMENT, name=Hot
Set-1, S1
Plate-1.Upper, S2
*End Assembly
*Include, input=steel.inp
"""


def test_abaqus(tmp_path):
    written(tmp_path / "steel.inp", "*Material, name=Steel\n*Conductivity\n50.,\n")
    path = written(tmp_path / "a.inp", CAE)
    assert square(path) == {"Upper": 0.5, "Plate-1.Set-1": 1, "Set-1": 0.5, "cold side": 1, "Hot": 2}
    mesh = read_mesh(path)
    assert mesh.normals(np.flatnonzero(mesh.boundaries["Hot"]))[0].tolist() == [0, 0]
    assert mesh.points[0].min() == 2
    assert companion_files(path) == [path, tmp_path / "steel.inp"]
    for old, new, cause in [
        ("DC2D3\n5,", "U7\n5,", "1 cells of type 'U7'"),
        ("DC2D3\n5,", "C3D6\n5, 40, 40, 40,", "1 of its prisms"),
        ("*End Instance", "0, 0, 0, 0, 0, 1, 90\n*End Instance", "rotated"),
        ("*End Assembly", "*Instance, name=Other, part=Plate", "several parts"),
        ("*End Part", "*Elgen\n5, 2\n*End Part", "ELGEN"),
        ("9, 1000000001", "9, 11", "not in the file"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_mesh(written(path, CAE.replace(old, new)))
