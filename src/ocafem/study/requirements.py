"""What the values of each study key must satisfy, wherever they are evaluated."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from ocafem.formulas.callables import Function
from ocafem.formulas.datum import Datum, Requirement, where

_NOT_FINITE = (
    "is {value}{where}, where the method needs a finite value; check the formula, and that its file or its places "
    "(`all` is what remains) cover this point"
)
_MAY_BE_SINGULAR = _NOT_FINITE + ". If it is singular there, method.data can keep lagrange and sipg off the nodes"
_TESTS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "diffusion": (lambda v: (v > 0) & (v < inf), "is {value}{where}, but must be positive and finite"),
    "capacity": (lambda v: (v > 0) & (v < inf), "is {value}{where}, but must be positive and finite"),
    "contact": (lambda v: (v >= 0) & (v < inf), "is {value}{where}, but a conductance is finite and not negative"),
    "target": (np.isfinite, _MAY_BE_SINGULAR),
    "source": (np.isfinite, _MAY_BE_SINGULAR),
    "lower": (lambda v: v < inf, "is {value}{where}, but must be a number or -inf"),
    "upper": (lambda v: v > -inf, "is {value}{where}, but must be a number or inf"),
}
"""The test of a datum's values and the complaint if it fails, by the datum's name. All others must be finite."""


def required(datum: Datum, key: str, prefix: str = "") -> Datum:
    """Return a datum that raises InputError under its key wherever it is evaluated to a forbidden value."""
    test, complaint = _TESTS.get(key.split(".")[-1], (np.isfinite, _NOT_FINITE))
    return datum.requiring(Requirement(key, test, prefix + complaint, _gap_complaint(datum)))


def _gap_complaint(datum: Datum) -> str:
    """Return the complaint about a NaN in a datum that comes from files. It is empty for any other datum."""
    functions = [node.payload for node in datum.nodes() if isinstance(node.payload, Function)]
    coverages = [function.function.coverage for function in functions if function.source]  # type: ignore[attr-defined]
    if not coverages:
        return ""
    explanation = ". ".join(coverages).replace("{", "{{").replace("}", "}}")
    return "has no value{where}: the data do not cover this point, and are not extrapolated. " + explanation


def finite_bound(bound: Datum, controlled: Datum, is_sparse: bool) -> Datum:
    """Return a bound that is checked to be finite, as a control of weight 0 needs it."""
    if is_sparse:
        cause = "with control.sparsity alone, the optimum concentrates in points or on curves, and is no function"
    else:
        cause = "a control that is free of cost and of limits has no optimum"
    complaint = (
        "must be positive, unless there are actuators, or both control.lower and control.upper are finite{where}: "
        + cause
    )
    checked = bound if bound.constant is not None else where(controlled, bound)
    return checked.requiring(Requirement("control.weight", np.isfinite, complaint))
