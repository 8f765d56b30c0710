"""The first mesh as `galerkin` takes it: with edges and vertices wherever the solution has a kink or a jump."""

from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas import Datum
from ocafem.formulas.datum import ZERO, apply
from ocafem.formulas.features import features_of
from ocafem.mesh import Mesh
from ocafem.mesh.refine import in_spatial_order
from ocafem.problem.place import place_where
from ocafem.study.cuts import with_edges_along_jumps, with_vertices_at_ends
from ocafem.study.diffusion import entry, is_matrix
from ocafem.study.findings import Findings
from ocafem.study.schema import StudySchema
from ocafem.study.values import Parameters, Values

CACHE = 20_000
"""Triangles up to which their numbering does not matter for speed."""
_in_spatial_order = lru_cache(maxsize=1)(in_spatial_order)  # the runs of a sweep share their mesh


def fitted(mesh: Mesh, study: StudySchema, parameters: Parameters, folder: Path, findings: Findings) -> Mesh:
    def read(given: Any, on_boundary: bool) -> Datum:
        with suppress(InputError):  # it is read again, with the problem
            if given is not None:
                return Values(parameters, mesh, folder, pointwise=True).datum(given, "", on_boundary, np.inf)[0]
        return ZERO

    def place_on(condition: Any, mesh: Mesh) -> Datum:
        return place_where(mesh, Values(parameters, mesh).condition(condition, on_boundary=True) or ZERO)

    if study.domain and study.domain.file and mesh.cell_count > CACHE and not mesh.parents.size:
        mesh = _in_spatial_order(mesh)
    diffusions, d = [study.equation.diffusion], mesh.dimension
    if is_matrix(diffusions[0]):
        with suppress(InputError):
            diffusions = [entry(study.equation.diffusion, i, j, d) for j in range(d) for i in range(j + 1)]
    for coefficient in (*diffusions, study.equation.reaction):
        mesh = with_edges_along_jumps(mesh, read(coefficient, False))

    places = {"boundary.dirichlet": study.boundary.dirichlet}
    if study.control.kind != "distributed":
        places["control.where"] = study.control.where
    for key, given in places.items():
        for item in given if isinstance(given, list | tuple) else () if given is None else [given]:
            with findings.about(key):
                if Values(parameters, mesh).condition(item, on_boundary=True) is not None:
                    mesh = with_vertices_at_ends(mesh, partial(place_on, item))

    for bound in (study.control.lower, study.control.upper) if study.control.kind == "dirichlet" else ():
        features = features_of(read(bound, True))
        for level_set in features.straight + features.jumps:
            with suppress(InputError):  # without these vertices, refinement finds the jumps
                mesh = with_vertices_at_ends(mesh, partial(place_where, condition=apply("<", level_set, 0)))
    return mesh
