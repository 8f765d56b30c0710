"""Problems on which an estimator taken at its word would mislead the loop."""

import numpy as np
import pytest
from helpers import changed, findings_of, first_level, levels_of, slope

STUDY = {"domain": {"cells": 4}, "control": {"weight": 1e-4}, "objective": {"target": 0}}
NEUMANN = {"control__kind": "neumann", "control__where": "bottom"}


@pytest.mark.parametrize(
    "keys",
    [
        {"objective__target": "sin(4*pi*x)*sin(4*pi*y)"},
        {"objective__target": "where(hypot(x - 0.375, y - 0.375) < 0.15, 1, 0)"},
        {"objective__target": "sin(4*pi*x)*sin(4*pi*y)", **NEUMANN},
        {"objective__target": 1e-9, "boundary__value": "sin(4*pi*x)"},
        {"control": {"desired": "sin(4*pi*x)", "weight": 1e-2}, "equation__velocity": [1, 0]},
    ],
)
def test_data_that_vanish_at_the_first_nodes_are_found(keys):
    study = changed(STUDY, **keys)
    levels = levels_of(study, method__data="interpolate", stop={"tolerance": 1e-6, "dofs": 8000})
    assert levels[0].eta < 1e-6 and levels[0].unresolved_data > 0.01
    assert levels[-1].objective == pytest.approx(first_level(study, domain__cells=96).objective, rel=0.1)


def test_a_target_that_jumps_at_the_default_budget():
    target = "where(0.25 < x < 0.625 and 0.25 < y < 0.75, 1, 0)"
    assert levels_of(STUDY, domain__cells=8, objective__target=target)[-1].objective == pytest.approx(
        0.0320043875, rel=5e-3
    )


@pytest.mark.parametrize("keys", [{}, {"method__degree": 2}, NEUMANN, {"objective__observe": "boundary"}])
@pytest.mark.parametrize(
    ("target", "square"),
    [("where(x < 0.5, 1, 0)", 0.5), (lambda x, y: 1.0 * (x < 0.3), 0.3), ("tanh(300*(x - 0.4))", 1 - 1 / 150)],
)
def test_a_target_that_jumps_is_integrated(keys, target, square):
    """With the control held at 0 the state is 0, and the misfit is the target's norm."""
    study = changed(STUDY, objective__target=target, control__lower=0, control__upper=0, **keys)
    if "objective__observe" in keys:
        study = changed(study, objective__where="bottom", boundary__dirichlet="top")
    assert levels_of(study, stop={"dofs": 3000})[-1].misfit ** 2 == pytest.approx(square, rel=5e-3)


@pytest.mark.parametrize("keys", [{}, {"method__estimator": "energy"}, NEUMANN, {"method__name": "edge-stabilized"}])
@pytest.mark.parametrize("datum", ["objective__target", "boundary__value"])
def test_the_share_of_unresolved_data_has_no_units(keys, datum):
    datum = "boundary__value" if "method__name" in keys else datum  # it integrates the target

    def share(length, state, diffusion):
        control = state * diffusion / length ** (1 if keys is NEUMANN else 2)
        study = changed(
            STUDY,
            domain__box=[0, length, 0, length],
            equation__diffusion=diffusion,
            control__weight=1e-4 * (state / control) ** 2 * (length if keys is NEUMANN else 1),
            **keys | {datum: f"{state}*(sin(4*pi*x/{length}) + x*({length} - x)*y/{length}^3/300)"},
        )
        return first_level(study).unresolved_share

    assert 0.01 < share(1, 1, 1) < 1
    for units in [(1e-3, 300, 50), (4e4, 1e-3, 1e-7)]:
        assert 1 - share(*units) == pytest.approx(1 - share(1, 1, 1), rel=1e-6)


@pytest.mark.parametrize("keys", [NEUMANN, {"equation__velocity": [1, 0]}, {"method__estimator": "energy"}])
def test_a_formula_jumps_along_an_edge_far_from_the_origin(keys):
    def at(origin):
        return first_level(
            STUDY,
            domain__box=[origin, origin + 1, origin, origin + 1],
            equation__diffusion=f"where(x < {origin + 0.5}, 1, 20)",
            objective__target=1,
            **keys,
        )

    assert (at(5e6).objective, at(5e6).eta) == pytest.approx((at(0).objective, at(0).eta), rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"domain__shape": "lshape", "control__kind": "dirichlet"},
        {"control": {"kind": "dirichlet", "where": "top"}, "boundary__value": 1},
        {"domain__shape": "lshape", "boundary__value": {"top": 1}},
        {"equation__velocity": [1, 1], "boundary__value": "where(x < 0.3, 1, 0)"},
        {**NEUMANN, "boundary__value": {"top": 1}},
    ],
)
def test_a_state_of_infinite_energy_does_not_stall_the_loop(keys):
    study = changed(STUDY, objective__target="x*x + y", control__weight=0.1, stop={"dofs": 12_000}, **keys)
    assert "infinite energy" in findings_of(study)[0].reason
    levels = levels_of(study)
    assert levels[-1].dofs > 5000 and slope(levels, "eta", start=1500) < -0.3
    assert levels[-1].mesh.diameter.max() <= levels[0].mesh.diameter.max() / 2
    uniform = [first_level(study, domain__cells=cells).objective for cells in (16, 64)]
    assert abs(levels[-1].objective - uniform[1]) < abs(uniform[0] - uniform[1])


@pytest.mark.parametrize("keys", [{"method__estimator": "energy"}, {"method__estimator": "objective"}, NEUMANN])
def test_a_dominant_reaction_does_not_inflate_the_estimator(keys):
    exact = {"state": "exp(x)*cos(y)", "adjoint": "sin(pi*x)*sin(pi*y)"}
    study = changed(STUDY, control__weight=1, objective=None, exact=exact, equation__reaction=1e6, **keys)
    effectivities = np.array([level.effectivity for level in levels_of(study, stop={"dofs": 3000})])
    assert effectivities.min() > 0.3 and effectivities.max() < 50
