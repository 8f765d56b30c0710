"""Read `equation.contact`: find its surfaces in the first mesh, cut the mesh open there, and give the conductance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError, suggest
from ocafem.formats.meshes.abaqus_skipped import SkippedPairs
from ocafem.formulas.datum import NORMAL, ZERO, Datum, leaf, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.contact import opened, welded
from ocafem.problem.equation import ContactSurface
from ocafem.problem.place import Place, cells_in, place_where
from ocafem.study.cuts import cuts_cells
from ocafem.study.findings import Findings
from ocafem.study.requirements import required
from ocafem.study.values import Values

KEY = "equation.contact"
ALL_FACES = "contact"
"""The name of all faces in contact, as a part of the boundary, unless the mesh has a group of that name."""
NEGLIGIBLE_GAP = 1e-6
"""A gap below this fraction of the domain's size is a file's rounding."""
ON_CONTACT = 1e-9
"""A point that is nearer to a contact than this fraction of the domain's size lies on it."""


def with_bodies_joined(mesh: Mesh, given: Mapping[str, Any], findings: Findings) -> Mesh:
    """Return the mesh in which the named faces share their nodes with the matching faces of other bodies."""
    for place in given:
        name = _group(place, mesh.boundaries)
        if name is None or name in mesh.interfaces or _group(place, mesh.subdomains):
            continue
        with findings.about(f"{KEY}.{place}"):
            if mesh.boundaries[name].any():
                mesh, gap = welded(mesh, name)
                if gap > NEGLIGIBLE_GAP * mesh.extent:
                    findings.warn(f"{KEY}.{place}", f"its nodes are moved by up to {gap:.3g}, onto the opposite face")
    return mesh


def cut_open(given: Mapping[str, Any], values: Values) -> Mesh:
    """Return the mesh of some values, cut open along each place of contact."""
    cuts = {}
    for place in given:
        with values.findings.about(f"{KEY}.{place}"):
            cuts[place] = _inner_facets(place, values)
    mesh = values.mesh
    if cuts:
        with values.findings.about(KEY):
            mesh = opened(mesh, cuts)
            _withdraw_warnings_of_ties(mesh, values.findings)
    if not mesh.contacts or _group(ALL_FACES, {**mesh.boundaries, **mesh.subdomains}):
        return mesh
    return replace(mesh, boundaries={**mesh.boundaries, ALL_FACES: np.any([*mesh.contacts.values()], axis=0)})


def _withdraw_warnings_of_ties(mesh: Mesh, findings: Findings) -> None:
    """Take the pairs of surfaces that are in contact out of the warnings about ties that are not applied."""
    kept = []
    for item in findings.items:
        if isinstance(item.reason, SkippedPairs):
            kept += [item._replace(reason=reason) for reason in item.reason.without(partial(_are_in_contact, mesh))]
        else:
            kept.append(item)
    findings.items[:] = kept


def _are_in_contact(mesh: Mesh, *names: str) -> bool:
    """Tell whether all of one surface is in contact with the other, which may reach beyond it."""
    surfaces = []
    for name in names:
        # A group mostly lacks the name of its instance, as in `Part-1.top`.
        group = _group(name, mesh.boundaries) or _group(name.partition(".")[2], mesh.boundaries)
        if group is None:
            return False
        surfaces.append(mesh.boundaries[group])
    one, other = surfaces
    is_in_contact = np.any([*mesh.contacts.values()], axis=0)
    joined = one & other & is_in_contact  # a surface that is cut open has both faces of the cut
    return bool(joined.any()) and any(np.array_equal(joined, surface) for surface in surfaces)


def _group(place: str, groups: Mapping[str, Array]) -> str | None:
    """Return the name of the group that a place names. Letter case matters only where it tells two groups apart."""
    name = place.strip()
    return name if name in groups else next((key for key in groups if key.lower() == name.lower()), None)


def _inner_facets(place: str, values: Values) -> Array:
    """Return the mask of a named interface, of the border of a part of the domain, or of where an equation holds."""
    mesh = values.mesh
    if name := _group(place, mesh.interfaces):
        return mesh.interfaces[name]
    condition = values.condition(place, on_boundary=False)
    if condition is not None and condition.varies_in_time:
        raise InputError("a contact cannot move, or come and go; let its conductance depend on t instead")
    if condition is None and not _group(place, mesh.subdomains):
        if _group(place, mesh.boundaries):
            return np.zeros(mesh.facet_count, bool)  # joining its faces has failed, and was reported
        raise InputError(f"names no surface inside the mesh; {suggest(place, [*mesh.interfaces, *mesh.subdomains])}")

    region = place_where(mesh, condition) if condition else values.place(place, KEY, on_boundary=False)
    if cuts_cells(mesh, region, on_boundary=False):
        raise InputError("its border cuts through cells, and the mesh could not be fitted to it; give a mesh that is")
    mask = np.not_equal(*mesh.on_both_sides(cells_in(mesh, region)))
    if not mask.any():
        facets = mesh.interior_facets
        mask[facets] = np.broadcast_to(region(Points.midpoints(mesh, facets)), (1, facets.size))[0] != 0
    if not mask.any() or cells_in(mesh, region).all():
        raise InputError("has no border inside the domain; give a surface between two bodies, or one of the bodies")
    return mask


def check_off_contact(mesh: Mesh, coordinates: Array, name_of: Callable[[int], str]) -> None:
    """Refuse points (dimension, n) that lie on a contact, where the state has two values."""
    if not mesh.contacts:
        return
    nearest = Points.nearest_on_boundary(mesh, coordinates, mesh.contact_facets).coordinates[:, 0]
    is_on_contact = np.linalg.norm(nearest - coordinates, axis=0) <= ON_CONTACT * mesh.extent + 8 * mesh.rounding
    if is_on_contact.any():
        first = int(is_on_contact.argmax())
        raise InputError(
            f"{name_of(first)} at {point_text(coordinates[:, first])} lies on a contact, where the state jumps; "
            "move it a little into the body that is meant"
        )


def check_one_face(mesh: Mesh, facets: Array) -> None:
    """Refuse a place whose facets are both faces of a contact, since their fluxes cancel."""
    twins = mesh.twin_facets[facets]
    if facets.size and (np.isin(twins, facets) & (twins != facets)).all():
        raise InputError(
            "what leaves one face of a contact enters the other, so the flux through both is 0. Name the body that "
            f"it leaves, as in `{ALL_FACES} and upper`, where `upper` is a subdomain"
        )


def read_contact(given: Mapping[str, Any], values: Values) -> tuple[ContactSurface | None, dict[str, Any]]:
    """Return the contact on a mesh that is cut open, and its plain value. Where places overlap, the first one wins."""
    mesh = values.mesh
    conductance: Datum = ZERO
    plain = {}
    for place in reversed([*given]):
        datum, plain[place] = values.datum(given[place], KEY, on_boundary=True, default=0)
        if any(node in NORMAL or isinstance(node.payload, Place) for node in datum.nodes()):
            raise InputError(
                "is a number or a formula of the position, which is the same on both faces", f"{KEY}.{place}"
            )
        if place in mesh.contacts:
            faces = leaf(Place(mesh.contacts[place], on_boundary=True))
            conductance = where(faces, required(where(faces, datum), KEY), conductance)
    if not mesh.contacts:
        return None, {}
    faces = leaf(Place(np.any([*mesh.contacts.values()], axis=0), on_boundary=True))
    return ContactSurface(faces, conductance), {place: plain[place] for place in given}
