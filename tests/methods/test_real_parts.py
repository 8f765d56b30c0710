"""Bodies of revolution, contacts, and diffusions that depend on the state, against closed forms."""

import numpy as np
import pytest
from helpers import ROOT, changed, findings_of, first_level, levels_of
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from ocafem.errors import InputError
from ocafem.results.store import load_level, save_level

PARTS = ROOT / "tests" / "formats" / "parts"
SQUARE = {
    "domain": {"box": [0, 1, 0, 1]},
    "boundary": {"dirichlet": "left"},
    "control": {"kind": "neumann", "where": "right", "weight": 0.01},
    "objective": {"target": "1 + y"},
    "stop": {"accuracy": 1e-4},
}


def assert_within_bar(level, name, true, rel=1e-5):
    assert abs(level.numbers[name] - true) <= level.numbers[f"{name}_uncertainty"] + 1e-8 * abs(true)
    assert level.numbers[name] == pytest.approx(true, rel=rel)


def reasons(study, **keys):
    return "\n".join(f"{finding.key}: {finding.reason}" for finding in findings_of(changed(study, **keys)))


# Bodies of revolution


def test_a_rod_has_the_optimum_of_its_bessel_series():
    study = {
        "domain": {"file": str(PARTS / "rod_dcax3.inp")},
        "boundary": {"dirichlet": "mantle"},
        "control": {"weight": 0.05},
        "objective": {"target": 1},
        "stop": {"accuracy": 1e-4},
    }
    level = levels_of(study)[-1]
    assert_within_bar(level, "objective", 1.15951748)
    assert level.state_max == pytest.approx(0.579487, abs=1e-6)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_axis_is_no_part_of_the_boundary(degree):
    """−Δy = 4 in a cylinder, with y = 1 − r² on all its surface. The heat that is made leaves through the mantle."""
    study = {
        "domain": {"box": [0, 1, 0, 2], "cells": 4 if degree > 1 else 40, "axisymmetric": True},
        "boundary": {"value": "where(x > 0, 1 - x^2, 99)"},
        "control": {"weight": 1, "lower": 4, "upper": 4},
        "objective": {"target": 0},
        "outputs": {"loss": {"integral": "flux", "where": "right"}, "mean": {"mean": "state"}},
        "method": {"degree": degree},
    }
    level = first_level(study)
    tolerance = 1e-9 if degree > 1 else 3e-2
    assert (level.state_max, level.mean) == pytest.approx((1, 1 / 2), rel=tolerance)
    assert (level.control_integral, level.loss) == pytest.approx((8 * np.pi, 8 * np.pi), rel=tolerance)
    assert level.objective == pytest.approx(np.pi / 3 + 16 * np.pi, rel=tolerance)


@pytest.mark.parametrize("kind", ["distributed", "neumann"])
@pytest.mark.slow
def test_a_section_gives_the_optimum_of_its_solid(kind):
    keys = {"control": {"kind": kind, "weight": 0.01}, "equation": {"reaction": 1}, "stop": {"accuracy": 2e-3}}
    solid = levels_of({"domain": {"shape": "ball", "cells": 2}, "objective": {"target": "exp(z)"}} | keys)[-1]
    angles = np.linspace(-np.pi / 2, np.pi / 2, 301)
    half_disc = {"vertices": np.c_[np.cos(angles).round(15), np.sin(angles)].tolist(), "axisymmetric": True}
    section = levels_of({"domain": half_disc, "objective": {"target": "exp(y)"}} | keys)[-1]
    assert section.objective == pytest.approx(solid.objective, rel=2e-4)  # the polygon lacks 3e-5 of the volume
    assert section.control_integral == pytest.approx(solid.control_integral, rel=2e-3)


@pytest.mark.parametrize("key", ["boundary__dirichlet", "control__where"])
def test_the_axis_takes_no_boundary_condition(key):
    study = changed(SQUARE, domain__axisymmetric=True, boundary__dirichlet="top")
    assert "'left' lies on the axis" in reasons(study, **{key: ["bottom", "left"]})


# Contacts


