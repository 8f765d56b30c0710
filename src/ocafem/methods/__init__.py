"""The methods: one for each paper, and one of our own."""

from ocafem.methods.c0ip import C0IP
from ocafem.methods.edge_stabilized import EDGE_STABILIZED
from ocafem.methods.galerkin import GALERKIN
from ocafem.methods.lagrange import LAGRANGE
from ocafem.methods.method import Method
from ocafem.methods.sipg import SIPG
from ocafem.methods.trace import TRACE
from ocafem.problem.features import Feature

METHODS = {method.name: method for method in (LAGRANGE, SIPG, TRACE, EDGE_STABILIZED, C0IP, GALERKIN)}
"""A study that names no method gets the first that supports all its features."""


def supporting(*features: Feature) -> list[Method]:
    """Return the methods that support all of some features, in the order of `METHODS`."""
    return [method for method in METHODS.values() if method.supports.issuperset(features)]
