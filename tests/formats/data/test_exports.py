"""T = 1 + 2x + 3y on the unit square, as other programs export it: read right, or refused with the cause."""

import io
import re
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import findings_of, first_level

from ocafem.errors import InputError
from ocafem.formats.data.measured import read_measured

FILES = Path(__file__).parent / "files"
AXIS = np.array([0, 0.25, 0.5, 1])
X, Y = (axis.ravel() for axis in np.meshgrid(AXIS, AXIS))


def heat(x, y):
    return 1 + 2 * x + 3 * y


def check(function):
    x, y = np.meshgrid(*2 * [np.linspace(0, 1, 11)])
    np.testing.assert_allclose(function(x, y), heat(x, y), rtol=1e-5)


def study(**target):
    return {"domain": {"cells": 10}, "control": {"weight": 1e14}, "objective": {"target": target}}


@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.name)
def test_the_objective_with_each_file(path):
    assert first_level(study(file=str(path), variable="T")).numbers["objective"] == pytest.approx(20 / 3, rel=1e-5)


def rows(form):
    cells = (
        {"x": x, "y": y, "T": heat(x, y), "n": n, "u": y - x} for n, (x, y) in enumerate(zip(X, Y, strict=True), 1)
    )
    return "\n" + "".join(form.format(**values) + "\n" for values in cells)


def read(tmp_path, text, variable="T", **names):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    return read_measured(tmp_path / "a.txt", variable, **names)


def savetxt(header, **options):
    np.savetxt(text := io.StringIO(), np.c_[Y, heat(X, Y), X], header=header, **options)
    return text.getvalue()


FRAME = pd.DataFrame({"u": Y - X, "y": Y, "x": X, "T": heat(X, Y)})
COMSOL = "% Model:   plate, v2.mph\n% Dimension:   2\n% Nodes:   16\n% Description:  Velocity, x component, y\n% "
GOOD = {
    "comsol": COMSOL + "x      y      spf.U (m/s) @ t=1, p=2 T (K) @ t=1, p=2" + rows("{x}   {y}   {u}   {T}"),
    "comsol csv": COMSOL + "X,Y,max(u,v) (m/s) @ t=1, p=2,T (K) @ t=1, p=2" + rows("{x},{y},{u},{T}"),
    "nested units": "x (m) y (m) k (W/(m K)) T (deg C) t (s)" + rows("{x} {y} {u} {T} 0"),
    "spaced units": "X [ m ] Y [ m ] u [ m s^-1 ] T [ K ]" + rows("{x} {y} {u} {T}"),
    "slashed units": "y / m x / m T / K" + rows("{y} {x} {T}"),
    "units below": "y x T\n[m] [m] [K]" + rows("{y} {x} {T}"),
    "aligned words": "x    y    Heat flux    T" + rows("{x} {y} {u} {T}"),
    "tabs over spaces": "Node Number\tY Location (m)\tX Location (m)\tT (°C)" + rows("{n} {y} {x} {T}"),
    "tecplot": 'TITLE = "plate"\nVARIABLES = "Y", "X", "Heat flux", "T"\nZONE I=4, J=4' + rows("{y} {x} {u} {T}"),
    "fluent": "nodenumber,  x-coordinate,  y-coordinate,  x-velocity,  y-velocity,  T"
    + rows("{n}, {x}, {y}, {u}, {u}, {T}"),
    "star": '"Velocity[i] (m/s)","T (K)","Position[X] (m)","Position[Y] (m)"' + rows("{u},{T},{x},{y}"),
    "paraview": "U_x,U_y,T,Points_0,Points_1,Points_2" + rows("{u},{u},{T},{x},{y},0"),
    "suffixes": "vel_x,vel_y,y_mm,x_mm,T" + rows("{u},{u},{y},{x},{T}"),
    "savetxt commas": savetxt("y, T, x"),
    "savetxt spaces": savetxt("y T x", delimiter=","),
    "savetxt tabs": savetxt("Run 3\ny;T;x\nsecond try", delimiter="\t"),
    "savetxt units": savetxt("columns: y [m] T [K] x [m]", delimiter=";"),
    "savetxt bare": savetxt("y,T,x", comments=""),
    "savetxt slashes": savetxt("y T x", comments="// "),
    "r unquoted": "y x T" + rows("{n} {y} {x} {T}"),
    "r commas": '"y","x","T"' + rows('"{n}0",{y},{x},{T}'),
    "r tabs": "y\tx\tT" + rows("site{n}\t{y}\t{x}\t{T}"),
    "pandas text": FRAME.to_string(),
    "pandas spaces": FRAME.to_csv(sep=" "),
    "pandas no label": FRAME.to_csv(index_label=False),
    "comma in a name": "x,y,flux, total,T,p" + rows("{x},{y},{u},{T},0"),
    "unused column": "x,y,u,T,note" + rows("{x},{y},{u},{T}"),
    "valid": "x,y,T,is_valid" + rows("{x},{y},{T},True") + "0.3,0.4,0,False\n0,0,0,False",
    "invalid": "x y T invalid" + rows("{x} {y} {T} 0.0e+00") + "0.3 0.4 inf 1.0e+00",
}


