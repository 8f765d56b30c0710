"""Find the data that a problem was given but cannot use."""

from collections.abc import Iterator, Mapping
from typing import Any

from ocafem.formulas.datum import ZERO
from ocafem.problem import Problem
from ocafem.study.cuts import is_anywhere
from ocafem.study.findings import Findings
from ocafem.study.values import Values

_NOT_FOR_PLATES = {
    "equation": ("diffusion", "reaction", "velocity"),
    "boundary": ("value", "transfer", "flux", "dirichlet"),
}
_NEUMANN_KEYS = ("boundary.transfer", "boundary.flux", "objective.boundary_term")
_WITHOUT_NEUMANN_PART = "without a Neumann part of the boundary"


def check_plate(problem: Problem, findings: Findings) -> None:
    """Refuse the keys that have no meaning for a plate."""
    plain = Problem(control=problem.control)
    for section, names in _NOT_FOR_PLATES.items():
        for name in names:
            if getattr(getattr(problem, section), name) != getattr(getattr(plain, section), name):
                reason = "is not supported for the plate, which is Δ²y with y = 0 on the whole boundary"
                findings.error(f"{section}.{name}", reason)
    if problem.objective.on_boundary:
        findings.error("objective.observe", "a plate is zero on the boundary; observe the domain")


def note_unused_data(problem: Problem, given: set[str], resolved: Mapping[str, Any], values: Values) -> None:
    """Note the boundary data that no part of the boundary takes. `given` holds the dotted keys of the study's data."""
    boundary = problem.boundary
    control = problem.control
    reasons: dict[str, str] = {}
    if not problem.equation.is_plate:
        reasons["boundary.moment"] = "without equation.operator: plate"
    if boundary.neumann is ZERO:
        reasons |= dict.fromkeys(_NEUMANN_KEYS, _WITHOUT_NEUMANN_PART)
        if boundary.nonlinearity is not ZERO:
            values.findings.no_effect("boundary.nonlinearity", f"{_WITHOUT_NEUMANN_PART}; see boundary.dirichlet")
    if boundary.dirichlet is ZERO or (control.is_dirichlet and control.where is boundary.surface):
        reasons["boundary.value"] = "without a Dirichlet part that is not controlled"
    for key, place in _misplaced_pieces(problem, resolved, values):
        reasons.setdefault(key, f"on '{place}', which has the other kind of boundary condition or none")

    for key, reason in reasons.items():
        if key in given:
            values.findings.no_effect(key, reason)


def _misplaced_pieces(problem: Problem, resolved: Mapping[str, Any], values: Values) -> Iterator[tuple[str, str]]:
    """Yield the key and the place of each piece of a datum that lies outside the part of the boundary that takes it."""
    parts = dict.fromkeys(_NEUMANN_KEYS, problem.boundary.neumann)
    parts["boundary.value"] = problem.boundary.dirichlet
    for key, part in parts.items():
        section, name = key.split(".")
        pieces = resolved[section].get(name)
        if not isinstance(pieces, dict) or "file" in pieces:
            continue
        for place_name in pieces:
            place = values.place(place_name, key, on_boundary=True)
            times = values.times_for(place)
            if is_anywhere(values.mesh, place, True, times) and not is_anywhere(values.mesh, part * place, True, times):
                yield key, place_name
