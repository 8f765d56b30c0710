"""A few inverted curved cells are made straight, and their neighbours still fit them."""

from dataclasses import replace

import numpy as np
import pytest

from ocafem.errors import InputError
from ocafem.mesh import shapes
from ocafem.mesh.curves import Curves
from ocafem.mesh.simplex import Element
from ocafem.mesh.straighten import with_inverted_cells_straightened
from ocafem.mesh.validate_curves import check_curves


def wavy(dimension, degree, spikes):
    """A box whose cells are all slightly curved. The given nodes of cells are pushed far along x."""
    mesh = shapes.rectangle([0, 1] * dimension, 12 // (dimension - 1))
    nodes = np.einsum("ca,xcn->xan", Element(degree, dimension).nodes, mesh.straight[:, mesh.cells])
    values = 0.002 * np.sin(40 * nodes.sum(axis=0) + np.arange(dimension)[:, None, None])
    for node, cell in spikes:
        values[0, np.isclose(nodes, nodes[:, node, cell, None, None]).all(axis=0)] = 0.3
    values[:, : dimension + 1] = 0
    return replace(mesh, curves=Curves(degree, values))


@pytest.mark.parametrize(("dimension", "degree"), [(2, 2), (2, 4), (3, 2), (3, 3)])
def test_a_few_inverted_cells(dimension, degree):
    mesh = wavy(dimension, degree, [(dimension + 1, 100)])
    with pytest.raises(InputError, match="inside out"):
        check_curves(mesh)
    check_curves(mended := with_inverted_cells_straightened(mesh))
    assert 0 < np.count_nonzero(~mended.is_curved) < 12
    assert "are made straight; that moves edges by up to 0.3" in mended.source_warnings[0]


def test_a_neighbour_that_needs_it_in_turn():
    # Two thin cells bulge alike. The lower one is inverted, and the upper one would be once their edge is straight.
    points = np.array([[0, 0], [2, 0], [1, -0.1], [1, 0.1]]).T
    mesh = wavy(2, 2, [])
    cells = np.c_[mesh.cells, mesh.vertex_count + np.array([[0, 2, 1], [0, 1, 3]]).T]
    joined = type(mesh).from_cells(np.c_[mesh.straight, points + 2], cells)
    nodes = np.einsum("ca,xcn->xan", Element(2, 2).nodes, joined.straight[:, joined.cells[:, -2:]]) - 2
    bulge = np.zeros((2, 6, 2))
    bulge[1, 3:] = np.select([np.isclose(nodes[1], 0), nodes[1] > 0], [-0.4, -0.1])[3:]
    joined = replace(joined, curves=Curves(2, np.concatenate([mesh.curves.values, bulge], axis=2)))
    with pytest.raises(InputError, match=r"^1 of its"):
        check_curves(joined)
    check_curves(mended := with_inverted_cells_straightened(joined))
    assert mended.source_warnings[0].startswith("2 of its")


def test_sound_and_hopeless_meshes_stay_as_they_are():
    for spikes in ([], [(3, cell) for cell in range(0, 288, 2)]):
        assert with_inverted_cells_straightened(mesh := wavy(2, 2, spikes)) is mesh
