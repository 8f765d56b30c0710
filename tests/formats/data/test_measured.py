"""Linear data are reproduced exactly from every kind of file, and are NaN where there are none."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray as xr

from ocafem.errors import InputError
from ocafem.formats.data.measured import read_measured

FILES = Path(__file__).parents[1] / "meshes" / "files"
XS, YS = np.array([0, 0.25, 1.5, 2]), np.array([0, 0.5, 1])
ENGINES = ["scipy", "h5netcdf"]


def heat(x, y):
    return 1 + 2 * x - 3 * y


def check(function, tolerance=1e-8):
    """That it is `heat` on [0, 2] × [0, 1], up to round-off at the rim, and NaN beyond."""
    x, y = np.meshgrid(np.linspace(-1e-12, 2 + 1e-12, 14), np.linspace(-1e-12, 1 + 1e-12, 9))
    np.testing.assert_allclose(function(x, y), heat(x, y), atol=tolerance)
    assert np.isnan(function(np.array([-1e-4, 2.1, 1, 1, np.nan]), np.array([0.5, 0.5, 1.001, np.inf, 0]))).all()
    assert function(np.empty((3, 0)), np.empty((3, 0))).shape == (3, 0)


def table(tmp_path, text, variable=None, encoding="utf-8"):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return read_measured(tmp_path / "data.csv", variable)


def rows(form, points=None):
    points = [(x, y) for y in YS for x in XS] if points is None else points
    return "".join(form.format(x=x, y=y, v=heat(x, y)) + "\n" for x, y in points)


def grid():
    return xr.Dataset({"heat": (("x", "y"), heat(XS[:, None], YS))}, {"x": XS, "y": YS})


def netcdf(tmp_path, dataset, engine="h5netcdf", variable=None, **options):
    dataset.to_netcdf(tmp_path / "data.nc", engine=engine, **options)
    return read_measured(tmp_path / "data.nc", variable)


TABLES = {
    "plain": "x,y,value\n" + rows("{x},{y},{v}"),
    "no header": rows("{x}, {y}, {v}"),
    "title only": "Run 3\n" + rows("{x},{y},{v}"),
    "any order": "T [°C],Y (m),X (m),note\n" + rows("{v},{y},{x},ok"),
    "index column": ",x,y,T\n" + rows("7,{x},{y},{v}"),
    "spreadsheet": "Wärme, 3. Mai;;\n;;\nx;y;T\nm;m;K\n" + rows("{x};{y};{v};\n;;").replace(".", ","),
    "tabs": "x\ty\tT\r\n" + rows("{x}\t{y}\t{v}\r").replace(".", ",").replace("-", "−"),
    "quoted commas": '"x","y","T"\n' + rows('"{x}","{y}","{v}"').replace(".", ","),
    "savetxt": "# y x T\n" + rows("  {y:.6e}  {x:.6e}  {v:.6e}") + "# end\n",
    "scattered": rows("{x},{y},{v}") + rows("{x},{y},{v}", np.random.default_rng(0).random((50, 2))),
    "repeated rows": 2 * rows("{x},{y},{v}"),
    "missing reading": rows("{x},{y},{v}") + "0.3,0.3,\n0.4,0.4,NaN\n",
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(tmp_path, form):
    check(table(tmp_path, TABLES[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    check(table(tmp_path, "x,y,z,Wärme [°C]\n" + rows("{x},{y},0,{v}"), "wärme", encoding))


def test_thousands_separators(tmp_path):
    for text in ("0;0;1.234,5\n1;0;2.000", '0,0,"1,234.5"\n1,0,"2,000"', "0;0;1 234,5\n1;0;2\xa0000"):
        assert table(tmp_path, text)(np.array([0, 1]), np.zeros(2)).tolist() == [1234.5, 2000]


def test_grids_are_bilinear(tmp_path):
    function = table(tmp_path, "1,1,8\n0,0,0\n0,1,0\n1,0,0")
    x, y = np.random.default_rng(0).random((2, 70_000))
    np.testing.assert_allclose(function(x, y), 8 * x * y)


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (0.6, -0.8)])
def test_points_on_a_line(tmp_path, direction):
    def line(t, off=0):
        return 5 + t * direction[0] + off * direction[1], 2 + t * direction[1] - off * direction[0]

    function = table(tmp_path, "".join("{},{},{}\n".format(*line(t), t * t) for t in (2, 0, 3, 1)))
    np.testing.assert_allclose(function(*line(np.array([0, 0.5, 2.5, 3]))), [0, 0.5, 6.5, 9], atol=1e-12)
    assert np.isnan(function(*line(np.array([-0.01, 3.01, 1]), np.array([0, 0, 1e-3])))).all()


@pytest.mark.parametrize(
    ("text", "variable", "message"),
    [
        ("", None, "it is empty"),
        ("x,y,T\n0 m,0 m,1 K", None, "last line is .0 m,0 m,1 K.;.* units only in the header"),
        ("x,T\n0,1\n1,2", None, "no rows of three numbers"),
        ("x,y,T\n0,0,1\n0,5,1,2,5", None, "line 3 has 5 cells.*semicolons"),
        ("0,0,0,0,1,5\n0,5,1,0,2,5", None, "line 1 has 6 cells"),
        ("x\ty\tT\n0\t0\t1\n\n1\t0\t1,234", None, "'1,234' in line 4 may have"),
        ("0;0;1,5\n1;0;2.5", None, "line 1 has a decimal comma.*line 2 a decimal point"),
        ("x,y,T\n0,0,1\n1,0,hot", None, "'hot' in line 3"),
        ("x,y,T\n0,0,1\n1,,2", None, "line 3 lacks a coordinate"),
        ("x,y,T\n0,0,1\n1,0,inf", None, "line 3.*not finite"),
        ("x,y,T\n0,0,1\n#DIV/0!,0,2", None, "'#DIV/0!' in line 3"),
        ("a,b,c\n0,0,1\n1,0,2", None, "header in line 1"),
        ("0,0,1\n1,0,2\n1,0,3", None, r"\(1, 0\) has the two values 2 and 3"),
        ("0,0,1", None, "fewer than two points"),
        ("x,y,heat,flux\n0,0,1,1\n1,0,2,2", None, "heat, flux.*`variable`"),
        ("x,y,heat,flux\n0,0,1,1\n1,0,2,2", "haet", "did you mean 'heat'"),
    ],
)
def test_refused_tables(tmp_path, text, variable, message):
    with pytest.raises(InputError, match=r"data\.csv: .*" + message):
        table(tmp_path, text, variable)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.transpose("y", "x").isel(y=slice(None, None, -1)),
        lambda data: data.rename(x="lon", y="lat").expand_dims(time=[0.0]).assign(crs=0),
        lambda data: data.stack(station=["x", "y"]).reset_index("station"),
        lambda data: data.rename(x="i", y="j").assign(x=lambda d: d.i + 0 * d.j, y=lambda d: d.j + 0 * d.i),
    ],
    ids=["plain", "descending", "geographic", "stations", "curvilinear"],
)
def test_netcdf(tmp_path, engine, change):
    check(netcdf(tmp_path, change(grid()), engine))


@pytest.mark.parametrize("engine", ENGINES)
def test_packed_values_and_gaps(tmp_path, engine):
    data = grid()
    data.heat[0, 0] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -999}
    function = netcdf(tmp_path, data, engine, encoding={"heat": packing})
    x, y = np.array([[0.1, 0.25, 0.1, 1], [0.1, 0.1, 0.5, 0.7]])
    np.testing.assert_allclose(function(x, y), [np.nan, *heat(x, y)[1:]])


def test_single_precision_axes_cover_their_ends(tmp_path):
    data = grid().assign_coords(y=np.float32([0.1, 0.4, 0.7]))
    assert netcdf(tmp_path, data)(np.zeros(2), np.array([0.1, 0.7])) == pytest.approx([1, -2])


@pytest.mark.parametrize(
    ("change", "variable", "message"),
    [
        (lambda data: data.assign(flux=data.heat), None, "more than one"),
        (lambda data: data, "heet", "did you mean 'heat'"),
        (lambda data: data.expand_dims(time=[0.0, 1.0]), None, "varies with 'time'"),
        (lambda data: data.drop_vars("x"), None, "x coordinates"),
        (lambda data: data.assign_coords(y=[0.0, 1.0, 1.0]), None, "y axis has repeated"),
    ],
)
def test_refused_netcdf(tmp_path, change, variable, message):
    with pytest.raises(InputError, match=message):
        netcdf(tmp_path, change(grid()), variable=variable)


@pytest.mark.parametrize("name", ["a.nc", "a.xlsx", "a.vtu", "a.csv"])
@pytest.mark.parametrize("content", [None, b"CDF\x01\0\0", b"\x89HDF", b"words"])
def test_unreadable_files(tmp_path, name, content):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_measured(tmp_path / name, None)


@pytest.mark.parametrize("name", ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary"])
def test_gmsh_fields(name):
    check(read_measured(FILES / f"{name}.msh", None))


def test_point_field_uses_the_files_own_triangles(tmp_path):
    # The long diagonal is not the one that Delaunay would choose. Node 0 is unused.
    points = np.array([[9, 9, 0], [-2, 0, 0], [0, -1, 0], [2, 0, 0], [0, 1, 0]], float)
    fields = {"bump": np.array([7.0, 0, 2, 0, 4]), "velocity": points}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", [[1, 2, 3], [1, 4, 3]])], fields))
    values = read_measured(tmp_path / "a.vtu", None)(np.array([0, 0, 0, 2]), np.array([0, 0.5, -0.5, 1]))
    np.testing.assert_allclose(values, [0, 2, 1, np.nan], atol=1e-12)
    with pytest.raises(InputError, match="several components"):
        read_measured(tmp_path / "a.vtu", "velocity")
