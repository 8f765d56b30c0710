"""galerkin in 3D, on curved domains and with a matrix diffusion: rates, known values, and problems that are 2D."""

import numpy as np
import pytest
from helpers import ROOT, changed, findings_of, first_level, levels_of
from wider_problems import WiderProblem

from ocafem.study.yaml_file import read_yaml

WAVE, BUBBLE = "sin(2*x)*exp(y)*cos(z)", "sin(pi*x)*sin(pi*y)*sin(pi*z)"
EXACT = {
    "distributed": {"exact": {"state": WAVE, "adjoint": BUBBLE}},
    "neumann": {
        "equation": {
            "reaction": 1,
            "velocity": ["1 + y", "x", -1],
            "diffusion": [[2, 0.5, 0], [0.5, "1 + x", 0.3], [0, 0.3, 1]],
        },
        "exact": {"state": WAVE, "adjoint": "cos(2*x)*exp(y)*sin(z + 1)"},
    },
    "dirichlet": {
        "exact": {"state": "-pi*(sin(pi*x)*sin(pi*y) + sin(pi*z)*(sin(pi*x) + sin(pi*y)))", "adjoint": BUBBLE}
    },
}
HALVING = {"adapt": {"marking": "uniform"}, "stop": {"levels": 2}}


def order(levels, name):
    return np.log2(levels[0].numbers[name] / levels[1].numbers[name])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", EXACT)
def test_rates(kind, degree):
    # Bisection repeats its pattern only from the first refinement on.
    domain = {"shape": "box", "cells": 2 if degree < 3 or (kind, degree) == ("dirichlet", 4) else 1, "refine": 1}
    study = EXACT[kind] | HALVING | {"domain": domain, "control": {"kind": kind, "weight": 1}}
    levels = levels_of(study, method__degree=degree)
    # A whole order less would be a fault; these meshes are too coarse to show more.
    assert order(levels, "error") > degree + (kind != "dirichlet") - 0.6
    assert order(levels, "error_adjoint_energy") == pytest.approx(degree, abs=0.5)
    assert levels[1].effectivity >= 1


@pytest.mark.parametrize("kind", EXACT)
def test_a_disc_keeps_the_full_rate(kind):
    g = "exp(x)*cos(2*y)"
    exact = {"state": f"-2*{g}", "adjoint": f"(1 - x^2 - y^2)*{g}" + " + x" * (kind == "neumann")}
    study = {"domain": {"shape": "disc", "refine": 1}, "equation": {"reaction": 1}, "exact": exact} | HALVING
    levels = levels_of(study, control={"kind": kind, "weight": 1}, method__degree=4)
    assert order(levels, "error_adjoint_energy") == pytest.approx(4, abs=0.25)
    assert order(levels, "error") > 4 + (kind != "dirichlet") - 0.6


# From an independent code: J, and the last digit that is known of it.
KNOWN = {
    "disc": ({"weight": 1e-3, "upper": 8}, 1, 1e-5, 0.4059561, 1e-7),
    "ball": ({"weight": 1e-2, "upper": 3}, "1 - (x^2 + y^2 + z^2)", 1e-3, 0.250441, 1e-6),
    "box": ({"weight": 1e-3, "upper": 10}, 1, 5e-3, 0.37206, 1e-5),
}


@pytest.mark.parametrize("shape", KNOWN)
def test_bars_cover_known_values(shape):
    control, target, accuracy, objective, digit = KNOWN[shape]
    study = {"domain": {"shape": shape}, "control": control, "objective": {"target": target}}
    _, *levels = levels_of(study, stop__accuracy=accuracy)
    assert all(abs(level.objective - objective) <= level.objective_uncertainty + digit for level in levels)
    assert levels[-1].accuracy <= accuracy and levels[-1].dofs < 40_000


def test_a_pipe_has_its_logarithmic_profile():
    """A flux q into the bore gives the state q a log(b/r)/κ, so J is a parabola in q."""
    a, b, kappa, weight, wanted = 0.02, 0.05, 45, 1e-7, 80
    level = levels_of(
        {
            "domain": {"shape": "annulus", "radius": [a, b], "centre": [3, -2]},
            "equation": {"diffusion": kappa},
            "control": {"kind": "neumann", "where": "inner", "weight": weight},
            "objective": {"target": wanted, "observe": "boundary", "where": "inner"},
            "stop": {"accuracy": 1e-4},
        }
    )[-1]
    gain = a * np.log(b / a) / kappa
    flux, objective = gain * wanted / (gain**2 + weight), np.pi * a * wanted**2 * weight / (gain**2 + weight)
    assert abs(level.objective - objective) <= level.objective_uncertainty < 1e-4 * objective
    assert level.control(3, a - 2) == pytest.approx(flux, rel=1e-3)
    assert level.control_integral == pytest.approx(2 * np.pi * a * flux, rel=1e-4)


