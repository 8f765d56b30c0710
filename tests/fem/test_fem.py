"""Quadrature, assembly, jumps and fields, against integrals known in closed form or found another way."""

from math import factorial

import numpy as np
import pytest

from ocafem.fem.approximation import project
from ocafem.fem.assembly import Assembler
from ocafem.fem.cubature import Cubature
from ocafem.fem.cut import at_centres, cut_along
from ocafem.fem.field import Field
from ocafem.fem.jumps import Skeleton, flux_jumps
from ocafem.fem.rules import corner_rule, triangle_rule
from ocafem.fem.space import Space
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import ONE, dot
from ocafem.formulas.parser import parse
from ocafem.mesh import Mesh
from ocafem.mesh.refine import bisect
from ocafem.mesh.shapes import rectangle

SPACES = [(1, True), (2, True), (1, False), (2, False)]


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def mesh(rng):
    """The unit square, irregularly meshed."""
    grid = rectangle(cells=4)
    inside = (grid.points > 0) & (grid.points < 1)
    mesh = Mesh.from_triangles(grid.points + inside * rng.uniform(-0.06, 0.06, inside.shape), grid.triangles)
    return bisect(mesh, rng.choice(mesh.edge_count, 10)).mesh


@pytest.mark.parametrize(
    ("rule", "degree"),
    [*((triangle_rule(d), d) for d in (1, 2, 4, 6)), (triangle_rule(4, 2), 4), (corner_rule(1), 6)],
)
def test_rules_are_exact_to_their_degree(rule, degree):
    for i in range(degree + 1):
        for j in range(degree + 1 - i):
            exact = 2 * factorial(i) * factorial(j) / factorial(i + j + 2)
            assert rule.weights @ (rule.points[0] ** i * rule.points[1] ** j) == pytest.approx(exact, rel=1e-13)


def test_grading_integrates_a_corner_singularity():
    cubature = Cubature.for_data(rectangle(cells=2), singular=np.array([0]), degree=4)
    assert cubature.integrals(parse("1/hypot(x, y)")).sum() == pytest.approx(2 * np.arcsinh(1), rel=1e-7)


@pytest.mark.parametrize("kind", SPACES)
@pytest.mark.parametrize(("diffusion", "reaction"), [("3", "2"), ("1 + x*y", "x^2")])
def test_matrices_agree_with_integrating_the_fields(mesh, rng, kind, diffusion, reaction):
    space, kappa, c, b = Space(mesh, *kind), parse(diffusion), parse(reaction), (parse("y"), parse("1 + x^2"))
    v, w = (Field(space, rng.normal(size=space.size)) for _ in range(2))
    densities = (
        kappa * dot(gradient(v.datum), gradient(w.datum)) + c * v.datum * w.datum,
        dot(b, gradient(v.datum)) * w.datum,
    )
    matrices = Assembler(space).diffusion_reaction(kappa, c), Assembler(space).convection(b)
    expected = Cubature.exact_to(6, mesh).integrals(*densities).sum(axis=1)
    assert [w.values @ matrix @ v.values for matrix in matrices] == pytest.approx(expected)


@pytest.mark.parametrize("kind", SPACES)
def test_both_ways_to_the_flux_jumps_agree(mesh, rng, kind):
    space = Space(mesh, *kind)
    field, skeleton = Field(space, rng.normal(size=space.size)), Skeleton(space, mesh.interior_edges, 2)
    assert flux_jumps(field, ONE)[mesh.interior_edges] == pytest.approx(
        skeleton.squares(skeleton.jump(1), field.values)
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_a_kink_has_its_known_jump(degree):
    space = Space(rectangle(cells=4), degree)
    kink = Field(space, space.interpolate(parse("abs(x - 0.5)")))
    assert flux_jumps(kink, ONE).sum() == pytest.approx(4)
    assert flux_jumps(kink, parse("where(x < 0.5, 1, 2)")).sum() == pytest.approx(9)


@pytest.mark.parametrize("kind", SPACES)
def test_prolongation_keeps_the_function(mesh, rng, kind):
    coarse = Field(space := Space(mesh, *kind), rng.normal(size=space.size))
    fine, parent = bisect(mesh, rng.choice(mesh.edge_count, 20))
    x, y = rng.random((2, 200))
    prolonged = Field(Space(fine, *kind), coarse.prolong(Space(fine, *kind), parent))
    assert prolonged(x, y) == pytest.approx(coarse(x, y))
    assert np.isnan(coarse(1.01, 0.5))


def test_projection_and_remainder_make_up_the_norm(mesh):
    cubature = Cubature.for_data(mesh, np.empty(0, int), 6)
    datum, remainder = project(parse("exp(3*x)"), 1, cubature)
    assert remainder.sum() > 1e-3
    assert (cubature.squares(datum)[0] + remainder).sum() == pytest.approx((np.exp(6) - 1) / 6, rel=1e-10)


def test_cutting_gives_the_exact_area_between_two_lines(mesh):
    z = mesh.points.sum(axis=0)
    pieces = cut_along(mesh, np.arange(mesh.triangle_count), [z - 0.7, z - 0.75])
    centres, areas = at_centres(mesh, pieces, z), pieces.share * mesh.area[pieces.triangles]
    assert areas.sum() == pytest.approx(1)
    assert areas[(centres > 0.7) & (centres < 0.75)].sum() == pytest.approx((0.75**2 - 0.7**2) / 2)