@pytest.mark.parametrize("form", GOOD)
def test_headers(tmp_path, form):
    check(function := read(tmp_path, GOOD[form]))
    assert bool(function.warnings) == (form == "valid" or form == "invalid")  # their gaps are filled in


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("longitude,lat,T" + rows("{x},{y},{T}"), "'longitude' and 'lat' are taken to be x and y"),
        ("T;north;x" + rows("{T};{y};{x}"), "'x' and 'north' are taken"),
        ("# foo_y foo_x T" + rows("{y} {x} {T}"), "'foo_x' and 'foo_y' are taken"),
        ("Marker 1 X,Marker 1 Y,T,note" + rows("{x},{y},{T}"), "'Marker 1 X' and 'Marker 1 Y' are taken"),
        ("vel_x,vel_y,T" + rows("{x},{y},{T}"), "'vel_x' and 'vel_y' are taken"),
        ("lon,lat,pos_x,pos_y,T" + rows("{x},{y},{u},{u},{T}"), "'lon' and 'lat' are taken"),
        ("# T x y in SI units" + rows("{T} {x} {y}"), "6 names .* 3 columns, so they are matched from the left"),
        ("x y u T Heat flux" + rows("{x} {y} {u} {T} 0"), "matched from the left"),
        ("x y T p" + rows("{x} {y} {T} 0") + "0.5 0.5 3.5", "line 18 lacks a cell"),
        ("x,y,T,mask" + rows("{x},{y},{T},0") + "0.5,0.5,3.5,1", "'mask' may mark"),
        ("x,y,T,masked" + rows("{x},{y},{T},{T}"), "'masked' holds other values than 0 and 1"),
        ("x,y,T,valid" + rows("{x},{y},{T},{x}"), "'valid' holds other values"),
        ("x,y,T,invalid" + rows("{x},{y},{T},{n}"), "'invalid' holds other values"),
        ("x,y,T,masked" + rows("{x},{y},{T},1"), "'masked' would rule out every row"),
        ("x,y,z,T" + rows("{x},{y},{u},{T}"), "'z' varies, and is ignored"),
        ("x,y,T" + rows("{x},{y},{T}") + "#0.3,0.3,7", r"line 18 \(#0.3,0.3,7\) looks like a row"),
        ("x,y,T" + rows("{x},{y},{T}") + "0.3,0.3,", "1 of 17 have no value, and are interpolated .*line 18"),
    ],
)
def test_doubtful_tables_are_read_with_a_warning(tmp_path, text, warning):
    check(function := read(tmp_path, text))
    (found,) = function.warnings
    assert re.search(warning, found)


@pytest.mark.parametrize(
    "title",
    [
        "# Run 3 data",
        "# Temperature over x and y",
        "x y Surface temperature",
        "# x and y in mm",
        "x y",
        "Scan x_max y_max 5",
        "# x = 0..1, y = 0..1",
    ],
)
def test_titles_of_three_plain_columns(tmp_path, title):
    check(read(tmp_path, title + rows("{x} {y} {T}"), None))


