"""The values and places of one run as text, from which its description is put together."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum
from ocafem.formulas.features import Features, features_of
from ocafem.outputs.labels import Labels, with_unit
from ocafem.problem.place import facets_in, surface_mask
from ocafem.study.phrases import inequality, listed, value_text
from ocafem.study.setup import Setup
from ocafem.study.unit_products import product

Lines = list[tuple[str, str]]
"""Each line is a label, which may repeat, and its plain text."""
_VALUES_ELSEWHERE = {"diffusion": 1, "lower": -inf, "upper": inf, "target": None, "final": None}
"""The value of a datum outside the places that its mapping names. It is zero for the other keys."""
_MEASURES = {1: "length", 2: "area", 3: "volume"}


class Wording:
    """The values and places of one run as text, in its units."""

    def __init__(self, setup: Setup, labels: Labels) -> None:
        self.setup = setup
        self.labels = labels
        self.given = setup.resolved
        self.problem = setup.task.problem
        self.mesh = setup.task.mesh
        self.integration = SubdividingIntegration(self.problem, Space(self.mesh, 1), coarse=False)

    def length(self, text: str) -> str:
        return with_unit(text, self.labels.length_unit)

    def instant(self, time: float) -> str:
        return with_unit(value_text(time), self.labels.time_unit)

    def value(self, key: str, unit: str = "") -> str:
        """Return the value of a dotted key as text. A number has the unit."""
        section, name = key.split(".")
        if name not in self.given[section]:
            return "derived from `exact`"
        given = self.given[section][name]
        is_number = isinstance(given, int | float) and abs(given) < inf
        elsewhere = None if self._covers_domain(given) else _VALUES_ELSEWHERE.get(name, 0)
        return with_unit(value_text(given, elsewhere), unit if is_number else "")

    def _covers_domain(self, given: Any) -> bool:
        """Return whether a piecewise value names regions that together hold all cells."""
        if not isinstance(given, Mapping) or any(isinstance(piece, Mapping) for piece in given.values()):
            return False
        places = {str(place).lower() for place in given}
        regions = [mask for region, mask in self.mesh.subdomains.items() if region.lower() in places]
        return bool(regions) and bool(np.any(regions, axis=0).all())

    def term(self, key: str, notes: list[str], unit: str = "") -> str:
        """Return a datum as it stands in an equation: a number itself, and otherwise its name.

        For a name, a note that gives its value is appended to `notes`.
        """
        section, name = key.split(".")
        datum = getattr(getattr(self.problem, section), name)
        given = self.given[section].get(name, 0 if datum is ZERO else None)
        if isinstance(given, int | float):
            return with_unit(value_text(given), unit)
        verb = "is" if given is None else "="
        notes.append(f"{name} {verb} {self.value(key)}")
        return name

    def bounds(self, section: str, unit: str) -> str:
        given = self.given[section]
        lower = self.value(f"{section}.lower", unit) if "lower" in given else None
        upper = self.value(f"{section}.upper", unit) if "upper" in given else None
        return inequality(section, lower, upper)

    def place(self, section: str, place: Datum, on_boundary: bool) -> str:
        """Return where a section applies, with the size of that place."""
        if place is ONE:
            return "on the whole boundary" if on_boundary else "in the whole domain"
        where = self.given[section].get("where")
        name = self.sides(facets_in(self.mesh, place)) if where is None else value_text(where)
        is_condition = isinstance(where, str) and any(sign in where for sign in "<=>")
        if is_condition:
            preposition = "on the boundary where" if on_boundary else "where"
        else:
            preposition = "on" if on_boundary else "in"
        if place.varies_in_time:  # it has no one size
            return f"{preposition} {name}"
        return f"{preposition} {name} ({self.size(place, on_boundary)})"

    def sides(self, facets: Array) -> str:
        """Name boundary facets by the mesh's own groups, preferring the groups that they cover entirely."""
        if facets.size == surface_mask(self.mesh).sum():
            return "all"
        groups = {name: mask for name, mask in self.mesh.boundaries.items() if mask[facets].any()}
        whole = [name for name, mask in groups.items() if mask[facets].sum() == mask.sum()]
        partial = [name for name in groups if name not in whole]
        names = []
        unnamed = facets
        for name in whole + partial:
            covered = groups[name][unnamed]
            if covered.any():
                names.append(name if name in whole else f"part of {name}")
                unnamed = unnamed[~covered]
        if unnamed.size:
            names.append("unnamed sides")
        return listed(names)

    def size(self, place: Datum, on_boundary: bool, counted: int = 1) -> str:
        """Return the length, area or volume of a place, which the mesh has `counted` times."""
        features = features_of(place)
        dimension = 3 if self.mesh.axisymmetric else self.mesh.dimension
        if on_boundary:
            cubature = self.integration.on_boundary(place)
            dimension -= 1
        else:
            cubature = self.integration.following(features, place)
        digits = 4 if features == Features() else 3  # a border that cuts cells is approximated by chords
        size = f"{np.sum(cubature.integrals(ONE)) / counted:.{digits}g}"
        return f"{_MEASURES[dimension]} {with_unit(size, product('1', self.labels.length_unit, dimension))}"
