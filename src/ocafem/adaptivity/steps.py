"""Where to divide the time steps, given their squared indicators."""

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.time_grid import TimeGrid

COMPARABLE = 0.25
"""Space and time are both refined if the smaller of their errors is at least this fraction of the larger."""
LEVEL_GAIN = 100
"""A level aims to divide the sum of the steps' squared indicators by this."""
GAIN_PER_HALVING = 8
"""A halving is taken to divide a step's squared indicator by this. It is 100 where all is smooth, and 4 at a kink."""
MAX_HALVINGS = 3
MAX_GRADINGS = 8
DOMINANT = 8
"""A step's error sits at one of its ends if its squared indicator is this multiple of the next step's."""


def halved(grid: TimeGrid, steps: Array, halvings: Array) -> Array:
    """Return the times that divide some steps evenly, by so many halvings each."""
    parts = 2**halvings
    step = steps.repeat(parts - 1)
    position = np.arange(step.size) + 1 - (np.cumsum(parts - 1) - (parts - 1)).repeat(parts - 1)
    return grid.borders[step] + grid.lengths[step] * position / parts.repeat(parts - 1)


def new_borders(grid: TimeGrid, squares: Array, singular: Array) -> Array:
    """Return the times at which to divide the steps, so that the sum of their squared indicators falls by LEVEL_GAIN.

    Args:
        grid: The steps.
        squares: Their squared indicators.
        singular: The borders at which the solution may be singular: the start, the end, and where the data switch.
            A step beside one is graded towards it, if its error stands out.
    """
    if not squares.any():
        return np.empty(0)
    # The steps that are left alone hold what is to remain, and the others come down to the largest of them.
    # If one step holds nearly all, as it does with a layer that is far shorter, it comes down to what is to remain.
    ascending, to_remain = np.sort(squares), squares.sum() / LEVEL_GAIN
    left_alone = np.searchsorted(np.cumsum(ascending), to_remain)
    aim = ascending[left_alone] if left_alone < squares.size - 1 else to_remain
    marked = np.flatnonzero(squares >= (1 - 1e-6) * aim)
    excess = np.maximum(squares[marked] / aim, 1)
    halvings = (1 + np.log(excess) / np.log(GAIN_PER_HALVING)).astype(int).clip(max=MAX_HALVINGS)
    times = []
    is_graded = np.zeros(marked.size, bool)
    padded = np.r_[0, squares, 0]
    for side, inwards in ((0, 1), (1, -1)):
        ends = grid.borders[marked + side]
        stands_out = np.isin(ends, singular) & (squares[marked] > DOMINANT * padded[marked + 1 + inwards])
        counts = np.where(stands_out, (2 + np.log2(excess) / 2).clip(max=MAX_GRADINGS), 0)
        depths = np.arange(1, MAX_GRADINGS + 1)
        times.append((ends[:, None] + inwards * grid.lengths[marked, None] / 2.0**depths)[depths <= counts[:, None]])
        is_graded |= stands_out
    return np.concatenate([*times, halved(grid, marked, np.where(is_graded, 1, halvings))])