def extruded(study, depth):
    """The same problem on a slab whose front and back are insulated."""
    box, cells = study["domain"].get("box", [0, 1, 0, 1]), study["domain"]["cells"]
    boundary, equation, control = (study.get(name, {}) for name in ("boundary", "equation", "control"))
    keys = {"domain": {"box": [*box, 0, depth], "cells": [cells, cells, 1]}}
    keys["boundary__dirichlet"] = boundary.get("dirichlet", "not (back or front)")
    if "nonlinearity" in boundary:
        keys["boundary__nonlinearity"] = {"not back and not front": boundary["nonlinearity"]}
    if "velocity" in equation:
        keys["equation__velocity"] = [*equation["velocity"], 0]
    if "actuators" in control:
        keys |= {f"control__{name}": depth * control[name] for name in ("weight", "sparsity")}
    return changed(study, **keys)


def assert_is_plane(study, depth):
    plane = levels_of(study, stop={"accuracy": 1e-4, "dofs": 3000})[-1]
    solid = levels_of(extruded(study, depth), stop={"dofs": 5000}, method__degree=3)[-1]
    bars = solid.objective_uncertainty + depth * plane.objective_uncertainty
    assert abs(solid.objective - depth * plane.objective) <= min(bars, 0.02 * solid.objective)


@pytest.mark.parametrize("name", ["heating", "aquifer", "wall", "channel"])
def test_a_slab_gives_the_plane_objective_times_its_depth(name):
    study = read_yaml(ROOT / "benchmarks/studies.yaml").content["studies"][name]
    assert_is_plane(changed(study, method={"name": "galerkin"}), 0.2 * study["domain"].get("box", [0, 1, 0, 1])[3])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_so_do_wider_problems(seed):
    assert_is_plane(WiderProblem(seed, sensors=False, bounded_state=seed == 3).study(), 0.3)


@pytest.mark.parametrize("kind", EXACT)
def test_a_solid_gives_the_same_in_any_units(kind):
    def solved(length, state, kappa, origin):
        power = {"distributed": 2, "neumann": 1, "dirichlet": 0}[kind]
        control = state / length**power * (kappa if power else 1)
        weight = 1e-2 * (state / control) ** 2 * length ** (kind != "distributed")
        study = {
            "domain": {"shape": "ball", "radius": length, "centre": [origin] * 3, "cells": 2},
            "equation": {"diffusion": (kappa * np.diag([1, 2, 3])).tolist(), "reaction": kappa / length**2},
            "control": {"kind": kind, "weight": weight, "upper": 0.8 * control},
            "objective": {"target": f"{state}*exp((x + 0.3*y - 0.7*z - 0.6*{origin})/{length})"},
        }
        level = levels_of(study, stop__levels=2, method__degree=2)[-1]
        return level.dofs, level.objective / (state**2 * length**3), level.accuracy

    assert solved(3e-3, 400, 237, 0.7) == pytest.approx(solved(1, 1, 1, 0), rel=1e-3)


def test_iterations_stay_level_on_the_fichera_corner():
    study = {"domain": {"shape": "fichera"}, "control": {"weight": 1e-2}, "objective": {"target": 1}}
    levels = levels_of(study, stop__dofs=7e4, method__degree=3)[1:]
    assert levels[-1].dofs > 5 * levels[0].dofs and max(level.linear_iterations for level in levels) <= 8


@pytest.mark.parametrize("source", ["1500*exp(-1500*(1 - z))", "1e4*exp(-((z - 0.43)/1e-4)^2)"])
def test_a_layer_too_thin_to_integrate_claims_no_accuracy(source):
    study = BASE | {"equation": {"source": source}, "stop": {"levels": 2}, "method": {"degree": 2}}
    assert all(level.accuracy >= 1 for level in levels_of(study))


def test_a_foil_is_solved_without_a_stall(caplog):
    study = {"boundary": {"dirichlet": "left"}, "control": {"weight": 1e-3}, "objective": {"target": 1}}
    foil = first_level(study, domain={"box": [0, 1, 0, 1, 0, 1e-4], "cells": [6, 6, 1]})
    plane = first_level(study, domain={"cells": 6}, method__name="galerkin")
    assert foil.objective == pytest.approx(1e-4 * plane.objective, rel=1e-4) and not caplog.text


