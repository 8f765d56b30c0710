"""The calculus of `ocafem.extend`, against closed forms and the divergence theorem, also in 3D and on curved cells."""

import numpy as np
import pytest
from helpers import first_level, setup_of

from ocafem import extend as ex
from ocafem.fem.field import Field
from ocafem.fem.space import Space

DOMAINS = {
    "square": ({"cells": 3}, 1, 4),
    "cube": ({"shape": "box", "cells": 2}, 1, 6),
    "disc": ({"shape": "disc", "cells": 4}, np.pi, 2 * np.pi),
}


def mesh_of(domain):
    return setup_of({"domain": domain, "control": {"weight": 1}, "objective": {"target": 0}}).task.mesh


def polynomial(mesh, degree, expression):
    space = Space(mesh, degree)
    return Field(space, space.interpolate(expression))


@pytest.mark.parametrize("name", DOMAINS)
def test_measures(name):
    domain, volume, surface = DOMAINS[name]
    mesh = mesh_of(domain)
    assert ex.cell_integrals(1, mesh, order=12).sum() == pytest.approx(volume, rel=1e-8)
    assert ex.boundary_integrals(1, mesh, order=12).sum() == pytest.approx(surface, rel=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["square", "cube"])
def test_integration_by_parts(name, degree):
    """Σ ∫_K (∇w·∇v + v Δw) = Σ ∫_F [∂n w] v + ∫_Γ ∂n w v, for any two fields."""
    mesh, rng = mesh_of(DOMAINS[name][0]), np.random.default_rng(degree)
    space = Space(mesh, degree)
    w, v = (Field(space, rng.normal(size=space.size)) for _ in range(2))
    flux = ex.dot(ex.grad(w), ex.normal(mesh))
    inside = ex.cell_integrals(ex.dot(ex.grad(w), ex.grad(v)) + v * ex.div(ex.grad(w)), mesh).sum()
    facets = ex.facet_integrals(ex.jump(flux) * ex.average(v), mesh) + ex.boundary_integrals(flux * v, mesh)
    assert inside == pytest.approx(facets.sum(), rel=1e-6)
    assert ex.facet_integrals(ex.jump(w) ** 2, mesh).max() < 1e-12


def test_arithmetic_and_numpy_functions():
    mesh = mesh_of({"cells": 4})
    x, y = ex.coordinates(mesh)
    w = polynomial(mesh, 2, 1 + x * y)
    for expression, expected in (
        (2 - w, 0.75),
        (np.float64(2) * -w, -2.5),
        (1 / w, np.pi**2 / 12),
        (np.square(w) - w**2 + abs(x - 0.3), 0.29),
        (np.exp(x) * np.sqrt(w * w), np.e - 0.5),
        (ex.where(np.greater(x, 0.4), w - 1), 0.21),
        (np.maximum(x, 0.1) + 2**y, 0.505 + 1 / np.log(2)),
        (ex.grad(w * w)[0], 4 / 3),
        (ex.grad(np.sin(x), mesh)[0], np.sin(1)),
    ):
        assert ex.cell_integrals(expression, mesh, order=12).sum() == pytest.approx(expected, rel=1e-8)


def test_new_fields():
    mesh = mesh_of({"cells": 3})
    values = np.arange(mesh.cell_count)
    assert ex.cell_integrals(ex.cell_field(values, mesh), mesh) == pytest.approx(values * mesh.volume)
    assert ex.cell_integrals(ex.vertex_field(mesh.points[0], mesh), mesh).sum() == pytest.approx(0.5)
    assert ex.sum_over_facets(ex.facet_sizes(mesh), mesh) == pytest.approx((2 + 2**0.5) / 3)
    assert ex.cell_sizes(mesh) == pytest.approx(2**0.5 / 3)


@pytest.mark.parametrize("method", [{"name": "galerkin"}, {"control": "variational"}])
def test_a_clipped_control_has_no_gradient_at_its_bound(method):
    study = {"domain": {"cells": 4}, "control": {"weight": 0.02, "upper": 1}, "objective": {"target": 1}}
    level = first_level(study, method=method)
    squares = ex.cell_integrals(ex.dot(ex.grad(level.control), ex.grad(level.control)), level.mesh)
    assert (level.active == 1).any() and not squares[level.active == 1].any() and squares.max() > 0


def test_misuse_is_explained():
    mesh = mesh_of({"cells": 2})
    w = ex.vertex_field(mesh.points[0], mesh)
    for misuse, words in (
        (lambda: mesh.volume * w, "cell_field"),
        (lambda: ex.cell_integrals(ex.grad(w), mesh), "vector"),
        (lambda: ex.cell_integrals(ex.jump(w), mesh), "interior facets"),
        (lambda: ex.cell_integrals(ex.normal(mesh)[0], mesh), "only on facets"),
        (lambda: ex.boundary_integrals(ex.jump(w), mesh), "interior facets"),
        (lambda: ex.grad(ex.coordinates(mesh)[0]), "grad\\(expression, mesh\\)"),
    ):
        with pytest.raises(TypeError, match=words):
            misuse()


def test_vectors_add_and_scale_entry_by_entry():
    mesh = mesh_of({"cells": 2})
    x, y = ex.coordinates(mesh)
    slope = ex.grad(3 * x + 4 * y, mesh)
    for doubled in (2 * slope, slope * 2.0, np.float64(2) * slope, slope + slope, (x - x + 2) * slope, slope / 0.5):
        assert ex.cell_integrals(ex.dot(doubled, doubled), mesh).sum() == pytest.approx(100)
    assert ex.cell_integrals(ex.dot((6, 8) - slope, -slope), mesh).sum() == pytest.approx(-25)


def test_a_forgotten_jump_and_a_comparison_are_refused():
    level = first_level({"domain": {"cells": 2}, "control": {"weight": 1}, "objective": {"target": 1}})
    with pytest.raises(TypeError, match="take its jump or its average"):
        ex.facet_integrals(ex.grad(level.state)[0] ** 2, level.mesh)
    with pytest.raises(TypeError, match=r"np\.minimum"):
        min(level.state, level.adjoint)