def test_a_joint_between_two_bodies_of_a_file():
    study = {
        "domain": {"file": str(PARTS / "joint3d.msh")},
        "equation": {"diffusion": 0.2, "contact": {"joint": 0.005}},
        "boundary": {"dirichlet": "cold"},
        "control": {"kind": "neumann", "where": "hot", "weight": 1e4},
        "objective": {"target": 50},
        "outputs": {"through": {"integral": "flux", "where": "joint and b"}},
    }
    level = first_level(study)
    assert level.objective == pytest.approx(1854521.6, abs=0.05)
    assert level.through == pytest.approx(level.control_integral, rel=1e-8)
    assert "the flux through both is 0" in reasons(study, outputs__through__where="joint")


@pytest.mark.parametrize("place", ["x < 0.37", "x > 0.37", "x == 0.37"])
@pytest.mark.parametrize("box", [[0, 1, 0, 1], [0, 1, 0, 1, 0, 1]], ids=["plane", "solid"])
def test_a_contact_that_the_mesh_does_not_follow(place, box):
    """Under a flux u, the state is u·(x + 1/h) beyond the contact."""
    study = changed(SQUARE, domain={"box": box, "cells": 2}, equation__contact={place: 2}, objective__target=1)
    first, second = 1 / 2 + 0.63 / 2, 0.37**3 / 3 + (1.5**3 - 0.87**3) / 3
    level = first_level(study, method__degree=3)  # the adjoint is cubic
    assert level.objective == pytest.approx((1 - first**2 / (second + 0.01)) / 2, rel=1e-9)


def test_a_round_contact():
    """A source of 4 in a disc sends 2r through each circle, so the state falls by 2r/h across the contact."""
    study = {
        "domain": {"shape": "disc"},
        "equation": {"contact": {"x^2 + y^2 < 0.16": 3}},
        "control": {"weight": 1, "lower": 4, "upper": 4},
        "objective": {"target": 0},
        "stop": {"accuracy": 1e-5},
    }
    assert_within_bar(levels_of(study)[-1], "state_max", 1 + 0.8 / 3)


@pytest.mark.parametrize("gap", [0, 0.01])
def test_bodies_with_nodes_of_their_own_are_joined(tmp_path, gap):
    nodes = [(0, 0), (1, 0), (1, 1), (0, 1), (1 + gap, 0), (2, 0), (2, 1), (1 + gap, 1)]
    lines = ["*NODE", *(f"{k + 1}, {x}, {y}" for k, (x, y) in enumerate(nodes)), "*ELEMENT, TYPE=DC2D3"]
    lines += ["1, 1, 2, 3", "2, 1, 3, 4", "3, 5, 6, 7", "4, 5, 7, 8", "*NSET, NSET=seam", "5, 8"]
    (tmp_path / "two.inp").write_text("\n".join(lines) + "\n")
    study = {
        "domain": {"file": str(tmp_path / "two.inp")},
        "equation": {"contact": {"seam": 4}},
        "boundary": {"dirichlet": "x == 0"},
        "control": {"kind": "neumann", "where": "x == 2", "weight": 1, "lower": 1, "upper": 1},
        "objective": {"target": 0},
    }
    assert first_level(study).state_max == pytest.approx(2 + 1 / 4)
    assert ("moved by up to 0.01" in reasons(study)) if gap else not reasons(study)


def test_an_insulating_crack_opens_like_a_root():
    """Across a unit gradient, a small crack of half-length a opens by 2a. It is one edge of the first mesh."""
    study = {
        "domain": {"box": [-20, 20, -21, 19], "cells": 20},
        "equation": {"contact": {"x == 0 and -1 < y < 1": 0}},
        "boundary": {"value": "x"},
        "control": {"weight": 1, "lower": 0, "upper": 0},
        "objective": {"target": 0},
        "outputs": {"face": {"max": "state", "where": "contact"}},
        "adapt": {"goals": ["face"]},
        "stop": {"accuracy": 1e-5},
    }
    assert levels_of(study)[-1].face == pytest.approx(1, abs=2e-3)  # the finite domain takes (a/20)²/2


@pytest.mark.parametrize("place", ["x + y/3 < 0.6", "x == 0.5 and y < 0.25 and 0.25 < z < 0.5"])
def test_both_faces_of_a_contact_are_refined_alike(place, tmp_path):
    study = changed(SQUARE, domain__box=[0, 1, 0, 1, 0, 1], equation__contact={place: 2}, objective__target="1 + y*z")
    level = levels_of(study, stop={"levels": 5}, method__degree=1)[-1]
    save_level(tmp_path / "level.npz", level)
    for mesh in (level.mesh, load_level(tmp_path / "level.npz").mesh):
        facets = mesh.contact_facets
        middles = mesh.straight[:, mesh.facets].mean(axis=1)
        assert facets.size > mesh.first.contact_facets.size and (mesh.twin_facets[facets] != facets).all()
        assert middles[:, facets] == pytest.approx(middles[:, mesh.twin_facets[facets]], abs=1e-14)


