import numpy as np
import pytest
from helpers import changed, levels_of, setup_of

from ocafem.adaptivity import loop
from ocafem.adaptivity.marking import doerfler, maximum

STUDY = {"domain": {"cells": 4}, "control": {"weight": 0.01, "upper": 2}, "objective": {"target": "x"}}


@pytest.mark.parametrize("seed", range(10))
def test_doerfler_marks_a_smallest_set(seed):
    rng = np.random.default_rng(seed)
    squares, theta = rng.integers(0, 6, 40) ** 2.0, rng.uniform(0.05, 1)
    marked = doerfler(squares, theta)
    assert len(set(marked)) == len(marked) and squares[marked].sum() >= theta * squares.sum()
    assert np.sort(squares)[::-1][: len(marked) - 1].sum() < theta * squares.sum()


def test_maximum_marking():
    assert maximum(np.array([4.0, 1.9, 2.0, 0.0]), 0.5).tolist() == [0, 2]


def test_each_stopping_rule():
    levels = levels_of(STUDY, stop={"dofs": 300})
    beyond = levels_of(STUDY, stop={"levels": len(levels) + 1})
    assert len(beyond) == len(levels) + 1 and levels[-1].dofs <= 300 < beyond[-1].dofs
    assert len(levels_of(STUDY, stop={"dofs": levels[3].dofs})) == 4
    assert len(levels_of(STUDY, stop={"tolerance": 1.0001 * levels[5].eta})) == 6


def test_a_zero_indicator_ends_the_run():
    assert len(levels_of(STUDY, objective__target=0)) == 1


@pytest.mark.parametrize("refinement", ["newest-vertex", "longest-edge"])
def test_indicators_add_up_to_the_numbers(refinement):
    level = levels_of(STUDY, domain__box=[0, 3, 0, 1], adapt__refinement=refinement, stop={"levels": 8})[-1]
    for name, values in level.indicators.items():
        assert np.linalg.norm(values) == pytest.approx(level.numbers["eta" if name == "total" else f"eta_{name}"])
    cuts_longest = level.mesh.edge_length[level.mesh.cell_facets[0]] > level.mesh.diameter * (1 - 1e-12)
    assert cuts_longest.all() == (refinement == "longest-edge")


def test_resuming_changes_no_bit():
    setup = setup_of(changed(STUDY, stop={"dofs": 4000}))
    whole = list(loop.adapt(setup.task, setup.stop))
    assert np.array_equal(list(loop.adapt(setup.task, setup.stop, whole[-4]))[-1].state.values, whole[-1].state.values)
