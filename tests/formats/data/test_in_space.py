"""Measured data and sensors in a solid. The field is T = 1 + 2x + 3y + 5z, which linear interpolation reproduces."""

import numpy as np
import pytest
import xarray as xr
from helpers import findings_of, first_level, setup_of

from ocafem.errors import InputError
from ocafem.formats.data.measured import read_measured
from ocafem.mesh import Points
from ocafem.results.laws import decode, encode

AXES = {"x": [0, 0.25, 1], "y": [1, 0.6, 0.5, 0], "z": [0, 0.5, 0.7, 0.9, 1]}
GRID = np.reshape(np.meshgrid(*AXES.values(), indexing="ij"), (3, -1))
ANYWHERE = np.random.default_rng(0).random((3, 300))
PROBES = np.c_[ANYWHERE, ANYWHERE.round(), np.where(ANYWHERE > 0.7, 1, ANYWHERE)]
TURN = np.linalg.qr(np.vander([1.0, 2, 3]))[0]


def heat(points):
    return 1 + np.array([2, 3, 5]) @ points


def table(tmp_path, header, *columns):
    np.savetxt(tmp_path / "a.csv", np.vstack(columns).T, "%.6f", ",", header=header, comments="")
    return tmp_path / "a.csv"


def check(function, at=PROBES):
    np.testing.assert_allclose(function(*at), heat(at), atol=2e-5)


def study(**objective):
    return {
        "domain": {"shape": "box", "cells": 2},
        "control": {"weight": 1e14},
        "objective": objective,
        "method": {"degree": 1},
    }


@pytest.mark.parametrize(
    ("points", "turn"),
    [(GRID, np.eye(3)), (np.delete(GRID, 27, 1), np.eye(3)), (GRID, TURN), (np.c_[GRID, ANYWHERE[::-1]], TURN)],
    ids=["grid", "grid less one", "turned grid", "scattered"],
)
def test_tables_cover_their_hull_and_no_more(tmp_path, points, turn):
    function = read_measured(table(tmp_path, "x,y,z,T", turn @ points, heat(turn @ points)), None, dimension=3)
    check(function, turn @ PROBES)
    assert np.isnan(function(*turn @ np.r_[PROBES[:2], 0 * PROBES[2:] + 1.002])).all()


def test_a_grid_is_trilinear(tmp_path):
    function = read_measured(table(tmp_path, "", GRID, GRID.prod(axis=0)), None, dimension=3)
    np.testing.assert_allclose(function(*PROBES), PROBES.prod(axis=0), atol=1e-12)


@pytest.mark.parametrize("turn", [np.eye(3), TURN])
@pytest.mark.parametrize("flatten", [[[1], [0], [1]], [[1], [0], [0]]], ids=["plane", "line"])
def test_a_face_or_an_edge_covers_only_itself(tmp_path, turn, flatten):
    points = turn @ (GRID * flatten + 0.5)
    function = read_measured(table(tmp_path, "x,y,z,T", points, heat(points)), "T", dimension=3)
    check(function, turn @ (PROBES * flatten + 0.5))
    assert np.isnan(function(*turn @ (PROBES * flatten + [[0.5], [0.51], [0.5]]))).all()


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Z [m],T,X [m],Y [m]", {}),
        ("Points:2,T,Points:0,Points:1", {}),
        ("z_mm,T,x_mm,y_mm", {}),
        ("z,T,easting,northing", {}),
        ("height,z,x,y", {"z": "height"}),
    ],
)
def test_names_of_z(tmp_path, header, names):
    check(read_measured(table(tmp_path, header, GRID[2], heat(GRID), GRID[:2]), None, dimension=3, **names))


def test_netcdf(tmp_path):
    def read(data, *names):
        data.to_netcdf(tmp_path / "a.nc")
        return read_measured(tmp_path / "a.nc", *names, dimension=3)

    field = xr.DataArray(heat(GRID).reshape(3, 4, 5), AXES).transpose("z", "x", "y")
    data = xr.Dataset({"T": field.expand_dims("time"), "floor": field.isel(z=0, drop=True)})
    check(read(data, "T"))
    assert read(data, "floor")(0.5, 0.5, 0.8) == pytest.approx(3.5)
    np.testing.assert_allclose(read(data.isel(z=[1]), "T")(0.5, 0.5, [0.5, 0.8]), [6, np.nan])
    with pytest.raises(InputError, match=r"varies with 'level'.*key z"):
        read(data := data.rename(z="level"), "T")
    check(read(data, "T", None, None, "level"))
    data.level.attrs["axis"] = "Z"
    check(read(data, "T"))
    check(read(xr.Dataset({name: ("station", row) for name, row in zip("xyzT", [*GRID, heat(GRID)], strict=True)})))


def test_a_desired_control_and_its_stored_law(tmp_path):
    file = {"file": str(table(tmp_path, "x,y,h,T", GRID, heat(GRID))), "z": "h"}
    assert not findings_of(study(target=file))
    level = first_level(study(target=file), control__desired=file, control__lower=0, control__weight=1e8)
    assert level.numbers["control_integral"] == pytest.approx(6)
    law = decode(*encode(level.control.law, level.adjoint), level.adjoint)
    np.testing.assert_allclose(law(Points.at(level.mesh, ANYWHERE))[0], heat(ANYWHERE), rtol=1e-6)


def test_data_without_z_are_the_same_at_every_z_and_say_so(tmp_path):
    floor = GRID[:, GRID[2] == 0]
    for header, variable in ("x,y,T", None), ("", None), ("x,y,z", "z"):
        file = {"file": str(table(tmp_path, header, floor[:2], heat(floor))), "variable": variable}
        (finding,) = findings_of(study(target=file))
        assert finding[:2] == ("warning", "objective.target") and "same at every z" in finding.reason
    assert first_level(study(target=file)).numbers["misfit"] ** 2 == pytest.approx(3.5**2 + 13 / 12)
    assert "needs x, y and z" in findings_of(study(sensors=file))[0].reason
    with pytest.raises(InputError, match="leave out the key z"):
        read_measured(tmp_path / "a.csv", None, z="z")


def test_sensors(tmp_path):
    file = {"file": str(table(tmp_path, "z,y,x,T", ANYWHERE[::-1, :5], heat(ANYWHERE[:, :5])))}
    sensors = setup_of(study(sensors=file)).task.problem.objective.sensors
    np.testing.assert_allclose(sensors.values, heat(sensors.coordinates), atol=1e-5)
    assert sensors.values.size == 5
