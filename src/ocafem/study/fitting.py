"""Fit the first mesh to the data, with edges and vertices wherever the solution has a kink or a jump."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.formulas import Datum
from ocafem.formulas.datum import STATE, ZERO, apply, parts_without
from ocafem.formulas.features import Features, features_of
from ocafem.mesh import Mesh
from ocafem.mesh.refine import in_spatial_order
from ocafem.problem.place import place_where
from ocafem.study.cuts import with_vertices_at_ends
from ocafem.study.cylinders import following_cylinders
from ocafem.study.diffusion import entry, is_matrix
from ocafem.study.domain import shape_of
from ocafem.study.findings import Findings
from ocafem.study.interfaces import Borders, following, following_where_cheap
from ocafem.study.schema import StudySchema
from ocafem.study.values import Parameters, Values

MAX_UNORDERED_CELLS = 20_000
"""Up to so many cells, their numbering does not matter for speed."""
_in_spatial_order = lru_cache(maxsize=1)(in_spatial_order)  # the runs of a sweep share their mesh


def fitted(mesh: Mesh, study: StudySchema, parameters: Parameters, folder: Path, findings: Findings) -> Mesh:
    """Return the first mesh, split so that it follows the study's coefficients, boundary parts and bounds."""
    is_unrefined_file = study.domain and study.domain.file and not mesh.parents.size
    if is_unrefined_file and mesh.cell_count > MAX_UNORDERED_CELLS:
        mesh = _in_spatial_order(mesh)

    reader = _WithConditions(parameters, mesh, folder, pointwise=True)
    coefficients = features_of(
        *(part for given in _coefficients(study, mesh.dimension) for part in reader.parts_without_state(given)),
        *(side for place in study.equation.contact or () for side in _sides_of(place, reader)),
    )
    loads = _loads(study, reader)
    borders = _borders(study, reader, coefficients, loads)
    if mesh.dimension > 2 and study.domain and shape_of(study.domain) == "box":
        mesh = following_cylinders(mesh, coefficients, loads.straight, borders)
    mesh = following(mesh, coefficients.straight + coefficients.jumps, borders)

    for key, place in _boundary_places(study):
        with findings.about(key):
            condition = Values(parameters, mesh).condition(place, on_boundary=True)
            if condition is not None and not condition.varies_in_time:
                mesh = with_vertices_at_ends(mesh, partial(_place_on, place, parameters), borders)

    for bound in _dirichlet_bounds(study):
        features = features_of(reader.datum_or_zero(bound, on_boundary=True))
        for level_set in features.straight + features.jumps:
            with suppress(InputError):  # without these vertices, refinement finds the jumps
                mesh = with_vertices_at_ends(mesh, partial(place_where, condition=apply("<", level_set, 0)), borders)

    # At a jump of a right side, the second derivatives jump. In a solid, refining along a plane is costly.
    if mesh.dimension > 2:
        mesh = following_where_cheap(mesh, loads.straight, borders)
    elif study.time:  # quadrature on the pieces of cut cells would be repeated at every time
        mesh = following(mesh, loads.straight + loads.jumps, borders)
    return mesh


class _WithConditions(Values):
    """A reader that keeps every condition as a formula, also one that the mesh follows already."""

    def cutting(self, value: Any, key: str, on_boundary: bool) -> Datum | None:
        if isinstance(value, list | tuple):
            return super().cutting(value, key, on_boundary)
        condition = self.condition(value, on_boundary)
        return place_where(self.mesh, condition) if condition else None

    # A fault is ignored here, since it is reported when the problem is read.

    def datum_or_zero(self, given: Any, on_boundary: bool = False) -> Datum:
        with suppress(InputError):
            return ZERO if given is None else self.datum(given, "", on_boundary, np.inf)[0]
        return ZERO

    def parts_without_state(self, given: Any) -> tuple[Datum, ...]:
        with suppress(InputError):
            return (
                () if given is None else parts_without(self.datum(given, "equation.diffusion", False, np.inf)[0], STATE)
            )
        return ()

    def place_or_zero(self, given: Any, on_boundary: bool = False) -> Datum:
        with suppress(InputError):
            return ZERO if given is None else self.place(given, "", on_boundary)
        return ZERO


def _sides_of(contact: str, reader: _WithConditions) -> list[Datum]:
    """Return places whose borders hold a contact. An equation a == b is the border of a < b."""
    with suppress(InputError):
        if condition := reader.condition(contact, on_boundary=False):
            return [condition, *(apply("<", *node.arguments) for node in condition.nodes() if node.operation == "==")]
    return []


def _borders(study: StudySchema, reader: _WithConditions, coefficients: Features, loads: Features) -> Borders:
    """Return the borders in a study's data and places. Fitting the mesh to one must not move it off another."""
    ends = features_of(
        *(reader.place_or_zero(place, on_boundary=True) for _, place in _boundary_places(study)),
        *(reader.datum_or_zero(bound, on_boundary=True) for bound in _dirichlet_bounds(study)),
    )
    level_sets = [level_set for each in (coefficients, ends, loads) for level_set in each.straight + each.jumps]
    return Borders(level_sets, has_unknown=bool(coefficients.opaque or ends.opaque))


def _loads(study: StudySchema, reader: _WithConditions) -> Features:
    """Return the features of the right sides of the adjoint and the state equation."""
    control, objective = study.control, study.objective
    shapes = (actuator.shape for actuator in (control.actuators or {}).values())
    in_time = (objective.final, study.time.initial) if study.time else ()
    return features_of(
        *map(reader.place_or_zero, (objective.where, control.where)),
        *map(reader.datum_or_zero, (objective.target, study.equation.source, *shapes, *in_time)),
    )


def _dirichlet_bounds(study: StudySchema) -> list[Any]:
    return [study.control.lower, study.control.upper] if study.control.kind == "dirichlet" else []


def _coefficients(study: StudySchema, dimension: int) -> list[Any]:
    """Return the diffusion, or the upper triangle of its matrix, the reaction and the capacity, as given."""
    diffusion = study.equation.diffusion
    entries = [diffusion]
    if is_matrix(diffusion):
        with suppress(InputError):
            entries = [entry(diffusion, i, j, dimension) for j in range(dimension) for i in range(j + 1)]
    return [*entries, study.equation.reaction, study.equation.capacity if study.time else None]


def _boundary_places(study: StudySchema) -> Iterator[tuple[str, Any]]:
    """Yield each name or condition that delimits a boundary condition, with its key."""
    places = {"boundary.dirichlet": study.boundary.dirichlet}
    if study.control.kind != "distributed":
        places["control.where"] = study.control.where
    for key, given in places.items():
        if isinstance(given, list | tuple):
            yield from ((key, item) for item in given)
        elif given is not None:
            yield key, given


def _place_on(condition: Any, parameters: Parameters, mesh: Mesh) -> Datum:
    return place_where(mesh, Values(parameters, mesh).condition(condition, on_boundary=True) or ZERO)