@pytest.mark.parametrize(
    ("text", "variable", "message"),
    [
        ("a,b,vel_x,vel_y,T" + rows("{x},{y},{u},{u},{T}"), "T", "among a, b, vel_x, vel_y, T"),
        ("% X Y x y T" + rows("{u} {u} {x} {y} {T}"), "T", "among X, Y, x, y"),
        ("# T x z" + rows("{T} {x} {y}"), None, "y coordinates among T, x, z"),
        ("# Surface temperature x y" + rows("{T} {x} {y}"), None, "4 names .* 3 columns"),
        ("x y Heat flux T p" + rows("{x} {y} {u} {T} 0"), "T", "6 names .* 5 columns"),
        ("x y T" + rows("{x} {y} {u} {T}"), "T", "3 names .* 4 columns"),
        ("x,y,T\n1,0,2,5\n2,0,3,5", "T", "decimal commas"),
        ("x y T (K) @ t=0 T (K) @ t=1" + rows("{x} {y} {u} {T}"), "T", "may mean any of"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, variable, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, variable)


def test_a_study_names_the_coordinates(tmp_path):
    (path := tmp_path / "a.txt").write_text("# x y b [m] a [m] T" + rows("{u} {u} {y} {x} {T}"))
    level = first_level(study(file=str(path), variable="T", x="a", y="b"))
    assert level.numbers["objective"] == pytest.approx(20 / 3)
    assert "no column 'c'" in findings_of(study(file=str(path), variable="T", x="c", y="b"))[0].reason
    check(read_measured(stations(tmp_path, "f8", heat(X, Y), names="ab"), None, "a", "b"))


@pytest.mark.parametrize("kind", ["scattered", "mesh"])
@pytest.mark.parametrize("origin", [0, 30])
def test_rounded_coordinates_cover_a_slanted_boundary(tmp_path, kind, origin):
    """The values are not linear, so that a sliver between distant points of a side would show."""
    turn = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
    s, t = (axis.ravel() for axis in np.meshgrid(*2 * [np.linspace(0, 1, 21)]))
    points, values = np.c_[s, t] @ turn + origin, s**2 + t**2
    if kind == "mesh":
        corner = np.flatnonzero((s < 1) & (t < 1))[:, None]
        cells = [("triangle", np.r_[corner + np.array([0, 1, 22]), corner + np.array([0, 22, 21])])]
        meshio.write(path := tmp_path / "a.xdmf", meshio.Mesh(np.float32(points), cells, {"T": values}))
    else:
        np.savetxt(path := tmp_path / "a.txt", np.c_[points, values], "%g")
    function = read_measured(path, None)
    np.testing.assert_allclose(function(*points.T), values, atol=1e-3)
    assert np.isnan(function(*(np.array([[-0.002, 0.5], [1.002, 1]]) @ turn + origin).T)).all()


def test_thin_layers_are_no_slivers(tmp_path):
    points = [(x + 0.1 * y, y) for x in (-1, 0, 2) for y in (0, 1e-6, 2e-6, 1)]
    text = "".join(f"{x},{y},{min(y * 1e6, 2)}\n" for x, y in points)
    assert read(tmp_path, text, None)([0.5, 0.5], [0, 0.5e-6]) == pytest.approx([0, 0.5], abs=1e-6)


def stations(tmp_path, dtype, values, odd=None, names="xy", form="NETCDF4", **attributes):
    """With a further station in the middle, which holds `odd` or is never written."""
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("n", X.size + 1)
        for name, axis in zip(names, (X, Y), strict=True):
            file.createVariable(name, "f4", "n")[:] = [*axis, 0.4]
        variable = file.createVariable("T", dtype, "n")
        variable[: X.size] = values
        if odd is not None:
            variable[-1] = odd
        variable.setncatts(attributes)
    return tmp_path / "a.nc"


T, PACKED = heat(X, Y), {"scale_factor": 0.25, "add_offset": 1.0}
MARKED = {
    **{f"never written {dtype}": (dtype, 4 * T - 4, None, PACKED) for dtype in ("i2", "i4", "u2", "i8", "f4")},
    "minimum": ("f8", T, -1, {"valid_min": 0.0}),
    "maximum of another type": ("f4", T, 99, {"valid_max": 6.1}),
    "range as text": ("f4", T, 99, {"valid_range": "0, 10"}),
    "mark of another type": ("f4", T, -99.9, {"missing_value": -99.9}),
    "packed range": ("i2", 4 * T - 4, 21, PACKED | {"valid_range": np.int16([0, 20])}),
    "unpacked range": ("i2", 4 * T - 4, 21, PACKED | {"valid_range": [1.0, 6.0]}),
    "unpacked range of the same type": ("i2", 4 * T - 4, 21, PACKED | {"valid_range": np.int16([1, 6])}),
    "fault code": ("f4", T, 9.9e37, {}),
    "255 is a byte like any other": ("u1", 4 * T + 231, 243, {"scale_factor": 0.25, "add_offset": -57.75}),
    "unsigned": ("i1", 4 * T - 130, -1, {"_Unsigned": "true", "valid_max": np.int8(-2), **PACKED, "add_offset": -31.5}),
}


@pytest.mark.parametrize("case", MARKED)
def test_netcdf_marks(tmp_path, case):
    dtype, values, odd, attributes = MARKED[case]
    check(read_measured(stations(tmp_path, dtype, values, odd, **attributes), None))


def test_netcdf_whose_header_is_most_of_it(tmp_path):
    data = FRAME.set_index(["x", "y"]).to_xarray().assign_attrs(history="words " * 1000)
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    check(read_measured(tmp_path / "a.nc", "T"))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_that_is_cut_short(tmp_path, form):
    check(read_measured(path := stations(tmp_path, "f8", T, form=form), None))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="HDF error" if form == "NETCDF4" else "cut short"):
        read_measured(path, None)


def grid_file(tmp_path, values, names="xy", **encoding):
    data = xr.Dataset({"T": (tuple(names[::-1]), values.reshape(4, 4))}, dict.fromkeys(names, AXIS))
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"T": encoding})
    return tmp_path / "a.nc"


