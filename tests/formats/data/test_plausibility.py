"""Data that can be read, but are probably not what was meant, get a warning. Sound data get none."""

import re

import meshio
import numpy as np
import pytest
import xarray as xr
from helpers import findings_of, setup_of

PLACES = [(20, 10), (60, 30), (100, 50), (140, 70), (180, 90)]
READINGS = [31.5, 44.25, 58.5, 47.75, 36.5]


def table(readings=READINGS, scale=1, labels=None, separator=","):
    rows = [("x", "y", "T"), *((x * scale, y * scale, value) for (x, y), value in zip(PLACES, readings, strict=True))]
    if labels:
        rows = [(label, *row) for label, row in zip(["name", *labels], rows, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def study(path, text=None, key="sensors", **keys):
    if text:
        (path := path / "a.csv").write_text(text)
    objective = {key: {"file": str(path), **keys}}
    return {"domain": {"box": [0, 200, 0, 100]}, "control": {"weight": 1}, "objective": objective}


def reasons(given, severity="warning"):
    return "\n".join(finding.reason for finding in findings_of(given) if finding.severity == severity)


def sensor_count(given):
    return setup_of(given).task.problem.objective.sensors.values.size


@pytest.mark.parametrize(
    "readings", [READINGS, [0, 0, 0, 0, 1], [990, 995, 999, 1004, 1010], [1e30, 2e30, 3e30, 4e30, 5e30], 5 * [20]]
)
def test_sound_readings_get_no_warning(tmp_path, readings):
    assert not findings_of(study(tmp_path, table(readings)))


@pytest.mark.parametrize("code", [-9999, -999.9, 9999, 9.9e37, -9.9e37, 9.91e37, 65535, -32768, -127, 123456])
def test_fault_codes(tmp_path, code):
    text = table([*READINGS[:2], code, *READINGS[3:]])
    assert f"the value {code:g} in line 4 looks like a fault code" in reasons(study(tmp_path, text))
    assert sensor_count(study(tmp_path, text)) == 5
    assert sensor_count(without := study(tmp_path, text, missing=code)) == 4
    assert "fault code" not in reasons(without)


def test_several_fault_codes(tmp_path):
    text = table([-9999, 44, 9.9e37, -9999, 36])
    assert re.search(r"-9999 in line 2 and in 1 more.*\n.*9.9e\+37 in line 4", reasons(study(tmp_path, text)))
    assert sensor_count(study(tmp_path, text, missing=[-9999, "9.9e37"])) == 2
    assert sensor_count(study(tmp_path, text, missing=["OPEN", -9999, "9.9e37"])) == 2


def test_a_fault_code_in_a_map(tmp_path):
    values = np.array([[20, 21, 22], [23, -9999, 25], [26, 27, 28.0]])
    xr.Dataset({"T": (("x", "y"), values)}, {"x": [0, 80, 200], "y": [0, 30, 100]}).to_netcdf(tmp_path / "a.nc")
    assert "-9999 at (80, 30) looks like a fault code" in reasons(study(tmp_path / "a.nc", key="target"))


@pytest.mark.parametrize("column", ["time", "t [s]", "Timestamp", "ElapsedTime", "run"])
def test_a_time_series(tmp_path, column):
    rows = (f"{t},TC{x},{x},{y},{20 + t * x / 1e3},{t + x}\n" for t in (0, 100, 1000) for x, y in PLACES)
    text = f"{column},sensor,x,y,T,p\n" + "".join(rows)
    for key, severity in ("sensors", "warning"), ("target", "error"):
        reason = reasons(study(tmp_path, text, key, variable="T"), severity)
        assert "15 rows are at only 5 different points" in reason
        assert "time series" in reason and f"'{column}'" in reason


def test_a_time_series_in_netcdf(tmp_path):
    (x, y), times = np.transpose(2 * PLACES), np.repeat([0, 60], 5)
    columns = {"x": x, "y": y, "time": times, "T": x + times}
    xr.Dataset({name: ("n", values) for name, values in columns.items()}).to_netcdf(tmp_path / "a.nc")
    assert "2 times in the column 'time'" in reasons(study(tmp_path / "a.nc", variable="T"))


@pytest.mark.parametrize(("scale", "remedy"), [(1e-3, "multiply them by 1000"), (0.1, "by 10"), (1e3, "divide them")])
def test_sensors_in_another_unit(tmp_path, scale, remedy):
    assert remedy in reasons(study(tmp_path, table(scale=scale)))


def test_sensors_near_the_origin_that_fit_no_other_unit(tmp_path):
    assert not findings_of(study(tmp_path, "x,y,T\n1,5,20\n2,15,21\n3,19,22"))


@pytest.mark.parametrize(("scale", "count"), [(1, 0), (3, 0), (1000, 1)])
def test_a_map_in_another_unit(tmp_path, scale, count):
    text = "".join(f"{x * scale},{y * scale},{x}\n" for x in (0, 200) for y in (0, 100))
    assert reasons(study(tmp_path, text, "target")).count("divide them by 1000") == count


@pytest.mark.parametrize("separator", ",; ")
@pytest.mark.parametrize(
    "labels", [["a", "b", "c", "#1", "#2"], ["#1", "#2", "c", "4", "e"], [f"#{k}" for k in range(5)]]
)
def test_labels_with_a_number_sign_are_no_comments(tmp_path, labels, separator):
    given = study(tmp_path, table(labels=labels, separator=separator))
    assert sensor_count(given) == 5
    assert not findings_of(given)


@pytest.mark.parametrize(
    "labels", [["a", "b", "#c", "d", "e"], ["1", "2", "#3", "4", "5"], ["a", "b", "% c", "d", "e"]]
)
def test_a_row_that_is_commented_out_is_named(tmp_path, labels):
    given = study(tmp_path, table(labels=labels), variable="T")
    assert sensor_count(given) == 4
    assert re.search("line 4 .* is left out as a comment", reasons(given))


def test_a_row_of_means(tmp_path):
    assert "line 6 is labelled 'Mean'" in reasons(study(tmp_path, table(labels=["a", "b", "c", "d", "Mean"])))


@pytest.mark.parametrize(("power", "count"), [(1, 0), (2, 1)])
def test_a_field_of_higher_degree(tmp_path, power, count):
    points = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]) * 200.0
    mesh = meshio.Mesh(points, [("triangle6", [range(6)])], {"T": points[:, 0] ** power})
    meshio.write(tmp_path / "a.xdmf", mesh)
    assert reasons(study(tmp_path / "a.xdmf", key="target")).count("'T' is of higher degree") == count
