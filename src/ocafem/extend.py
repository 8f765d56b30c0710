"""The names with which to write an estimator, a marking rule, an output or a method of your own.

`docs/extending.md` explains them. They are all that this module promises.
"""

from ocafem.own.expressions import (
    average,
    boundary_integrals,
    cell_field,
    cell_integrals,
    cell_sizes,
    clip,
    coordinates,
    div,
    dot,
    facet_integrals,
    facet_sizes,
    grad,
    interpolate,
    jump,
    normal,
    sum_over_facets,
    vertex_field,
    where,
)
from ocafem.own.method import Method

__all__ = [
    "Method",
    "average",
    "boundary_integrals",
    "cell_field",
    "cell_integrals",
    "cell_sizes",
    "clip",
    "coordinates",
    "div",
    "dot",
    "facet_integrals",
    "facet_sizes",
    "grad",
    "interpolate",
    "jump",
    "normal",
    "sum_over_facets",
    "vertex_field",
    "where",
]
