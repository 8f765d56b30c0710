"""The step "refine": from a level's marks to the next mesh."""

import logging

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import Adaptation
from ocafem.arrays import Array
from ocafem.discrete.in_time.first_grid import MAX_STEPS
from ocafem.mesh import Mesh
from ocafem.mesh.refine import Refinement, refine_uniformly, refined

log = logging.getLogger(__name__)


def refine(level: Level, adaptation: Adaptation) -> Refinement | None:
    """Return the next mesh with the parent of each of its cells, or None if a finer mesh would be of no use."""
    mesh = level.mesh
    if level.grid and level.next_grid.step_count > MAX_STEPS:
        log.warning("stopping at level %d: the next would have over %d time steps", level.index, MAX_STEPS)
        return None
    if adaptation.is_uniform:
        return refine_uniformly(mesh)
    if not level.marked.size and level.grid and level.next_grid.step_count > level.grid.step_count:
        return Refinement(mesh, np.arange(mesh.cell_count))
    if not level.marked.size:
        reason = f"{adaptation.marking} has marked no cell" if adaptation.own_rule else "no finer mesh would gain"
        log.warning("stopping at level %d: %s", level.index, reason)
        return None
    if _is_at_precision(mesh, level.marked):
        log.warning("stopping at level %d: the %s have reached the coordinates' precision", level.index, mesh.cell_name)
        return None
    fine, parents = refined(mesh, level.marked, level.foci)
    return Refinement(fine.longest_edge_first() if adaptation.refinement == "longest-edge" else fine, parents)


def _is_at_precision(mesh: Mesh, marked: Array) -> bool:
    """Return whether the smallest marked edge or tetrahedron is close to the rounding of its coordinates."""
    lengths, vertices = (mesh.edge_length, mesh.edges) if mesh.dimension == 2 else (mesh.diameter, mesh.cells)
    smallest = marked[lengths.take(marked).argmin()]
    coordinate = max(np.abs(mesh.straight[:, vertices[:, smallest]]).max(), 1e-30 * mesh.extent)
    return bool(lengths[smallest] < 1e-13 * coordinate)