def test_a_contact_anchors_the_body_beyond_it():
    study = changed(SQUARE, control__kind="distributed", control__where="x < 0.5", stop={"levels": 1})
    assert not reasons(study, equation__contact={"x < 0.5": 1})
    assert "singular" in reasons(study, equation__contact={"x < 0.5": 0})


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"equation__contact": {"x > 2": 1}}, "has no border inside the domain"),
        ({"equation__contact": {"top": 1}}, "no face of another body matches"),
        ({"equation__contact": {"glue": 1}}, "names no surface inside the mesh"),
        ({"equation__contact": {"x < 0.5": -1}}, "not negative"),
        ({"equation__contact": {"x < 0.5": "nx"}}, "the same on both faces"),
        ({"objective__sensors": [[0.5, 0.3, 1]]}, "lies on a contact"),
        ({"outputs": {"probe": {"value": "state", "at": [0.5, 0.3]}}}, "lies on a contact"),
        ({"boundary__dirichlet": "contact"}, "lies on a contact"),
        ({"method__name": "sipg", "stop": {"levels": 1}}, "equation.contact: sipg does not cover this"),
    ],
)
def test_faults_of_a_contact(keys, reason):
    assert reason in reasons(changed(SQUARE, equation__contact={"x < 0.5": 1}), **keys)


# Diffusions that depend on the state


def test_hot_steel_has_the_optimum_of_its_kirchhoff_transform():
    study = {
        "domain": {"box": [0, 0.2, 0, 0.1]},
        "equation": {"diffusion": "15*(1 + 0.002*state)"},
        "boundary": {"dirichlet": "left", "value": 20},
        "control": {"kind": "neumann", "where": "right", "weight": 1e-6},
        "objective": {"target": 300},
        "outputs": {"loss": {"integral": "flux", "where": "left"}},
        "stop": {"accuracy": 1e-3},
    }
    level = levels_of(study)[-1]
    assert (level.objective, level.state_max) == pytest.approx((248.05463, 369.771), rel=2e-6)
    assert_within_bar(level, "loss", level.control_integral)
    assert level.newton_steps <= 2


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_a_pipe_of_two_materials_in_any_units(seed):
    """A flux u enters the bore of a pipe whose mantle is held. In each layer, ∫ κ dy is linear in log r."""
    rng = np.random.default_rng(seed)
    length, degree, conductivity = 10.0 ** rng.uniform([-3, -1, -2], [2, 3, 3])
    bore, seam, mantle = length * np.cumsum(rng.uniform(0.3, 1, 3))
    cold, target = degree * rng.uniform([0, 1], [0.5, 2])
    slope, rate = rng.uniform(-0.2, 0.8, 2) / degree
    inner, conductance = conductivity * rng.uniform(1, 20), conductivity / length * rng.uniform(0.5, 20)
    weight = 0.01 * length**3 / conductivity**2

    def state(r, u):
        transform = cold + slope * cold**2 / 2 + u * bore * np.log(mantle / max(r, seam)) / conductivity
        outside = 2 * transform / (1 + np.sqrt(1 + 2 * slope * transform))
        if r >= seam:
            return outside
        at_seam = outside + u * bore / seam / conductance
        return np.log(np.exp(rate * at_seam) + rate * u * bore * np.log(seam / r) / inner) / rate

    def cost(u):
        misfit = quad(lambda r: (state(r, u) - target) ** 2 * r, bore, mantle, points=[seam], epsabs=0, epsrel=1e-12)[0]
        return np.pi * length * (misfit + weight * u**2 * bore)

    level = levels_of(
        {
            "domain": {"box": [bore, mantle, 0, length], "axisymmetric": True},
            "equation": {
                "diffusion": {
                    f"x < {seam}": f"{inner}*exp({rate}*state)",
                    "all": f"{conductivity}*(1 + {slope}*state)",
                },
                "contact": {f"x < {seam}": conductance},
            },
            "boundary": {"dirichlet": "right", "value": cold},
            "control": {"kind": "neumann", "where": "left", "weight": weight},
            "objective": {"target": target},
            "stop": {"accuracy": 1e-5},
        }
    )[-1]
    optimum = minimize_scalar(cost, bracket=level.control_max * np.array([0.9, 1]), tol=1e-10)
    assert_within_bar(level, "objective", optimum.fun)
    assert level.control_max == pytest.approx(optimum.x, rel=1e-4)
    assert level.state_max == pytest.approx(state(bore, optimum.x), rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"equation__diffusion": [["1 + state^2", "state/5"], ["state/5", "2 + x"]]},
        pytest.param({"domain__axisymmetric": True, "equation__velocity": ["x", "1"]}, marks=pytest.mark.slow),
        pytest.param({"domain__box": [1, 2, 0, 1, 0, 1], "stop__accuracy": 1e-3}, marks=pytest.mark.slow),
    ],
    ids=["matrix", "revolved", "solid"],
)
def test_a_manufactured_solution(keys):
    study = {
        "domain": {"box": [1, 2, 0, 1]},
        "equation": {"diffusion": "1 + state^2"},
        "boundary": {"dirichlet": "none", "transfer": 1},
        "control": {"weight": 1},
        "exact": {"state": "exp(x - 2)*y", "adjoint": "sin(x)*cos(y)/10"},
        "stop": {"accuracy": 1e-6},
    }
    level = levels_of(study, **keys)[-1]
    assert level.error <= level.control_uncertainty <= 1e-3 * level.control_norm
    assert level.newton_steps <= 3


