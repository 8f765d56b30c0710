"""The keys of `domain` that change a file's mesh, and the surfaces inside it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import findings_of

from ocafem.errors import InputError
from ocafem.mesh import Points
from ocafem.study.domain import first_mesh, resolve_domain
from ocafem.study.findings import Findings
from ocafem.study.schema import Domain
from ocafem.study.values import Parameters

HERE = Path(__file__).parent
STRIP = """*NODE
1, {x}, 0
2, 1, 0
3, 2, 0
4, {x}, 1
5, 1, 1
6, 2, 1
*ELEMENT, TYPE={kind}
1, 1, 2, 5
2, 1, 5, 4
3, 2, 3, 6
4, 2, 6, 5
*SURFACE, NAME=faces
1, S2
*NSET, NSET=nodes
2, 5
*NSET, NSET=corner
1, 4, 5
"""


def resolved(folder=HERE, **keys):
    return resolve_domain(Domain(**keys), Parameters({}), folder, Findings())


def strip(tmp_path, x=0, kind="DCAX3", **keys):
    (tmp_path / "a.inp").write_text(STRIP.format(x=x, kind=kind))
    return first_mesh(resolved(tmp_path, file="a.inp", **keys))


def areas(mesh):
    return {name: mesh.facet_size[mask].sum() for name, mask in mesh.interfaces.items()}


@pytest.mark.parametrize("refine", [0, 1])
def test_a_surface_between_two_bodies_is_an_interface(refine):
    mesh = first_mesh(resolved(file="parts/joint3d.msh", refine=refine))
    section = mesh.facet_size[mesh.boundaries["cold"]].sum()
    assert areas(mesh)["joint"] == pytest.approx(section)
    assert np.ptp(mesh.straight[0, mesh.facets[:, mesh.interfaces["joint"]]]) == 0
    assert "cold" not in mesh.interfaces


@pytest.mark.parametrize("refine", [0, 2])
def test_abaqus_surfaces_and_node_sets_are_interfaces(tmp_path, refine):
    assert areas(strip(tmp_path, refine=refine)) == pytest.approx({"faces": 1, "nodes": 1})


def test_the_key_axisymmetric_overrides_the_file(tmp_path):
    assert strip(tmp_path, refine=1).axisymmetric
    assert not strip(tmp_path, x=-1, axisymmetric=False).axisymmetric
    assert strip(tmp_path, kind="DC2D3", axisymmetric=True).axisymmetric
    assert not resolved().keys() & {"axisymmetric", "scale"}


@pytest.mark.parametrize("x", [-1e-9, 1e-12])
def test_radii_that_round_to_zero_are_on_the_axis(tmp_path, x):
    assert strip(tmp_path, x=x).straight[0].min() == 0


def test_a_body_of_revolution_has_no_negative_radius_and_is_no_solid(tmp_path):
    with pytest.raises(InputError, match=r"negative one at \(-0.01, "):
        strip(tmp_path, x=-0.01)
    with pytest.raises(InputError, match="negative"):  # only between the vertices
        first_mesh(resolved(shape="annulus", centre=[0.999, 0], cells=3, axisymmetric=True))
    with pytest.raises(InputError, match="solid already"):
        first_mesh(resolved(shape="box", axisymmetric=True))


def test_the_scale_applies_to_curves():
    meshes = [first_mesh(resolved(file="meshes/files/round/disc-4.msh", scale=scale)) for scale in (1, 1e-3)]
    middle = np.full((2, 1, 1), 0.5)
    whole, small = (Points.on_facets(mesh, mesh.boundary_facets, middle).coordinates for mesh in meshes)
    assert small == pytest.approx(1e-3 * whole, rel=1e-12, abs=1e-16)


def test_the_scale_is_for_files():
    study = {"domain": {"cells": 2, "scale": 2}, "control": {"weight": 1}, "objective": {"target": 1}}
    assert [(item.severity, item.key) for item in findings_of(study)] == [("no effect", "domain.scale")]
