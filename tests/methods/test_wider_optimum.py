"""Mixtures of state bounds, nonlinear terms, sparsity, weight 0, actuators and sensors: is the result an optimum?"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, changed, first_level
from problems import Units
from wider_problems import WiderProblem

from ocafem.adaptivity import loop
from ocafem.study.findings import Findings
from ocafem.study.runs import prepare

SEEDS = [1, *range(3, 12)]
GRID = np.linspace(0, 1, 41)


def levels(study, count):
    task = prepare(study, ROOT, Findings(), thorough=False).setups[0][1].task
    return list(loop.adapt(task, loop.Stop(1e6, levels=count)))


def pinned(study, control):
    """The cost and the state under a given control. With equal bounds, nothing is left to optimise."""
    study = changed(study | {"state": {}}, domain__cells=8, method__degree=3)
    if callable(control):
        study = changed(study, control__lower=control, control__upper=control)
    else:
        for name, amplitude in zip(study["control"]["actuators"], control.tolist(), strict=True):
            study = changed(study, **{f"control__actuators__{name}__{side}": amplitude for side in ("lower", "upper")})
    task = prepare(study, ROOT, Findings(), thorough=False).setups[0][1].task
    discrete = replace(task.discretise(task.mesh), make_companion=None)
    result = task.parts.solver(discrete, None)
    return result.cost.objective, result.solution.state


def perturbed(problem, level, rng):
    """Controls within their bounds: larger, smaller, and moved each way along a random positive function."""
    bounds, (a, b, c) = problem.bounds or (-np.inf, np.inf), rng.uniform(-4, 4, 3)
    for scale, shift in ((1.1, 0), (0.9, 0), (1, 0.05), (1, -0.05)):
        if (amplitudes := level.solution.amplitudes).size:
            step = shift * np.abs(amplitudes).max() * rng.random(amplitudes.size)
            yield np.clip(scale * amplitudes + step, *bounds)
        else:
            step = shift * max(-level.control_min, level.control_max)
            yield lambda x, y, scale=scale, step=step: np.clip(
                scale * np.nan_to_num(level.control(x, y)) + step * np.cos(a * x + b * y + c) ** 2, *bounds
            )


def excess(problem, state):
    s, t = np.meshgrid(GRID[16 * ("s" in problem.where) :], GRID[40 * (problem.where == "top") :])
    values, bound = state(s, t), problem.state_bound
    return max(values.max() - bound.get("upper", np.inf), bound.get("lower", -np.inf) - values.min(), 0)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_no_admissible_perturbation_lowers_the_cost(seed):
    problem = WiderProblem(seed, insulated=False)  # there, a given control has no state
    level = levels(study := problem.study(), 2)[-1]
    amplitudes = level.solution.amplitudes
    cost, state = pinned(study, amplitudes if amplitudes.size else lambda x, y: np.nan_to_num(level.control(x, y)))
    # The objective itself also holds what the state's remaining excess will cost.
    own = level.misfit**2 + study["control"]["weight"] * level.control_cost**2
    own = own / 2 + problem.sparsity * level.numbers.get("control_l1", 0)
    assert cost == pytest.approx(own, rel=2e-3, abs=level.objective_uncertainty)
    assert excess(problem, level.state) <= 1.001 * level.accuracy * (level.state_max - level.state_min)
    others = [pinned(study, control) for control in perturbed(problem, level, np.random.default_rng(seed))]
    admissible = [other for other, moved in others if excess(problem, moved) <= excess(problem, state)]
    assert min(admissible) >= cost * (1 - 1e-9) - level.objective_uncertainty
    assert max(admissible) > cost


@pytest.mark.parametrize("seed", range(12, 17))
def test_units_and_origin_do_not_matter(seed):
    problem, units = WiderProblem(seed), Units(length=2e-3, state=400, diffusion=150, origin=(0.1, -0.3))
    plain, scaled = (first_level(problem.study(each), method__degree=3) for each in (None, units))
    assert scaled.objective / problem.objective_unit(units) == pytest.approx(plain.objective, rel=1e-5)
    assert scaled.state_max / units.state == pytest.approx(plain.state_max, rel=1e-4)
    assert scaled.accuracy == pytest.approx(plain.accuracy, rel=1e-2)