def test_a_dirichlet_control_of_a_kirchhoff_state():
    """With y + y²/6 linear in x, the cost is a function of one number."""
    study = changed(SQUARE, equation__diffusion="1 + state/3", control__kind="dirichlet", objective__target=1)

    def cost(u):
        return quad(lambda x: (np.sqrt(9 + (6 * u + u * u) * x) - 4) ** 2 / 2, 0, 1)[0] + 0.005 * u * u

    assert_within_bar(levels_of(study)[-1], "objective", minimize_scalar(cost, (1, 2)).fun)


def test_a_diffusion_that_stops_being_positive_is_reported():
    """No state has this flux: the Kirchhoff transform ends at ½, where the state is 1."""
    study = changed(SQUARE, equation__diffusion="1 - state", control__lower=0.6, objective__target=0)
    with pytest.raises(InputError, match=r"equation.diffusion: is -.* at \((1|0.9\d*), .*where the state reaches 1"):
        levels_of(study)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"equation__diffusion": "-1 - state^2"}, "at the state 0, it is -1"),
        ({"equation__diffusion": "where(state < 0.7, 1, 3)"}, "jumps from 1 to 3 at the state 0.7"),
        ({"equation__diffusion": {"x < 0.5": "3 + sign(state - 800)"}}, "jumps from 2 to 3 at the state 800"),
        ({"equation__nonlinearity": "where(state > 1, -0.5, 0)"}, "jumps from 0 to -0.5 at the state 1. If"),
        ({"boundary__nonlinearity": {"top": "where(state > 9, 1, 0)"}}, "jumps from 0 to 1 at the state 9. If"),
        ({"equation__reaction": "state"}, "`state` exists only in"),
    ],
)
def test_faults_of_a_formula_in_the_state(keys, reason):
    assert reason in reasons(SQUARE, **keys)


def test_a_formula_in_pieces_may_have_a_kink():
    in_pieces = first_level(SQUARE, equation__diffusion="where(state < 0.7, 1 + state, 1.7)")
    assert in_pieces.objective == pytest.approx(
        first_level(SQUARE, equation__diffusion="1 + min(state, 0.7)").objective
    )


@pytest.mark.parametrize("shape", ["x == 0.005", "where(x == 0.005, 1, 0)", "left and x < 0.01", {"x == 0.005": 1}])
def test_an_equality_holds_on_all_of_a_face(shape):
    """A flux of 1000 through a slab gives the reading of 7 at the distance 0.007 from its cold face."""
    study = {
        "domain": {"box": [0.005, 0.015, 0, 0.1, 0, 0.03], "cells": 2},
        "boundary": {"dirichlet": "right"},
        "control": {"kind": "neumann", "weight": 0, "actuators": {"a": {"shape": shape}}},
        "objective": {"sensors": [[0.008, 0.04, 0.01, 7]]},
        "method": {"degree": 2},
    }
    level = first_level(study)
    assert (level.amplitude_a, level.control_max, level.control_integral) == pytest.approx((1000, 1000, 3))
