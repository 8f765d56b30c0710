"""A user's function `(problem, solution) -> {name: squared indicators}` as an estimator."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import DiscreteProblem
from ocafem.errors import suggest
from ocafem.estimators.estimator import ETA, Estimate, Estimator, Indicator, shares
from ocafem.mesh import Mesh
from ocafem.outputs.quantities import Quantity
from ocafem.own.code import UserFunction
from ocafem.own.views import views
from ocafem.solvers.result import Result

_PART_NAME = re.compile(r"[A-Za-z0-9_]{1,60}")


@dataclass(frozen=True)
class OwnEstimator(Estimator):
    """η² is the sum of all parts. Their names are known only once the function has been called."""

    function: UserFunction
    marked_by: str = "total"
    """The part that `adapt.indicator` names, which the function must return."""

    indicator_names = ("total",)
    quantities = {"eta": ETA["eta"]}  # noqa: RUF012
    accepts_zero = False  # a zero solution could make a sound estimator divide by zero

    def __call__(self, discrete: DiscreteProblem, result: Result, previous: Previous | None) -> Estimate:
        returned = self.function(*views(discrete.problem, result.solution))
        if not isinstance(returned, Mapping) or not returned:
            raise self.function.mistake(
                f"it must return squared indicators by name, as in {{'state': squares}}, not {kind_of(returned)}"
            )
        parts = {name: self._checked(name, squares, discrete.mesh) for name, squares in returned.items()}
        if self.marked_by not in ("total", *parts):
            remedy = suggest(self.marked_by, ["total", *parts])
            raise self.function.mistake(f"it returns no part '{self.marked_by}' for adapt.indicator; {remedy}")
        indicators = {"total": Indicator(np.sum([*parts.values()], axis=0))}
        indicators |= {name: Indicator(squares) for name, squares in parts.items()}
        return Estimate(indicators=indicators, reported=tuple(indicators), further_numbers=shares(**parts))

    def _checked(self, name: Any, returned: Any, mesh: Mesh) -> Array:
        mistake = self.function.mistake
        if not isinstance(name, str) or not _PART_NAME.fullmatch(name) or name == "total":
            raise mistake(f"{name!r} cannot name a part; use up to 60 letters, digits and _, and not 'total'")
        squares = per_cell(self.function, returned, mesh, f"its part '{name}'")
        if squares.dtype.kind not in "fiu":
            raise mistake(f"its part '{name}' must hold real numbers, not {squares.dtype}")
        for is_faulty, fault in ((~np.isfinite(squares), "not finite"), (squares < 0, "negative")):
            if is_faulty.any():
                cell = is_faulty.argmax()
                raise mistake(
                    f"its part '{name}' is {fault} on {is_faulty.sum()} of {mesh.cell_count} cells, "
                    f"such as {squares[cell]:.3g} on cell {cell}; it must hold squared indicators"
                )
        return squares.astype(float)


def per_cell(function: UserFunction, returned: Any, mesh: Mesh, subject: str) -> Array:
    """Return what a user's function has given as an array with one entry for each cell, or raise InputError."""
    try:
        array = np.asarray(returned)
    except ValueError:  # it is a ragged list
        array = np.empty(0, object)
    if array.dtype == object or array.shape != (mesh.cell_count,):
        found = kind_of(returned) if array.dtype == object else f"the shape {array.shape}"
        hint = "; add up values on facets with sum_over_facets" if array.shape == (mesh.facet_count,) else ""
        raise function.mistake(
            f"{subject} must have one value for each cell, the shape ({mesh.cell_count},), not {found}{hint}"
        )
    return array


def kind_of(value: Any) -> str:
    """Say in a few words what a function has returned."""
    if hasattr(value, "datum"):
        return "an expression; integrate it with cell_integrals"
    if isinstance(value, np.ndarray):
        return f"an array of the shape {value.shape}"
    return repr(value) if len(repr(value)) <= 40 else f"a {type(value).__name__}"


def part_quantity(name: str) -> Quantity | None:
    """Return the declaration of `eta_<part>` or `share_<part>`, and None for any other name."""
    prefix, _, part = name.partition("_")
    subscript = part.replace("_", r"\_")
    if prefix == "eta" and part:
        return Quantity(f"part {part} of the estimator", rf"\eta_\mathrm{{{subscript}}}")
    if prefix == "share" and part:
        return Quantity(f"share of the part {part} in the estimator", rf"\mathrm{{{subscript}}}")
    return None
