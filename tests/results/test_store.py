"""Stored levels, datasets and VTU files."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from helpers import changed, levels_of
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkExtractCells, vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import ocafem
from ocafem.results.dataset import read_dataset, write_dataset
from ocafem.results.store import save_level
from ocafem.results.vtu import write_vtu

SAMPLE = Path(__file__).parent / "format-1"
STUDY = {
    "domain": {"cells": 4},
    "control": {"weight": 0.01, "upper": 0.6},
    "objective": {"target": "x"},
    "stop": {"levels": 3},
}
PLATE = {"equation__operator": "plate", "control__weight": 1e-4, "control__upper": 10}
KINDS = {
    "P1": {},
    "P2": {"method__degree": 2},
    "P2 on a subdomain": {"method__degree": 2, "control__where": "x > 0.5"},
    "variational": {"method__control": "variational", "control__lower": "-y"},
    "sipg": {"control__kind": "neumann", "control__where": ["right", "top"]},
    "trace": {"control__kind": "dirichlet"},
    "plate": PLATE,
    "moment": PLATE | {"control__kind": "moment"},
}
POINTS = np.random.default_rng(0).random((2, 100))


@pytest.fixture(params=KINDS)
def level(request):
    return levels_of(changed(STUDY, **KINDS[request.param]))[-1]


def test_a_stored_level_opens_as_it_was(level, tmp_path):
    save_level(tmp_path / "level.npz", level)
    opened = ocafem.open_level(tmp_path / "level.npz")
    assert (opened.index, opened.method, opened.numbers) == (level.index, level.method, level.numbers)
    np.testing.assert_equal(asdict(opened.carryover), asdict(level.carryover))
    assert opened.fields.keys() == level.fields.keys() and np.array_equal(opened.active, level.active)
    for name, field in level.fields.items():
        assert np.array_equal(opened.fields[name](*POINTS), field(*POINTS))
    assert opened.indicators["total"] == pytest.approx(level.indicators["total"], rel=1e-6)
    assert np.array_equal(opened.mesh.boundaries["top"], level.mesh.boundaries["top"])


def test_format_1_opens():
    """Written by the first release, and never to be written again. Its state is x + 2y, and its control is 0.5."""
    dataset = read_dataset(SAMPLE / "sample" / "convergence.nc")
    assert dataset["case"].values.tolist() == ["variational", "neumann"]
    for case, dofs in (("variational", 9), ("neumann", 24)):
        level = ocafem.open_level(SAMPLE / "sample", level=1, case=case)
        assert level.state(*POINTS) == pytest.approx(POINTS[0] + 2 * POINTS[1])
        assert level.control(0.3, 0) == pytest.approx(0.5) and level.mesh.area.sum() == pytest.approx(1)
        assert level.dofs == dofs and level.objective == dataset["objective"].sel(case=case, level=1)


def test_a_newer_format_is_refused(tmp_path):
    arrays = dict(np.load(next(SAMPLE.rglob("level-000.npz")), allow_pickle=False))
    header = json.loads(arrays["header"].tobytes()) | {"format": 9}
    np.savez(tmp_path / "new.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    write_dataset(
        read_dataset(SAMPLE / "sample/convergence.nc").assign_attrs(format_version=9), tmp_path / "convergence.nc"
    )
    for path in (tmp_path / "new.npz", tmp_path):
        with pytest.raises(ocafem.OcafemError, match=r"has format 9.*upgrade"):
            ocafem.open_level(path)


def probe(grid, cells, x, y):
    """The point and cell data as VTK itself interpolates them on some cells."""
    part, points, where, sampler = vtkExtractCells(), vtkPoints(), vtkPolyData(), vtkProbeFilter()
    part.SetInputData(grid)
    part.AddCellRange(cells.start, cells.stop - 1)
    points.SetData(numpy_to_vtk(np.column_stack([x, y, 0 * x]), deep=True))
    where.SetPoints(points)
    sampler.SetInputData(where)
    sampler.SetSourceConnection(part.GetOutputPort())
    sampler.SetComputeTolerance(False)
    sampler.SetTolerance(1e-10)
    sampler.Update()
    data = sampler.GetOutput().GetPointData()
    return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}


def test_vtk_reads_the_fields_without_loss(level, tmp_path):
    write_vtu(level, tmp_path / "solution.vtu")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "solution.vtu"))
    reader.Update()
    grid, count = reader.GetOutput(), level.mesh.cell_count
    inside = probe(grid, range(count), *POINTS)
    assert {"eta", "eta_state", "eta_adjoint", "active"} <= inside.keys()
    for name in ("state", "adjoint"):
        assert inside[name] == pytest.approx(level.fields[name](*POINTS), abs=1e-12)
    if grid.GetNumberOfCells() > count:
        x, y = np.array([0.3, 0.7]) @ level.control.nodes
        assert probe(grid, range(count, grid.GetNumberOfCells()), x, y)["control"] == pytest.approx(level.control(x, y))
    elif "control_unclipped" in inside:
        assert inside["control_unclipped"].clip(inside["lower"], inside["upper"]) == pytest.approx(
            level.control(*POINTS)
        )
    else:
        assert inside["control"] == pytest.approx(level.control(*POINTS), abs=1e-12)
