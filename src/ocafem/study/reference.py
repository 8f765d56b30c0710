"""The reference solution. All runs of a study that solve one problem share it, so that their errors compare fairly."""

import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ocafem.errors import InputError
from ocafem.methods import METHODS, supporting
from ocafem.methods.method import Method
from ocafem.problem.features import Feature
from ocafem.study.findings import Findings
from ocafem.study.setup import Reference, Setup, set_up

_NOT_THE_PROBLEM = ("method", "adapt", "outputs", "parameters")
"""The parameters are left out because a method's options may use some of them."""


def with_shared_references(setups: list[Setup]) -> list[Setup]:
    """Return the runs of a study, with one reference method for all of those that solve the same problem."""
    groups: dict[str, list[Setup]] = defaultdict(list)
    for setup in setups:
        if setup.wanted_reference:
            groups[_problem_of(setup)].append(setup)
    shared = {}
    for group in groups.values():
        default = _default_method([setup.task.method for setup in group])
        points = tuple(dict.fromkeys(point for setup in group for point in setup.task.options.singular_points))
        for setup in group:
            assert setup.wanted_reference is not None
            dofs, method, _ = setup.wanted_reference
            shared[id(setup)] = replace(setup, wanted_reference=Reference(dofs, method or default, points))
    return [shared.get(id(setup), setup) for setup in setups]


def _problem_of(setup: Setup) -> str:
    sections = {name: section for name, section in setup.resolved.items() if name not in _NOT_THE_PROBLEM}
    is_curved = setup.task.mesh.curves is not None  # the papers' methods straighten a file's curved cells
    return json.dumps([sections, is_curved], default=repr)


def _default_method(methods: list[Method]) -> Method:
    """Return the method with error bars if that or an own one is among some methods, and else the first in METHODS."""
    if any(Feature.ERROR_BARS in method.supports or method not in METHODS.values() for method in methods):
        return supporting(Feature.ERROR_BARS)[0]
    return next(method for method in METHODS.values() if method in methods)


def check_reference(setup: Setup, findings: Findings) -> None:
    """Report a reference that cannot be solved, or whose method would read the problem differently."""
    assert setup.wanted_reference is not None and setup.wanted_reference.method is not None
    method = setup.wanted_reference.method
    found = Findings()
    reference = set_up(setup.reference_study(), Path.cwd(), found, setup.mesh_for_reference())
    with findings.about("reference.method"):
        if reference is None or found.errors:
            raise InputError(f"{method.name} cannot solve this problem: {found.errors[0].reason}")
        if (reference.task.mesh.curves is None) != (setup.task.mesh.curves is None):
            raise InputError(
                f"{method.name} and {setup.task.method.name} solve on different domains, because only one of them "
                "follows the mesh's curved cells"
            )
        if Feature.CUT_CELLS in setup.task.method.supports - method.supports:
            for item in found.items:
                if item.severity == "warning" and "cuts through" in item.reason:
                    findings.warn("reference.method", f"for {method.name}, {item.key} {item.reason}")
        if reference.task.space(reference.task.mesh).size > reference.stop.dofs:
            raise InputError("is below the size of the first mesh; raise it", "reference.dofs")
