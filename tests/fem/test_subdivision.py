"""Integrals of data that a coarse mesh does not resolve, against closed forms."""

import numpy as np
import pytest

from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import simplex_rule
from ocafem.fem.subdivision import subdivide
from ocafem.formulas.callables import from_callable
from ocafem.formulas.features import features_of
from ocafem.formulas.parser import parse
from ocafem.mesh.shapes import rectangle

R = "hypot(x - 0.37, y - 0.61)"


def integrals(datum, cells=4):
    mesh = rectangle(cells=cells)
    tilings = subdivide(mesh, Pieces.of(mesh), features_of(datum))
    assert all(pieces.share.sum() == pytest.approx(mesh.cell_count) for pieces in tilings[:2])
    return [
        (points := pieces.points(mesh, simplex_rule(8, 2))).integrate(datum(points)).sum() for pieces in tilings[:2]
    ]


@pytest.mark.parametrize(
    ("formula", "integral", "rel"),
    [
        ("where(x + 0.3*y < 0.61, 1, 0)", 0.46, 1e-7),
        ("where(abs(x - 0.37) < 1e-4, 1, 0)", 2e-4, 1e-4),
        ("where(max(abs(x - 0.37), abs(y - 0.61)) < 0.01, 1, 0)", 4e-4, 1e-6),
        ("where((x - 0.37)*(y - 0.61) > 0, 1, 0)", 0.37 * 0.61 + 0.63 * 0.39, 1e-7),
        ("max(0, 1 - abs(x - 0.37)/0.001)", 0.001, 1e-6),
        ("floor(3*x + 0.1)", 1.1, 1e-3),
        (f"where({R} < 0.2, 1, 0)", np.pi * 0.04, 3e-3),
        (f"where({R} < 0.001, 1, 0)", np.pi * 1e-6, 3e-3),
        (f"max(0, 1 - {R}/0.002)", np.pi * 4e-6 / 3, 3e-3),
        (f"5 + 1e6*exp(-({R}/0.0005)^2)", 5 + np.pi / 4, 1e-6),
        (f"1e-8/({R}^2 + 1e-8)^2", np.pi, 1e-4),
        ("exp(-((x - 0.37)/0.002)^2)", 0.002 * np.sqrt(np.pi), 1e-6),
        ("tanh((y - 0.6)/0.001) - tanh((y - 0.603)/0.001)", 0.006, 1e-5),
        ("sin(80*x)^2", 0.5 - np.sin(160) / 320, 1e-4),
    ],
)
def test_jumps_and_peaks_inside_cells_are_found(formula, integral, rel):
    assert integrals(parse(formula))[1] == pytest.approx(integral, rel=rel)


def test_the_two_tilings_differ_by_more_than_the_fine_one_errs():
    coarse, fine = integrals(parse(f"where({R} < 0.2, 1, 0)"))
    assert abs(fine - np.pi * 0.04) < abs(fine - coarse)


def test_a_callable_is_sampled_more_finely_at_its_jump():
    assert integrals(from_callable(lambda x, y: x + 0.3 * y < 0.61, 2))[1] == pytest.approx(0.46, rel=1e-4)


def test_a_narrow_line_source_in_a_solid_is_resolved():
    mesh, source = rectangle([0, 1] * 3, [4, 4, 2]), parse(f"exp(-{R}^2/0.001)")
    subdivision = subdivide(mesh, Pieces.of(mesh), features_of(source))
    batches = subdivision.fine.in_batches(mesh, simplex_rule(8, 3))
    assert not subdivision.unresolved.size
    assert sum(points.integrate(source(points)).sum() for points in batches) == pytest.approx(0.001 * np.pi, rel=1e-5)


def test_a_jump_along_edges_makes_no_pieces():
    mesh = rectangle(cells=4)
    whole = Pieces.of(mesh)
    assert subdivide(mesh, whole, features_of(parse("where(x < 0.25, exp(x), y)"))).fine.share.min() == 1
