"""What loggers, cameras and spreadsheets save is read with the right coordinates, or is refused with the cause."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr

from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.measured import read_measured, read_points
from ocafem.formats.data.samples import Grid

XS, YS = np.linspace(0, 12, 7), np.linspace(0, 6, 4)
EXTENT = (0, 12, 0, 6)
SENSORS = [[20, 10, 31.5], [60, 30, 44.25], [100, 50, 58.5]]


def heat(x, y):
    return 20.25 + x / 4 + y / 8


MATRIX = heat(XS, YS[:, None])


def lines(rows, before="", after="", separator=","):
    return "".join(before + separator.join(map(str, row)) + after + "\n" for row in rows)


def saved(tmp_path, content, name="a.csv"):
    (tmp_path / name).write_text(content)
    return tmp_path / name


def check_map(measured, warning=None):
    x, y = np.meshgrid(np.linspace(0, 12, 5), np.linspace(0, 6, 5))
    np.testing.assert_allclose(measured(x, y), heat(x, y))
    np.testing.assert_allclose(measured.box, [[0, 12], [0, 6]])
    check_warning(measured.warnings, warning)


def check_sensors(path, warning=None, **keys):
    sensors, warnings, *_ = read_points(path, Wanted(**keys), 2)
    np.testing.assert_allclose(np.vstack(sensors).T, SENSORS)
    check_warning(warnings, warning)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("place,x,y,T\ninlet,0,0,1\nlost,1,0,\noutlet,0,1,2", ("inlet", "outlet")),
        ("note,x,y,T,Sensor ID\nnew,0,0,1,017\nold,0,1,2,", ("new", "old")),
        ("note,x,y,T,Sensor ID\nnew,0,0,1,017\nold,0,1,2,9", ("017", "9")),
        ('x,"y\n[m]",name,T\n0,0,"at the\ninlet",1\n0,1,3" pipe,2', ("at the inlet", "3 pipe")),
        ("TC1,0,0,1\nTC2,0,1,2", ("TC1", "TC2")),
        ("x,y,T,status,time\n0,0,1,ok,12:00\n0,1,2,ok,12:01", ()),
    ],
)
def test_sensors_keep_their_names(tmp_path, text, names):
    assert read_points(saved(tmp_path, text), Wanted(variable="T" if ",T" in text else None), 2).names == names


def check_warning(warnings, wanted):
    assert any(wanted in warning for warning in warnings) if wanted else not warnings, warnings


ROWS = lines(SENSORS)
STAMPED = "".join(f'"2024-05-0{k} 12:00:00",{k},' + lines([row]) for k, row in enumerate(SENSORS, 1))
TIMED = "".join(f"{10 * k}," + lines([row]) for k, row in enumerate(SENSORS))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"Logger,LR-1\nChannels,5,Interval,10\nLimits,0,200,0,100\n\nx,y,T\n{ROWS}", None),
        (f"2024-05-01,12,30\nx,y,T\nmm,mm,C\n{ROWS}End of data\n", None),
        (f'"TOA5","CR1000",1234,56\n"TIMESTAMP","RECORD","x","y","T"\n"TS","RN","mm","mm","C"\n{STAMPED}', None),
        (f"Range 0 200\nx y T\n{ROWS.replace(',', ' ')}", None),
        (f"time,x,y,T\n{TIMED}", None),
        (f"t,x,y,T\n{TIMED}", None),
        (f"t [s],x,y,reading\n{TIMED}", None),
        (f"x,y,T\nGain,1,1\nChannels,5,Interval,10\n{ROWS}", "line 2 (Gain,1,1) is taken to be a remark"),
        (f"time,x,y,T\nChannel,1,2,3\n{TIMED}", "line 2"),
        (f"x,y,T\n{ROWS}Samples,3\n", "line 5"),
        (f"1,2,3\nx,y,T\n{ROWS}", "line 1"),
        (f"{ROWS}Samples,3\n", "line 4"),
    ],
)
def test_loggers(tmp_path, text, warning):
    check_sensors(saved(tmp_path, text), warning)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"x,y,T\n{ROWS}x,y,T\n{ROWS}", "'x' in line 5"),
        (f"x,y,T\n{ROWS}paused\n{ROWS}", "'paused' in line 5"),
        (f"x,y,T\nabout {ROWS}", "'about 20' in line 2"),
        (f"t,x,y,humidity\n{TIMED}", "more than one column"),
    ],
)
def test_lines_among_the_rows_and_doubtful_times(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_points(saved(tmp_path, text), Wanted(), 2)


COUNTED = ",0,1,2,3,4,5,6\n" + "".join(f"{k}," + lines([row]) for k, row in enumerate(MATRIX))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (lines(MATRIX), None),
        (lines(MATRIX, after=";", separator=";").replace(".", ","), None),
        (lines(MATRIX, separator="  "), None),
        ("File:,IR_01.jpg\nEmissivity:,0.95\n\nFrame 1" + lines(MATRIX, before=","), None),
        (COUNTED, None),
        ("0,1,2,3,4,5,6\n" + lines(MATRIX), "first row only counts"),
        ("7,4\n" + lines(MATRIX), "line 1 (7,4)"),
        (lines(MATRIX[:2]) + "\n" + lines(MATRIX[2:]), "two frames"),
    ],
)
def test_cameras(tmp_path, text, warning):
    check_map(read_measured(saved(tmp_path, text), extent=EXTENT), warning)


def test_an_image_from_the_top_down_and_its_dead_pixels(tmp_path):
    check_map(read_measured(saved(tmp_path, lines(MATRIX[::-1])), extent=(0, 12, 6, 0)))
    for dead in ("", "NaN", "-99"):
        text = lines([[*MATRIX[0, :-1], dead], *MATRIX[1:-1], [dead, *MATRIX[-1, 1:]]])
        measured = read_measured(saved(tmp_path, text), extent=EXTENT, missing="-99")
        np.testing.assert_allclose(measured([1, 11, 1], [1, 1, 5]), [heat(1, 1), np.nan, np.nan])


def edged(corner, row=XS, column=YS, values=MATRIX, separator=","):
    return lines([[corner, *row], *np.c_[column, values]], separator=separator)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (edged("y\\x"), None),
        (edged("x/y", YS, XS, MATRIX.T), None),
        ("Scan 12\n" + edged("y \\ x", XS, YS[::-1], MATRIX[::-1], ";").replace(".", ","), None),
        (edged(""), "first row is taken to be x"),
        (edged("", separator=" "), "first row is taken to be x"),
        (edged(0), "first row is taken to be x"),
    ],
)
def test_grids_with_coordinates_along_their_edges(tmp_path, text, warning):
    check_map(read_measured(saved(tmp_path, text)), warning)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (lines(MATRIX), {}, r"If it is a matrix.*extent: \[x0, x1, y0, y1\]"),
        ("File:,IR_01.jpg\nEmissivity:,0.95\nFrame 1" + lines(MATRIX, before=","), {}, "If it is a matrix"),
        (f"x,y,T\n{ROWS}", {"extent": EXTENT}, "no matrix; leave out `extent`"),
        (edged("y\\x").replace("2.0", "two", 1), {}, "line 1 .* is no row of 8 numbers"),
        (edged("y\\x").replace("2.0", "", 1), {}, "lacks a coordinate"),
        (lines(MATRIX).replace("20.75", "#DIV/0!", 1), {"extent": EXTENT}, "line 1 .* is no row"),
        (COUNTED, {}, "only count the cells"),
        (edged("y\\x"), {"extent": EXTENT}, "has coordinates"),
        (lines(MATRIX) + "Frame 2\n" + lines(MATRIX), {"extent": EXTENT}, "line 5 .* one matrix or frame"),
        (lines(MATRIX) + "1,2\n" + lines(MATRIX), {"extent": EXTENT}, "line 5"),
        (lines(MATRIX), {"extent": EXTENT, "variable": "T"}, "have no names"),
        (f"x,y,T\n{ROWS}", {"sheet": "one"}, "no workbook"),
    ],
)
def test_refused_matrices(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_measured(saved(tmp_path, text), **keys)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def test_workbooks(tmp_path):
    day = datetime.datetime(2024, 5, 1)
    log = [["Run 3, 12 May"], [], [None, "date", "x", "y", "T\n[°C]"], *([None, day, *row] for row in SENSORS)]
    check_sensors(workbook(tmp_path / "a.xlsx", notes=[["operator", 7]], log=log))
    check_sensors(workbook(tmp_path / "misnamed.csv", log=log))
    path = workbook(tmp_path / "b.xlsx", log=log, Image=MATRIX.tolist())
    check_map(read_measured(path, sheet="image", extent=EXTENT))
    with pytest.raises(InputError, match=r"several sheets hold tables \(log, Image\)"):
        read_measured(path)
    with pytest.raises(InputError, match="did you mean 'log'"):
        read_measured(path, sheet="logs")
    check_sensors(saved(tmp_path, ROWS, "text.xls"))


def test_refused_workbooks(tmp_path):
    with pytest.raises(InputError, match="as in row 4, have no stored results"):
        read_measured(workbook(tmp_path / "a.xlsx", log=[*SENSORS, [1, 2, "=C1+1"]]))
    with pytest.raises(InputError, match="'hot' in line 5"):
        read_measured(workbook(tmp_path / "a.xlsx", log=[[], *SENSORS, [1, 2, "hot"]]))
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0\0")
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    for name in ("a.xls", "a.ods"):
        with pytest.raises(InputError, match="save the sheet as xlsx or CSV"):
            read_measured(tmp_path / name)


@pytest.mark.parametrize(
    ("header", "in_mm"),
    [
        ("x [m],y [m],T [K]", (1000, 1000)),
        ("X (cm),Y (inch),T", (10, 25.4)),
        ("x/µm,y/µm,T", (1e-3, 1e-3)),
        ("x_m,y_m,T", (1000, 1000)),
        ("x in m,y in m,T", (1000, 1000)),
        ("x,y,T\n[m],[m],[K]", (1000, 1000)),
        ("% Length unit,m\n% x,y,T (K)", (1000, 1000)),
        ("x [mm],y [millimetres],T [m]", (1, 1)),
        ("x,y,T", (1, 1)),
    ],
)
def test_coordinates_are_converted(tmp_path, header, in_mm):
    check_sensors(saved(tmp_path, f"{header}\n" + lines(np.divide(SENSORS, [*in_mm, 1]))), convert_to="mm")
    points = Grid([XS / in_mm[0], YS / in_mm[1]], MATRIX.T).scattered()
    measured = read_measured(saved(tmp_path, f"{header}\n" + lines(np.vstack(points).T)), convert_to="mm")
    check_map(measured)
    assert measured.is_converted == (in_mm != (1, 1))


def test_units_of_grids_and_doubtful_ones(tmp_path):
    check_map(read_measured(saved(tmp_path, edged("y\\x [cm]", XS / 10, YS / 10)), convert_to="mm"))
    check_map(read_measured(saved(tmp_path, edged("y [m] / x [cm]", XS / 10, YS / 1000)), convert_to="mm"))
    axes = {"x": ("x", XS / 1000, {"units": "meters"}), "y": ("y", YS / 1000, {"units": "m"})}
    xr.Dataset({"T": (("y", "x"), MATRIX)}, axes).to_netcdf(tmp_path / "a.nc", engine="scipy")
    check_map(read_measured(tmp_path / "a.nc", convert_to="mm"))
    check_sensors(saved(tmp_path, f"x [px],y [px],T\n{ROWS}"), "'px', which cannot be converted", convert_to="mm")
    one_unit = "x [cm],y,T\n" + lines(np.divide(SENSORS, [10, 1, 1]))
    check_sensors(saved(tmp_path, one_unit), "y has no unit", convert_to="mm")