@pytest.mark.parametrize("names", [("longitude", "lat"), ("foo_x", "foo_y")])
def test_netcdf_with_doubtful_names(tmp_path, names):
    check(function := read_measured(grid_file(tmp_path, T, names)))
    assert f"'{names[0]}' and '{names[1]}' are taken to be x and y" in function.warnings[0]


def test_netcdf_with_a_filter_of_h5py(tmp_path):
    check(read_measured(grid_file(tmp_path, T, compression="lzf")))


@pytest.mark.parametrize("scale", [1e-40, 1e37, 1e60])
def test_netcdf_values_of_any_size(tmp_path, scale):
    function = read_measured(grid_file(tmp_path, scale * T))
    check(lambda x, y: function(x, y) / scale)


@pytest.mark.parametrize(
    ("values", "attributes", "cause"),
    [
        (np.uint16(4 * T + 65511), {"scale_factor": 0.25, "add_offset": -65511 / 4}, "65535 may be a reading, or"),
        (T, {"valid_max": 5.9}, "beyond its valid_max (5.9)"),
    ],
)
def test_a_gap_in_netcdf_is_explained_and_can_be_a_reading(tmp_path, values, attributes, cause):
    with netCDF4.Dataset(path := grid_file(tmp_path, values), "a") as file:
        file["T"].setncatts(attributes)
    with pytest.raises(InputError) as refusal:
        first_level(study(file=str(path)))
    assert cause in str(refusal.value) and "`missing: none`" in str(refusal.value)
    assert "formula" not in str(refusal.value)
    assert first_level(study(file=str(path), missing="none")).numbers["objective"] == pytest.approx(20 / 3)


def test_a_gap_from_a_mask_is_explained(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y,T,valid\n0,0,1,1\n0,1,1,1\n1,0,1,1\n1,1,0,0\n")
    with pytest.raises(InputError, match="its column 'valid' marks line 5 as invalid"):
        first_level(study(file=str(path)))