def test_a_matrix_diffusion_is_a_change_of_coordinates():
    """x → Fx turns the Laplacian on a square into −div(F Fᵀ∇) on a parallelogram, and J into J det F."""
    f, common = np.array([[2, 0.7], [-0.3, 0.5]]), {"control": {"weight": 1e-3, "upper": 8}, "objective": {"target": 1}}
    square = levels_of(common | {"domain": {"cells": 4}}, stop__accuracy=1e-3)[-1]
    domain = {"vertices": (f @ [[0, 1, 1, 0], [0, 0, 1, 1]]).T.tolist()}
    sheared = levels_of(common | {"domain": domain, "equation": {"diffusion": (f @ f.T).tolist()}})[-1]
    bars = sheared.objective_uncertainty + np.linalg.det(f) * square.objective_uncertainty
    assert abs(sheared.objective - np.linalg.det(f) * square.objective) <= bars < 1e-4


def test_materials_mix_scalars_and_matrices():
    """In series along x, only the xx entries count."""
    study = {
        "domain": {"shape": "box", "cells": 2},
        "equation": {"diffusion": {"x < 0.3": [[4, 0, 0], [0, 9, 2], [0, 2, 1]], "all": 0.5}},
        "boundary": {"dirichlet": "left", "flux": {"right": 3}},
        "control": {"weight": 1, "lower": 0, "upper": 0},
        "objective": {"target": 0},
    }
    assert first_level(study, method__degree=1).state(1, 0.3, 0.8) == pytest.approx(3 * (0.3 / 4 + 0.7 / 0.5))


BASE = {"domain": {"shape": "box", "cells": 2}, "control": {"weight": 1}, "objective": {"target": 1}}


@pytest.mark.parametrize(
    ("where", "area"),
    [("top and x > 0.3", 0.7), ("not left and not (right or TOP)", 3), ("(front or back) and x + y < 0.9", 0.81)],
)
def test_a_condition_joins_names_and_comparisons(where, area):
    level = first_level(BASE, control={"kind": "neumann", "where": where, "weight": 1, "lower": 1, "upper": 1})
    assert level.control_integral == pytest.approx(area)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"equation__diffusion": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "equation.diffusion", "not symmetric"),
        ({"equation__diffusion": [[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]}, "equation.diffusion", "not positive"),
        ({"equation__diffusion": [[1, "2*x", 0], ["2*x", 1, 0], [0, 0, 1]]}, "equation.diffusion", "definite at (0."),
        ({"equation__diffusion": [[1, 0], [0, 1]]}, "equation.diffusion", "3 rows of 3"),
        ({"equation__diffusion": lambda x, y, z: [[1 + x, 0 * x], [0 * x, 1 + y]]}, "", "one for each entry"),
        ({"equation__velocity": [1, 0]}, "equation.velocity", "3 items"),
        ({"equation__operator": "plate"}, "equation.operator", "three-dimensional"),
        ({"method__name": "lagrange"}, "method.name", "plane polygons"),
        ({"domain": {"shape": "disc"}, "method__name": "lagrange"}, "method.name", "curved"),
        ({"domain": {"shape": "disc"}, "objective__target": "z"}, "objective.target", "is a plane"),
        ({"parameters": {"z": 1}}, "parameters.z", "taken"),
        ({"objective__sensors": [[0.5, 0.5, 1]]}, "objective.sensors", "[x, y, z, value]"),
        ({"objective__sensors": [[0.5, 0.5, 1.2, 1]]}, "objective.sensors", "0.2 from (0.5, 0.5, 1)"),
        ({"boundary__dirichlet": "top and hypot(x, z) < 0.7"}, "boundary.dirichlet", "named surface"),
        ({"boundary__dirichlet": "not lefft"}, "boundary.dirichlet", "left"),
        ({"domain__box": [0, 1, 0, 1]}, "domain.box", "z0, z1"),
        ({"domain__cells": 200}, "domain.cells", "tetrahedra"),
        ({"domain": {"shape": "annulus", "radius": [2, 1]}}, "domain.radius", "inner < outer"),
    ],
)
def test_refusals(keys, key, words):
    (finding, *_) = findings_of(changed(BASE, **keys))
    assert finding.key == key and words in finding.reason


def test_a_plane_study_may_have_a_parameter_called_z():
    plane = BASE | {"domain": {"cells": 2}}
    assert first_level(plane, parameters={"z": 1}, objective__target="z").objective == first_level(plane).objective
