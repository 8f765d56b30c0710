"""Sensors whose readings vary in time."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import xarray as xr

from ocafem.errors import InputError
from ocafem.formats.data import times
from ocafem.mesh.shapes import rectangle
from ocafem.study.parts import read_sensors
from ocafem.study.values import Parameters, Values

AT = {"TC1": [0.2, 0.1], "TC2": [0.6, "0.6/2"]}
TIMES = [0, 30, 120]
READINGS = [[20, 21.5, 26], [20, 24, 31]]
LONG = "t,x,y,T\n0,0.2,0.1,20\n0,0.6,0.3,20\n30,0.2,0.1,21.5\n30,0.6,0.3,24\n120,0.2,0.1,26\n120,0.6,0.3,31\n"


def wide(stamps=TIMES, name="time"):
    return f"{name},TC1,TC2\n" + "".join(f"{t},{a},{b}\n" for t, a, b in zip(stamps, *READINGS, strict=True))


@pytest.fixture
def read(tmp_path):
    """Read a text or a file, and return the sensors, the plain value and the warnings."""

    def read(content, duration=120, unit=None, box=(0, 1, 0, 1), **keys):
        path = content
        if isinstance(content, str):
            path = tmp_path / f"log{len(list(tmp_path.iterdir()))}.csv"
            path.write_text(content)
        values = Values(Parameters({}), rectangle(box), tmp_path, duration=duration, time_unit=unit)
        sensors, plain = read_sensors({"file": path.name} | keys, 1, values)
        return sensors, plain, " ".join(item.reason for item in values.findings.items)

    return read


def check(result, expected=TIMES, warning=None):
    sensors, _, warnings = result
    np.testing.assert_allclose(sensors.coordinates, [[0.2, 0.6], [0.1, 0.3]])
    np.testing.assert_allclose([series.times for series in sensors.series], [expected] * 2)
    np.testing.assert_allclose([series.values for series in sensors.series], READINGS)
    np.testing.assert_allclose(sensors.values, np.mean(READINGS, axis=1))
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("t,x,y,T", {}),
        ("t,x,y,value", {}),
        ("Time (s),X,Y,t", {}),
        ("elapsed_s,x,y,T", {"variable": "T"}),
        ("tau,x,y,T", {"t": "tau"}),
    ],
)
def test_a_row_for_each_reading(read, header, keys):
    check(read(LONG.replace("t,x,y,T", header), **keys))


def test_rows_and_columns_come_in_any_order_and_may_repeat(read):
    rows = "26;0,1;120;0,2\n24;0,3;30;0,6\n20;0,1;0;0,2\n31;0,3;120;0,6\n20;0,3;0;0,6\n21,5;0,1;30;0,2\n26;0,1;120;0,2"
    check(read(f"T;y;time;x\n{rows}"))


def test_a_solid(read):
    sensors, *_ = read("t,x,y,z,T\n0,0.2,0.1,0.5,20\n120,0.2,0.1,0.5,22", box=(0, 1) * 3)
    assert sensors.coordinates.tolist() == [[0.2], [0.1], [0.5]]
    assert sensors.series[0].values.tolist() == [20, 22]


@pytest.mark.parametrize(
    "text",
    [
        wide(),
        wide().replace(",", " "),
        wide().replace(",", ";").replace(".", ","),
        "# " + wide().replace("TC1", "tc1 [°C]"),
        "Logger,34970A\nChannels,TC1,TC2\n" + wide().replace("TC2\n", "TC2\ns,°C,°C\n") + "End of log\n",
        "Scan,Date,Time,TC2,TC3,TC1\n1,1.3.2025,23:59:00,20,,20\n2,1.3.2025,23:59:30,24,OPEN,21.5\n"
        "3,2.3.2025,00:01:00,31,,26",
    ],
)
def test_a_column_for_each_sensor(read, text):
    check(read(text, at=AT))


@pytest.mark.parametrize(
    "stamps",
    [
        ["14:00:10", "14:00:40", "14:02:10"],
        ["12:59:00 PM", "12:59:30 PM", "1:01:00 PM"],
        ["00:00.5", "00:30.5", "02:00.5"],
        ["2025-02-28 23:59:00", "2025-02-28 23:59:30", "2025-03-01 00:01:00"],
        ["2025-03-30T01:59:00+01:00", "2025-03-30T01:59:30+01:00", "2025-03-30T03:01:00+02:00"],
        ["01/02/2025 10:00:00", "01/02/2025 10:00:30", "01/02/2025 10:02:00"],
        ["02/13/2025 23:59:00", "02/13/2025 23:59:30", "02/14/2025 00:01:00"],
        ["31-Dec-2024 23:59:00.25", "31-Dec-2024 23:59:30.25", "01-Jan-2025 00:01:00.25"],
        ["0 days 23:59:00", "0 days 23:59:30", "1 days 00:01:00"],
        ["23:59:00", "23:59:30", "24:01:00"],
    ],
)
def test_clock_times_count_from_the_first(read, stamps):
    check(read(wide(stamps), at=AT))


def test_doubts_about_clock_times_are_named(read):
    check(
        read(wide(["23:59:00", "23:59:30", "00:01:00"]), at=AT), warning="in line 4, which is taken to be on the next"
    )
    stamps = ["10:00", "10:30", "12:00"]
    check(read(wide(stamps), 7200, at=AT), [0, 1800, 7200], "taken to be hours and minutes")
    check(read(wide(stamps, "time [mm:ss]"), at=AT))


def test_the_plain_value_keeps_the_unit_of_clock_times(read, tmp_path):
    result = read(wide(["14:00:10", "14:00:40", "14:02:10"]), 2, "min", at=AT)
    check(result, [0, 0.5, 2])
    plain = result[1]
    assert plain["time_unit"] == "min"
    again = read(tmp_path / plain["file"], 2, **plain)
    check(again, [0, 0.5, 2])
    assert again[1] == plain


def test_numbers_are_not_converted(read):
    result = read(wide(name="t [min]"), unit="s", at=AT)
    check(result, warning="its times are in 'min', and the study's in 's'")
    assert "time_unit" not in result[1]
    check(read(wide().replace("TC2\n", "TC2\nms,K,K\n"), unit="s", at=AT), warning="its times are in 'ms'")
    check(read(wide(name="t [min]"), unit="minutes", at=AT))


def test_missing_readings_are_skipped(read):
    sensors, _, warnings = read(wide().replace("21.5", "").replace("24", "-9999"), at=AT, missing=-9999)
    assert [series.times.tolist() for series in sensors.series] == [[0, 120]] * 2
    assert "2 of 6 have no value, and are left out (the first is in line 3)" in warnings
    sensors, _, warnings = read("t,TC1,TC2\n0,,1\n120,,2", at=AT)
    assert sensors.values.tolist() == [1.5]
    assert "the sensor at (0.2, 0.1) has no readings" in warnings


def test_a_short_series_gets_a_warning(read):
    check(read(LONG, 130))
    check(read(LONG, 60))
    check(read(LONG, 900), warning="reads from 0 to 120, and counts only then")


@pytest.mark.parametrize("duration", [None, 120])
def test_constant_readings(read, duration):
    for text, keys in [("x,y,t\n0.2,0.1,20\n0.6,0.3,24", {}), ("TC1,TC2\n20,24", {"at": AT})]:
        sensors, _, warnings = read(text, duration, **keys)
        assert sensors.values.tolist() == [20, 24]
        assert not sensors.series
        assert not warnings


def test_a_steady_study_takes_each_row_as_a_sensor(read):
    sensors, _, warnings = read(LONG, None)
    assert sensors.values.size == 6
    assert not sensors.series
    assert "it is a time series" in warnings


@pytest.mark.parametrize(
    "stamps",
    [
        TIMES,
        [datetime(2025, 3, 1, 23, 59, 30) + timedelta(seconds=t) for t in TIMES],
        [time(9, t // 60, t % 60) for t in TIMES],
        [timedelta(hours=23, minutes=59, seconds=t) for t in TIMES],
    ],
)
def test_workbooks(read, tmp_path, stamps):
    by_time = list(zip(stamps, *READINGS, strict=True))
    by_reading = [row for t, a, b in by_time for row in ((t, 0.2, 0.1, a), (t, 0.6, 0.3, b))]
    workbook = openpyxl.Workbook()
    for title, rows in {"wide": [("time", *AT), *by_time], "long": [("time", "x", "y", "T"), *by_reading]}.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path := tmp_path / "log.xlsx")
    check(read(path, sheet="wide", at=AT))
    check(read(path, sheet="long"))


@pytest.mark.parametrize("stamps", [np.array(TIMES), np.datetime64("2025-03-01T08:00:00") + np.array(TIMES)])
def test_netcdf(read, tmp_path, stamps):
    places = {"x": ("station", [0.2, 0.6]), "y": ("station", [0.1, 0.3])}
    stations = xr.Dataset({"T": (("station", "time"), READINGS)}, places | {"time": stamps})
    records = stations.stack(record=("time", "station")).reset_index("record").drop_vars("station")
    channels = xr.Dataset({name: ("time", row) for name, row in zip(AT, READINGS, strict=True)}, {"time": stamps})
    layouts = [(stations, {}), (stations.transpose(), {}), (records, {}), (channels, {"at": AT})]
    for index, (dataset, keys) in enumerate(layouts):
        dataset.to_netcdf(path := tmp_path / f"{index}.nc")
        check(read(path, **keys))


def test_a_grid_in_time(read, tmp_path):
    values = np.arange(12.0).reshape(3, 2, 2)
    grid = xr.Dataset({"T": (("t", "y", "x"), values)}, {"t": TIMES, "x": [0.2, 0.6], "y": [0.1, 0.3]})
    grid.to_netcdf(path := tmp_path / "grid.nc")
    sensors, *_ = read(path)
    assert sensors.coordinates[:, 1].tolist() == [0.2, 0.3]
    assert sensors.series[1].values.tolist() == values[:, 1, 0].tolist()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (wide(), {"at": AT, "duration": None}, "3 readings of each sensor, but the study is steady"),
        (LONG, {"t": "t", "duration": None}, "the study has no section `time`"),
        (LONG, {"t": "clock"}, "no column 'clock'"),
        (wide(name="tau"), {"at": AT}, "name them with the key t"),
        (wide([1.7e9, 1.8e9, 1.9e9]), {"at": AT}, "outside the study's time from 0 to 120"),
        (wide([45717.5, 45717.6, 45717.7]), {"at": AT}, "format the cells as dates"),
        (wide(["45717 12:00:00", "45717 12:01:00", "45717 12:02:00"]), {"at": AT}, "format the cells as dates"),
        (LONG + "30,0.5,0.5,20", {}, "at one time only, in line 8"),
        ("t,x,y,T\n5,0.5,0.5,20", {}, "each sensor has a reading at one time only"),
        (LONG + "30,0.2,0.1,22", {}, "reads both 21.5 and 22 at the time 30, in lines 4 and 8"),
        (LONG + ",0.2,0.1,22", {}, "line 8 has no time"),
        (wide(["10:00:00", "10:7x", "10:02:00"]), {"at": AT}, "'10:7x' in line 3 is no time"),
        (wide(["01/02/2025", "02/02/2025", "03/02/2025"]), {"at": AT}, "does not tell the day from the month"),
        (wide(["00:01:00", "23:59:30", "23:59:00"]), {"at": AT}, "may pass midnight"),
        ("time,elapsed,TC1,TC2\n0,0,1,2", {"at": AT}, "the time may be any of time, elapsed"),
        (wide().replace("21.5", "21,5"), {"at": AT}, "line 3 has 4 cells"),
        (wide().replace("21.5", "OPEN"), {"at": AT}, "'OPEN' in line 3 is not a finite number"),
        (wide(), {"at": AT | {"TC3": [0, 0]}}, "no column 'TC3'"),
        (wide(), {"at": {"A": [0, 0]}}, "no line names the columns A"),
        ("", {"at": AT}, "it is empty"),
        (wide(), {"at": {"TC1": [0]}}, "position of 'TC1'"),
        (wide(), {"at": AT, "variable": "TC1"}, "leave out the key variable"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_the_limit_on_readings(read, monkeypatch):
    monkeypatch.setattr(times, "MAX_READINGS", 5)
    with pytest.raises(InputError, match="6 readings, above the limit of 5"):
        read(LONG)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("word", ["OPEN", "+OVER", "+++++++", "#DIV/0!", "Burn Out"])
def test_a_loggers_words_for_a_fault(read, word, separator):
    table = "x,y,T\n0.2,0.1,20\n0.4,0.1,?\n0.6,0.3,24\n"
    log = wide().replace("21.5", "?").replace("24", "-9999")
    table, log = (text.replace(",", separator).replace("?", word) for text in (table, log))
    sensors, _, warnings = read(table, duration=None, missing=word.lower())
    assert sensors.values.tolist() == [20, 24] and "1 of 3 have no value" in warnings
    sensors, _, _ = read(log, at=AT, missing=[word, -9999])
    assert [series.values.tolist() for series in sensors.series] == [[20, 26], [20, 31]]


def test_words_for_a_fault_in_other_files(read, tmp_path):
    workbook = openpyxl.Workbook()
    for row in ["x", "y", "T"], [0.2, 0.1, 20], [0.6, 0.3, 24], [0.4, 0.1, "OPEN"]:
        workbook.active.append(row)
    workbook.save(path := tmp_path / "probes.xlsx")
    with pytest.raises(InputError, match=r"'OPEN' in line 4 .* list it under `missing`"):
        read(path, duration=None)
    assert read(path, duration=None, missing="OPEN")[0].values.tolist() == [20, 24]

    xr.Dataset({name: ("n", [0.2, 0.4]) for name in "xyT"}).to_netcdf(path := tmp_path / "probes.nc")
    with pytest.raises(InputError, match="`missing` is a number"):
        read(path, duration=None, missing="OPEN")
