"""The methods, one per paper and one of our own. A problem gets the first in this table that covers it."""

from ocafem.methods.c0ip import C0InteriorPenalty
from ocafem.methods.edge_stabilized import EdgeStabilized
from ocafem.methods.galerkin import Galerkin
from ocafem.methods.lagrange import Lagrange
from ocafem.methods.sipg import Sipg
from ocafem.methods.trace import Trace
from ocafem.optimality.method import Method

METHODS: dict[str, type[Method]] = {
    "lagrange": Lagrange,
    "sipg": Sipg,
    "trace": Trace,
    "edge-stabilized": EdgeStabilized,
    "c0ip": C0InteriorPenalty,
    "galerkin": Galerkin,
}
